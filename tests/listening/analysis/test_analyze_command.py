import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from esfera.dsp.errors import EsferaError
from esfera.listening.analysis.findings import analyze
from esfera.listening.analysis.loading import load_study
from esfera.listening.analysis.study import Plan, Rating
from esfera.listening.analysis.wording import conclusions
from support.ratings import analyzed, long_text, run, simulate


@pytest.fixture
def table(tmp_path):
    """L1 never finds the reference."""
    given = [
        r._replace(
            group="ab"[int(r.listener[1:]) % 2],
            score=min(r.score, 80) if r.listener == "L1" else r.score,
        )
        for playback, seed in (("sphere", 0), ("headphones", 1))
        for r in simulate(9, 3, seed, playback=playback)
    ]
    (tmp_path / "test.csv").write_text(long_text(given, extra=("group", "playback")))
    return tmp_path / "test.csv"


def test_json_is_alone_on_standard_output_and_writes_nothing(table, monkeypatch):
    monkeypatch.chdir(table.parent)
    result = analyzed(table)
    assert result["excluded"] == ["L1"] and list(table.parent.iterdir()) == [table]
    new = result["conditions"]["new"]
    assert new["q1"] < new["median"] < new["q3"] and new["ci95"][0] < new["mean"] < new["ci95"][1]
    effect = result["anova"]["condition"]
    assert effect["F"] > 100 and 0.25 <= effect["epsilon_hf"] <= 1 and effect["p"] < 1e-6
    assert result["conditions"]["reference"]["bimodality"] is None


def test_the_options_change_what_they_say(table):
    assert (usual := analyzed(table)) == analyzed(table) != analyzed(table, "--seed", "2")
    assert analyzed(table, "--no-screening")["conditions"]["new"]["n"] == 54
    assert analyzed(table, "--exclude", "L4")["excluded"] == ["L1", "L4"]
    assert analyzed(table, "--normalize")["conditions"]["reference"]["sd"] > 0
    assert "group" not in analyzed(table, "--column", "ignore=group")["anova"]
    result = analyzed(table, "--contrast", "new vs old", "--difference", "1")
    means = {name: s["mean"] for name, s in result["conditions"].items()}
    assert result["contrasts"]["planned"][0]["difference"] == approx(means["new"] - means["old"])
    assert result["sample_size"]["needed"] > usual["sample_size"]["needed"]


def test_normalising_does_not_make_chance_differences_significant(tmp_path):
    """Listeners differ widely, and by chance these lean a little to one side."""
    random = np.random.default_rng(0)
    leanings = np.linspace(-1.2, 1.8, 12)
    given = [
        Rating(f"L{n}", f"item{item}", name, sign * leaning + random.normal(0, 0.2), playback=way)
        for n, leaning in enumerate(leanings)
        for way, sign in (("headphones", 1), ("sphere", 0.2))
        for item in range(4)
        for name in "ab"
    ]
    (path := tmp_path / "leaning.csv").write_text(long_text(given, extra=("playback",)))
    plain, normalized = analyzed(path), analyzed(path, "--normalize")
    assert normalized["contrasts"]["zero"] == plain["contrasts"]["zero"]
    assert [zero["tests"]["t"]["p"] > 0.2 for zero in plain["contrasts"]["zero"]] == [True, True]
    assert min(test["p"] for test in normalized["rank_tests"]["playbacks"]) > 0.2
    assert "playback" not in normalized["anova"] and "condition:playback" in normalized["anova"]


def test_the_panel_counts_those_who_answered_and_asks_more_of_non_experts(tmp_path):
    def analysis(listeners, group):
        given = [
            r._replace(score=None) if r.listener == "L1" else r
            for r in simulate(listeners, 1, group=group)
        ]
        (path := tmp_path / "panel.csv").write_text(long_text(given, extra=("group",)))
        result = analyzed(path)
        assert len(result["listeners"]) == listeners - 1 and result["excluded"] == []
        return " ".join(result["warnings"])

    assert "Only 9 listeners" in analysis(10, "expert")
    assert "Only" not in analysis(11, "expert")
    assert "Only 19 listeners" in analysis(20, "non-expert")


def test_a_difference_on_which_everyone_agrees_is_still_reported(tmp_path):
    given = [Rating(f"L{n}", "one", c, s) for n in range(8) for c, s in (("a", 90), ("b", 10))]
    (path := tmp_path / "agreed.csv").write_text(long_text(given))
    study = load_study([path])
    [found] = analyze(study, Plan(contrasts=("a vs b",), resamples=100))
    printed = " ".join(conclusions(study, found))
    assert "a vs b: 80.0 from every listener, significant (sign test, p = 0.008)" in printed
    assert "1 pair got no t test" in printed


def test_opposite_differences_on_two_playbacks_are_not_pooled_away(tmp_path):
    swap = {"new": "old", "old": "new"}
    given = simulate(playback="sphere") + [
        r._replace(condition=swap.get(r.condition, r.condition))
        for r in simulate(seed=1, playback="headphones")
    ]
    (path := tmp_path / "two.csv").write_text(long_text(given, extra=("playback",)))
    result = analyzed(path)

    def p_of(pairs):
        [pair] = [pair for pair in pairs if {*pair["first"], *pair["second"]} == set(swap)]
        return pair["tests"]["t"]["p_hochberg"]

    assert p_of(result["contrasts"]["pairs"]) > 0.05
    assert [p_of(pairs) < 0.001 for pairs in result["pairs_by_playback"].values()] == [True, True]


def test_the_report_stands_alone_and_keeps_users_text_as_text(table, browser):
    hostile = "=<img src=x>$\\y{$"
    table.write_text(table.read_text().replace("old", hostile))
    (about := table.with_name("about.yaml")).write_text("title: Upmixers\nroom: 4 by 5 m\n")
    printed = run(table, "-o", table.parent, "--about", about)
    assert "L1: rated the hidden reference below 90 on 6 of 6 trials" in printed
    page, fetched = browser.new_page(), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((report := table.with_name("test-report.html")).as_uri())
    assert fetched == [report.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
    captions = " ".join(page.locator("figcaption").all_text_contents())
    for subject in ("Each condition,", "Each item", "by group", "by playback", "Each listener"):
        assert subject in captions
    text = page.text_content("body")
    assert hostile in text and "4 by 5 m" in text and not re.search(r"\b(nan|None|inf)\b", text)
    assert "(equipment)" in text and "(room)" not in text  # what is still to be supplied

    tidy = table.with_name("test-report-ratings.csv")
    frame = pd.read_csv(tidy)
    assert len(frame) == 270 and set(frame.listener[frame.excluded == 1]) == {"L1"}
    assert f"'{hostile}" in set(frame.condition)
    result = analyzed(table)
    assert analyzed(tidy)["conditions"] == result["conditions"]
    assert frame.outlier.sum() == len(result["outliers"]) > 0
    summary = pd.read_csv(table.with_name("test-report-summary.csv")).query("factor == 'all'")
    assert list(summary.ci95_low) == approx([s["ci95"][0] for s in result["conditions"].values()])
    tests = pd.read_csv(table.with_name("test-report-tests.csv"))
    assert tests.p[0] == approx(result["anova"]["condition"]["prescribed"]["p"])
    with pytest.raises(EsferaError, match="would replace the ratings"):
        run(tidy, "-o", report)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        simulate(1, 2),
        simulate(2, 1),
        [r._replace(score=100.0) for r in simulate(3, 2)],
        [r._replace(score=50.0) for r in simulate(3, 2)],  # everyone is excluded
        [Rating(f"L{n}", "one", "ab"[n % 2], 10.0 * n) for n in range(6)],  # nobody heard both
    ],
    ids=["one listener", "two", "all alike", "nobody left", "between listeners"],
)
def test_thin_data_give_nulls_and_a_report(tmp_path, given):
    (path := tmp_path / "thin.csv").write_text(long_text(given))
    result = analyzed(path, "-o", tmp_path / "r.html")
    assert (result["anova"]["condition"]["F"] is None) == (
        len(given) != 10 or given[-1].listener == "L1"
    )
    assert set(result["conditions"]) == {r.condition for r in given} and result["warnings"]
    assert not re.search(r"[> ](nan|None)[< ,.]", (tmp_path / "r.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--column", "listener=listner"], "Did you mean 'listener'"),
        (["--column", "listner=listener"], "no role 'listner'. Did you mean 'listener'"),
        (["--column", "listener"], "no '='"),
        (["--column", "item=item", "--column", "item=group"], "named twice"),
        (["--column", "score=file", "--column", "score=score"], "needs a column 'file'"),
        (["--split", "_"], "--split is for a wide table"),
        (["--only", "attribute=width"], "Name its column with --column"),
        (["--reference", "refrence"], "Did you mean 'reference'"),
        (["--contrast", "new vs olde"], "Did you mean 'old'"),
        (["--contrast", "new"], "no ' vs '"),
        (["--exclude", "L99"], "no such listener"),
        (["--only", "playback=spere"], "Did you mean 'sphere'"),
        (["--scale", "5:1"], "not LOW:HIGH"),
        (["--scale", "1:5"], "line 2: the score 80 is outside"),
        (["--difference", "nan"], "above 0"),
        (["-o", "report.pdf"], "ending in .html"),
        (["-o", "absent/report.html"], "no folder"),
    ],
)
def test_a_mistaken_option_is_explained_and_writes_nothing(table, monkeypatch, options, message):
    monkeypatch.chdir(table.parent)
    with pytest.raises(EsferaError, match=re.escape(message)):
        run(table, *options)
    assert list(table.parent.iterdir()) == [table]
