"""Tables as people save them."""

import contextlib
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from esfera.dsp.errors import EsferaError
from esfera.listening.analysis.export import as_json
from esfera.listening.analysis.findings import analyze
from esfera.listening.analysis.loading import load_study
from esfera.listening.analysis.reading import Reading
from esfera.listening.analysis.study import Plan
from support.ratings import MEANS, analyzed, long_text, simulate

RATINGS = [r._replace(score=r.score - 0.5 * (r.condition == "old")) for r in simulate(4, 2)]
SCORES = {r[:3]: r.score for r in RATINGS}
LISTENERS, ITEMS = ["L1", "L2", "L3", "L4"], ["item1", "item2"]
CLEAN = long_text(RATINGS)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="ratings.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding, newline="")
        return tmp_path / name

    return save


def lines(rows):
    return "\n".join(",".join(map(str, row)) for row in rows) + "\n"


def by_listener(extra=""):
    rows = [
        [c, i, *(SCORES[n, i, c] for n in LISTENERS), 50, 1, "x", 3] for c in MEANS for i in ITEMS
    ]
    return (
        lines([[f"condition,item,{','.join(LISTENERS)},Mean,std,codec_name,level"], *rows]) + extra
    )


def by_condition(first="listener"):
    rows = [[n, i, 30, *(SCORES[n, i, c] for c in MEANS)] for n in LISTENERS for i in ITEMS]
    return lines([[first, "item", "age", *MEANS], *rows])


def by_cell():
    cells = [(i, c) for i in ITEMS for c in MEANS]
    rows = [[n, *(SCORES[n, i, c] for i, c in cells)] for n in LISTENERS]
    return lines([["who", *(f"{i}_{c}" for i, c in cells)], *rows])


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        (CLEAN, None),
        ("\ufeff" + CLEAN.replace("\n", "\r\n\r\n"), None),
        (CLEAN.replace(",", ";").replace(".", ","), None),
        ("Sphere test, May\n\nListener,all\n" + CLEAN + "Total,,,123\nEnd of data\n", None),
        (long_text(RATINGS[:20]) + long_text(RATINGS[20:]), None),
        (long_text(RATINGS, " OYENTE , Escena,Condición,Puntuación"), None),
        (CLEAN.replace("L2,item1,new", "l2,Item1,NEW"), None),
        (
            long_text(RATINGS, "a,b,c,d"),
            Reading({"listener": "a", "item": "B", "condition": "c"}, ("d",)),
        ),
        (by_listener(), None),
        (by_listener("Average,,1,2,3,4\n"), None),
        (by_condition(), None),
        (by_condition(first=""), None),
        (by_cell(), Reading(split="_")),
    ],
    ids=lambda value: "",
)
def test_every_form_gives_the_same_ratings(saved, text, reading):
    study = load_study([saved(text)], reading)
    assert {r[:3]: r.score for r in study.ratings} == SCORES and len(study.ratings) == len(SCORES)
    assert (study.method, study.reference, study.mid_anchor) == ("mushra", "reference", "anchor70")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "L5,item1,new,7O\n", "line 42: score is '7O'"),
        (CLEAN + "L5,item1,new,999\n", "line 42: the score 999 is outside the scale 0 to 100"),
        (CLEAN + "L5,item1,new,-1\n", "line 42: the score -1 is outside"),
        (CLEAN + "L5,item1,new,70,5\n", "line 42: 5 cells, but the header on line 1 has 4"),
        (CLEAN + ",item1,new,70\n", "line 42: the listener (listener) is empty"),
        (CLEAN + "L1,item1,ref,70\n", "could each be meant for --reference"),
        (long_text(RATINGS, "listener,item,condition,points"), "Name it with --column score="),
        (long_text(RATINGS, "person,item,condition,score"), "Name it with --column listener="),
        (long_text(RATINGS, "listener,score,condition,score"), "2 columns are called 'score'"),
        ("name,mp3,opus\nAna,10,20\nLuis,30,40\n", "could be listeners or conditions"),
        ("condition,L1,L2,L3,L4\na,1,2,x,4\nb,1,2,x,4\n", "line 2: L3 is 'x'"),
        ("listener,correct\nL1,1\nL1,-1\n", "line 3: correct is '-1'"),
        (by_listener().replace("L2", "L1"), "2 columns are called 'L1'"),
        ("listener,condition,score,group\nL1,a,1,x\nL1,b,2,y\n", "line 3: listener L1 is in two"),
        ("listener,item,condition,score\n", "no answers"),
        ("listener,item,condition,score\nL1,a,b,NA\n", "no answers"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_faulty_table_is_refused_by_place_and_cause(saved, text, message):
    with pytest.raises(EsferaError, match=re.escape(message)):
        load_study([saved(text)])


def test_a_listener_called_max_is_not_a_summary(saved):
    study = load_study(
        [saved(CLEAN.replace("L1", "Max").replace("L2", "SD").replace("item1", "count"))]
    )
    assert len(study.ratings) == len(RATINGS)
    assert {r.listener for r in study.ratings} == {"Max", "SD", "L3", "L4"}


@pytest.mark.parametrize(
    ("heading", "word"), [("session_test_id", "MOS"), ("group", "media"), ("codec", "std")]
)
def test_a_first_cell_that_reads_like_a_summary_loses_no_rating(saved, heading, word):
    header, *rows = CLEAN.splitlines()
    text = lines([[heading, header], *([word, row] for row in rows), ["", "Mean,item1,new,50"]])
    study = load_study([saved(text)])
    assert {r[:3]: r.score for r in study.ratings} == SCORES
    assert "('Mean'; line 42)" in study.notes[1]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("condition,score", [f"c{n},50" for n in range(201)], "201 conditions, and the limit"),
        ("condition,correct", [f"c{n},1" for n in range(201)], "201 conditions, and the limit"),
        ("attribute,correct", [f"a{n},1" for n in range(51)], "51 attributes, and the limit"),
    ],
    ids=["ratings", "choices", "attributes"],
)
def test_too_many_levels_are_refused(saved, header, rows, message):
    with pytest.raises(EsferaError, match=message):
        load_study([saved(lines([["listener", header], *(["L1", row] for row in rows)]))])


@pytest.mark.parametrize(
    ("columns", "rows", "message"),
    [(2, 400_000, "300000 answers"), (1500, 1000, "300000 answers"), (5000, 1, "5001 columns")],
)
def test_an_oversized_table_is_refused(saved, columns, rows, message):
    header = ["condition", *(f"L{n}" for n in range(columns))]
    with pytest.raises(EsferaError, match=message):
        load_study([saved(lines([header]) + "a,1,1\n" * rows)])


def test_a_name_with_a_decomposed_accent_can_be_typed(saved):
    path = saved(CLEAN.replace("anchor70", "a\N{COMBINING ACUTE ACCENT}spero"))
    assert load_study([path], Reading(mid_anchor="áspero")).mid_anchor == "áspero"


def test_only_selects_by_what_was_read_and_not_by_the_cells(saved):
    wide = load_study([saved(by_listener())], Reading(only=("listener=l2", "condition=new")))
    assert [r[:3] for r in wide.ratings] == [("L2", item, "new") for item in ITEMS]
    # Each listener's group is on their first row alone, and the second file has no expert.
    given = [r._replace(group="expert" * (r == RATINGS[0])) for r in RATINGS]
    paths = [
        saved(long_text(part, extra=("group",)), name)
        for name, part in (("a.csv", given[:20]), ("b.csv", given[20:]))
    ]
    experts = load_study(paths, Reading(only=("group=expert",)))
    assert [r[:4] for r in experts.ratings] == [r[:4] for r in RATINGS[:10]]


def test_tables_of_one_name_are_told_apart_by_their_folders(tmp_path):
    text = "session_test_id,trial_id,rating_stimulus,rating_score\nt,one,a,50\nt,one,b,60\n"
    for folder in (folders := [tmp_path / "sphere", tmp_path / "headphones"]):
        folder.mkdir()
        (folder / "mushra.csv").write_text(text)
    study = load_study([*folders, folder / "mushra.csv"], Reading({"playback": "file"}))
    assert [(r.listener, r.playback) for r in study.ratings if r.condition == "a"] == [
        ("sphere-1", "sphere"),
        ("headphones-1", "headphones"),
    ]


def test_missing_ratings_are_reported_and_never_filled_in(saved):
    given = [RATINGS[0], RATINGS[2]._replace(score=None), *RATINGS[3:]]
    result = analyzed(saved(long_text(given), encoding="utf-16"))
    gaps = {(gap["listener"], gap["item"], gap["condition"]) for gap in result["missing"]}
    assert gaps == {RATINGS[1][:3], RATINGS[2][:3]}
    rest = [r.score for r in RATINGS[3:] if r.condition == "old"]
    assert (result["conditions"]["old"]["n"], result["conditions"]["old"]["mean"]) == (
        7,
        approx(sum(rest) / 7),
    )


def test_files_can_be_playbacks_and_rows_can_be_chosen(saved):
    lower = long_text([r._replace(score=r.score / 2) for r in RATINGS])
    paths = saved(CLEAN, "sphere.csv"), saved(lower, "headphones.csv")
    result = analyzed(*paths, "--column", "playback=file", "--no-screening")
    assert result["cells"]["playback"]["headphones"]["reference"]["mean"] == 50
    part = analyzed(*paths, "--only", "file=sphere", "--only", "item=ITEM2")
    assert (part["conditions"]["reference"]["mean"], part["conditions"]["new"]["n"]) == (100, 4)


def test_webmushra_bs1116_gives_difference_grades_and_tells_listeners_apart(saved):
    header = (
        "session_test_id,age,trial_id,rating_reference,rating_non_reference,"
        "rating_reference_score,rating_non_reference_score,rating_time,choice_comment\n"
    )
    grades = [(30, "C1", 5, 4), (30, "C2", 5, 2), (30, "C2", 5, 3), (30, "C1", 4.5, 5)]
    grades += [(41, "C1", 5, 5), (41, "C2", 5, 1)]
    rows = [["t", age, "one", "reference", name, a, b, 900, ""] for age, name, a, b in grades]
    result = analyzed(saved(header + lines(rows), "bs1116.csv").parent)
    assert result["method"] == "bs1116" and len(result["listeners"]) == 3
    assert [s["mean"] for s in result["conditions"].values()] == approx([-0.5 / 3, -3])
    found = [(t["hits"], t["trials"], t["undecided"]) for t in result["choices"]["condition"]]
    assert found == [(1, 2, 1), (3, 3, 0)]


def test_webmushra_paired_comparisons_give_a_binomial_test(saved):
    header = (
        "session_test_id,participant,trial_id,choice_reference,choice_non_reference,"
        "choice_answer,choice_time,choice_comment\n"
    )
    answers = ["correct"] * 9 + ["incorrect", "undecided", "unknown"]
    rows = [["t", f"P{n}", "one", "reference", "C1", a, 900, ""] for n, a in enumerate(answers)]
    result = analyzed(saved(header + lines(rows)))
    [tally] = result["choices"]["condition"]
    assert (tally["condition"], tally["undecided"], tally["p"]) == ("C1", 2, approx(11 / 1024))
    assert result["anova"]["condition"]["F"] is None and result["conditions"] == {}


WORDS = ["listener", "condition", "score", "item", "correct", "group", "mean", "ref", "L1", "L2"]


@given(
    st.lists(
        st.lists(st.sampled_from([*WORDS, "", "1", "5", "90", "-3", '"']), max_size=5), max_size=6
    )
)
def test_any_table_is_analysed_or_refused_with_a_message(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(lines(rows))
    with contextlib.suppress(EsferaError):
        study, plan = load_study([path]), Plan(resamples=100)
        assert "excluded" in json.dumps(as_json(study, plan, analyze(study, plan)), allow_nan=False)
