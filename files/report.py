"""Self-contained HTML reports, and their one look. All text is escaped unless it is Html."""

from __future__ import annotations

import base64
import html
import io
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from .atomic import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = TypeVar("Cell")


ABSENT = "\N{EN DASH}"
PAGE_INCHES = 10  # the width of a figure that fills the page
INK, DARK_GREY, GREY, LIGHT_GREY = "#1b2028", "#555e6d", "#a3abb8", "#e4e7ec"
BLUE, LIGHT_BLUE, GREEN, RED = "#1f5fa8", "#9cc3e6", "#11702f", "#b3261e"
_LONGEST_UNBROKEN = 36  # characters in a cell
_MOST_FOLDED_ROWS = 2000

_STYLE = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: {INK}; max-width: 68rem; margin: 2rem auto;
        padding: 0 1.5rem }}
h1 {{ font-size: 1.8rem; margin-bottom: .3rem }}
h1 ~ h1 {{ font-size: 1.5rem; margin-top: 3.5rem }}
h2 {{ font-size: 1.3rem; margin-top: 2.4rem; border-bottom: 1px solid {LIGHT_GREY} }}
h3 {{ margin-top: 2rem }}
li {{ margin: .25rem 0 }}
summary {{ cursor: pointer; color: {BLUE}; margin: .4rem 0 }}
.scroll {{ overflow-x: auto; margin: 1rem 0 }}
table {{ border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }}
th, td {{ padding: .3rem .6rem; text-align: left; border-bottom: 1px solid {LIGHT_GREY} }}
th {{ border-bottom: 2px solid {GREY}; vertical-align: bottom }}
td {{ white-space: nowrap; vertical-align: top }}
.prose {{ white-space: pre-line; overflow-wrap: anywhere; min-width: 14rem }}
figure {{ margin: 1.5rem 0; break-inside: avoid }}
figcaption, .note {{ color: {DARK_GREY}; font-size: .9rem }}
img {{ max-width: 100% }}
.good {{ color: {GREEN}; font-weight: 600 }}
.bad {{ color: {RED}; font-weight: 600 }}
.caution {{ background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem }}
.caution ul {{ margin: .2rem 0 }}
@media print {{
  details::details-content {{ content-visibility: visible }}
  body {{ font-size: 9pt; margin: 0; padding: 0 }}
  table, figcaption, .note {{ font-size: 7.5pt }}
  th, td {{ padding: .1rem .3rem }}
}}
"""


class Html(str):
    """Markup that is safe to insert as it is."""


def _markup(part: object) -> str:
    return part if isinstance(part, Html) else html.escape(str(part))


def tag(name: str, *parts: object, style: str = "") -> Html:
    """`style` is a class: note, good or bad."""
    attribute = f' class="{style}"' if style else ""
    return Html(f"<{name}{attribute}>{''.join(map(_markup, parts))}</{name}>")


def number(value: float | None, decimals: int = 2, *, signed: bool = False) -> str:
    """Never a negative zero. What is unknown becomes a dash."""
    if value is None or not math.isfinite(value):
        return ABSENT
    return f"{value:{'+' if signed else ''}z.{decimals}f}"


def note(*parts: object) -> Html:
    return tag("p", *parts, style="note")


def bullets(lines: Iterable[object]) -> Html:
    return tag("ul", *(tag("li", line) for line in lines))


def caution(title: str, lines: Iterable[object]) -> Html:
    return tag("div", tag("strong", title), bullets(lines), style="caution")


def folded(title: str, *parts: object) -> Html:
    """Hidden until it is clicked on or printed."""
    return tag("details", tag("summary", title), *parts)


def _cell(content: object) -> Html:
    text = re.sub("<[^>]*>", "", content) if isinstance(content, Html) else str(content)
    long = len(text) > _LONGEST_UNBROKEN or "\n" in text
    return tag("td", content, style="prose" if long else "")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    """Short cells stay on one line. Long ones wrap, and keep their line breaks."""
    head = tag("tr", *(tag("th", cell) for cell in header))
    body = [tag("tr", *map(_cell, row)) for row in rows]
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), style="scroll")


def _is_empty(cell: object) -> bool:
    return cell in (None, "", ABSENT)


def filled_columns(
    header: Sequence[str], rows: Sequence[Sequence[Cell]]
) -> tuple[list[str], list[list[Cell]]]:
    """The header and rows, without the columns in which every cell is empty or a dash."""
    kept = [i for i in range(len(header)) if not all(_is_empty(row[i]) for row in rows)]
    return [header[i] for i in kept], [[row[i] for i in kept] for row in rows]


def folded_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """For long tables: without empty columns, and cut off where a browser would struggle."""
    shown = rows[:_MOST_FOLDED_ROWS]
    cut = note(f"The first {len(shown)} of {len(rows)} rows.") if len(shown) < len(rows) else ""
    return folded(title, table(*filled_columns(header, shown)), cut)


def facts(named: Iterable[tuple[str, object]], header: Sequence[str] = ("Item", "Value")) -> Html:
    """A table of names and values, without those that are empty or a dash."""
    return table(header, [fact for fact in named if not _is_empty(fact[1])])


def new_figure(width_inches: float, height_inches: float) -> Figure:
    """Needs no display. Users' labels are drawn as they are, never parsed as mathematics."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update({"text.parse_math": False, "text.usetex": False})
    return Figure((width_inches, height_inches), layout="constrained")


def figure(plot: Figure, caption: str) -> Html:
    image = io.BytesIO()
    # What matplotlib warns of concerns the look of a figure, and means nothing in a terminal.
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        plot.savefig(image, format="png", dpi=110)
    if any("missing from font" in str(warning.message) for warning in raised):
        caption += " Boxes in a label stand for letters that the figure's font lacks."
    data = base64.b64encode(image.getvalue()).decode()
    picture = Html(f'<img alt="{html.escape(caption)}" src="data:image/png;base64,{data}">')
    return tag("figure", picture, tag("figcaption", caption))


def write_report(path: Path, title: str, parts: Iterable[object]) -> None:
    head = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style>"
    )
    page = "\n".join([head, tag("h1", title), *map(_markup, parts), "</html>\n"])
    # A file's name need not be valid Unicode.
    write_text(path, page.encode("utf-8", "replace").decode())
