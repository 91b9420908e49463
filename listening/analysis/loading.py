"""From files and folders to one study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

from ...dsp.errors import EsferaError
from ..results import ENDING, read_results
from . import read_long
from .read_own import study_of
from .read_wide import read_wide
from .roles import settle_roles
from .sheet import Reading, Sheet
from .study import METHODS, Answer, Choice, Rating, Study, grouped, listed

_WEBMUSHRA_FILES = ("mushra.csv", "bs1116.csv", "paired_comparison.csv")


def _is_own(path: Path) -> bool:
    return any(path.rglob(f"*{ENDING}")) if path.is_dir() else path.suffix.lower() == ".json"


def _table_in(path: Path) -> Path:
    if path.suffix.lower() in (".yaml", ".yml"):
        raise EsferaError(
            f"{path}: this is a test's definition, not its answers. Name its results folder, "
            f"by default {path.stem}-results."
        )
    if not path.is_dir():
        return path
    found = [path / name for name in _WEBMUSHRA_FILES if (path / name).exists()]
    if len(found) != 1:
        raise EsferaError(
            f"{path}: this folder holds neither files ending in {ENDING} nor exactly one of "
            "webMUSHRA's tables. Name the results folder of 'esfera listen', or a CSV file."
        )
    return found[0]


def _read_table(path: Path, reading: Reading) -> Study:
    sheet = Sheet(path, reading)
    if not sheet.rows:
        return Study(path.stem)
    if sheet.find("rating_non_reference_score") is not None:
        return read_long.read_triples(sheet)
    if "score" in sheet.parts and "correct" not in reading.columns:
        return read_long.read_ratings(sheet)
    preference = {"preferred", "chosen"} <= set(sheet.parts)
    if preference or "correct" in sheet.parts or sheet.find("choice_answer") is not None:
        return read_long.read_choices(sheet)
    return read_wide(sheet)


def _respell(answers: list[Answer], notes: list[str]) -> list[Answer]:
    """Names that differ only in case or spacing are one, unless both are in the same trial."""

    def trials(candidates: Sequence[Rating | Choice]) -> int:
        return len({(a.listener, a.item, a.condition, a.playback, a.attribute) for a in candidates})

    for part in ("listener", "item", "condition", "group", "playback", "attribute"):
        names = [name for name, _ in Counter(getattr(a, part) for a in answers).most_common()]
        kin = grouped(
            names, lambda name: " ".join(normalize("NFKC", name).casefold().split())
        ).values()
        if usual := {other: first for first, *others in kin for other in others}:
            merged = [
                a._replace(**{part: usual.get(getattr(a, part), getattr(a, part))}) for a in answers
            ]
            if trials(merged) == trials(answers):
                answers = merged
                changes = listed(f"'{other}' as '{first}'" for other, first in usual.items())
                notes.append(f"Spellings of one {part} were joined: {changes}.")
    return answers


def _one_group_each(answers: list[Answer], path: Path) -> list[Answer]:
    groups: dict[str, str] = {}
    for answer in answers:
        if answer.group and groups.setdefault(answer.listener, answer.group) != answer.group:
            raise EsferaError(
                f"{getattr(answer, 'place', path)}: listener {answer.listener} is in two groups, "
                f"{groups[answer.listener]} and {answer.group}. Correct the group, give different "
                "listeners different codes, or add --ignore group."
            )
    return [
        a if a.group or a.listener not in groups else a._replace(group=groups[a.listener])
        for a in answers
    ]


def load_study(paths: Sequence[Path], reading: Reading | None = None) -> Study:
    reading = reading or Reading()
    paths = list({path.resolve(): path for path in paths}.values())
    own = [path for path in paths if _is_own(path)]
    tables = [_table_in(path) for path in paths if path not in own]
    parts = [_read_table(path, reading) for path in tables]
    if own:
        everyone = [results for path in own for results in read_results(path)]
        parts.insert(0, study_of(everyone, own[0], reading))
    parts = [part for part in parts if part.ratings or part.choices]
    if not any(part.choices or any(r.score is not None for r in part.ratings) for part in parts):
        remedy = "Check the values given to --only." if reading.only else "Run the test first."
        raise EsferaError(f"{listed(map(str, paths))}: there are no answers to analyse. {remedy}")
    study, *others = parts
    for other in others:
        if other.method != study.method and (study.method, other.method) != ("mushra", "rating"):
            raise EsferaError(
                f"{listed(map(str, paths))}: these hold different kinds of test, "
                f"{METHODS[study.method]} and {METHODS[other.method]}. Analyse each by itself."
            )
        study.ratings += other.ratings
        study.choices += other.choices
        study.notes += other.notes
    study.sources = own + tables
    if reading.only:
        study.notes.append(f"Only these were read: {', '.join(reading.only)}.")
    if tables:
        study.ratings = _respell(study.ratings, study.notes)
        study.choices = _respell(study.choices, [] if study.ratings else study.notes)
    study.ratings = _one_group_each(study.ratings, paths[0])
    study.choices = _one_group_each(study.choices, paths[0])
    if any(rating.score is not None for rating in study.ratings):
        settle_roles(study, reading)
    return study
