import numpy as np
import pandas as pd
import pingouin
import pytest
from pytest import approx
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.anova import AnovaRM, anova_lm

from esfera.listening.analysis.anova import repeated_measures
from esfera.listening.analysis.models import fit_models
from esfera.listening.analysis.panel import build_panel
from support.ratings import simulate


def scores_of(*shape, spread=3.0, seed=0):
    """Conditions differ in mean and, by `spread`, in deviation, which breaks sphericity."""
    random = np.random.default_rng(seed)
    along = (-1, *[1] * (len(shape) - 2))
    noise = random.normal(size=shape) * np.geomspace(1, spread, shape[1]).reshape(along)
    return noise + 0.4 * np.arange(shape[1]).reshape(along) + random.normal(size=shape[1:]) / 4


def frame_of(scores, *names):
    index = pd.MultiIndex.from_product(map(range, scores.shape), names=["listener", *names])
    return pd.DataFrame({"score": scores.ravel()}, index).reset_index()


def test_three_within_factors_agree_with_statsmodels():
    names, scores = ["condition", "item", "playback"], scores_of(7, 4, 3, 2)
    theirs = AnovaRM(frame_of(scores, *names), "score", "listener", names).fit().anova_table
    ours = repeated_measures(scores, names).effects
    assert set(ours) == set(theirs.index)
    for name, row in theirs.iterrows():
        assert (ours[name].F, ours[name].df1, ours[name].df2) == approx(tuple(row)[:3])


def test_epsilons_and_effect_sizes_agree_with_pingouin():
    scores = scores_of(11, 5, spread=8)
    ours = repeated_measures(scores, ["condition"]).effects["condition"]
    wide = pd.DataFrame(scores)
    huynh = pingouin.epsilon(wide, correction="hf")
    assert huynh < 0.85
    assert (ours.epsilon_gg, ours.epsilon_hf) == approx((pingouin.epsilon(wide), huynh))
    assert ours.p == approx(stats.f.sf(ours.F, 4 * huynh, 40 * huynh))
    assert ours.partial_eta_squared == approx(pingouin.rm_anova(wide, effsize="np2").np2[0])
    assert ours.generalized_eta_squared == approx(pingouin.rm_anova(wide, effsize="ng2").ng2[0])


def test_a_group_factor_agrees_with_pingouin_and_with_statsmodels_manova():
    scores, groups = scores_of(18, 4), list("abc" * 6)
    ours = repeated_measures(scores, ["condition"], {"group": groups}).effects
    frame = frame_of(scores, "condition").assign(group=np.repeat(groups, 4))
    theirs = pingouin.mixed_anova(frame, "score", "condition", "listener", "group")
    for name, (_, row) in zip(
        ("group", "condition", "condition:group"), theirs.iterrows(), strict=True
    ):
        effect = ours[name]
        assert (effect.F, effect.df1, effect.df2) == approx((row.F, row.DF1, row.DF2))
        assert effect.partial_eta_squared == approx(row.np2)
    differences = pd.DataFrame(np.diff(scores), columns=list("xyz")).assign(group=groups)
    manova = MANOVA.from_formula("x + y + z ~ C(group, Sum)", differences).mv_test()
    for name, term in (("condition", "Intercept"), ("condition:group", "C(group, Sum)")):
        _, df1, df2, ratio, p = manova[term]["stat"].loc["Pillai's trace"]
        assert ours[name].multivariate == approx((ratio, df1, df2, p))


def test_two_unequal_between_factors_have_sums_of_squares_of_type_three():
    scores = scores_of(17, 3)
    factors = {"group": list("aaaaaaaaaabbbbbbb"), "playback": list("xxxxxxxyyyxxxyyyy")}
    ours = repeated_measures(scores, ["condition"], factors).effects
    frame = pd.DataFrame({"y": scores.mean(1), **factors})
    theirs = anova_lm(ols("y ~ C(group, Sum) * C(playback, Sum)", frame).fit(), typ=3).F
    assert [ours[n].F for n in ("group", "playback", "group:playback")] == approx(list(theirs[1:4]))


@pytest.mark.parametrize(
    ("listeners", "spread", "method"),
    [
        (33, 1, "huynh-feldt"),
        (34, 1, "multivariate"),  # N is no longer under K + 30
        (12, 30, "multivariate"),
        (4, 30, "multivariate"),
        (3, 30, "huynh-feldt"),  # fewer listeners than levels
    ],
)
def test_the_method_is_chosen_as_attachment_four_says(listeners, spread, method):
    effect = repeated_measures(scores_of(listeners, 4, spread=spread), ["c"]).effects["c"]
    assert (effect.epsilon_hf > 0.85) == (spread == 1) or listeners == 3
    assert effect.method == method
    assert effect.prescribed.p == (effect.p if method == "huynh-feldt" else effect.multivariate.p)


def test_unequal_groups_keep_the_significance_level_where_huynh_feldt_does_not():
    random, groups = np.random.default_rng(1), ["few"] * 7 + ["many"] * 21
    deviations = np.outer([3] * 7 + [1] * 21, [1, 1, 2, 3])
    effects = [
        repeated_measures(random.normal(size=(28, 4)) * deviations, ["c"], {"g": groups}).effects
        for _ in range(600)
    ]
    for name in ("c", "g", "c:g"):
        assert effects[0][name].method == "general-approximation"
        assert np.mean([e[name].prescribed.p < 0.05 for e in effects]) == approx(0.05, abs=0.025)
        assert np.mean([e[name].p < 0.05 for e in effects]) > 0.15


def test_a_listener_with_a_gap_is_left_out_and_named_not_filled_in():
    given = simulate()
    [model] = fit_models(build_panel(given[1:]))
    [without] = fit_models(build_panel([r for r in given if r.listener != "L1"]))
    assert model.left_out == ["L1"] and model.effects == without.effects


def test_when_everyone_lacks_an_item_conditions_are_still_tested():
    given = [r for r in simulate() if int(r.listener[1:]) % 4 != int(r.item[4:]) % 4]
    [model] = fit_models(build_panel(given))
    theirs = AnovaRM(pd.DataFrame(given), "score", "listener", ["condition"], aggregate_func="mean")
    assert list(model.effects) == ["condition"] and "only conditions" in model.notes[0]
    assert approx(theirs.fit().anova_table["F Value"].iloc[0]) == model.effects["condition"].F


def test_playback_is_within_or_between_listeners_as_the_design_is():
    sphere, headphones = simulate(playback="sphere"), simulate(seed=1, playback="headphones")
    [within] = fit_models(build_panel(sphere + headphones))
    others = [r._replace(listener=r.listener + "h") for r in headphones]
    [between] = fit_models(build_panel(sphere + others))
    assert (within.effects["playback"].df2, between.effects["playback"].df2) == (11, 22)


def test_simple_effects_are_one_way_analyses_of_each_item():
    given = [r for r in simulate() if r.condition in ("new", "old")]
    [model] = fit_models(build_panel(given))
    wide = (
        pd.DataFrame(given).query("item == 'item2'").pivot_table("score", "listener", "condition")
    )
    test = model.simple_effects[1]
    assert test.p == approx(stats.ttest_rel(wide.new, wide.old).pvalue)
    assert test.p <= test.p_hochberg <= 4 * test.p
