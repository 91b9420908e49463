from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated

import typer

from .. import options


def command(
    name_or_file: Annotated[str, typer.Argument(help="A built-in layout, or a layout file.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save as YAML.")] = None,
    as_json: options.Json = False,
) -> None:
    """Check a loudspeaker layout."""
    from ...layouts.loading import load_layout, save_layout

    layout = load_layout(name_or_file)
    if output:
        save_layout(layout, output)
    if as_json:
        print(json.dumps(layout.model_dump(), indent=2))
        return
    rows = [[f"{value:g}" for _, value in list(s)[:4]] for s in layout.speakers]
    options.print_table(["channel", "azimuth", "elevation", "distance"], rows)
