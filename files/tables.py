"""Tables as people type them and spreadsheets export them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..dsp.errors import EsferaError
from .atomic import write_text
from .text import MOST_BYTES, read_text

_SEPARATORS = "\t;,|"  # in order of trust: with tabs or semicolons, a comma is a decimal mark
_SAMPLE_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without empty ones at the end


class Table(NamedTuple):
    """Every row that is not blank. Titles and headers are among them, for the caller to tell."""

    path: Path
    rows: list[Row]
    separator: str
    comments: tuple[Row, ...] = ()  # rows that start with "# ", as the headers that numpy saves do

    def number(self, row: Row, column: int, what: str) -> float:
        text = row.cells[column] if column < len(row.cells) else ""
        if (value := parse_number(text)) is None:
            raise EsferaError(
                f"{self.path}, line {row.line}: {what} is {text[:40]!r}, which is not a number. "
                "Write it as, say, 12.5."
            )
        return value


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, or None. Thousands marks are not read."""
    text = text.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def _split(text: str, separator: str) -> Iterable[Row]:
    if separator == " ":
        text = re.sub(r"[ \t]+", " ", re.sub(r"(?m)^[,;|]+$", "", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = [_unguarded(cell.strip()) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The one that splits most lines into the same number of cells."""
    sample = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    shares = {}
    for separator in _SEPARATORS:
        widths = Counter(len(row.cells) > 1 for row in _split(sample, separator))
        shares[separator] = widths[True] / max(widths.total(), 1)
    best = max(shares.values())
    if best < 0.5:
        return " "
    # Commas that only ever stand between digits, in cells that spaces part, are decimal marks.
    chosen = next(separator for separator in _SEPARATORS if shares[separator] >= 0.8 * best)
    spaced = re.search(r"\d +[+-]?\d+,\d", sample) and not re.search(r"\D,|,\D", sample)
    return " " if chosen == "," and spaced else chosen


def read_table(path: Path, most_bytes: int = MOST_BYTES) -> Table:
    return parse_table(read_text(path, most_bytes), path)


def parse_table(text: str, path: Path) -> Table:
    try:
        if stated := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):  # Excel's own hint
            text, separator = text[stated.end() :], stated[1]
        else:
            separator = _separator(text)
        rows, comments = list[Row](), list[Row]()
        for row in _split(text, separator):
            (comments if re.match(r"#\s", row.cells[0]) else rows).append(row)
    except (csv.Error, ValueError) as error:
        raise EsferaError(f"{path}: not a table ({error}). Check its quotes.") from None
    if not rows:
        raise EsferaError(f"{path}: it is empty. Check that it was saved.")
    return Table(path, rows, separator, tuple(comments))


def _is_formula(text: str) -> bool:
    return text.lstrip("' \t\r\n").startswith(("=", "+", "-", "@")) and parse_number(text) is None


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def table_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which users' text stays text: what a spreadsheet would run gets a leading quote."""
    out = io.StringIO()
    for row in rows:
        guarded = ["'" + c if isinstance(c, str) and _is_formula(c) else c for c in row]
        csv.writer(out).writerow(guarded)
    return out.getvalue()


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    write_text(path, table_text(rows))
