from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import options


def _option(metavar: str, about: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=about, **limits)


def _flag(name: str, about: str) -> Any:
    return typer.Option(name, help=about)


def command(
    output: Annotated[
        Path, _option("FILE", "The result. Its report goes beside it.", "--output", "-o")
    ] = Path("calibration.yaml"),
    to: Annotated[str, _option("LAYOUT", "A layout's name or file.")] = "jaulab",
    target: Annotated[float, _option("DBA", "For each loudspeaker.", min=40, max=100)] = 78.0,
    tolerance: Annotated[float, _option("DB", "Either way.", min=0.05, max=6)] = 0.25,
    meter: Annotated[bool, _flag("--meter", "Type readings from a hand-held meter.")] = False,
    web: Annotated[bool, _flag("--web", "As --meter, with a page for the readings.")] = False,
    readings: Annotated[Path | None, _option("CSV", "Take readings from a table.")] = None,
    write_signal: Annotated[Path | None, _option("WAV", "Write the signal to play.")] = None,
    recording: Annotated[Path | None, _option("FILE", "Analyse a recording of it.")] = None,
    calibration: Annotated[
        Path | None, _option("FILE", "Prove this result, with --write-signal and --recording.")
    ] = None,
    walk: Annotated[bool, _flag("--walk", "Announce each loudspeaker in turn.")] = False,
    sound_level: Annotated[
        bool, _flag("--sound-level", "Print A, C and Z levels of the microphone or --recording.")
    ] = False,
    seconds: Annotated[
        float | None,
        _option("S", "Of noise in --walk (2), or of --sound-level (10).", min=1, max=600),
    ] = None,
    full_scale_spl: Annotated[
        float | None, _option("DB", "The SPL of a sine that reaches full scale.", min=40, max=200)
    ] = None,
    calibrator: Annotated[
        float | None, _option("DB", "An acoustic calibrator's level, such as 94.", min=70, max=130)
    ] = None,
    calibrator_recording: Annotated[
        Path | None, _option("FILE", "The calibrator's tone, recorded with the same gain.")
    ] = None,
    meter_reading: Annotated[
        str | None, _option("DBA|ask", "The first loudspeaker at alignment level, on a meter.")
    ] = None,
    mic_file: Annotated[Path | None, _option("FILE", "A UMIK or Dayton correction file.")] = None,
    mic_channel: Annotated[
        int | None, _option("N", "The microphone's (first) input.", min=1)
    ] = None,
    mic_format: Annotated[
        str | None, _option("FORMAT", "Of an Ambisonic microphone: ambix, fuma, a-format...")
    ] = None,
    eq: Annotated[bool, _flag("--eq", "Equalise gently towards a flat response.")] = False,
    max_boost: Annotated[float, _option("DB", "Of the equaliser.", min=0, max=6)] = 3.0,
    max_trim: Annotated[
        float, _option("DB", "Past this, turn up the amplifier instead.", min=0, max=10)
    ] = 10.0,
    start_level: Annotated[
        float, _option("DB", "Of the first sound, re alignment level.", min=-60, max=0)
    ] = -30.0,
    simulate: Annotated[bool, _flag("--simulate", "Rehearse in a simulated room.")] = False,
    jack_room: Annotated[bool, _flag("--jack-room", "Be that room, as a JACK client.")] = False,
    fault: Annotated[
        list[str] | None, _option("KIND=N", "Plant a fault in that room, such as dead=3.")
    ] = None,
    device: options.DeviceName = None,
    input_device: options.InputDevice = None,
    channels: options.Channels = None,
    rate: options.Rate = None,
    block: options.Block = 1024,
    listen: options.Listen = "127.0.0.1",
    http_port: options.HttpPort = 8081,
    token: options.Token = None,
) -> None:
    """Bring every loudspeaker to 78 dBA and align it, with a microphone, meter or recorder.

    Without another mode, it measures with a microphone. The exit status is 1 if any loudspeaker
    fails.
    """
    given = dict(locals())
    from ..calibrating.modes import run
    from ..calibrating.request import Request

    raise typer.Exit(run(Request(**given)))
