"""Options and terminal helpers that several commands share."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..dsp.errors import EsferaError

if TYPE_CHECKING:
    from ..renderer.live import DeviceChoice
    from ..renderer.model.scene import Scene


def option(name: str, metavar: str, about: str, **limits: Any) -> Any:
    """An option that takes a value. Only --output has a short form."""
    names = (name, "-o") if name == "--output" else (name,)
    return typer.Option(*names, metavar=metavar, help=about, **limits)


def flag(name: str, about: str) -> Any:
    return typer.Option(name, help=about)


To = Annotated[
    str | None,
    option("--to", "TARGET", "jaulab (default), another layout or its file, ambix1-7, binaural."),
]
Format = Annotated[
    str | None,
    option(
        "--format", "NAME", "ambix, n3d, fuma, a-format, em32, zylia, a layout, or an array's file."
    ),
]
Upmix = Annotated[
    str | None, option("--upmix", "NAME", "none (default), dirac, harpex, compass or focus.")
]
Decoder = Annotated[
    str | None,
    option("--decoder", "NAME", "allrad (default), epad, sampling, mode-matching or file."),
]
Record = Annotated[Path | None, option("--record", "FILE", "Record the outputs to a new .wav.")]
Set = Annotated[
    list[str] | None, option("--set", "KEY=VALUE", "Set a scene key, such as source.1.gain=-6.")
]
Json = Annotated[bool, flag("--json", "Print JSON.")]
Hrtf = Annotated[Path | None, option("--hrtf", "FILE", "A SOFA file for headphones.")]
Calibration = Annotated[
    Path | None, option("--calibration", "FILE", "Trims and delays from esfera calibrate.")
]
DeviceName = Annotated[
    str | None, option("--device", "NAME", "The sound card, by words from its name, or null.")
]
InputDevice = Annotated[
    str | None, option("--input-device", "NAME", "Where inputs come from, if not from --device.")
]
Rate = Annotated[int | None, option("--rate", "HZ", "Sample rate: 48000, or the JACK server's.")]
Block = Annotated[int, option("--block", "FRAMES", "Device block size; 0 lets it choose.")]
Channels = Annotated[
    str | None, option("--channels", "LIST", "Device channels for the outputs, such as 9-32.")
]
Listen = Annotated[str, option("--listen", "ADDRESS", "The address to accept connections on.")]
HttpPort = Annotated[
    int, option("--http-port", "PORT", "For pages; 0 picks one.", min=0, max=65535)
]
OscPort = Annotated[
    int, option("--osc-port", "PORT", "For OSC over UDP; 0 picks one.", min=0, max=65535)
]
MaxDba = Annotated[
    float | None, option("--max-dba", "DB", "Cap the calibrated level at the listener.")
]
Token = Annotated[
    str | None,
    option(
        "--token",
        "TEXT",
        "Pages need this. Beyond loopback, one is made up if none is given.",
        envvar="ESFERA_TOKEN",
    ),
]


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """Values in brackets or braces are YAML; all others are text for the key to interpret."""
    from ..files.documents import parse_document

    settings = {}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        if not equals:
            raise EsferaError(f"--set {pair}: there is no '='. Write KEY=VALUE.")
        nested = value.lstrip().startswith(("[", "{"))
        settings[key] = parse_document(value, Path(f"--set {key}")).data if nested else value
    return settings


def check_hrtf_is_used(hrtf: Path | None, scene: Scene) -> None:
    if hrtf and scene.layout != "binaural" and scene.binaural.outputs is None:
        raise EsferaError(
            "--hrtf is for headphones, and there are none. Add --to binaural, or give them outputs "
            "with --set binaural.outputs=LEFT,RIGHT."
        )


def check_cap_is_calibrated(max_dba: float | None, calibration: Path | None) -> None:
    if max_dba is not None and not calibration:
        raise EsferaError("--max-dba needs to know the level. Give --calibration too.")


def device_choice(
    device: str | None, input_device: str | None, rate: int | None, block: int, channels: str | None
) -> DeviceChoice:
    from ..renderer.devices import parse_channels
    from ..renderer.live import DeviceChoice

    return DeviceChoice(
        device, input_device, rate, block, parse_channels(channels) if channels else None
    )


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Gives a function that takes the share done, or None where no terminal is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(escape(label), total=1.0)
        yield lambda share: progress.update(task, completed=share)


def printable(text: str) -> str:
    """Names from files and packets must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    """Plain text, with the first column to the left and the others to the right."""
    header, *rows = ([printable(cell) for cell in row] for row in (header, *rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        print("  ".join([first.ljust(widths[0]), *cells]).rstrip())
