"""Tables with a column of scores for each listener, condition or item."""

from __future__ import annotations

import re

from ...dsp.errors import EsferaError
from ...files.tables import parse_number
from .read_long import circumstances
from .roles import is_control
from .sheet import Sheet, is_blank, plain, summaries
from .study import Rating, Study, listed

_NOT_SCORES = re.compile(r"|id|n|no|index|unnamed\d*|age|edad|years?|time|duration|order|bitrate")
_CONDITION_STEMS = {
    "c",
    "cond",
    "condition",
    "sys",
    "system",
    "codec",
    "method",
    "stim",
    "stimulus",
}


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    cells = [text for row in sheet.rows if not is_blank(text := sheet.cell(row, column))]
    return 2 * sum(parse_number(text) is not None for text in cells) >= len(cells)


def _score_columns(sheet: Sheet) -> list[int]:
    """The longest run of columns of numbers. Those beyond a column of text describe the row."""
    runs: list[list[int]] = [[]]
    totals = summaries(sheet.header)
    for column, heading in enumerate(sheet.header):
        if column in sheet.ignored or column in sheet.parts.values() or heading in totals:
            continue
        if not _holds_numbers(sheet, column):
            runs.append([])
        elif not _NOT_SCORES.fullmatch(plain(heading)):
            runs[-1].append(column)
    return max(runs, key=len)


def _name_the_rows(sheet: Sheet, columns: list[int]) -> None:
    """With neither a listener's nor a condition's column, the headings must say which is which."""
    headings = [sheet.header[column] for column in columns]
    stems = {re.sub(r"\d+$", "", plain(heading)) for heading in headings}
    free = [c for c in range(columns[0]) if c not in {*sheet.parts.values(), *sheet.ignored}]
    if not free:
        raise sheet.lacking("listener")
    if any(map(is_control, headings)) or stems <= _CONDITION_STEMS or sheet.reading.split:
        sheet.parts["listener"] = free[0]
    elif len(stems) == 1:  # numbered codes
        sheet.parts["condition"] = next((c for c in free if not _holds_numbers(sheet, c)), free[0])
    else:
        first = sheet.header[free[0]]
        raise EsferaError(
            f"{sheet.path}, line {sheet.line}: the columns {listed(headings, 4)} could be "
            f"listeners or conditions. If each row is a listener, add --listener '{first}'; if "
            f"each row is a condition, add --condition '{first}'."
        )


def _column_labels(sheet: Sheet, column: int, across: str) -> dict[str, str]:
    heading, split = sheet.header[column], sheet.reading.split
    if not split or across != "condition":
        return {across: heading}
    item, found, condition = heading.partition(split)
    if not (found and item.strip() and condition.strip()):
        raise EsferaError(
            f"{sheet.path}, line {sheet.line}: '{heading}' is not ITEM{split}CONDITION. Rename "
            "the column, or leave it out with --ignore."
        )
    return {"item": item.strip(), "condition": condition.strip()}


def read_wide(sheet: Sheet) -> Study:
    columns = sheet.scores or _score_columns(sheet)
    long = {"listener", "condition"} <= set(sheet.parts)
    if len(columns) < 2 or (long and ("item" in sheet.parts or not sheet.scores)):
        raise sheet.lacking("score")
    if not {"listener", "condition"} & set(sheet.parts):
        _name_the_rows(sheet, columns)
    for column in columns:
        sheet.find(sheet.header[column])  # refuses a heading that is there twice
    sheet.refuse_over_limit(len(columns) * len(sheet.rows))
    across = next(part for part in ("listener", "condition", "item") if part not in sheet.parts)
    names = listed((sheet.header[column] for column in columns), 3)
    sheet.note_columns(f"a wide table, with a column for each {across} ({names})")
    used = {*columns, *sheet.parts.values(), *sheet.ignored}
    if unused := [name for c, name in enumerate(sheet.header) if c not in used and name]:
        sheet.notes.append(
            f"{sheet.path.name}: not used were {listed(unused, 12)}. If these tell conditions, "
            "items or attributes apart, name them with --condition, --item and --attribute."
        )
    study = Study(sheet.path.stem, notes=sheet.notes)
    labels = {column: _column_labels(sheet, column, across) for column in columns}
    for row in sheet.rows:
        common = {part: sheet.text(row, part) for part in ("listener", "item", "condition")}
        common |= circumstances(sheet, row) | {"place": sheet.place(row)}
        for column in columns:
            fields = {**common, **labels[column], "score": sheet.score(row, column)}
            study.ratings.append(Rating(**fields))  # type: ignore[arg-type]
    return study
