"""The examples of docs/listening-tests.md, run as printed."""

import json
import re
from urllib.request import urlopen

import numpy as np
import pytest

from esfera.control.commands import listen as command
from esfera.layouts.loading import load_layout
from esfera.listening.results import read_results
from esfera.renderer.calibration.result import Calibration, fingerprint, save_calibration
from support.listening import listen, noise, write
from support.manual import blocks, commands

PAGE = "listening-tests.md"
CHECK, *RUNS = commands(PAGE)
STIMULI = {"reference", "FOA", "DirAC", "codec", "anchor35", "anchor70", "anchor_spatial"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (text,) = blocks(PAGE, "yaml")
    (tmp_path / "test.yaml").write_text(text.replace("duration: 10", "duration: 0.5"), "utf-8")
    (tmp_path / "coded").mkdir()
    park, alto, bass = noise(4, 1.5), noise(1, 0.5, 1), noise(1, 0.5, 2)
    duet = np.tile(alto + bass, (4, 1))
    sounds = {"park": park, "alto": alto, "bass": bass, "coded/park": park / 2, "coded/duet": duet}
    for name, sound in sounds.items():
        write(tmp_path / f"{name}.wav", sound)
    outputs = [{"channel": channel} for channel in range(1, 25)]
    made = Calibration(fingerprint=fingerprint(load_layout("jaulab")), outputs=outputs)
    save_calibration(made, tmp_path / "sphere.yaml")
    return tmp_path


def test_the_check_lists_every_stimulus_at_one_loudness(study, capsys, caplog):
    listen(*CHECK[1:])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert {(row[0], row[2]) for row in rows} == {(i, s) for i in ("park", "duet") for s in STIMULI}
    assert [float(row[-2]) for row in rows] == pytest.approx([-23] * 14, abs=0.1)
    assert "2 items for 3 systems" in caplog.text


@pytest.mark.parametrize("run", RUNS, ids=" ".join)
def test_a_run_serves_its_page_and_keeps_the_design(study, capsys, monkeypatch, run):
    states = []

    def visit(*running):
        with urlopen(re.search(r"^ready.* (http\S+)", capsys.readouterr().out)[1] + "state") as got:
            states.append(json.load(got))

    monkeypatch.setattr(command, "_stand_by", visit)
    listen(*run[1:], "--device", "null", "--http-port", 0, "--osc-port", 0, "--listener", "L1")
    assert [(state["phase"], state["code"]) for state in states] == [("questionnaire", "L01")]
    (saved,) = read_results(study / "test-results")
    assert set(saved.order[0].stimuli) == STIMULI
    assert saved.design.playback == ("headphones" if "binaural" in run else "loudspeakers")
    assert ("calibration" in saved.design.equipment) == ("--calibration" in run)
