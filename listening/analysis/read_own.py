"""Esfera's own results, with all that they record about the test."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...dsp.errors import EsferaError, suggest
from ..results import REFERENCE, Answer, Design, ListenerResults, Trial
from .read_long import add_triple
from .reading import Reading, Selection, fold
from .records import describe_test
from .study import (
    DIFFERENCE_GRADES,
    LABELS,
    Rating,
    Scale,
    Study,
    choice_from,
    distinct,
    grouped,
    listed,
)

_METHODS = {"mushra": "mushra", "triple": "bs1116", "abx": "abx", "forced-choice": "choice"}
_FIELDS = ("listener", "group", "playback", "attribute")


def _method(design: Design, trials: Sequence[Trial]) -> str:
    if design.method == "paired" and design.scale and design.scale.low < 0:
        return "comparison" if all(t.against == REFERENCE for t in trials) else "pairs"
    return _METHODS.get(design.method, "rating")


def _facts(results: ListenerResults) -> dict[str, str]:
    own = results.code, results.group, results.design.playback, results.design.attribute
    answers = {fold(key): value for key, value in (results.questionnaire or {}).items()}
    return answers | dict(zip(_FIELDS, own, strict=True))


def _pair(design: Design, trial: Trial) -> list[str]:
    """In the definition's order, whichever was heard first, but with the reference last."""
    order = {condition.name: index for index, condition in enumerate(design.conditions)}
    names = {*trial.stimuli, *filter(None, [trial.against])}
    return sorted(names, key=lambda name: (name == REFERENCE, order.get(name, 0), name))


def _add_trial(study: Study, design: Design, trial: Trial, blank: Rating) -> None:
    """A trial that was planned but not answered adds ratings without a score."""
    answer = trial if isinstance(trial, Answer) else None
    scores, pair = answer.scores if answer else {}, _pair(design, trial)
    if study.method in ("abx", "choice"):
        if answer:
            correct = study.method == "abx" or answer.correct is not None or REFERENCE in pair
            preference = None if answer.choice is None else answer.choice == pair[0]
            hit, preferred = (answer.correct, "") if correct else (preference, pair[0])
            study.choices.append(
                choice_from(blank._replace(condition=" or ".join(pair)), hit, preferred)
            )
    elif study.method == "bs1116":
        rating = blank._replace(condition=pair[0], score=scores.get(pair[0]))
        add_triple(study, rating, scores.get(REFERENCE))
    else:
        rated = trial.stimuli[-1:] if design.method == "paired" else trial.stimuli
        for name in scores or rated:
            score = scores.get(name)
            if study.method == "pairs":
                score = score if score is None or name == pair[0] else 0.0 - score
                name = " against ".join(pair)
            study.ratings.append(blank._replace(condition=name, score=score))
            blank = blank._replace(comment="")


def _check_designs(everyone: Sequence[ListenerResults], path: Path, study: Study) -> None:
    kinds = grouped(
        everyone,
        lambda r: (r.design.method, r.design.scale and (r.design.scale.low, r.design.scale.high)),
    )
    if len(kinds) > 1:
        first, second, *_ = (results[0].code for results in kinds.values())
        raise EsferaError(
            f"{path}: listeners {first} and {second} took tests with different methods or scales. "
            "Keep each test's results in a folder of its own."
        )
    for (playback, _), met in grouped(
        everyone, lambda r: (r.design.playback, r.design.attribute)
    ).items():
        if twice := [code for code, own in grouped(met, lambda r: r.code).items() if len(own) > 1]:
            raise EsferaError(
                f"{path}: there are several files for {listed(twice)} on {playback}. Remove the "
                "copies, or give each listener a code of their own."
            )
        versions = grouped(met, lambda r: r.design.fingerprint).values()
        if len(versions) > 1:
            who = "; ".join(listed(r.code for r in version) for version in versions)
            study.warnings.append(
                f"The test on {playback} changed between these sets of listeners: {who}."
            )
    if unfinished := [f"{r.code} ({r.design.playback})" for r in everyone if not r.complete]:
        study.warnings.append(f"Not finished: {listed(unfinished)}.")


def study_of(
    everyone: list[ListenerResults], path: Path, reading: Reading, selection: Selection
) -> Study:
    known = sorted({key for results in everyone for key in _facts(results)})
    if (question := fold(reading.columns.get("group", "group"))) not in known:
        raise EsferaError(
            f"{path}: --column group: no question '{question}'. {suggest(question, known)}"
        )
    for key in selection.keys:
        if key not in (keys := sorted({*known, *LABELS})):
            raise EsferaError(f"{path}: --only: the results have no '{key}'. {suggest(key, keys)}")

    def facts_of(results: ListenerResults) -> dict[str, str]:
        facts = dict.fromkeys(known, "") | _facts(results)
        return facts | {"group": "" if "group" in map(fold, reading.ignore) else facts[question]}

    if not (everyone := [results for results in everyone if selection.keeps(facts_of(results))]):
        return Study(path.stem)
    design = everyone[0].design
    study = Study(design.title, _method(design, [t for r in everyone for t in r.order]))
    _check_designs(everyone, path, study)
    if design.scale:
        stated = Scale(design.scale.low, design.scale.high)
        study.scale = DIFFERENCE_GRADES if study.method == "bs1116" else stated
    roles = {condition.role: condition.name for condition in design.conditions}
    if study.method == "mushra":
        study.reference, study.mid_anchor = REFERENCE, roles.get("mid-anchor")
    # A question reworded for another playback is still one attribute.
    met = grouped(everyone, lambda r: r.design.playback).values()
    several = any(len({r.design.attribute for r in same}) > 1 for same in met)
    if not several and len(asked := distinct(r.design.attribute for r in everyone)) > 1:
        study.warnings.append(
            f"The playbacks name different attributes, which were taken for one: {listed(asked)}."
        )
    for results in everyone:
        facts = facts_of(results)
        context = (
            facts["group"],
            facts["playback"],
            (results.design if several else design).attribute,
        )
        for trial in (*results.answers, *results.order[len(results.answers) :]):
            if trial.training:
                continue
            blank = Rating(results.code, trial.item, "", None, *context, place=str(path))
            if isinstance(trial, Answer):
                blank = blank._replace(dropout=trial.dropouts > 0, comment=trial.comment)
            _add_trial(study, results.design, trial, blank)
    describe_test(study, everyone)
    return study
