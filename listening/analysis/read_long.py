"""Tables with one answer in each row, webMUSHRA's three kinds among them."""

from __future__ import annotations

from typing import Any

from ...dsp.errors import EsferaError
from ...files.tables import Row
from .sheet import Sheet
from .study import DIFFERENCE_GRADES, Choice, Rating, Study, choice_from


def circumstances(sheet: Sheet, row: Row) -> dict[str, Any]:
    """What ratings and choices have in common, besides listener, item and condition."""
    words = {role: sheet.text(row, role) for role in ("group", "playback", "attribute", "comment")}
    return {**words, "dropout": bool(sheet.flag(row, "dropout")), "place": sheet.place(row)}


def _listeners(sheet: Sheet) -> list[str]:
    """Of each row. webMUSHRA appends a session at a time, but not always with its identity."""
    if "listener" in sheet.roles:
        return [sheet.text(row, "listener") for row in sheet.rows]
    if sheet.webmushra_test is None:
        raise sheet.lacking("listener")
    first_answer = sheet.named("trial_id", "webMUSHRA's format")
    names, count, person = [], 0, None
    seen: set[tuple[str, str]] = set()
    for row in sheet.rows:
        stimulus = sheet.text(row, "item"), sheet.text(row, "condition")
        if stimulus in seen or row.cells[:first_answer] != person:
            count, person, seen = count + 1, row.cells[:first_answer], set()
        seen.add(stimulus)
        names.append(f"{sheet.name}-{count}")
    sheet.notes.append(
        f"{sheet.title} does not identify its listeners. {count} were told apart, by where "
        "the questionnaire's answers change or a stimulus returns. If a column names them, give "
        "it with --column listener=HEADING."
    )
    return names


def _study(sheet: Sheet, method: str, kind: str) -> Study:
    test = sheet.cell(sheet.rows[0], sheet.webmushra_test)
    sheet.note_columns(kind)
    return Study(test or sheet.path.stem, method, notes=sheet.notes)


def _stimuli(sheet: Sheet) -> list[tuple[Row, tuple[str, str, str]]]:
    return [
        (row, (listener, sheet.text(row, "item"), sheet.text(row, "condition")))
        for row, listener in zip(sheet.rows, _listeners(sheet), strict=True)
    ]


def read_ratings(sheet: Sheet) -> Study:
    if "condition" not in sheet.roles:
        raise sheet.lacking("condition")
    webmushra = sheet.find("rating_stimulus") is not None
    study = _study(sheet, "rating", "webMUSHRA's ratings" if webmushra else "a long table")
    for row, names in _stimuli(sheet):
        score = sheet.score(row, sheet.roles["score"])
        study.ratings.append(Rating(*names, score, **circumstances(sheet, row)))
    return study


def add_triple(study: Study, rating: Rating, reference_grade: float | None) -> None:
    """A BS.1116 trial gives a difference grade, and shows whether the reference was found."""
    difference = None
    if rating.score is not None and reference_grade is not None:
        difference = round(rating.score - reference_grade, 9)
    study.ratings.append(rating._replace(score=difference))
    study.choices.append(
        choice_from(rating._replace(comment=""), difference < 0 if difference else None)
    )


def read_triples(sheet: Sheet) -> Study:
    condition, *columns = (
        sheet.named(f"rating_{name}", "webMUSHRA's BS.1116 format")
        for name in ("non_reference", "non_reference_score", "reference_score")
    )
    sheet.roles["condition"] = condition
    study = _study(sheet, "bs1116", "webMUSHRA's BS.1116 grades")
    study.scale = DIFFERENCE_GRADES
    for row, names in _stimuli(sheet):
        grade, reference = (sheet.score(row, column) for column in columns)
        if any(value is not None and not 1 <= value <= 5 for value in (grade, reference)):
            raise EsferaError(
                f"{sheet.place(row)}: a grade is not between 1 and 5. Check that the row has the "
                "same columns as the header."
            )
        rating = Rating(*names, grade, **circumstances(sheet, row))
        add_triple(study, rating, reference)
    return study


def read_choices(sheet: Sheet) -> Study:
    kind = "a table of choices"
    if (answer := sheet.find("choice_answer")) is not None:
        kind = "webMUSHRA's paired comparisons (correct means that the reference was picked)"
        condition = sheet.named("choice_non_reference", "webMUSHRA's format")
        sheet.roles |= {"correct": answer, "condition": condition}
    study = _study(
        sheet, "abx" if answer is None and "chosen" not in sheet.roles else "choice", kind
    )
    for row, (listener, item, pair) in _stimuli(sheet):
        preferred = sheet.text(row, "preferred")
        hit = sheet.flag(row, "chosen" if preferred else "correct")
        study.choices.append(
            Choice(listener, item, pair or "all", hit, preferred, **circumstances(sheet, row))
        )
    return study
