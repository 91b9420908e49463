import json
import re
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from esfera.dsp.errors import EsferaError
from esfera.listening.order import plan_trials
from esfera.listening.results import ratings, read_results
from esfera.listening.roster import Refusal
from esfera.listening.sitting import Health
from support import esfera
from support.listening import RATE, Room, define

SAMPLE = Path(__file__).parent / "samples" / "L01.loudspeakers.listener.json"
METHODS = [
    {"method": "mushra"},
    {"method": "multiple"},
    {"method": "single", "scale": {"name": "attribute", "labels": ["narrow", "wide"]}},
    {"method": "paired"},
    {"method": "paired", "scale": "continuous-comparison"},
    {"method": "triple"},
    {"method": "abx"},
    {"method": "forced-choice"},
    {"method": "forced-choice", "pairs": "reference"},
]


def begun(folder, **keys):
    room = Room(define(folder, **keys))
    room.sitting.begin()
    return room, room.sitting


def recognise(room, label):
    """The item and condition that sound when a button is pressed, judged by the output alone."""
    room.sitting.stop()
    room.pull(4096)
    room.sitting.play(label)
    out = room.pull(1024)[:, 240:]
    return next(
        (item, name)
        for item, prepared in room.stimuli.items.items()
        for name, sound in zip(prepared.names, room.stimuli.load(item), strict=True)
        if np.allclose(out, sound[:, 240:1024], atol=1e-6)
    )


@pytest.mark.parametrize("keys", METHODS, ids=str)
def test_what_is_saved_is_what_was_heard_and_the_page_is_told_nothing(tmp_path, keys):
    room, sitting = begun(tmp_path, require_top=False, **keys)
    expected, told = [], []
    while sitting.phase == "trial":
        heard = {label: recognise(room, label) for label in sitting.view()["sounds"]}
        scores, choice = {}, None
        for score, label in enumerate(sitting.view()["sliders"], 1):
            sitting.play(label)
            sitting.rate(label, score)
            scores[heard[label][1]] = score
        if sitting.view()["choices"]:
            sitting.choose("B")
            choice = heard["B"][1]
        truth = heard.get("X") or heard.get("R")
        correct = heard["B"] == truth if choice and truth else None
        (item,) = {item for item, _ in heard.values()}
        expected.append((item, scores, choice, correct))
        told.append(json.dumps(sitting.view()))
        sitting.next()
        assert len(read_results(room.folder)[0].answers) == len(expected)
    (saved,) = read_results(room.folder)
    assert [(a.item, a.scores, a.choice, a.correct) for a in saved.answers] == expected
    assert saved.complete and saved.order == plan_trials(sitting.test, saved.seed)
    assert not re.search(f"alpha|beta|anchor|reference|itemone|{saved.seed}", "".join(told))


def test_only_the_playing_sound_can_be_graded_and_all_must_be(tmp_path):
    _, sitting = begun(tmp_path)
    for playing in ("R", "2", None):
        sitting.play(playing) if playing else sitting.stop()
        with pytest.raises(Refusal):
            sitting.rate("1", 50)
    lacks = []
    for label in "12345":
        sitting.play(label)
        lacks.append(sitting.view()["missing"]["phrase"])
        sitting.rate(label, 99)
        with pytest.raises(Refusal):
            sitting.next()
    assert lacks[-2:] == ["to_hear", "to_grade"] and sitting.view()["missing"]["phrase"] == "to_top"


def test_the_level_moves_4_db_at_most_and_only_between_trials(tmp_path):
    room, sitting = begun(tmp_path)
    for asked, given in ((-9, -4), (9, 4)):
        sitting.level(asked)
        room.pull(8192)
        sitting.play("R")
        out = room.pull(1024)[:, 240:]
        item = read_results(room.folder)[0].order[asked > 0].item
        wanted = room.stimuli.load(item)[0, :, 240:1024] * 10 ** (given / 20)
        np.testing.assert_allclose(out, wanted, atol=1e-6)
        sitting.stop()
        with pytest.raises(Refusal):
            sitting.level(0)
        room.answer()
    assert [answer.level_db for answer in read_results(room.folder)[0].answers] == [-4, 4]


@pytest.mark.parametrize("asked", [(0.3, 0.31), (5, 9), (-3, -1), (0.4, 0.1)])
def test_a_loop_is_never_under_500_ms(tmp_path, asked):
    room, sitting = begun(tmp_path)
    sitting.loop(*asked)
    sitting.play("1")
    wraps = np.flatnonzero(~room.pull(RATE + 64).any(axis=0))
    assert wraps.tolist() == [0, RATE // 2, RATE]


def test_a_dropout_marks_its_trial_unless_nothing_was_playing(tmp_path):
    room, sitting = begun(tmp_path)
    room.health = Health(3, False)
    room.answer()
    sitting.play("1")
    room.health = Health(4, False)
    room.answer()
    assert [answer.dropouts for answer in read_results(room.folder)[0].answers] == [0, 1]


def test_training_plays_everything_does_not_count_and_resumes(tmp_path):
    room, sitting = begun(tmp_path, training="full", groups=["lay", "expert"], break_minutes=1e-4)
    with pytest.raises(Refusal):
        sitting.describe({"group": "other"})
    sitting.describe({"group": "lay"})
    phases, trained = [], set()
    while sitting.phase != "done":
        phases.append(sitting.phase)
        if sitting.phase == "familiarise":
            trained |= {recognise(room, label) for label in sitting.view()["sounds"]}
        time.sleep(0.01)
        room.answer()
        assert sitting.phase in ("rest", "done")
        if sitting.phase == "rest":
            room = Room(tmp_path / "test.yaml")
            sitting = room.sitting
            assert sitting.view()["unfinished"] == ["L01"]
            sitting.begin(" l1 ")
    assert phases == ["familiarise"] * 2 + ["trial"] * 3 and len(trained) == 10
    rows = list(ratings(read_results(room.folder)[0]))
    assert len(rows) == 10 and {row.group for row in rows} == {"lay"}


def test_a_break_comes_between_trials_and_is_noted(tmp_path):
    room, sitting = begun(tmp_path, break_minutes=1e-4)
    time.sleep(0.01)
    room.answer()
    assert sitting.phase == "rest"
    time.sleep(0.1)
    sitting.next()
    room.answer()
    first, second = read_results(room.folder)[0].answers
    assert first.rest_seconds == 0 and second.rest_seconds >= 0.1


def test_codes_hold_no_name_and_nobody_is_overwritten(tmp_path):
    room, sitting = begun(tmp_path)
    room.answer()
    room.answer()
    sitting.leave()
    for typed, phrase in (("Maria", "bad_code"), ("../L1", "bad_code"), ("L01", "code_finished")):
        with pytest.raises(Refusal) as refused:
            sitting.begin(typed)
        assert refused.value.phrase == phrase
    sitting.begin()
    assert sitting.view()["code"] == "L02"
    with pytest.raises(Refusal, match="code_outdated"):
        Room(define(tmp_path, anchors="none")).sitting.begin("L02")


def test_an_answer_that_cannot_be_saved_stays_on_the_page(tmp_path):
    room, sitting = begun(tmp_path)
    shutil.rmtree(room.folder)
    with pytest.raises(EsferaError, match="cannot be written"):
        room.answer()
    assert sitting.view()["number"] == 1
    room.folder.mkdir()
    sitting.next()
    assert len(read_results(room.folder)[0].answers[0].scores) == 5


def test_an_unwritable_results_folder_is_refused_before_any_trial(tmp_path):
    path = define(tmp_path)
    done = esfera("listen", path, "--device", "null", "--results", path / "inside", status=2)
    assert "cannot be written" in done.stderr and "--results" in done.stderr and not done.stdout


def test_results_of_version_1_still_read():
    (saved,) = read_results(SAMPLE)
    scores = {(row.item, row.condition): row.score for row in ratings(saved)}
    assert saved.complete and scores["itemone", "reference"] == 100 and len(scores) == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"version": 1', '"version": 2', "Upgrade"), ('"seed"', '"sed"', "seed"), ("}", "", "JSON")],
)
def test_damaged_results_are_named(tmp_path, old, new, message):
    (tmp_path / SAMPLE.name).write_text(SAMPLE.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(EsferaError, match=f"L01.*{message}"):
        read_results(tmp_path)
