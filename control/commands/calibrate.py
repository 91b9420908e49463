from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from .. import options
from ..calibrating.flags import GroupedHelp, check_flags
from ..options import flag, option

SETTINGS = {"cls": GroupedHelp}


def command(
    context: typer.Context,
    handheld: Annotated[bool, flag("--handheld", "Type readings from a hand-held meter.")] = False,
    readings: Annotated[
        Path | None, option("--readings", "FILE", "Take such readings from a CSV.")
    ] = None,
    write_signal: Annotated[
        Path | None, option("--write-signal", "FILE", "Write the signal to record.")
    ] = None,
    recording: Annotated[
        Path | None, option("--recording", "FILE", "Analyse a recording of it.")
    ] = None,
    walk: Annotated[bool, flag("--walk", "Only announce each loudspeaker in turn.")] = False,
    sound_level: Annotated[
        bool, flag("--sound-level", "Only print the level of the microphone or of --recording.")
    ] = False,
    output: Annotated[
        Path, option("--output", "FILE", "The result. Its report goes beside it.")
    ] = Path("calibration.yaml"),
    to: Annotated[str, option("--to", "LAYOUT", "A layout's name or file.")] = "jaulab",
    target: Annotated[
        float, option("--target", "DBA", "For each loudspeaker.", min=40, max=100)
    ] = 78.0,
    tolerance: Annotated[float, option("--tolerance", "DB", "Either way.", min=0.05, max=6)] = 0.25,
    max_trim: Annotated[
        float,
        option("--max-trim", "DB", "Past this, turn up the amplifier instead.", min=0, max=10),
    ] = 10.0,
    eq: Annotated[bool, flag("--eq", "Equalise gently towards a flat response.")] = False,
    max_boost: Annotated[float, option("--max-boost", "DB", "Of --eq.", min=0, max=6)] = 3.0,
    calibration: Annotated[
        Path | None,
        option(
            "--calibration", "FILE", "A result to prove, with --write-signal and then --recording."
        ),
    ] = None,
    calibrator: Annotated[
        float | None,
        option(
            "--calibrator", "DB", "An acoustic calibrator's level, such as 94.", min=70, max=130
        ),
    ] = None,
    calibrator_recording: Annotated[
        Path | None,
        option(
            "--calibrator-recording", "FILE", "The calibrator's tone, recorded with the same gain."
        ),
    ] = None,
    meter_reading: Annotated[
        str | None,
        option(
            "--meter-reading", "DBA|ask", "The first loudspeaker at alignment level, on a meter."
        ),
    ] = None,
    full_scale_spl: Annotated[
        float | None,
        option(
            "--full-scale-spl", "DB", "The SPL of a sine that reaches full scale.", min=40, max=200
        ),
    ] = None,
    mic_file: Annotated[
        Path | None, option("--mic-file", "FILE", "A UMIK or Dayton correction file.")
    ] = None,
    mic_channel: Annotated[
        int | None, option("--mic-channel", "N", "The microphone's (first) input.", min=1)
    ] = None,
    mic_format: Annotated[
        str | None,
        option("--mic-format", "NAME", "Of an Ambisonic microphone: ambix, fuma, a-format..."),
    ] = None,
    start_level: Annotated[
        float,
        option("--start-level", "DB", "Of the first sound, re alignment level.", min=-60, max=0),
    ] = -30.0,
    seconds: Annotated[
        float | None,
        option(
            "--seconds",
            "SECONDS",
            "Of noise in --walk (2), or of --sound-level (10).",
            min=1,
            max=600,
        ),
    ] = None,
    device: options.DeviceName = None,
    input_device: options.InputDevice = None,
    channels: options.Channels = None,
    rate: options.Rate = None,
    block: options.Block = 1024,
    web: Annotated[bool, flag("--web", "Type the readings on a page, say on a phone.")] = False,
    listen: options.Listen = "127.0.0.1",
    http_port: options.HttpPort = 8081,
    token: options.Token = None,
    simulate: Annotated[bool, flag("--simulate", "A simulated room, and no hardware.")] = False,
    fault: Annotated[
        list[str] | None, option("--fault", "KIND=N", "Plant a fault in that room, such as dead=3.")
    ] = None,
) -> None:
    """Bring every loudspeaker to 78 dBA and align it, with a microphone, meter or recorder.

    The exit status is 1 if any loudspeaker fails.
    """
    values = dict(locals())
    mode = check_flags(values.pop("context"))
    from ..calibrating.modes import run
    from ..calibrating.request import Request

    raise typer.Exit(run(Request(mode, **values)))
