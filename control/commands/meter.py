from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Annotated

import typer

from .. import options

_WINDOW_SECONDS = (0.4, 0.4, 3.0, 3.0, 0.0)  # the least that each measure needs


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An audio file.")],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="What the channels mean: a layout, which sets the weights and leaves LFE out, or "
            "ambix, n3d or fuma. By default 5 channels are 5.0, 6 are 5.1 and 24 are jaulab.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure loudness, loudness range and true peak by ITU-R BS.1770-5."""
    from ...files.audio import AudioFile
    from ...renderer.metering import measure_sound

    with contextlib.closing(AudioFile(file)) as sound, options.progress_bar("Metering") as progress:
        report = measure_sound(sound, format, progress)
    if as_json:
        measures = {
            "programme": report.programme._asdict(),
            "channels": [channel._asdict() for channel in report.channels],
        }
        print(json.dumps({**report._asdict(), **measures}, indent=2))
        return

    def cells(measures: tuple[float | None, ...]) -> list[str]:
        return [
            "too short" if report.seconds < least else "silent" if value is None else f"{value:.1f}"
            for value, least in zip(measures, _WINDOW_SECONDS, strict=True)
        ]

    rows = [["programme", "", *cells(report.programme)]]
    for number, (weight, channel) in enumerate(
        zip(report.weights, report.channels, strict=True), 1
    ):
        rows.append([f"channel {number}", f"{weight:.2f}", *cells(channel)])
    advice = " (--format weights surrounds and leaves LFE out)" * (len(report.weights) > 2)
    weighting = f"weighted as {report.format}" if report.format else f"equal weights{advice}"
    print(f"{file}: {report.seconds:.2f} s, {weighting}")
    header = ["", "weight", "integrated LUFS", "max M LUFS", "max S LUFS", "range LU", "peak dBTP"]
    options.print_table(header, rows)
