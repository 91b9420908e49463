"""Which options of `esfera calibrate` belong together, in its help and on a command line."""

from __future__ import annotations

import itertools
from typing import Any

import typer
from typer.core import TyperCommand

from ...dsp.errors import EsferaError

_HEADINGS = {  # each by the first option under it
    "--handheld": "Mode (without one, it measures with a microphone)",
    "--output": "Result",
    "--calibrator": "Absolute level of a microphone or recording (choose one source)",
    "--mic-file": "Microphone",
    "--start-level": "Sound",
    "--web": "Page for --handheld",
    "--simulate": "Rehearsal, with a microphone or --handheld",
    "--help": "Other",
}

_RESULT = {"--output", "--to", "--target", "--tolerance", "--max-trim"}
_MICROPHONE = {"--mic-file", "--mic-channel", "--mic-format"}
_SCALE = {"--calibrator", "--calibrator-recording", "--full-scale-spl"}
_ANALYSIS = _RESULT | _MICROPHONE | _SCALE | {"--meter-reading", "--eq", "--max-boost"}
_PLAYING = {"--to", "--start-level", "--device", "--channels", "--rate", "--block"}
_PAGE = {"--listen", "--http-port", "--token"}
_REHEARSAL = {"--simulate", "--fault"}
_DEFAULT_MODE = "a microphone"

_TAKES = {  # the first mode that is given counts
    "--sound-level": _MICROPHONE | _SCALE | {"--recording", "--input-device", "--seconds"},
    "--handheld": _RESULT | _PLAYING | _REHEARSAL | _PAGE | {"--web"},
    "--readings": _RESULT,
    "--write-signal": {"--to", "--rate", "--calibration"},
    "--recording": _ANALYSIS | {"--rate", "--calibration"},
    "--walk": _PLAYING | {"--seconds"},
    _DEFAULT_MODE: _ANALYSIS | _PLAYING | _REHEARSAL | {"--input-device"},
}
_NEEDS = {
    "--fault": "--simulate",
    "--max-boost": "--eq",
    "--calibrator-recording": "--calibrator",
    **dict.fromkeys(_PAGE, "--web"),
}
_EXCLUDES = {
    "--simulate": _MICROPHONE | {"--calibrator", "--device", "--input-device", "--channels"},
    "--recording": {"--input-device", "--seconds"},
    "--calibrator": {"--meter-reading", "--full-scale-spl"},
    "--meter-reading": {"--full-scale-spl"},
}


def _name(option: Any) -> str:
    return max(option.opts, key=len)


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Any]] = {}
        heading = ""
        for option in self.get_params(ctx):
            heading = _HEADINGS.get(_name(option), heading)
            groups.setdefault(heading, []).append(option.get_help_record(ctx))
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def check_flags(context: typer.Context) -> str:
    """Refuses every option that would have no effect. Returns the mode, such as "--walk"."""
    sources = {o: context.get_parameter_source(str(o.name)) for o in context.command.params}
    given = [_name(o) for o, source in sources.items() if source and source.name == "COMMANDLINE"]
    mode = next((mode for mode in _TAKES if mode in given), _DEFAULT_MODE)
    for flag in given:
        if flag == mode or flag in _TAKES[mode]:
            continue
        if flag in _TAKES:
            raise EsferaError(f"{mode} and {flag} exclude each other. Give one.")
        users = " or ".join(other for other, taken in _TAKES.items() if flag in taken)
        raise EsferaError(f"{flag} has no use with {mode}. Leave it out, or use it with {users}.")
    for flag, other in itertools.product(given, given):
        if other in _EXCLUDES.get(flag, ()):
            raise EsferaError(f"{flag} and {other} exclude each other. Give one.")
        if flag in _NEEDS and _NEEDS[flag] not in given:
            raise EsferaError(
                f"{flag} has no use without {_NEEDS[flag]}. Add that, or leave it out."
            )
    return mode
