from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ...dsp.errors import EsferaError
from .. import options


def command(
    inputs: Annotated[
        list[Path],
        typer.Argument(help="An audio file, the files that one field is split over, or a scene."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .wav, .caf, .w64 or .aiff."),
    ] = None,
    format: options.Format = None,
    upmix: options.Upmix = None,
    to: options.To = None,
    decoder: options.Decoder = None,
    hrtf: options.Hrtf = None,
    calibration: options.Calibration = None,
    rate: Annotated[
        int | None, typer.Option(metavar="HZ", help="Sample rate; by default the input's.")
    ] = None,
    limit: Annotated[bool, typer.Option("--limit", help="Pass the limiter, as live.")] = False,
    stems: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save the sources that focus tracks, and their scene."),
    ] = None,
    settings: options.Set = None,
) -> None:
    """Render an audio file or a scene to a float32 file, with the latency removed."""
    from ...renderer.calibration.applying import CalibrationFile
    from ...renderer.offline import Rendering, named_settings, scene_for, write_rendering

    if not output and not stems:
        raise EsferaError("there is nowhere to write to. Give -o FILE, or --stems FOLDER.")
    keys = named_settings(options.parse_settings(settings), to, format, upmix, decoder, hrtf)
    scene = scene_for(inputs[0], keys, inputs[1:])
    options.check_hrtf_is_used(hrtf, scene)
    if stems:
        from ...renderer.stems import export_stems

        with options.progress_bar(f"Separating {inputs[0].name}") as progress:
            exported = export_stems(scene, stems, progress)
        print(f"{len(exported.sources)} stems; {exported.scene} plays them.")
    if not output:
        return
    calibrate = CalibrationFile(calibration).corrections if calibration else None
    rendering = Rendering(scene, rate, limit=limit, calibrate=calibrate)
    with options.progress_bar(f"Rendering {inputs[0].name}") as progress:
        write_rendering(rendering, output, progress)
