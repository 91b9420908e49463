"""Self-contained HTML reports. All text is escaped unless it is marked as Html."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .atomic import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b2028; max-width: 68rem; margin: 2rem auto;
       padding: 0 1.5rem }
h1 { font-size: 1.8rem; margin-bottom: .3rem }
h2 { font-size: 1.3rem; margin-top: 2.4rem; border-bottom: 1px solid #d5d9e0 }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: left; border-bottom: 1px solid #e4e7ec;
         vertical-align: top }
th { border-bottom: 2px solid #aab1bd }
figure { margin: 1.5rem 0; break-inside: avoid }
figcaption, .note { color: #555e6d; font-size: .9rem }
img { max-width: 100% }
.good { color: #11702f; font-weight: 600 }
.bad { color: #b3261e; font-weight: 600 }
"""


class Html(str):
    """Markup that is safe to insert as it is."""


def _markup(part: object) -> str:
    return part if isinstance(part, Html) else html.escape(str(part))


def tag(name: str, *parts: object, style: str = "") -> Html:
    """`style` is a class: note, good or bad."""
    attribute = f' class="{html.escape(style)}"' if style else ""
    return Html(f"<{name}{attribute}>{''.join(map(_markup, parts))}</{name}>")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("tr", *(tag("th", cell) for cell in header))
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), style="scroll")


def new_figure(width_inches: float, height_inches: float) -> Figure:
    """Needs no display. Users' labels are drawn as they are, never parsed as mathematics."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams["text.parse_math"] = False
    return Figure((width_inches, height_inches), layout="constrained")


def figure(plot: Figure, caption: str) -> Html:
    image = io.BytesIO()
    plot.savefig(image, format="png", dpi=110)
    data = base64.b64encode(image.getvalue()).decode()
    picture = Html(f'<img alt="{html.escape(caption)}" src="data:image/png;base64,{data}">')
    return tag("figure", picture, tag("figcaption", caption))


def write_report(path: Path, title: str, parts: Iterable[object]) -> None:
    head = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style>"
    )
    write_text(path, "\n".join([head, tag("h1", title), *map(_markup, parts), "</html>\n"]))
