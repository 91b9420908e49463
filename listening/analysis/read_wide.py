"""Tables with a column of scores for each listener, condition or item."""

from __future__ import annotations

import re

from ...dsp.errors import EsferaError
from ...files.tables import parse_number
from .guessing import is_control
from .read_long import circumstances
from .reading import plain
from .sheet import Sheet, is_blank, refuse_over_limit, summaries
from .study import Rating, Study, listed

_NOT_SCORES = re.compile(r"|id|n|no|index|unnamed\d*|age|edad|years?|time|duration|order|bitrate")
_CONDITION_STEM = re.compile(r"c|cond(ition)?|sys(tem)?|codec|method|stim(ulus)?")


def _stem(heading: str) -> str:
    return plain(heading).rstrip("0123456789")


def _holds_numbers(sheet: Sheet, column: int) -> bool:
    cells = [text for row in sheet.rows if not is_blank(text := sheet.cell(row, column))]
    return 2 * sum(parse_number(text) is not None for text in cells) >= len(cells)


def _score_columns(sheet: Sheet) -> list[int]:
    """The longest run of columns of numbers. Those beyond a column of text describe the row."""
    totals = summaries(sheet.header)
    taken = {*sheet.ignored, *sheet.roles.values()}
    free = {c: name for c, name in enumerate(sheet.header) if c not in taken and name not in totals}
    runs: list[list[int]] = [[]]
    for column, heading in free.items():
        if not _holds_numbers(sheet, column):
            runs.append([])
        elif not _NOT_SCORES.fullmatch(plain(heading)):
            runs[-1].append(column)
    longest = max(runs, key=len)
    # Codes such as L1, L2, ... all belong, even past one whose column is full of text.
    if len(longest) > 1 and len(stems := {_stem(free[column]) for column in longest}) == 1:
        coded = {c for c, name in free.items() if _stem(name) in stems and name[-1:].isdigit()}
        return sorted({*longest, *coded})
    return longest


def _name_the_rows(sheet: Sheet, columns: list[int]) -> None:
    """With neither a listener's nor a condition's column, the headings must say which is which."""
    headings = [sheet.header[column] for column in columns]
    stems = set(map(_stem, headings))
    free = [c for c in range(columns[0]) if c not in {*sheet.roles.values(), *sheet.ignored}]
    if not free:
        raise sheet.lacking("listener")
    if (
        any(map(is_control, headings))
        or all(map(_CONDITION_STEM.fullmatch, stems))
        or sheet.reading.split
    ):
        sheet.roles["listener"] = free[0]
    elif len(stems) == 1:  # numbered codes
        sheet.roles["condition"] = next((c for c in free if not _holds_numbers(sheet, c)), free[0])
    else:
        first = sheet.header[free[0]]
        raise EsferaError(
            f"{sheet.path}, line {sheet.line}: the columns {listed(headings, 4)} could be "
            f'listeners or conditions. If each row is a listener, add --column "listener={first}"; '
            f'if each row is a condition, add --column "condition={first}".'
        )


def _column_labels(sheet: Sheet, column: int, across: str) -> dict[str, str]:
    heading, split = sheet.header[column], sheet.reading.split
    if not split:
        return {across: heading}
    item, found, condition = heading.partition(split)
    if not (found and item.strip() and condition.strip()):
        raise EsferaError(
            f"{sheet.path}, line {sheet.line}: '{heading}' is not ITEM{split}CONDITION. Rename "
            "the column, or leave it out with --column ignore=HEADING."
        )
    return {"item": item.strip(), "condition": condition.strip()}


def read_wide(sheet: Sheet) -> Study:
    long = {"listener", "condition"} <= set(sheet.roles)
    if long and ("item" in sheet.roles or not sheet.scores):
        raise sheet.lacking("score")
    candidates = len(sheet.scores) or len(sheet.header) - len(sheet.roles) - len(sheet.ignored)
    refuse_over_limit(sheet.path, candidates * len(sheet.rows))
    if len(columns := sheet.scores or _score_columns(sheet)) < 2:
        raise sheet.lacking("score")
    if not {"listener", "condition"} & set(sheet.roles):
        _name_the_rows(sheet, columns)
    for column in columns:
        sheet.find(sheet.header[column])  # refuses a heading that is there twice
    across = next(role for role in ("listener", "condition", "item") if role not in sheet.roles)
    if sheet.reading.split and across != "condition":
        raise sheet.nothing_to_split()
    names = listed((sheet.header[column] for column in columns), 3)
    sheet.note_columns(f"a wide table, with a column for each {across} ({names})")
    used = {*columns, *sheet.roles.values(), *sheet.ignored}
    if unused := [name for c, name in enumerate(sheet.header) if c not in used and name]:
        sheet.notes.append(
            f"{sheet.title}: not used were {listed(unused, 12)}. If these tell conditions, "
            "items or attributes apart, name them with --column."
        )
    study = Study(sheet.path.stem, notes=sheet.notes)
    labels = {column: _column_labels(sheet, column, across) for column in columns}
    for row in sheet.rows:
        common = {role: sheet.text(row, role) for role in ("listener", "item", "condition")}
        common |= circumstances(sheet, row)
        for column in columns:
            fields = {**common, **labels[column], "score": sheet.score(row, column)}
            study.ratings.append(Rating(**fields))  # type: ignore[arg-type]
    return study
