"""Numbers and conclusions in words, for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...files.report import ABSENT, number
from .anova import APPROXIMATION, HUYNH_FELDT, MULTIVARIATE, UNIVARIATE, Effect
from .choices import Tally
from .comparisons import Contrast
from .descriptive import Interval
from .findings import Findings
from .models import Model
from .study import ALPHA, METHODS, Study, counted, distinct, listed

TIMES = " \N{MULTIPLICATION SIGN} "
TEST_NAMES = {
    HUYNH_FELDT: "Huynh-Feldt",
    MULTIVARIATE: "multivariate",
    APPROXIMATION: "general approximation",
    UNIVARIATE: "univariate",
    "wilcoxon": "Wilcoxon",
    "mann-whitney": "Mann-Whitney",
    "kruskal-wallis": "Kruskal-Wallis",
}
_MEANINGS = {
    "condition": "The conditions differ",
    "condition:item": "How they differ depends on the item",
    "group": "The groups of listeners differ overall",
    "condition:group": "How the conditions differ depends on the group",
    "playback": "The playbacks differ overall",
    "condition:playback": "How the conditions differ depends on the playback, so read them apart",
}


def digits_for(study: Study) -> int:
    return 2 if study.scale and study.scale.span <= 20 else 1


def interval(ends: Interval, digits: int) -> str:
    return ABSENT if math.isnan(ends[0]) else " to ".join(number(end, digits) for end in ends)


def p_value(p: float) -> str:
    """Never rounded onto the significance level, where a reader could not tell its side."""
    return "<0.001" if p < 0.001 else number(p, 4 if round(p, 3) == ALPHA else 3)


def p_equals(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p_value(p)}"


def freedom(*values: float) -> str:
    return ", ".join(number(value, 1).removesuffix(".0") for value in values)


def _f_statement(effect: Effect) -> str:
    assert effect.prescribed and effect.method
    ratio, df1, df2, p = effect.prescribed
    return (
        f"{TEST_NAMES[effect.method]} F({freedom(df1, df2)}) = {ratio:.2f}, {p_equals(p)}, "
        f"partial eta squared = {effect.partial_eta_squared:.2f}"
    )


def score_name(study: Study, normalized: bool) -> str:
    name = "difference grade" if study.method == "bs1116" else "score"
    return f"Normalised {name}" if normalized else name.capitalize()


def overview(study: Study, found: Findings) -> str:
    answers = found.answers
    sizes = [
        counted(len({getattr(answer, part) for answer in answers}), noun)
        for part, noun in (("condition", "condition" if found.given else "pair"), ("item", "item"))
    ]
    if len(playbacks := sorted({answer.playback for answer in answers})) > 1:
        sizes[-1] += f", on {' and '.join(playbacks)}"
    groups = [f"{n or '(none)'} {s.listeners}" for n, s in found.levels.get("group", {}).items()]
    excluded = len(found.screening.excluded)
    everyone = len(found.screening.kept) + excluded
    return (
        f"{METHODS[study.method]}: {' and '.join(sizes)}. {counted(everyone, 'listener')} took "
        f"part; {excluded or 'none'} {'were' if excluded > 1 else 'was'} excluded."
        + (f" Kept in each group: {', '.join(groups)}." if groups else "")
        + (f" The attribute was “{found.attribute}”." if found.attribute else "")
    )


def _choice_statement(tally: Tally) -> str:
    what = f"chose {tally.preferred}" if tally.preferred else "were correct"
    verdict = "which chance can explain"
    if tally.p_hochberg < ALPHA:
        verdict = f"{'more' if tally.share > 0.5 else 'fewer'} than chance can explain"
    return (
        f"{tally.condition}: {tally.hits} of {tally.trials} answers ({tally.share:.0%}) {what}, "
        f"{verdict} (binomial test, {p_equals(tally.p_hochberg)})."
    )


def _pairs_statement(pairs: list[Contrast]) -> str:
    tested = [pair for pair in pairs if math.isfinite(pair.tests["t"].p)]
    alike = [pair.name for pair in tested if pair.tests["t"].p_hochberg >= ALPHA]
    said = []
    if tested:
        said.append(
            f"{len(tested) - len(alike)} of {counted(len(tested), 'pair')} of conditions differ "
            "(paired t tests, Hochberg's correction)."
        )
    if 0 < len(alike) <= 10:
        said.append(f"Not told apart: {'; '.join(alike)}.")
    if untested := len(pairs) - len(tested):
        said.append(
            f"{counted(untested, 'pair')} got no t test, since every listener gave the same "
            "difference: see the sign test."
        )
    return " ".join(said)


def _contrast_statement(contrast: Contrast, digits: int) -> str:
    kind, spread = "t", f"(95% interval {interval(contrast.ci95, digits)})"
    if not math.isfinite(contrast.tests["t"].p):
        kind, spread = "sign", "from every listener"
    p = contrast.tests[kind].p_hochberg
    return (
        f"{contrast.name}: {number(contrast.difference, digits)} {spread}, "
        f"{'' if p < ALPHA else 'not '}significant ({kind} test, {p_equals(p)})."
    )


def _model_statements(model: Model, found: Findings) -> Iterator[str]:
    items = len({rating.item for rating in found.ratings})
    part = len(model.conditions) < len(found.conditions) or len(model.items) < items
    scope = f", for {listed(model.conditions)} on {listed(model.items)}" if part else ""
    for name in distinct([*_MEANINGS, *model.effects]):
        if not (effect := model.effects.get(name)) or not effect.prescribed:
            continue
        joined, shown = name.replace(":", TIMES), effect.prescribed.p < ALPHA
        if name in _MEANINGS:
            meaning = _MEANINGS[name] if shown else f"No effect of {joined} was shown"
            yield f"{meaning}{scope} ({_f_statement(effect)})."
        elif shown and name.startswith("condition:"):
            yield f"There is an interaction of {joined}{scope} ({_f_statement(effect)})."
    if model.normality.cells_very_skewed and (friedman := model.friedman):
        yield (
            "Residuals are strongly skewed in places, so the standard advises a rank test too. "
            f"Friedman's test {'finds' if friedman.p < ALPHA else 'does not find'} that the "
            f"conditions differ ({p_equals(friedman.p)})."
        )


def conclusions(study: Study, found: Findings) -> list[str]:
    """Each with its evidence."""
    said = list(_model_statements(found.models[0], found)) if found.models else []
    for contrast in found.contrasts.get("planned", []) + found.contrasts.get("zero", []):
        said.append(_contrast_statement(contrast, digits_for(study)))
    families = found.pairs_by_playback or {"": found.contrasts.get("pairs", [])}
    for playback, pairs in families.items():
        if pairs:
            said.append(f"On {playback}, " * bool(playback) + _pairs_statement(pairs))
    if not found.given:
        said += [_choice_statement(t) for t in found.choices.get("condition", []) if t.trials]
    return said
