"""From files and folders to one study."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...dsp.errors import EsferaError
from ..results import ENDING, read_results
from . import read_long
from .guessing import settle_scale_and_controls
from .panel import AXES
from .read_own import study_of
from .read_wide import read_wide
from .reading import Reading, Selection, fold
from .sheet import Sheet
from .study import LABELS, METHODS, Answer, Choice, Rating, Study, grouped, listed

_WEBMUSHRA_FILES = ("mushra.csv", "bs1116.csv", "paired_comparison.csv")
_MOST = {
    "listener": 2000,
    "item": 1000,
    "condition": 200,
    "group": 20,
    "playback": 20,
    "attribute": 50,
}
_MOST_COMBINATIONS = 2_000_000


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


def _file_names(tables: list[Path]) -> list[str]:
    """The shortest that tell them apart: webMUSHRA calls every table mushra.csv."""
    stems, folders = [path.stem for path in tables], [path.resolve().parent.name for path in tables]
    paths = [path.as_posix() for path in tables]
    return next(names for names in (stems, folders, paths) if len(set(names)) == len(tables))


def _read_sheet(sheet: Sheet) -> Study:
    if not sheet.rows:
        return Study(sheet.name)
    if sheet.find("rating_non_reference_score") is not None:
        read = read_long.read_triples
    elif "score" in sheet.roles and "correct" not in sheet.reading.columns:
        read = read_long.read_ratings
    elif (
        {"preferred", "chosen"} <= set(sheet.roles)
        or "correct" in sheet.roles
        or sheet.find("choice_answer") is not None
    ):
        read = read_long.read_choices
    else:
        return read_wide(sheet)
    if sheet.reading.split:
        raise sheet.nothing_to_split()
    return read(sheet)


def _respell(answers: list[Answer], notes: list[str]) -> list[Answer]:
    """Names that differ only in case or spacing are one, unless both are in the same trial."""

    def trials(candidates: Sequence[Rating | Choice]) -> int:
        return len({(a.listener, a.item, a.condition, a.playback, a.attribute) for a in candidates})

    for part in LABELS:
        names = [name for name, _ in Counter(getattr(a, part) for a in answers).most_common()]
        kin = grouped(names, fold).values()
        if usual := {other: first for first, *others in kin for other in others}:
            merged = [
                a._replace(**{part: usual.get(getattr(a, part), getattr(a, part))}) for a in answers
            ]
            if trials(merged) == trials(answers):
                answers = merged
                changes = listed(f"'{other}' as '{first}'" for other, first in usual.items())
                notes.append(f"Spellings of one {part} were joined: {changes}.")
    return answers


def _one_group_each(answers: list[Answer]) -> list[Answer]:
    groups: dict[str, str] = {}
    for answer in answers:
        if answer.group and groups.setdefault(answer.listener, answer.group) != answer.group:
            raise EsferaError(
                f"{answer.place}: listener {answer.listener} is in two groups, "
                f"{groups[answer.listener]} and {answer.group}. Correct the group, give different "
                "listeners different codes, or add --column ignore=HEADING."
            )
    return [
        a if a.group or a.listener not in groups else a._replace(group=groups[a.listener])
        for a in answers
    ]


def _check_size(answers: Sequence[Rating | Choice], source: str) -> None:
    sizes = {label: len({getattr(answer, label) for answer in answers}) for label in LABELS}
    for label, size in sizes.items():
        if size > _MOST[label]:
            raise EsferaError(
                f"{source}: the answers name {size} {label}s, and the limit is {_MOST[label]}. "
                f"If the wrong column was read, give --column {label}=HEADING."
            )
    if (combinations := math.prod(sizes[axis] for axis in AXES)) > _MOST_COMBINATIONS:
        raise EsferaError(
            f"{source}: listeners, playbacks, items and conditions make {combinations} "
            f"combinations, and the limit is {_MOST_COMBINATIONS}. Analyse a part, with --only."
        )


def _joined(parts: list[Study], source: str) -> Study:
    study, *others = [part for part in parts if part.answers] or parts
    for other in others:
        if other.method != study.method and (study.method, other.method) != ("mushra", "rating"):
            raise EsferaError(
                f"{source}: these hold different kinds of test, {METHODS[study.method]} and "
                f"{METHODS[other.method]}. Analyse each by itself."
            )
        study.ratings += other.ratings
        study.choices += other.choices
        study.notes += other.notes
    return study


def load_study(paths: Sequence[Path], reading: Reading | None = None) -> Study:
    reading = reading or Reading()
    selection, source = Selection(reading.only), listed(map(str, paths))
    paths = list({path.resolve(): path for path in paths}.values())
    own = [path for path in paths if _is_own(path)]
    tables = list({p.resolve(): p for p in (_table_in(p) for p in paths if p not in own)}.values())
    if not tables and (reading.split or reading.scores or set(reading.columns) - {"group"}):
        raise EsferaError(
            f"{source}: these results have no columns to name or split. Only --column "
            "group=QUESTION applies to them."
        )
    everyone = [results for path in own for results in read_results(path)]
    parts = [study_of(everyone, own[0], reading, selection)] if own else []
    for path, name in zip(tables, _file_names(tables), strict=True):
        parts.append(_read_sheet(Sheet(path, name, reading, selection)))
    study = _joined(parts, source)
    study.sources = own + tables
    if tables:
        study.ratings = _respell(study.ratings, study.notes)
        study.choices = _respell(study.choices, [] if study.ratings else study.notes)
    study.ratings = selection.among(_one_group_each(study.ratings))
    study.choices = selection.among(_one_group_each(study.choices))
    selection.check()
    if reading.only:
        study.notes.append(f"Only these were read: {', '.join(reading.only)}.")
    if any(rating.score is not None for rating in study.ratings):
        settle_scale_and_controls(study, reading)
    elif study.ratings or not study.choices:
        remedy = "No answer meets every --only." if reading.only else "Run the test first."
        raise EsferaError(f"{source}: there are no answers to analyse. {remedy}")
    _check_size(study.answers, source)
    return study
