"""Findings for other programs: JSON, and tidy tables."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from ...files.report import filled_columns
from .anova import Effect
from .cautions import cautions
from .descriptive import Summary
from .findings import Findings
from .models import prescribed_test
from .significance import Test
from .study import Choice, Plan, Study

VERSION = 1
Rows = list[list[object]]


def _plain(value: Any) -> Any:
    """Only what JSON can hold. A number that is not finite becomes None."""
    if dataclasses.is_dataclass(value):
        value = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.repr}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _attribute_json(study: Study, plan: Plan, found: Findings) -> dict[str, Any]:
    effects = found.models[0].effects if found.models else {}
    return {
        "attribute": found.attribute,
        "listeners": found.screening.kept,
        "excluded": found.screening.excluded,
        "conditions": found.conditions,
        "anova": {"condition": Effect(), **effects},
        "models": found.models,
        "screening": found.screening,
        "agreement": found.agreement,
        "cronbach_alpha": found.cronbach_alpha,
        "missing": found.missing,
        "dropouts": [
            {"listener": listener, "playback": playback, "item": item}
            for listener, playback, item in found.dropouts
        ],
        "outliers": [
            {key: getattr(rating, key) for key in ("listener", "playback", "item", "condition")}
            | {"score": rating.score, "fences": fences}
            for rating, fences in found.outliers
        ],
        "levels": found.levels,
        "cells": found.cells,
        "contrasts": found.contrasts,
        "pairs_by_playback": found.pairs_by_playback,
        "rank_tests": found.rank_tests,
        "sample_size": found.sample_size,
        "choices": found.choices,
        "warnings": cautions(study, plan, found),
    }


def as_json(study: Study, plan: Plan, findings: Sequence[Findings]) -> dict[str, Any]:
    """The first attribute is at the top level, and any others are in `other_attributes`."""
    first, *others = (_attribute_json(study, plan, found) for found in findings)
    facts = ("title", "method", "scale", "reference", "mid_anchor", "notes")
    return _plain(
        {"version": VERSION, **{key: getattr(study, key) for key in facts}, "plan": plan}
        | first
        | {"other_attributes": others}
    )


def answer_rows(study: Study, plan: Plan, findings: Sequence[Findings]) -> Rows:
    """One row for each answer as it was read, those of excluded listeners too."""
    common = ["listener", "group", "playback", "attribute", "item", "condition"]
    own = (
        ["score", "normalized", "outlier"] if study.ratings else ["correct", "preferred", "chosen"]
    )
    rows: Rows = []
    for found in findings:
        excluded, analysed = set(found.screening.excluded), iter(found.ratings)
        outliers = {outlier.rating for outlier in found.outliers}
        for answer in found.answers:
            out = answer.listener in excluded
            values: list[object]
            if isinstance(answer, Choice):
                hit = None if answer.hit is None else int(answer.hit)
                values = [None, answer.preferred, hit] if answer.preferred else [hit, None, None]
            elif out or answer.score is None or (answer.dropout and plan.skip_dropouts):
                values = [answer.score, None, None]
            else:
                used = next(analysed)
                values = [
                    answer.score,
                    used.score if plan.normalize else None,
                    int(used in outliers),
                ]
            names = [getattr(answer, key) for key in common]
            rows.append([*names, *values, int(out), int(answer.dropout), answer.comment])
    # A column that nothing fills would only be in the way, and would not read back.
    header, rows = filled_columns([*common, *own, "excluded", "dropout", "comment"], rows)
    return [[*header], *rows]


def summary_rows(findings: Sequence[Findings]) -> Rows:
    """One row for each condition, in all and at each level of item, group and playback."""

    def columns(summary: Summary) -> dict[str, object]:
        flat: dict[str, object] = {}
        for key, value in _plain(summary).items():
            ends = (
                zip((f"{key}_low", f"{key}_high"), value, strict=True)
                if isinstance(value, list)
                else [(key, value)]
            )
            flat.update(ends)
        return flat

    rows: Rows = [["attribute", "factor", "level", "condition", *columns(Summary())]]
    for found in findings:
        for factor, levels in {"all": {"": found.conditions}, **found.cells}.items():
            for level, conditions in levels.items():
                for name, summary in conditions.items():
                    rows.append([found.attribute, factor, level, name, *columns(summary).values()])
    return rows


def _tests(found: Findings) -> Iterator[tuple[str, Test]]:
    for number, model in enumerate(found.models, 1):
        for name, effect in model.effects.items():
            if test := prescribed_test(name, effect, len(model.listeners)):
                yield f"anova {number}", test
        if model.friedman:
            yield f"anova {number}", model.friedman
        yield from ((f"simple effects {number}", test) for test in model.simple_effects)
    apart = {f"pairs on {name}": pairs for name, pairs in found.pairs_by_playback.items()}
    for family, contrasts in (found.contrasts | apart).items():
        yield from ((family, test) for contrast in contrasts for test in contrast.tests.values())
    for family, tests in found.rank_tests.items():
        yield from ((family, test) for test in tests)
    for factor, tallies in found.choices.items():
        for t in tallies:
            subject = f"{t.condition}: {t.level}" if t.level else t.condition
            test = Test(subject, "binomial", t.trials, t.hits, t.p, (), t.share, t.p_hochberg)
            yield f"choices by {factor}", test


def significance_rows(findings: Sequence[Findings]) -> Rows:
    """One row for each statistical test."""
    header = "attribute family subject test n statistic df1 df2 effect_size p p_hochberg"
    rows: Rows = [list(header.split())]
    for found in findings:
        for family, t in _tests(found):
            numbers = [t.n, t.statistic, *(*t.df, None, None)[:2], t.effect_size, t.p, t.p_hochberg]
            rows.append([found.attribute, family, t.subject, t.test, *_plain(numbers)])
    return rows
