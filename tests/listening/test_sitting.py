import errno
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from esfera.dsp.errors import EsferaError
from esfera.dsp.native.state import Processor
from esfera.layouts.loading import load_layout
from esfera.listening.order import plan_trials
from esfera.listening.results import read_results
from esfera.listening.roster import Refusal
from esfera.listening.sitting import Health, health_of
from esfera.renderer.calibration.applying import CalibrationFile
from esfera.renderer.calibration.result import Calibration, fingerprint, save_calibration
from support.listening import RATE, Room, define, listen, prepare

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
    room.health = Health(3)
    room.answer()
    sitting.play("1")
    room.health = Health(4)
    room.answer()
    assert [answer.dropouts for answer in read_results(room.folder)[0].answers] == [0, 1]


def test_after_a_panic_nothing_sounds_until_play_is_pressed_and_the_trial_is_marked(tmp_path):
    room, sitting = begun(tmp_path)
    sitting.play("1")
    room.health = Health(silenced=True)
    sitting.watch()
    with pytest.raises(Refusal, match="no_sound"):
        sitting.play("2")
    room.health = Health()
    assert not room.pull(4096)[:, 1024:].any()
    sitting.play("1")
    assert room.pull(1024).any()
    room.answer()
    room.answer()
    assert [answer.dropouts for answer in read_results(room.folder)[0].answers] == [1, 0]


@pytest.mark.parametrize(("cap_dba", "marked"), [(60, True), (100, False)])
def test_the_level_cap_marks_a_trial_that_it_turns_down(tmp_path, cap_dba, marked):
    room, sitting = begun(tmp_path)
    outputs = [{"channel": 1}, {"channel": 2}]
    made = Calibration(fingerprint=fingerprint(load_layout("stereo")), outputs=outputs)
    save_calibration(made, tmp_path / "room.yaml")
    level = CalibrationFile(tmp_path / "room.yaml").watch(room.session, cap_dba)
    status = SimpleNamespace(dropouts=0, lost=False)
    sitting.play("R")
    room.pull(RATE // 2)
    room.health = health_of(SimpleNamespace(status=status, session=room.session, sound_level=level))
    sitting.watch()
    room.health = Health()
    room.answer()
    assert read_results(room.folder)[0].answers[0].dropouts == marked


@pytest.mark.parametrize("to", [None, "binaural"])
def test_the_first_play_needs_no_code_that_was_not_loaded_before(tmp_path, monkeypatch, to):
    prepare(path := define(tmp_path), to)  # as on a second start, when nothing is rendered
    built, new = [], Processor.__new__
    monkeypatch.setattr(Processor, "__new__", lambda cls, *a, **k: built.append(cls) or new(cls))
    room = Room(path, to)
    before = set(built)
    room.sitting.begin()
    room.sitting.play("R")
    assert room.pull(1024).any() and set(built) == before


def test_training_plays_everything_does_not_count_and_resumes(tmp_path):
    room, sitting = begun(tmp_path, training="full", groups=["lay", "expert"], break_after=0.006)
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
    (saved,) = read_results(room.folder)
    assert [len(a.scores) for a in saved.answers if not a.training] == [5, 5]
    assert saved.group == "lay"


def test_a_break_comes_between_trials_and_is_noted(tmp_path):
    room, sitting = begun(tmp_path, break_after=0.006)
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


def test_on_a_full_disk_the_answer_stays_on_the_page_and_the_earlier_ones_on_disk(
    tmp_path, monkeypatch, caplog
):
    room, sitting = begun(tmp_path)
    room.answer()
    before = {path: path.read_bytes() for path in room.folder.iterdir()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(Refusal, match="not_saved"):
        patch.setattr(os, "fsync", full)
        room.answer()
    assert re.search(r"L01.*cannot be written \(No space.*page keeps L01's answer", caplog.text)
    assert {path: path.read_bytes() for path in room.folder.iterdir()} == before
    assert sitting.view()["number"] == 2
    sitting.next()
    assert [len(answer.scores) for answer in read_results(room.folder)[0].answers] == [5, 5]


def test_a_kill_in_the_middle_of_a_save_leaves_the_earlier_answers_to_resume_from(tmp_path):
    room, _ = begun(tmp_path)
    room.answer()
    (path,) = room.folder.iterdir()
    dying = (
        "import os, pathlib, sys; from esfera.files.atomic import write_text; "
        "os.fsync = lambda descriptor: os._exit(9); write_text(pathlib.Path(sys.argv[1]), '{')"
    )
    assert subprocess.run([sys.executable, "-c", dying, path]).returncode == 9
    assert len(list(room.folder.iterdir())) == 2
    room = Room(tmp_path / "test.yaml")
    room.sitting.begin(*room.sitting.view()["unfinished"])
    assert room.sitting.view()["number"] == 2
    room.answer()
    assert [saved.complete for saved in read_results(room.folder)] == [True]


def test_two_servers_never_overwrite_each_others_answers(tmp_path):
    first, _ = begun(tmp_path)
    second = Room(tmp_path / "test.yaml")
    second.sitting.begin("L01")
    first.sitting.comment("a\N{NO-BREAK SPACE}b")
    first.answer()
    first.answer()
    with pytest.raises(Refusal, match="not_saved"):
        second.answer()
    assert read_results(first.folder)[0].complete


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--results", "test.yaml/inside"], "cannot be written.*--results"),
        (["--max-dba", "90"], "Give --calibration too"),
    ],
)
def test_an_unwritable_results_folder_or_a_blind_cap_is_refused_before_any_trial(
    tmp_path, monkeypatch, capsys, options, message
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(EsferaError, match=message):
        listen(define(tmp_path), "--device", "null", *options)
    assert not capsys.readouterr().out


def test_results_of_version_1_still_read():
    (saved,) = read_results(SAMPLE)
    (answer,) = saved.answers
    assert saved.complete and answer.item == "itemone"
    assert answer.scores["reference"] == 100 and len(answer.scores) == 5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"version": 1', '"version": 2', "Upgrade"), ('"seed"', '"sed"', "seed"), ("}", "", "JSON")],
)
def test_damaged_results_are_named(tmp_path, old, new, message):
    (tmp_path / SAMPLE.name).write_text(SAMPLE.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(EsferaError, match=f"L01.*{message}"):
        read_results(tmp_path)
