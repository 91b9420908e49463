import json
import re

import pandas as pd
import pytest
from pytest import approx

from esfera.dsp.errors import EsferaError
from esfera.listening.analysis.study import Rating
from support import esfera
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


def test_json_is_alone_on_standard_output_and_writes_nothing(table):
    result = json.loads(esfera("analyze", table, "--json", cwd=table.parent).stdout)
    assert result["excluded"] == ["L1"] and list(table.parent.iterdir()) == [table]
    new = result["conditions"]["new"]
    assert new["q1"] < new["median"] < new["q3"] and new["ci95"][0] < new["mean"] < new["ci95"][1]
    effect = result["anova"]["condition"]
    assert effect["F"] > 100 and 0.25 <= effect["epsilon_hf"] <= 1 and effect["p"] < 1e-6
    assert result["conditions"]["reference"]["bimodality"] is None


def test_the_options_change_what_they_say(table):
    assert analyzed(table) == analyzed(table) != analyzed(table, "--seed", "2")
    assert analyzed(table, "--no-screening")["conditions"]["new"]["n"] == 54
    assert analyzed(table, "--exclude", "L4")["excluded"] == ["L1", "L4"]
    assert analyzed(table, "--normalize")["conditions"]["reference"]["sd"] > 0
    assert "group" not in analyzed(table, "--ignore", "group")["anova"]
    result = analyzed(table, "--contrast", "new vs old", "--difference", "1")
    means = {name: s["mean"] for name, s in result["conditions"].items()}
    assert result["contrasts"]["planned"][0]["difference"] == approx(means["new"] - means["old"])
    assert result["sample_size"]["needed"] > analyzed(table)["sample_size"]["needed"]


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
    assert not re.search(r"[> ](nan|None)[< ,.]", (tmp_path / "r.html").read_text())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listener", "listner"], "Did you mean 'listener'"),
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
