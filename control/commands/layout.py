from __future__ import annotations

import json
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...dsp.errors import EsferaError
from .. import options

if TYPE_CHECKING:
    from ...layouts.assessment import Assessment
    from ...layouts.layout import Layout
    from ...renderer.model.scene import Scene

log = logging.getLogger("esfera")

_DECODING: Any = {"field": {"order"}, "decoder": True}


def command(
    name_or_file: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME_OR_FILE",
            help="A built-in layout, or a file: Esfera or EBU ear YAML, IEM or SPARTA JSON, "
            "AmbDec, SpatGRIS XML, or CSV.",
            show_default=False,
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save as .yaml, or as IEM .json."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw it with energy and rE maps: .png, .svg or .pdf."),
    ] = None,
    decoder: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="allrad (default), epad, sampling, mode-matching or file. With this or --set, -o "
            "saves the matrix too.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Check with field.order (3, or that of a file's decoder) or a decoder key, such "
            "as decoder.weights=basic.",
        ),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="Where a table's x, y and z point: right,front,up."),
    ] = None,
    as_json: options.Json = False,
    list_names: Annotated[bool, typer.Option("--list", help="List the built-in layouts.")] = False,
) -> None:
    """Check, plot or convert a loudspeaker layout."""
    from ...layouts.assessment import assess
    from ...layouts.decoding import stored_order, with_decoder
    from ...layouts.loading import VERSION, load_layout, save_layout
    from ...layouts.plotting import check_plot_path, save_plot
    from ...renderer.model.scene import DEFAULT_ORDER
    from ...renderer.outputs.loudspeakers import decoder_for

    if list_names:
        return _print_built_in()
    if name_or_file is None:
        raise EsferaError("name a layout or its file. 'esfera layout --list' shows the built-in.")
    if plot:
        check_plot_path(plot)
    layout = load_layout(name_or_file, axes=axes)
    if output and output.exists() and Path(name_or_file).exists() and output.samefile(name_or_file):
        raise EsferaError(f"{output}: this is the input, and would be lost. Choose another name.")
    method = decoder or ("file" if layout.estimated else "allrad")
    scene = _scene({"decoder.method": method, **options.parse_settings(settings)})
    method, weights = scene.decoder.method, scene.decoder.weights
    order = scene.field.order or (method == "file" and stored_order(layout)) or DEFAULT_ORDER
    title = "the file's decoder" if method == "file" else f"{method}, {weights}"
    title += f", order {order}"
    bands = decoder_for(layout, order, scene.decoder)

    report = assess(layout, bands, order)
    if output and (decoder or settings) and method != "file":
        save_layout(with_decoder(layout, order, method, weights), output)
    elif output:
        save_layout(layout, output)
    if plot:
        save_plot(layout, bands.high, title, plot)
    if as_json:
        figures = {"decoder": method, **report._asdict()}
        print(json.dumps({"version": VERSION, **layout.model_dump(), "report": figures}, indent=2))
    else:
        _print_layout(layout, title, report)
    for warning in report.warnings:
        log.warning("%s: %s", layout.name, warning)


def _scene(settings: dict[str, Any]) -> Scene:
    """One in which only the order and the decoder are set."""
    from ...renderer.model.editing import with_settings
    from ...renderer.model.scene import Scene

    scene = with_settings(Scene(), settings)
    if scene.model_dump(exclude=_DECODING) != Scene().model_dump(exclude=_DECODING):
        raise EsferaError("only field.order and the decoder's keys bear on a layout. Set no other.")
    return scene


def _print_built_in() -> None:
    from ...layouts.builtin import ALIASES, BUILT_IN

    others = {alias for aliases in ALIASES.values() for alias in aliases}
    rows = []
    for name in (name for name in BUILT_IN if name not in others):
        layout, names = BUILT_IN[name](), ", ".join([name, *ALIASES.get(name, ())])
        rows.append([names, str(len(layout.speakers)), str(len(layout.subwoofers) or "")])
    options.print_table(["names", "loudspeakers", "LFE"], rows)
    print("Rings come in every size from ring3 to ring128.")


def _print_layout(layout: Layout, title: str, report: Assessment) -> None:
    from ...layouts.decoding import stored_order
    from ...layouts.layout import Subwoofer, output_count, outputs_of
    from ...renderer.outputs.loudspeakers import distance_corrections

    rows = []
    pairs = zip(outputs_of(layout), distance_corrections(layout), strict=True)
    for output, correction in sorted(pairs, key=lambda pair: pair[0].channel):
        place = [f"{output.azimuth:z.1f}", f"{output.elevation:z.1f}"]
        rows.append(
            [
                str(output.channel),
                *(["subwoofer", ""] if isinstance(output, Subwoofer) else place),
                f"{output.distance:.2f}" if output.distance else "",
                f"{correction.delay_seconds * 1000:.2f}",
                f"{20 * math.log10(correction.gain):z.1f}",
                output.label,
            ]
        )
    rows += [
        ["imaginary", f"{i.azimuth:.1f}", f"{i.elevation:.1f}", *[""] * 4] for i in layout.imaginary
    ]
    print(f"{layout.name}: {len(layout.speakers)} full-range on {output_count(layout)} outputs")
    label = "label" * any(row[-1] for row in rows)
    header = ["channel", "azimuth", "elevation", "distance m", "delay ms", "level dB", label]
    options.print_table(header, rows)
    if layout.subwoofer_crossover:
        print(f"Bass below {layout.subwoofer_crossover:g} Hz goes to the subwoofers.")
    if layout.decoder:
        print(f"It holds a decoder of order {stored_order(layout)}, for --decoder file.")
    print(
        f"It resolves order {report.resolved_order}. Where it has coverage, with {title}:\n"
        f"energy varies by {report.energy_spread_db:.2f} dB, mean rE is {report.mean_re:.3f}, "
        f"direction error is {report.mean_error_deg:.1f} degrees on average and "
        f"{report.largest_error_deg:.1f} at most.",
        flush=True,
    )
