"""A researcher's own method. It runs in a process of its own, so it may crash or hang."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dsp.errors import EsferaError, suggest
from ...dsp.harmonics import order_of
from ...dsp.native.arrays import Array
from ...files.audio import AudioArray, AudioFile, Sound
from ...files.tables import parse_number, write_table
from ...files.wave import write_audio
from .process import run_program, split_line
from .sphere import RATE, SPEAKERS, layout

PLACEHOLDERS = ("input", "output", "to", "speakers")
LONGEST_DELAY = RATE // 2
_PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")
_CALLER = Path(__file__).with_name("call_function.py")


class External(NamedTuple):
    """Either a command's arguments, with placeholders, or a function as module:name."""

    arguments: tuple[str, ...] = ()
    function: str = ""
    parameters: Mapping[str, str] = {}


class Output(NamedTuple):
    audio: Array  # feeds or a field, in time with the input
    latency: int | None  # in frames
    load: float | None  # CPU seconds per second of sound


def as_command(name: str, line: str) -> External:
    try:
        return External(arguments=tuple(split_line(line)))
    except ValueError as error:
        raise EsferaError(f"--command {name}: {error}. Check its quotes.") from None


def as_function(name: str, target: str) -> External:
    where, _, function = target.rpartition(":")
    if not where or not all(map(str.isidentifier, function.split("."))):
        raise EsferaError(f"--python {name}: name the function too, as in {target}:upmix.")
    return External(function=target)


def check_present(name: str, method: External) -> None:
    """On this machine, so that a slip in a path does not cost a run."""
    where = method.function.rpartition(":")[0]
    if where.endswith(".py") and not os.path.isfile(where):  # noqa: PTH113, which can raise
        raise EsferaError(f"--python {name}: there is no file {where}. Check its path.")
    for program in method.arguments[:1]:
        if not _PLACEHOLDER.search(program) and not shutil.which(program):
            raise EsferaError(
                f"--command {name}: there is no program '{program}' that may be run. Check its "
                "path, quote it if it has spaces, and put a script's interpreter before it."
            )


def check_placeholders(name: str, method: External) -> None:
    if method.function:
        return
    used = [found for part in method.arguments for found in _PLACEHOLDER.findall(part)]
    if unknown := [found for found in used if found not in (*PLACEHOLDERS, *method.parameters)]:
        raise EsferaError(
            f"--command {name}: {{{unknown[0]}}} has no value. {suggest(unknown[0], PLACEHOLDERS)} "
            f"For a parameter, add --set {name}.{unknown[0]}=VALUE."
        )
    if missing := [each for each in ("input", "output", *method.parameters) if each not in used]:
        raise EsferaError(f"--command {name}: it has no {{{missing[0]}}}. Put that in the command.")


def _checked(sound: Sound, frames: int) -> Array:
    if sound.channels != SPEAKERS and not order_of(sound.channels):
        raise EsferaError(
            f"its output has {sound.channels} channels. Give {SPEAKERS} loudspeaker feeds, or "
            "AmbiX of order 1 to 7."
        )
    if sound.rate != RATE:
        raise EsferaError(f"its output is at {sound.rate} Hz. Keep the input's {RATE} Hz.")
    if sound.frames < frames - LONGEST_DELAY:
        raise EsferaError(f"its output has {sound.frames} frames of {frames}. Write them all.")
    return sound.read(0, min(sound.frames, frames))


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _by_command(
    method: External, field: Array, to: str, folder: Path, timeout: float
) -> tuple[Array, float]:
    source, result, table = folder / "input.wav", folder / "output.wav", folder / "speakers.csv"
    values = {**method.parameters, "input": source, "output": result, "to": to, "speakers": table}
    write_audio(source, [field], len(field), RATE)
    speakers = [(s.channel, s.azimuth, s.elevation, s.distance) for s in layout().speakers]
    write_table(table, [("channel", "azimuth", "elevation", "distance"), *speakers])
    # Filled in after the command was split, so no value can become another argument.
    arguments = [_PLACEHOLDER.sub(lambda m: str(values[m[1]]), part) for part in method.arguments]
    before = _children_cpu()
    run_program(arguments, result, timeout)
    seconds = _children_cpu() - before
    with contextlib.closing(AudioFile(result)) as file:
        return _checked(file, field.shape[1]), seconds


def _typed(text: str) -> Any:
    """Numbers, true and false reach a function as such, and so do JSON's lists."""
    with contextlib.suppress(ValueError):
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    number = parse_number(text)
    return text if number is None else number


def _by_function(
    method: External, field: Array, folder: Path, timeout: float
) -> tuple[Array, float]:
    np.save(folder / "input.npy", field)
    keywords = json.dumps({name: _typed(text) for name, text in method.parameters.items()})
    caller, result = [sys.executable, "-P", str(_CALLER)], folder / "output.npz"
    run_program([*caller, method.function, str(folder), str(RATE), keywords], result, timeout)
    with np.load(result) as saved:
        sound = AudioArray(saved["audio"], RATE, "its output")
        return _checked(sound, field.shape[1]), float(saved["seconds"])


def _delay(audio: Array, pressure: Array) -> int:
    from scipy import fft

    heard = audio.sum(axis=0) if len(audio) == SPEAKERS else audio[0]
    size = fft.next_fast_len(len(pressure) + LONGEST_DELAY, real=True)
    cross = fft.rfft(heard.astype(float), size) * fft.rfft(pressure, size).conj()
    # Half whitened, so that the pitch of a voice makes no peaks of its own.
    match = fft.irfft(cross / (np.sqrt(np.abs(cross)) + 1e-30), size)
    lags = np.arange(-LONGEST_DELAY, LONGEST_DELAY + 1)
    return int(lags[np.abs(match[lags]).argmax()])


def run_external(method: External, field: Array, to: str, timeout: float) -> Output:
    """The method's latency is measured, and removed."""
    padded = np.pad(field, [(0, 0), (0, LONGEST_DELAY)])  # so that a late method can finish
    with tempfile.TemporaryDirectory(prefix="esfera-bench-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            if method.function:
                audio, seconds = _by_function(method, padded, folder, timeout)
            else:
                audio, seconds = _by_command(method, padded, to, folder, timeout)
        except EsferaError as error:  # the scratch folder is gone by the time this is read
            raise EsferaError(str(error).replace(f"{folder}{os.sep}", "")) from None
    delay = _delay(audio, padded[0])
    audio = np.pad(audio, [(0, 0), (LONGEST_DELAY, LONGEST_DELAY)])[:, LONGEST_DELAY + delay :]
    load = seconds * RATE / padded.shape[1] or None  # Windows does not count children's time
    return Output(audio[:, : field.shape[1]], delay, load)
