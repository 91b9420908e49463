"""The part of the report that holds the statistical tests."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ...files.report import ABSENT, Html, figure, folded, note, number, table, tag
from . import plots
from .anova import FTest
from .choices import Tally
from .comparisons import Contrast
from .findings import Findings
from .models import Model
from .power import WANTED_POWER, SampleSize
from .significance import Test
from .study import ALPHA, Study, counted, listed
from .wording import (
    TEST_NAMES,
    TIMES,
    digits_for,
    freedom,
    interval,
    p_equals,
    p_value,
)

_CONTRAST_TITLES = {
    "planned": "Planned contrasts",
    "zero": "Each condition against no difference",
    "pairs": "Pairs of conditions",
}
_RANK_TITLES = {
    "groups": "Between groups of listeners",
    "group_pairs": "Between pairs of groups",
    "playbacks": "Between playbacks",
}


def _p(p: float) -> Html:
    return tag("strong" if p < ALPHA else "span", p_value(p))


def _test_table(subject: str, size: str, tests: Sequence[Test]) -> Html:
    return table(
        [subject, "Test", "n", "Statistic", "df", size, "p, corrected"],
        (
            [
                test.subject,
                TEST_NAMES[test.test],
                test.n,
                number(test.statistic),
                freedom(*test.df) or ABSENT,
                number(test.effect_size),
                _p(test.p_hochberg),
            ]
            for test in tests
        ),
    )


def _result(test: FTest | None) -> str:
    return f"F({freedom(test.df1, test.df2)}) = {test.F:.2f}" if test else ABSENT


def _effects_table(model: Model) -> Html:
    return table(
        ["Effect", "Test", "Result", "p", "Huynh-Feldt ε", "Partial η²", "Generalised η²"],
        (
            [
                name.replace(":", TIMES),
                TEST_NAMES.get(str(effect.method), "none: no variance"),
                _result(effect.prescribed),
                _p(effect.prescribed.p if effect.prescribed else math.nan),
                number(effect.epsilon_hf, 3),
                number(effect.partial_eta_squared),
                number(effect.generalized_eta_squared),
            ]
            for name, effect in model.effects.items()
        ),
    )


def _both_methods_table(model: Model) -> Html:
    return table(
        ["Effect", "Univariate", "p, Huynh-Feldt", "Multivariate (Pillai)", "p"],
        (
            [
                name.replace(":", TIMES),
                _result(FTest(effect.F, effect.df1, effect.df2, effect.p)),
                _p(effect.p),
                _result(effect.multivariate),
                _p(effect.multivariate.p if effect.multivariate else math.nan),
            ]
            for name, effect in model.effects.items()
            if effect.prescribed
        ),
    )


def _assumptions(model: Model) -> Iterator[Html]:
    normal = model.normality
    rows = [
        ["Variance explained by the model, R²", number(model.r_squared)],
        [
            "Skewness and excess kurtosis of all residuals",
            f"{number(normal.skewness)} and {number(normal.excess_kurtosis)}",
        ],
        ["Shapiro-Wilk test of all residuals, p", p_value(normal.shapiro_p)],
        ["Cells with skewness beyond 0.5", f"{normal.cells_skewed} of {normal.cells}"],
        ["Cells with skewness beyond 1", f"{normal.cells_very_skewed} of {normal.cells}"],
    ]
    if math.isfinite(normal.mardia_skewness):
        for name, value, p in (
            ("skewness", normal.mardia_skewness, normal.mardia_skewness_p),
            ("kurtosis", normal.mardia_kurtosis, normal.mardia_kurtosis_p),
        ):
            label = f"Mardia's multivariate {name} of the differences between conditions"
            rows.append([label, f"{value:.2f}, {p_equals(p)}"])
    if math.isfinite(model.brown_forsythe_p):
        label = "Brown-Forsythe test of equal variance between groups, p"
        rows.append([label, p_value(model.brown_forsythe_p)])
    yield table(["Check", "Result"], rows)
    yield note(
        "A cell is one condition with one item. Attachment 4 takes skewness beyond 0.5 as a "
        "warning, and beyond 1 as a reason to consult the rank and permutation tests."
    )
    caption = "Residuals against a normal distribution. Normal ones lie on the line."
    yield figure(plots.residual_plot(model.residuals), caption)


def _model(model: Model, several: bool) -> Iterator[Html]:
    scope = (
        f": {listed(model.conditions)} on {counted(len(model.items), 'item')}" if several else ""
    )
    yield tag("h3", f"Repeated-measures analysis of variance{scope}")
    items = f" ({listed(model.items)})" if several else ""
    yield tag(
        "p",
        f"{counted(len(model.listeners), 'listener')}, ",
        counted(len(model.conditions), "condition"),
        f" and {counted(len(model.items), 'item')}{items}. ",
        " ".join(model.notes),
    )
    yield _effects_table(model)
    yield note(
        "BS.1534-3, Attachment 4, prescribes the Huynh-Feldt test when ε is above 0.85 and the "
        "listeners are fewer than the largest factor's levels plus 30, and otherwise the "
        "multivariate test. Where the listeners are too few or too alike to compute that, "
        "Huynh-Feldt stands. Effect sizes are those of the univariate model."
    )
    if test := model.friedman:
        yield tag(
            "p",
            f"Friedman's rank test of condition: χ²({freedom(*test.df)}) = {test.statistic:.2f}, "
            f"{p_equals(test.p)}, Kendall's W = {test.effect_size:.2f}.",
        )
    if tests := model.simple_effects:
        found = sum(test.p_hochberg < ALPHA for test in tests)
        title = f"Condition on each item: significant on {found} of {len(tests)}"
        yield folded(title, _test_table("Item", "Partial η²", tests))
    yield folded("Both methods side by side", _both_methods_table(model))
    yield folded("Checks of the assumptions", *_assumptions(model))


def _contrasts(contrasts: Sequence[Contrast], digits: int) -> Iterator[Html]:
    header = ["Comparison", "Difference", "95% interval", "t (df)", "Cohen's dz"]
    header += ["p, t test", "p, Wilcoxon", "p, sign"]
    permuted = "permutation" in contrasts[0].tests
    rows = []
    for contrast in contrasts:
        t = contrast.tests["t"]
        row: list[object] = [contrast.name, number(contrast.difference, digits)]
        row += [interval(contrast.ci95, digits), f"{number(t.statistic)} ({freedom(*t.df)})"]
        row += [number(t.effect_size), *(_p(test.p_hochberg) for test in contrast.tests.values())]
        if permuted:
            row.insert(-1, number(contrast.tests["permutation"].statistic, digits))
        rows.append(row)
    yield table(header + ["Difference of medians", "p, permutation"] * permuted, rows)
    yield note(
        "The first named less the second, with one value for each listener. Each column of p is "
        "corrected by Hochberg's method; the intervals are not. ",
        "The permutation test is that of Attachment 3: it compares medians, and treats the "
        "ratings as independent." * permuted,
    )


def _sample_size(size: SampleSize, digits: int) -> Iterator[Html]:
    yield tag("h3", "Sample size and power")
    every = (
        f", or {size.needed_for_all} if the level is divided among all {size.comparisons} "
        "comparisons"
    )
    needed = f"{size.needed or 'over a million'} listeners"
    yield tag(
        "p",
        f"Listeners' differences have a standard deviation of {number(size.sd, digits)} (the "
        f"median over the comparisons). A true difference of {size.difference:g} is then an "
        f"effect of d = {size.effect_size:.2f}, which these {size.listeners} listeners detect "
        f"with a power of {min(size.power, 0.99):.0%}{' or more' * (size.power > 0.99)} in a "
        f"paired t test. A power of {WANTED_POWER:.0%} needs {needed}"
        f"{every if size.comparisons > 1 and size.needed_for_all else ''}.",
    )


def _tally_table(factor: str, tallies: Sequence[Tally]) -> Html:
    level = [factor.capitalize()] * (factor != "condition")
    return table(
        ["Pair", *level, "Counted", "Count", "%", "95% interval", "Undecided", "p", "p, corrected"],
        (
            [
                tally.condition,
                *[tally.level] * len(level),
                f"chose {tally.preferred}" if tally.preferred else "correct",
                f"{tally.hits} of {tally.trials}",
                number(100 * tally.share, 1),
                interval((100 * tally.ci95[0], 100 * tally.ci95[1]), 1),
                tally.undecided,
                p_value(tally.p),
                _p(tally.p_hochberg),
            ]
            for tally in tallies
        ),
    )


def choice_parts(found: Findings) -> Iterator[Html]:
    overall = found.choices["condition"]
    caption = "Shares with exact 95% intervals. The dashed line is chance."
    yield figure(plots.choice_plot(overall), caption)
    yield _tally_table("condition", overall)
    yield note(
        "Exact binomial tests against one half: one-sided for correct answers, two-sided for a "
        "preference. Undecided answers are not counted. Pooling treats all answers as independent, "
        "so see whether a few listeners carry the result. Hochberg's correction is for each table."
    )
    for factor, tallies in list(found.choices.items())[1:]:
        yield folded(f"By {factor}", _tally_table(factor, tallies))


def inference_parts(study: Study, found: Findings) -> Iterator[Html]:
    digits = digits_for(study)
    yield note(
        f"The significance level is {ALPHA}, and p below it is bold. Tests are two-sided. "
        "A result that is not significant does not show that there is no difference."
    )
    for model in found.models:
        yield from _model(model, len(found.models) > 1)
    for family, contrasts in found.contrasts.items():
        if contrasts:
            yield tag("h3", _CONTRAST_TITLES[family])
            if found.pairs_by_playback:
                yield tag("p", "Over all playbacks together.")
            yield from _contrasts(contrasts, digits)
    for playback, contrasts in found.pairs_by_playback.items():
        if contrasts:
            yield folded(f"Pairs of conditions on {playback} alone", *_contrasts(contrasts, digits))
    for family, tests in found.rank_tests.items():
        if tests and family == "group_pairs":
            yield folded(_RANK_TITLES[family], _test_table("Condition", "Effect size", tests))
        elif tests:
            yield tag("h3", _RANK_TITLES[family])
            yield _test_table("Condition", "Effect size", tests)
            yield note(
                "Rank tests on each listener's mean, corrected by Hochberg's method. The effect "
                "size is ε² for Kruskal-Wallis, and otherwise the rank-biserial correlation, "
                "positive when the first (in alphabetical order) is higher."
            )
    if found.choices:
        yield tag("h3", "Finding the hidden reference")
        yield from choice_parts(found)
    if found.sample_size:
        yield from _sample_size(found.sample_size, digits)
