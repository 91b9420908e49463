"""Real listeners' published ratings, against pandas, statsmodels and pingouin."""

import itertools

import numpy as np
import pandas as pd
import pingouin
import pytest
from pytest import approx
from scipy import stats
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.multivariate import test_mvmean as hotelling
from statsmodels.stats.weightstats import DescrStatsW

from support import real_data
from support.ratings import analyzed

NAMES = {
    "session_uuid": "listener",
    "trial_id": "item",
    "rating_stimulus": "condition",
    "rating_score": "score",
}


def close(expected):
    return approx(expected, rel=1e-8, abs=0)


def means_of(result):
    return {name: round(summary["mean"], 2) for name, summary in result["conditions"].items()}


def check_anova(result, frame):
    theirs = AnovaRM(frame, "score", "listener", ["condition", "item"]).fit().anova_table
    for name, row in theirs.iterrows():
        assert result["anova"][name]["F"] == close(row["F Value"])
    for name in ("condition", "item"):
        means, ours = frame.pivot_table("score", "listener", name), result["anova"][name]
        epsilon, (ratio, df1, df2, _) = pingouin.epsilon(means, correction="hf"), theirs.loc[name]
        assert ours["epsilon_hf"] == close(epsilon)
        assert ours["p"] == close(stats.f.sf(ratio, df1 * epsilon, df2 * epsilon))
        assert ours["multivariate"]["p"] == close(hotelling(np.diff(means)).pvalue)
    means = frame.pivot_table("score", "listener", "condition").round(9)
    assert result["models"][0]["friedman"]["statistic"] == close(pingouin.friedman(means).Q.iloc[0])


@pytest.mark.parametrize("screening", [False, True])
def test_parametric_ambisonics(screening):
    path = real_data("mushra/parametric_ambisonics_mushra.csv")
    frame = pd.read_csv(path).rename(columns=NAMES)
    result = analyzed(path, *([] if screening else ["--no-screening"]))
    if screening:
        low = frame.query("condition == 'reference'").set_index("listener").score < 90
        share = low.groupby("listener").mean()
        assert result["excluded"] == sorted(share.index[share > 0.15])
        assert len(result["excluded"]) == 8
        frame = frame[~frame.listener.isin(result["excluded"])]
    else:
        assert result["excluded"] == []
        assert means_of(result) == {
            "FOA": 78.44,
            "FOA-Amb-Param1": 91.15,
            "FOA-Amb-Param2": 94.50,
            "Harpex": 82.86,
            "Mono": 19.55,
            "Param1": 75.17,
            "Param2": 84.67,
            "reference": 96.38,
        }
    check_anova(result, frame)
    means = frame.pivot_table("score", "listener", "condition")
    for name, ours in result["conditions"].items():
        scores = frame.score[frame.condition == name].sort_values()
        halves = scores.head(len(scores) // 2), scores, scores.tail(len(scores) // 2)
        assert [ours[key] for key in ("q1", "median", "q3")] == [half.median() for half in halves]
        assert ours["ci95"] == close(DescrStatsW(means[name]).tconfint_mean())
    pairs = itertools.combinations(result["conditions"], 2)
    p = [DescrStatsW(means[a] - means[b]).ttest_mean()[1] for a, b in pairs]
    ours = [pair["tests"]["t"]["p_hochberg"] for pair in result["contrasts"]["pairs"]]
    assert ours == close(multipletests(p, method="simes-hochberg")[1])


def test_difftransfer_has_an_incomplete_design_and_no_reference():
    path = real_data("mushra/difftransfer_mushra.csv")
    frame, result = pd.read_csv(path).rename(columns=NAMES), analyzed(path)
    assert means_of(result) == {"C1": 3.72, "C2": 1.74, "C3": 3.79, "C4": 2.90}
    assert (result["scale"], result["excluded"], result["missing"]) == (
        {"low": 1, "high": 5},
        [],
        [],
    )
    shared = frame[frame["item"].str.endswith("multi")]
    check_anova(result, shared)
    assert [(len(m["conditions"]), len(m["items"])) for m in result["models"]] == [(4, 4), (2, 8)]
    means, first = shared.groupby("condition").score.mean(), result["contrasts"]["pairs"][0]
    assert (first["first"], first["second"]) == (["C3"], ["C1"])
    assert first["difference"] == close(means.C3 - means.C1)


def test_ambiqual_is_wide_and_has_its_own_summary_columns():
    path = real_data("mushra/ambiqual_experiment_1.csv")
    frame, result = pd.read_csv(path), analyzed(path)
    assert len(result["listeners"]) == 17 and len(result["conditions"]) == 60
    for _, row in frame.iterrows():
        ours = result["conditions"][row.subcode.strip()]
        assert (ours["mean"], ours["sd"]) == approx((row["mean"], row["std"]))

    columns = "condition=enc", "item=srcdir", "attribute=flag"
    first = analyzed(path, "--no-screening", *(f"--column={column}" for column in columns))
    long = frame.melt(
        ["flag", "enc", "srcdir"], list(frame.filter(like="dit")), "listener", "score"
    )
    long = long.rename(columns={"enc": "condition", "srcdir": "item"})
    attributes = [first, *first["other_attributes"]]
    assert [part["attribute"] for part in attributes] == ["Qual", "LocAcc"]
    for part in attributes:
        check_anova(part, long[long.flag == part["attribute"]])
