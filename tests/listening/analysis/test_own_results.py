"""Esfera's own results, of simulated listeners, for each method."""

import pytest
from pytest import approx

from esfera.dsp.errors import EsferaError
from esfera.listening.results import Answer, Design, ListenerResults, Trial, save_listener
from support.ratings import analyzed, run

ROLES = {"reference": "reference", "a": "system", "b": "system", "mine": "mid-anchor"}


def save(folder, code, method, answers, scale=(0, 100), planned=(), group="", **facts):
    design = Design(
        title="Trial run",
        method=method,
        scale=scale and {"name": "quality", "low": scale[0], "high": scale[1], "step": 0.1},
        conditions=[{"name": name, "role": role} for name, role in ROLES.items()],
        items=[{"name": "one"}, {"name": "two"}],
        **facts,
    )
    order = [Trial(**a.model_dump(include=set(Trial.model_fields))) for a in answers]
    results = ListenerResults(
        code=code,
        seed=4711,
        design=design,
        order=[*order, *planned],
        answers=answers,
        group=group,
        questionnaire={"hearing": "normal" if code < "L3" else "unknown"},
        comment="The chair creaks.",
    )
    save_listener(folder, results)


def page(item, against="reference", **more):
    scores = {name: more.pop(name) for name in ROLES if name in more}
    return Answer(
        item=item, stimuli=more.pop("stimuli", list(scores)), against=against, scores=scores, **more
    )


def test_mushra_with_training_a_dropout_and_an_unfinished_listener(tmp_path):
    for n in range(1, 6):
        pages = [
            page("one", reference=0, a=0, b=0, mine=0, training=True),
            page("one", reference=100, a=70 + n, b=40, mine=95 if n == 5 else 30),
            page("two", reference=100, a=60, b=50 - n, mine=30, dropouts=int(n == 1)),
        ]
        rest = [Trial(item="two", stimuli=list(ROLES))] if n == 4 else []
        facts = {"notes": {"room": "4 by 5 m"}, "fingerprint": str(n > 1)}
        save(tmp_path, f"L{n}", "mushra", pages[: 3 - len(rest)], planned=rest, **facts)
    result = analyzed(tmp_path, "-o", tmp_path / "r.html")
    assert result["excluded"] == ["L5"]
    assert result["conditions"]["a"]["mean"] == approx((71 + 72 + 73 + 74 + 180) / 7)
    assert {(gap["listener"], gap["item"]) for gap in result["missing"]} == {("L4", "two")}
    assert result["dropouts"] == [{"listener": "L1", "playback": "loudspeakers", "item": "two"}]
    assert any("changed between" in warning for warning in result["warnings"])
    assert all(
        text in (tmp_path / "r.html").read_text("utf-8")
        for text in ("4 by 5 m", "4711", "chair creaks")
    )
    assert analyzed(tmp_path, "--skip-dropouts")["conditions"]["a"]["n"] == 6
    assert list(analyzed(tmp_path, "--column", "group=hearing")["levels"]["group"]) == [
        "normal",
        "unknown",
    ]
    assert analyzed(tmp_path, "--only", "hearing=normal")["listeners"] == ["L1", "L2"]
    unscreened = analyzed(tmp_path, "--only", "condition=a", "--only", "condition=b")
    assert not unscreened["screening"]["applied"]
    assert any("Nobody could be post-screened" in text for text in unscreened["warnings"])


@pytest.mark.parametrize(
    ("only", "message"),
    [
        ("group=Experienced", "no answer has this group. Use one of: expert, non-expert."),
        ("item=drums", "no answer has this item. Use one of: one."),
        ("hearing=good", "no answer has this hearing. Use one of: normal."),
        ("grop=expert", "Did you mean 'group'"),
    ],
)
def test_a_mistaken_selection_gets_the_values_that_there_are(tmp_path, only, message):
    for code, group in (("L1", "expert"), ("L2", "non-expert")):
        save(tmp_path, code, "mushra", [page("one", reference=100, a=3)], group=group)
    with pytest.raises(EsferaError, match=message):
        run(tmp_path, "--only", only)


def test_attributes_are_analysed_apart_under_their_own_headings(tmp_path):
    for attribute, correct in (("Anchura", False), ("Distancia", True)):
        (folder := tmp_path / attribute).mkdir()
        pages = [page("one", "b", stimuli=["a", "b", "a"], choice="a", correct=correct)]
        save(folder, "L1", "abx", pages, None, attribute=attribute, language="es")
    result = analyzed(tmp_path, "-o", tmp_path / "r.html")
    parts = result, *result["other_attributes"]
    assert [part["choices"]["condition"][0]["hits"] for part in parts] == [0, 1]
    assert "<h1>Distancia</h1>\n<h2>Summary</h2>" in (tmp_path / "r.html").read_text("utf-8")


def test_a_comparison_is_pooled_over_both_orders(tmp_path):
    for n in range(3):
        pages = [
            page("one", "b", a=1 + n, stimuli=["b", "a"]),
            page("two", "a", b=-2, stimuli=["a", "b"]),
        ]
        save(tmp_path, f"L{n}", "paired", pages, (-3, 3))
    result = analyzed(tmp_path, "-o", tmp_path / "r.html")
    assert {name: s["mean"] for name, s in result["conditions"].items()} == {"a against b": 2}
    assert result["contrasts"]["zero"][0]["tests"]["t"]["statistic"] == approx(4 * 3**0.5)


def test_triple_stimulus_gives_difference_grades(tmp_path):
    for n in range(3):
        pages = [page("one", reference=5, a=4 - n), page("one", b=5, reference=4.5)]
        save(tmp_path, f"L{n}", "triple", pages, (1, 5))
    result = analyzed(tmp_path, "-o", tmp_path / "r.html")
    assert {name: s["mean"] for name, s in result["conditions"].items()} == {"b": 0.5, "a": -2}
    assert [t["hits"] for t in result["choices"]["condition"]] == [3, 0]
    assert analyzed(tmp_path / "r-ratings.csv")["contrasts"] == result["contrasts"]


def test_single_stimulus_ratings_are_not_screened(tmp_path):
    for n in range(3):
        pages = [page("one", None, a=2 + n), page("one", None, reference=1)]
        save(tmp_path, f"L{n}", "single", pages, (1, 5))
    result = analyzed(tmp_path)
    assert (result["excluded"], result["conditions"]["a"]["median"]) == ([], 3)


def test_abx_and_preference(tmp_path):
    (abx := tmp_path / "abx").mkdir()
    (liking := tmp_path / "liking").mkdir()
    pages = [page("one", "b", stimuli=["a", "b", "a"], choice="a", correct=n > 0) for n in range(8)]
    save(abx, "L1", "abx", pages, None)
    [tally] = analyzed(abx, "-o", abx / "r.html")["choices"]["condition"]
    assert (tally["condition"], tally["p"]) == ("a or b", approx(9 / 256))
    assert analyzed(abx / "r-ratings.csv")["choices"]["condition"] == [tally]

    picks = ["b"] * 6 + [None]
    pages = [
        page("one", "b", stimuli=sorted("ab", reverse=n % 2), choice=c) for n, c in enumerate(picks)
    ]
    save(liking, "L1", "forced-choice", pages, None)
    [tally] = analyzed(liking, "-o", liking / "r.html")["choices"]["condition"]
    assert (tally["preferred"], tally["hits"], tally["p"]) == ("a", 0, approx(2 / 64))
    assert analyzed(liking / "r-ratings.csv")["choices"]["condition"] == [tally]
    with pytest.raises(EsferaError, match="--contrast is for ratings"):
        run(liking, "--contrast", "a vs b")
    with pytest.raises(EsferaError, match="different methods"):
        run(tmp_path)


def test_a_copy_of_a_listeners_file_is_not_counted_twice(tmp_path):
    (tmp_path / "backup").mkdir()
    for folder in (tmp_path, tmp_path / "backup"):
        save(folder, "L1", "mushra", [page("one", reference=100, a=3)])
    with pytest.raises(EsferaError, match="several files for L1"):
        run(tmp_path)
