import itertools
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from esfera.dsp.errors import EsferaError
from esfera.listening import webmushra
from esfera.listening.loading import load_definition, save_definition
from esfera.listening.order import plan_trials, seed_for
from support import ROOT, real_data
from support.listening import noise, prepare, save, write

BASE = {
    "conditions": {name: {"order": order} for order, name in enumerate("abc", 1)},
    "items": [{"name": f"i{n}", "file": f"{n}.wav"} for n in range(5)],
}


def definition(folder, **keys):
    return load_definition(save(folder, **BASE | keys)).definition


def test_200_listeners_meet_items_and_the_hidden_reference_evenly(tmp_path):
    test = definition(tmp_path, seed=1, training="none")
    orders = [plan_trials(test, seed_for(test, f"L{n}")) for n in range(200)]
    places = Counter((n, trial.item) for order in orders for n, trial in enumerate(order))
    slots = Counter(trial.stimuli.index("reference") for order in orders for trial in order)
    assert len(places) == 25 and chisquare(list(places.values())).pvalue > 0.01
    assert len(slots) == 6 and chisquare(list(slots.values())).pvalue > 0.01
    assert orders[7] == plan_trials(test, seed_for(test, "L7"))


@pytest.mark.parametrize(
    ("keys", "per_item"),
    [
        ({"method": "mushra", "repeats": 2}, 2),
        ({"method": "single"}, 3),
        ({"method": "paired"}, 3),
        ({"method": "paired", "scale": "comparison", "anchors": "7kHz"}, 6),
        ({"method": "Triple"}, 3),
        ({"method": "ABX", "repeats": 4}, 12),
        ({"method": "forced_choice"}, 3),
    ],
)
def test_every_method_covers_its_cells_and_never_repeats_an_item_at_once(tmp_path, keys, per_item):
    test = definition(tmp_path, **keys)
    for seed in range(20):
        order = plan_trials(test, seed)
        assert [trial.training for trial in order] == [True] + [False] * 5 * per_item
        assert set(Counter(trial.item for trial in order[1:]).values()) == {per_item}
        assert all(one.item != other.item for one, other in itertools.pairwise(order))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mehtod": "abx"}, "line 19: unknown key 'mehtod'. Did you mean 'method'"),
        ({"version": 2}, "upgrade Esfera"),
        ({"scale": "comparison"}, "method: paired"),
        ({"scale": "attribute"}, "name the scale's ends"),
        ({"scale": {"name": "quality", "step": 3}}, "do not lead from 1 up to 5"),
        ({"method": "abx", "scale": "quality"}, "Remove the scale"),
        ({"anchors": ["5kHz"]}, "no anchor '5kHz'"),
        ({"conditions": {"Reference": "a.wav"}}, "adds 'Reference' itself"),
        ({"conditions": {}}, "no conditions"),
        ({"items": [{"name": "x"}]}, "no reference"),
        ({"items": [{"name": "x", "file": "x.wav"}] * 2}, "two items"),
        ({"items": [{"name": "x", "sources": [{"speaker": 3}]}]}, "unknown key 'speaker'"),
        ({"items": [{"scene": "x.yaml", "format": "fuma"}]}, "format describes the item's file"),
        ({"questionnaire": [{"name": "age", "low": 18}]}, "type: number"),
        ({"questionnaire": [{"name": "a", "type": "number", "low": 9, "high": 1}]}, "swap them"),
        ({"items": ["x.wav"] * 501}, "at most 500"),
        ({"level_range": 6}, "less than or equal to 4"),
        ({"loudness": 0}, "-60 to -10"),
        ({"words": {"sumbit": "Go"}}, "Did you mean 'submit'"),
        ({"method": "single", "repeats": 100, "anchors": ["3,5 kHz", "7KHZ"]}, "2500 trials"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, message):
    with pytest.raises(EsferaError, match=rf"test\.yaml.*{message}"):
        definition(tmp_path, **keys)


def test_short_forms(tmp_path):
    test = definition(tmp_path, items=["audio\\park.wav"], conditions=[{"name": "a", "order": 1}])
    assert test.items[0].name == "park" and test.conditions["a"].order == 1


def test_prose_about_pages_does_not_make_a_webmushra_file(tmp_path):
    assert definition(tmp_path, notes={"pages": "five"}).notes == {"pages": "five"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_example_reads_in_both_languages_however_it_is_saved(tmp_path, encoding):
    path, text = tmp_path / "t.yaml", (ROOT / "examples/jaulab-study/study.yaml").read_text("utf-8")
    path.write_text(text, encoding, newline="\r\n")
    assert load_definition(path).definition.groups["lay"] == "No training"
    assert load_definition(path, language="es").definition.groups["lay"] == "Sin formación"


LOOSE = """\
testname: Codecs: round two # a comment
   # and another
pages:
\t- type: generic
\t  content: Note: use <b>headphones</b>.<br/>Press "Next": it's #1 <script>alert(1)</script>
\t    and then: listen
\t-
\t\t- random
\t\t- type: mushra
\t\t  id: 010
\t\t  content: |
\t\t    name: kept
\t\t  reference: audio/ref.wav
\t\t  createAnchor35: true
\t\t  stimuli:
\t\t\t  No: audio/no.wav
\t- type: finish
\t  questionnaire:
\t\t  - type: likert
\t\t    name: hand
\t\t    label: Hand: which?
\t\t    response:
\t\t     - value: l
\t\t       label: left
"""


def test_a_loose_webmushra_file_runs_and_converts(tmp_path):
    for folder in ("configs", "audio"):
        (tmp_path / folder).mkdir()
    write(tmp_path / "audio/ref.wav", noise(1))
    write(tmp_path / "audio/no.wav", noise(1) / 2)
    path = tmp_path / "configs/loose.yaml"
    path.write_text(LOOSE)
    test = load_definition(path).definition
    assert test.title == "Codecs: round two" and test.items[0].instructions == "name: kept"
    assert test.instructions == 'Note: use headphones.\nPress "Next": it\'s #1  and then: listen'
    assert test.questionnaire[0].choices == {"l": "left"}
    stimuli = prepare(path)
    assert stimuli.items["010"].names == ["reference", "No", "anchor35"]
    assert (stimuli.load("010")[0] == noise(1)).all()  # the same in both ears, at its own level
    save_definition(test, tmp_path / "saved.yaml")
    assert load_definition(tmp_path / "saved.yaml").definition == test


@pytest.mark.parametrize(
    ("kind", "method"), [("bs1116", "triple"), ("paired_comparison", "forced-choice")]
)
def test_the_other_webmushra_methods(tmp_path, kind, method):
    (tmp_path / "t.yaml").write_text(LOOSE.replace("type: mushra", f"type: {kind}"))
    test = load_definition(tmp_path / "t.yaml").definition
    assert test.method == method and test.uses_reference


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOOSE.replace("name: kept", "<a " * 200_000), "at most 20000"),
        ("pages:\n" + "  - {type: mushra, reference: a, stimuli: {a: b}}\n" * 501, "line 502.*500"),
        ("pages: " + "[" * 100_000, "nest"),
    ],
    ids=["tags", "pages", "depth"],
)
def test_an_oversized_webmushra_file_is_refused(tmp_path, text, message):
    (tmp_path / "t.yaml").write_text(text)
    with pytest.raises(EsferaError, match=message):
        load_definition(tmp_path / "t.yaml")


@given(st.integers(0, len(LOOSE)), st.integers(0, 30), st.text(" \n:-[]{}\"'#*&a", max_size=4))
def test_a_damaged_webmushra_file_converts_or_is_refused(at, cut, added):
    try:
        document, _ = webmushra.convert(LOOSE[:at] + added + LOOSE[at + cut :], ROOT / "t.yaml")
        assert document.data["items"]
    except EsferaError as error:
        assert "t.yaml" in str(error)


@pytest.mark.parametrize(
    ("name", "items", "conditions"),
    [("webmushra_default.yaml", 3, 3), ("parametric_ambisonics_config.yaml", 13, 7)],
)
def test_published_webmushra_files(name, items, conditions):
    test = load_definition(real_data(f"mushra/{name}")).definition
    assert [len(item.conditions) for item in test.items] == [conditions] * items
