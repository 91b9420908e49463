"""Numbers and conclusions in words, for the terminal and the report."""

from __future__ import annotations

import math

from .anova import APPROXIMATION, HUYNH_FELDT, MULTIVARIATE, UNIVARIATE, Effect
from .choices import Tally
from .comparisons import Contrast
from .descriptive import Interval
from .findings import Findings
from .study import ALPHA, METHODS, Study, counted, listed

ABSENT = "\N{EN DASH}"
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


def number(value: float | None, digits: int = 2) -> str:
    return ABSENT if value is None or not math.isfinite(value) else f"{value:z.{digits}f}"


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


def f_statement(effect: Effect) -> str:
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
    answers = found.given or found.answered
    sizes = [
        counted(len({getattr(answer, part) for answer in answers}), noun)
        for part, noun in (("condition", "condition" if found.given else "pair"), ("item", "item"))
    ]
    if len(playbacks := sorted({answer.playback for answer in answers})) > 1:
        sizes[-1] += f", on {' and '.join(playbacks)}"
    groups = [f"{n or '(none)'} {s.listeners}" for n, s in found.levels.get("group", {}).items()]
    everyone, excluded = len(found.screening.verdicts), len(found.screening.excluded)
    return (
        f"{METHODS[study.method]}: {' and '.join(sizes)}. {counted(everyone, 'listener')} took "
        f"part; {excluded or 'none'} {'were' if excluded > 1 else 'was'} excluded."
        + (f" Kept in each group: {', '.join(groups)}." if groups else "")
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
    alike = [pair.name for pair in pairs if pair.tests["t"].p_hochberg >= ALPHA]
    text = f"{len(pairs) - len(alike)} of {counted(len(pairs), 'pair')} of conditions differ"
    rest = f" Not told apart: {'; '.join(alike)}." if 0 < len(alike) <= 10 else ""
    return f"{text} (paired t tests, Hochberg's correction).{rest}"


def conclusions(study: Study, found: Findings) -> list[str]:
    """Each with its evidence."""
    said, digits = [], digits_for(study)
    if found.models:
        model = found.models[0]
        items = len({rating.item for rating in found.ratings})
        part = len(model.conditions) < len(found.conditions) or len(model.items) < items
        scope = f", for {listed(model.conditions)} on {listed(model.items)}" if part else ""
        for name, meaning in _MEANINGS.items():
            if (effect := model.effects.get(name)) and effect.prescribed:
                if effect.prescribed.p >= ALPHA:
                    meaning = f"No effect of {name.replace(':', TIMES)} was shown"
                said.append(f"{meaning}{scope} ({f_statement(effect)}).")
        for name, effect in model.effects.items():
            higher = name.startswith("condition:") and name not in _MEANINGS
            if higher and effect.prescribed and effect.prescribed.p < ALPHA:
                joined = name.replace(":", TIMES)
                said.append(f"There is an interaction of {joined}{scope} ({f_statement(effect)}).")
        if model.normality.cells_very_skewed and (friedman := model.friedman):
            said.append(
                "Residuals are strongly skewed in places, so the standard advises a rank test too. "
                f"Friedman's test {'finds' if friedman.p < ALPHA else 'does not find'} that the "
                f"conditions differ ({p_equals(friedman.p)})."
            )
    for contrast in found.contrasts.get("planned", []) + found.contrasts.get("zero", []):
        if math.isfinite(p := contrast.tests["t"].p_hochberg):
            said.append(
                f"{contrast.name}: {number(contrast.difference, digits)} (95% interval "
                f"{interval(contrast.ci95, digits)}), {'' if p < ALPHA else 'not '}significant "
                f"(t test, {p_equals(p)})."
            )
    for playback, family in (
        found.pairs_by_playback or {"": found.contrasts.get("pairs", [])}
    ).items():
        if pairs := [pair for pair in family if math.isfinite(pair.tests["t"].p)]:
            said.append(f"On {playback}, " * bool(playback) + _pairs_statement(pairs))
    if not found.given:
        said += [_choice_statement(t) for t in found.choices.get("condition", []) if t.trials]
    return said
