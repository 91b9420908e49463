from pathlib import Path

import numpy as np
import pytest
import soundfile

from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.applying import CalibrationFile
from esfera.renderer.calibration.room import SimulatedRoom
from support.calibrating import JackRoom, calibrate, line_with, running, stored
from support.manual import blocks, commands
from support.shoebox import FULL_SCALE_SPL, RATE, Shoebox, alignment_dba

PAGE = "calibration.md"
REHEARSE, MICROPHONE, WRITE, ANALYSE, TERMINAL, PHONE, TABLE = (c[1:] for c in commands(PAGE))
STEREO = ["--to", "stereo"]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_rehearsal_names_the_faults_planted_in_it():
    more = [f"--fault={fault}" for fault in ("clipping=1", "noisy=2", "weak=4", "swapped=5")]
    said = calibrate(*REHEARSE, "--to", "ring8", *more, "--start-level", -20, status=1)
    found = stored("rehearsal.yaml")
    named = [" ".join(output["faults"]) for output in found["outputs"]]
    assert named == ["clipping", "noisy", "dead", "weak", "swapped", "swapped", "inverted", ""]
    assert found["simulated"] and "Loudspeaker 7 (inverted)" in said
    assert found["outputs"][0]["trim_db"] == -10, "it went no higher once it clipped"
    assert "FAIL: dead" in Path("rehearsal.html").read_text("utf-8")


@pytest.mark.realtime
def test_the_loop_runs_through_jack_with_a_calibrator_and_the_microphone_on_a_second_device():
    Path("7000000_90deg.txt").write_text('"Sens Factor =-1dB, SERNO: 7000000"\n20 0\n20000 0\n')
    given = [*MICROPHONE, *STEREO, "--block", 0, "--start-level", -15]
    with JackRoom() as jack, running(*given, env=jack.server.environment) as process:
        jack.calibrator_spl = 94
        print(file=process.stdin)
        scale = line_with("--full-scale-spl is", process).split()[-1].rstrip(".")
        jack.calibrator_spl = None
        print(file=process.stdin)
        line_with("The loudspeakers played", process)
        jack.stop_freewheeling()
        said = process.stdout.read()
        assert process.wait() == 0, said
    assert float(scale) == pytest.approx(120, abs=0.02)
    room, arrivals = SimulatedRoom(load_layout("stereo"), RATE), []
    for output in stored("room.yaml")["outputs"]:
        click = np.zeros((2, RATE))
        click[output["channel"] - 1, 0] = 0.5
        response = 2 * room.hear(click)[0]
        level = alignment_dba(response) + 120 - FULL_SCALE_SPL + output["trim_db"]
        assert output["verified"] and level == pytest.approx(78, abs=0.25)
        arrivals.append(np.abs(response).argmax() + round(output["delay_ms"] * 48))
    assert np.ptp(arrivals) <= 2


def test_a_recording_calibrates_and_a_second_one_proves_it():
    room = Shoebox(load_layout("stereo"))
    for proof, verdict in [([], "dBA, by prediction."), (["--calibration", "room.yaml"], "dBA.")]:
        calibrate(*WRITE, *STEREO, *proof)
        heard = room.record(soundfile.read("signal.wav")[0].T, ppm=0)[0]
        soundfile.write("take.wav", heard * 10 ** ((FULL_SCALE_SPL - 120) / 20), RATE, "PCM_24")
        said = calibrate(*ANALYSE, *STEREO, *proof)
        assert f"2 of 2 loudspeakers pass at 78 ± 0.25 {verdict}" in said
    assert {"version", "date", "method", "fingerprint"} < stored("room.yaml").keys()
    assert Path("room.html").read_text("utf-8").count("<img") == 3
    levels, times = room.errors("room.yaml", "stereo")
    assert np.abs(list(levels.values())).max() < 0.25 and np.ptp(list(times.values())) < 2


def trims():
    return [output["trim_db"] for output in stored("room.yaml")["outputs"]]


@pytest.mark.realtime
def test_readings_typed_in_the_terminal_and_an_unfinished_round_leaves_the_earlier_result():
    given = [*TERMINAL, *STEREO, "--device", "null", "--start-level", -10]
    assert "not a reading" in calibrate(*given, input="35\n72\noops\n78.1\n70\n78\n")
    calibrate(*given, input="35\n78\n", status=1)
    assert trims() == pytest.approx([-4, -2], abs=0.02) and stored("room.yaml")["complete"]
    assert stored("room.partial.yaml")["outputs"][0]["trim_db"] == -10


@pytest.mark.realtime
def test_readings_typed_on_the_page(browser):
    from playwright.sync_api import expect

    here = ["--device", "null", "--listen", "127.0.0.1", "--http-port", 0]
    with running(*PHONE, *STEREO, *here, "--start-level", -10) as process:
        page = browser.new_page()
        page.goto(line_with("ready", process).split()[-1])
        for shown, typed in [
            ("Nothing is playing", "35"),
            ("Loudspeaker 1 is playing at -10.0", "<b>"),
            ("'<b>' is not a reading", "72,0"),
            ("Loudspeaker 1 is playing at -4.0", "78"),
        ]:
            expect(page.locator("form")).to_contain_text(shown, timeout=20_000)
            page.fill("#reading", typed)
            page.press("#reading", "Enter")
        expect(page.locator("#outputs .pass")).to_contain_text("78.0", timeout=20_000)
        page.get_by_role("button", name="Dead").click()
        expect(page.locator("#question")).to_contain_text("Finished", timeout=20_000)
        assert "Loudspeaker 2 (dead)" in process.stdout.read() and process.wait() == 1
    assert trims()[0] == -4


def test_readings_from_a_table():
    Path("readings.csv").write_text("channel,dba,gain_db\n1,81.5\n2,66,-10\n")
    calibrate(*TABLE, *STEREO)
    assert trims() == [-3.5, 2]


def test_the_printed_result_loads():
    (text,) = blocks(PAGE, "yaml")
    Path("room.yaml").write_text(text)
    file = CalibrationFile("room.yaml")
    file.check(load_layout("stereo"))
    assert file.calibration.outputs[1].eq[0].frequency_hz == 500
