"""Each statistic against the standard's own words, or against statsmodels and pingouin."""

import itertools

import numpy as np
import pandas as pd
import pingouin
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.power import TTestPower
from statsmodels.stats.proportion import binom_test, proportion_confint

from esfera.listening.analysis import (
    assumptions,
    comparisons,
    descriptive,
    power,
    resampling,
    significance,
)
from esfera.listening.analysis.choices import count_choices
from esfera.listening.analysis.panel import build_panel
from esfera.listening.analysis.screening import screen
from esfera.listening.analysis.study import QUALITY_SCALE, Choice, Plan, Rating, Scale, Study
from support.ratings import simulate


def ratings_of(values, listeners=None):
    who = listeners if listeners is not None else range(len(values))
    return [Rating(f"L{n}", "a", "c", float(v)) for n, v in zip(who, values, strict=True)]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([7], (7, 7, 7)),
        ([1, 9], (1, 5, 9)),
        ([1, 2, 4, 8, 16], (2, 4, 8)),  # the odd middle is in both halves
        ([32, 1, 2, 4, 8, 16], (2, 6, 16)),  # interpolation would give 2.5 and 14
        ([1, 2, 4, 8, 16, 32, 64], (3, 8, 24)),
    ],
)
def test_quartiles_follow_the_standards_rule(values, expected):
    assert descriptive.quartiles(np.array(values, float)) == expected


def test_an_outlier_is_beyond_the_fence_of_its_own_cell_and_not_on_it():
    cell = [40, 40, 45, 50, 50]  # with one more above: quartiles 40 and 50, fence 65
    assert not descriptive.find_outliers(ratings_of([*cell, 65]))
    other_item = [r._replace(item="b") for r in ratings_of([66] * 20)]
    [outlier] = descriptive.find_outliers(ratings_of([*cell, 66]) + other_item)
    assert (outlier.rating.listener, outlier.fences) == ("L5", (25, 65))


def test_equal_ratings_are_no_outliers_however_many_decimals_they_have():
    assert not descriptive.find_outliers(ratings_of([100 / 3] * 5))


def test_bimodality_has_its_known_values():
    grid = (np.arange(4000) + 0.5) / 4000
    assert descriptive.shape(grid)[2] == approx(5 / 9, abs=0.002)
    assert descriptive.shape(stats.norm.ppf(grid))[2] == approx(1 / 3, abs=0.002)
    assert descriptive.shape(grid.round())[2] == approx(1, abs=0.005)
    small = pd.Series([1.0, 2, 2, 3, 9, 14, 4])
    assert descriptive.shape(small.to_numpy())[:2] == approx((small.skew(), small.kurt()))


def test_the_interval_takes_listeners_as_the_unit_when_counts_differ():
    random = np.random.default_rng(1)
    who = random.integers(9, size=70)
    values = random.normal(50, 10, 9)[who] + random.normal(0, 3, 70)
    model = sm.OLS(values, np.ones(70))
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": who}, use_t=True)
    summary = descriptive.summarize(ratings_of(values, who))
    assert summary.ci95 == approx(clustered.conf_int()[0])
    assert summary.ci95_pooled == approx(model.fit().conf_int()[0])


def test_normalising_gives_every_listener_the_sessions_mean_and_deviation():
    given = [r._replace(score=r.score * int(r.listener[1:]) / 12) for r in simulate()]
    before, after = (pd.DataFrame(r) for r in (given, descriptive.normalize(given)))
    own = after.groupby("listener").score
    assert own.mean().to_numpy() == approx(before.score.mean())
    assert own.std().to_numpy() == approx(before.score.std())
    assert np.corrcoef(before.score[:20], after.score[:20])[0, 1] == approx(1)


def test_bootstrap_agrees_with_scipys_over_listeners():
    random = np.random.default_rng(2)
    table = random.normal(50, 10, (15, 1)) + random.normal(0, 5, (15, 6))
    given = ratings_of(table.ravel(), np.repeat(range(15), 6))
    ours = resampling.bootstrap(given, 10_000, 1)
    for interval, statistic in zip(ours, (np.mean, np.median), strict=True):
        theirs = stats.bootstrap(
            (np.arange(15),),
            lambda who, axis, f=statistic: f(table[who], axis=(-2, -1)),
            method="percentile",
            rng=3,
        )
        assert interval == approx(theirs.confidence_interval, abs=0.4)
    assert ours == resampling.bootstrap(given, 10_000, 1) != resampling.bootstrap(given, 10_000, 2)


@pytest.mark.parametrize(("sizes", "step"), [((7, 6), 5), ((200, 200), 0.01), ((30, 300), 1)])
def test_the_permutation_test_agrees_with_dealing_the_ratings_out(sizes, step):
    random = np.random.default_rng(4)
    first, second = (
        (random.normal(mean, 10, size) / step).round() * step
        for mean, size in zip((50, 52), sizes, strict=True)
    )
    theirs = stats.permutation_test(
        (first, second),
        lambda a, b, axis: abs(np.median(a, axis) - np.median(b, axis)).round(6),
        alternative="greater",
        rng=5,
    )
    assert 0.01 < theirs.pvalue < 0.99
    assert resampling.permutation_p(first, second, 10_000, 1) == approx(theirs.pvalue, abs=0.02)


def test_identical_samples_do_not_differ_by_permutation():
    assert resampling.permutation_p(np.full(20, 100.0), np.full(20, 100.0), 1000, 1) == 1


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_hochberg_agrees_with_statsmodels(p):
    *adjusted, untested = significance.hochberg([*p, np.nan])
    assert adjusted == approx(multipletests(p, method="simes-hochberg")[1])
    assert np.isnan(untested)


@given(st.lists(st.integers(-4, 4), min_size=1, max_size=9))
def test_wilcoxon_is_exact_with_ties_and_zeros(differences):
    values = np.array([d for d in differences if d], float)
    ranks = pd.Series(np.abs(values)).rank().to_numpy()
    sums = np.array([ranks @ signs for signs in itertools.product((-1, 1), repeat=len(values))])
    expected = np.mean(np.abs(sums) >= abs(ranks @ np.sign(values)))
    assert significance.signed_rank("", np.array(differences, float)).p == approx(expected)


def test_a_contrast_is_a_paired_test_on_listeners_means():
    given = simulate()
    means = pd.DataFrame(given).pivot_table("score", "listener", "condition")
    panel = build_panel(given)
    sides = comparisons.parse_contrast("OLD vs new, anchor70", panel.conditions)
    [ours] = comparisons.contrast_family(panel, [sides])
    differences = means.old - (means.new + means.anchor70) / 2
    theirs = sm.OLS(differences.to_numpy(), np.ones(12)).fit()
    assert (ours.tests["t"].statistic, ours.tests["t"].p) == approx(
        (theirs.tvalues[0], theirs.pvalues[0])
    )
    assert ours.ci95 == approx(theirs.conf_int()[0])
    signs = int((differences > 0).sum()), int((differences != 0).sum())
    assert ours.tests["sign"].p == approx(binom_test(*signs))


def test_rank_tests_between_groups_and_playbacks():
    given = [r._replace(group="abc"[int(r.listener[1:]) % 3]) for r in simulate(15)]
    frame = pd.DataFrame(given).query("condition == 'old'")
    means = frame.groupby(["listener", "group"], as_index=False).score.mean()
    overall, pairs = (
        {t.subject: t for t in f} for f in comparisons.compare_groups(build_panel(given))
    )
    assert overall["old"].statistic == approx(pingouin.kruskal(means, "score", "group").H.iloc[0])
    a, b = (means.score[means.group == name].to_numpy() for name in "ab")
    assert pairs["old: a vs b"].statistic == (a[:, None] > b).sum() + (a[:, None] == b).sum() / 2

    quiet = [r._replace(playback="x", score=r.score - 3) for r in given]
    assert {t.test for t in comparisons.compare_playbacks(build_panel(given + quiet))} == {
        "wilcoxon"
    }
    others = [r._replace(listener=r.listener + "x") for r in quiet]
    tests = comparisons.compare_playbacks(build_panel(given + others))
    assert {t.test for t in tests} == {"mann-whitney"}


def test_binomial_tests_are_one_sided_only_where_there_is_a_right_answer():
    answers = [True] * 12 + [False] * 4 + [None]
    [abx] = count_choices([Choice("L", "i", "a or b", hit) for hit in answers])["condition"]
    assert (abx.hits, abx.trials, abx.undecided) == (12, 16, 1)
    assert abx.p == approx(2517 / 65536)  # the usual 12 of 16
    assert abx.ci95 == approx(proportion_confint(12, 16, method="beta"))
    [liking] = count_choices([Choice("L", "i", "a or b", hit, "a") for hit in answers])["condition"]
    assert liking.p == approx(2 * 2517 / 65536)


@pytest.mark.parametrize("hits", [0, 1, 4, 8])
def test_binomial_tests_agree_with_scipys_at_the_ends_and_the_middle(hits):
    [ours] = count_choices([Choice("L", "i", "c", n < hits) for n in range(8)])["condition"]
    both, greater = stats.binomtest(hits, 8), stats.binomtest(hits, 8, alternative="greater")
    assert (ours.p, ours.p_two_sided) == approx((greater.pvalue, both.pvalue))
    assert ours.ci95 == approx(tuple(both.proportion_ci()))


def test_power_and_sample_size():
    assert power.listeners_needed(0.5) == 34  # Cohen's medium effect, in every table
    assert power.power(0.4, 20) == approx(TTestPower().power(0.4, 20, 0.05))
    assert power.listeners_needed(0.8, 0.005) == np.ceil(
        TTestPower().solve_power(0.8, None, 0.005, 0.8)
    )
    assert power.power(1e12, 4) == 1
    assert power.listeners_needed(500) == 2 and power.listeners_needed(1e-6) is None


def test_cronbachs_alpha_and_mardias_moments():
    panel = build_panel(simulate())
    columns = pd.DataFrame(panel.scores.reshape(12, -1).T)
    assert assumptions.cronbach_alpha(panel) == approx(pingouin.cronbach_alpha(columns)[0])
    assert assumptions.agreement(panel)["L1"] == approx(
        columns[0].corr(columns.loc[:, 1:].mean(axis=1))
    )
    random = np.random.default_rng(6)
    # For one variable they are the ordinary moments; independent variables' skewnesses add.
    one = random.exponential(size=(50, 1))
    skewness, _, kurtosis, _ = assumptions.mardia(one)
    assert (skewness, kurtosis) == approx((stats.skew(one)[0] ** 2, stats.kurtosis(one)[0] + 3))
    _, skewness_p, kurtosis, _ = assumptions.mardia(random.normal(size=(800, 3)))
    assert skewness_p > 0.05 and kurtosis == approx(15, abs=1)
    assert assumptions.mardia(random.exponential(size=(100, 3)))[1] < 1e-6


def screened(changes, scale=QUALITY_SCALE, **plan):
    """Eight listeners and twenty items; `changes` sets (listener, condition) on the first items."""
    given = []
    for r in simulate(8, 20):
        count, score = changes.get((r.listener, r.condition), (0, 0))
        score = score if int(r.item[4:]) <= count else r.score
        given.append(r._replace(score=scale.at(score)))
    study = Study("", "mushra", scale=scale, reference="reference", mid_anchor="anchor70")
    return screen(study, given, [f"L{n}" for n in range(1, 9)], Plan(**plan))


@pytest.mark.parametrize("scale", [QUALITY_SCALE, Scale(1, 5)])
def test_screening_excludes_only_beyond_both_limits(scale):
    result = screened(
        {
            ("L1", "reference"): (3, 89),  # exactly 15%
            ("L2", "reference"): (4, 89),
            ("L3", "reference"): (20, 90),  # not below 90
            ("L4", "anchor70"): (3, 91),
            ("L5", "anchor70"): (4, 91),  # with L4, exactly 25% of the listeners
            ("L6", "anchor70"): (20, 90),
            ("L7", "anchor35"): (20, 100),  # the low anchor has no rule
        },
        scale,
    )
    assert result.excluded == ["L2", "L5"] and not result.waived_items
    assert "on 4 of 20 trials" in result.verdicts[1].reasons[0]


def test_an_item_whose_mid_anchor_fooled_over_a_quarter_counts_against_nobody():
    changes = {
        ("L1", "anchor70"): (1, 95),
        ("L2", "anchor70"): (4, 95),
        ("L3", "anchor70"): (5, 95),
    }
    result = screened(changes)
    assert result.waived_items == ["item1"] and result.excluded == ["L3"]
    assert screened(changes, screening=False, exclude=("L8",)).excluded == ["L8"]


def test_a_listener_whom_the_experimenter_excludes_waives_no_item():
    changes = {(name, "anchor70"): (4, 95) for name in ("L1", "L2", "L3")}
    assert screened(changes).excluded == []
    assert screened(changes, exclude=("L1", "L2")).excluded == ["L1", "L2", "L3"]
