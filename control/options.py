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


def _option(name: str, metavar: str, about: str) -> Any:
    return typer.Option(name, metavar=metavar, help=about, show_default=False)


To = Annotated[
    str | None,
    _option("--to", "TARGET", "jaulab (default), another layout or its file, ambix1-7, binaural."),
]
Set = Annotated[
    list[str] | None, _option("--set", "KEY=VALUE", "Set a scene key, such as source.1.gain=-6.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Hrtf = Annotated[Path | None, _option("--hrtf", "FILE", "A SOFA file for headphones.")]
Calibration = Annotated[
    Path | None, _option("--calibration", "FILE", "Trims and delays from esfera calibrate.")
]
DeviceName = Annotated[
    str | None, _option("--device", "NAME", "The sound card, by words from its name, or null.")
]
InputDevice = Annotated[
    str | None, _option("--input-device", "NAME", "Where inputs come from, if not from --device.")
]
Rate = Annotated[int | None, _option("--rate", "HZ", "Sample rate: 48000, or the JACK server's.")]
Block = Annotated[
    int, typer.Option("--block", metavar="FRAMES", help="Device block size; 0 lets it choose.")
]
Channels = Annotated[
    str | None, _option("--channels", "LIST", "Device channels for the outputs, such as 9-32.")
]
Listen = Annotated[
    str, typer.Option("--listen", metavar="ADDRESS", help="The address to accept connections on.")
]
HttpPort = Annotated[
    int,
    typer.Option("--http-port", metavar="PORT", min=0, max=65535, help="For pages; 0 picks one."),
]
OscPort = Annotated[
    int,
    typer.Option(
        "--osc-port", metavar="PORT", min=0, max=65535, help="For OSC over UDP; 0 picks one."
    ),
]
MaxDba = Annotated[
    float | None, _option("--max-dba", "DB", "Cap the calibrated level at the listener.")
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        envvar="ESFERA_TOKEN",
        metavar="TEXT",
        help="Pages need this. Beyond loopback, one is made up if none is given.",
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
