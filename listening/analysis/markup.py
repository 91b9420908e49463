"""Pieces that the report's sections share."""

from __future__ import annotations

from collections.abc import Sequence

from ...files.report import Html, table, tag

_MOST_ROWS = 2000


def note(*parts: object) -> Html:
    return tag("p", *parts, style="note")


def folded(title: str, *parts: object) -> Html:
    return tag("details", tag("summary", title), *parts)


def bullets(lines: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", line) for line in lines))


def long_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """Folded away, and without the columns that are empty."""
    filled = [i for i in range(len(header)) if any(row[i] != "" for row in rows)]
    shown = table([header[i] for i in filled], ([r[i] for i in filled] for r in rows[:_MOST_ROWS]))
    cut = note(f"The first {_MOST_ROWS} of {len(rows)} rows.") if len(rows) > _MOST_ROWS else ""
    return folded(title, shown, cut)
