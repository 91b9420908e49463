"""What the examples in tests/manual/test_calibration.py leave out."""

import _thread
import errno
import itertools
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from esfera.dsp.errors import EsferaError
from esfera.layouts.loading import load_layout
from esfera.renderer import drivers, playout, portaudio
from esfera.renderer.calibration import sound_card
from esfera.renderer.calibration.room import SimulatedRoom
from esfera.renderer.live import Live
from support.calibrating import calibrate, stored
from support.room_cards import RoomCards
from support.shoebox import FULL_SCALE_SPL, RATE, Shoebox


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _no_plots(monkeypatch):
    """They take longer than the rest, and the manual's tests draw them all."""
    monkeypatch.setattr("esfera.renderer.calibration.report.figure", lambda plot, caption: caption)


pytestmark = pytest.mark.usefixtures("_no_plots")


def test_a_recorded_calibrator_and_a_sensitivity_line_give_the_level(tmp_path):
    calibrate("--to", "stereo", "--write-signal", "s.wav")
    room = Shoebox(load_layout("stereo"))
    heard = room.record(soundfile.read("s.wav")[0].T, rate=44_100)[0]
    soundfile.write("r.wav", np.c_[0 * heard, heard], 44_100, "PCM_24")
    given = ["--to", "stereo", "--recording", "r.wav", "--mic-channel", 2, "-o", "room.yaml"]
    Path("umik.txt").write_text('"Sens Factor =-1dB, SERNO: 1"\n20 0\n20000 0\n')
    assert "estimate" in calibrate(*given, "--mic-file", "umik.txt")
    first = Path("room.yaml").read_text()
    assert stored("room.yaml")["estimate"] and "estimate" in Path("room.html").read_text("utf-8")

    tone = 10 ** ((94 - FULL_SCALE_SPL) / 20) * np.sin(2 * np.pi * np.arange(2 * RATE) / 48)
    soundfile.write("tone.wav", np.c_[0 * tone, tone], RATE)
    calibrate(*given, "--calibrator", 94, "--calibrator-recording", "tone.wav", "--target", 75)
    (kept,) = tmp_path.glob("room.2*.yaml")
    assert kept.read_text() == first and "estimate" in kept.with_suffix(".html").read_text("utf-8")
    levels, times = room.errors("room.yaml", "stereo", target=75)
    assert np.abs(list(levels.values())).max() < 0.25 and np.ptp(list(times.values())) < 2


def test_the_sound_level_of_a_recording_and_an_overload(caplog):
    tone = np.sin(2 * np.pi * np.arange(2 * RATE) / 48)
    soundfile.write("tone.wav", np.c_[np.clip(2 * tone, -1, 1), tone / 10], RATE)
    given = ["--sound-level", "--full-scale-spl", 100, "--recording", "tone.wav", "--mic-channel"]
    assert calibrate(*given, 2).splitlines()[1].split()[:3] == ["A", "80.0", "80.0"]
    assert "overloads" not in caplog.text
    calibrate(*given, 1)
    assert "overloads" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--walk --handheld", "exclude each other"),
        ("--calibrator 94 --full-scale-spl 120", "exclude each other"),
        ("--simulate --device null", "exclude each other"),
        ("--sound-level --recording r.wav --seconds 5", "exclude each other"),
        ("--handheld --eq", "no use with --handheld.* --recording or a microphone"),
        ("--walk -o room.yaml", "--output has no use with --walk"),
        ("--write-signal s.wav --target 78", "no use with --write-signal"),
        ("--readings r.csv --full-scale-spl 120", "no use with --readings"),
        ("--recording r.wav --device null", "no use with --recording"),
        ("--simulate --web", "use it with --handheld"),
        ("--simulate --max-boost 2", "without --eq"),
        ("--handheld --http-port 0", "without --web"),
        ("--simulate --to binaural", "no loudspeakers"),
        ("--simulate --fault daed=1", "Did you mean 'dead'"),
        ("--simulate -o nowhere/room.yaml", "cannot be written"),
        ("--simulate -o room.wav", r"End the name in \.yaml"),
        ("--device null --full-scale-spl 120", "--simulate"),
        ("--recording r.wav", "absolute level is unknown"),
        ("--recording r.wav --meter-reading ask", "give the dBA of loudspeaker 1"),
        ("--recording r.wav --full-scale-spl 120 --mic-channel 2", "no channel 2"),
    ],
)
def test_mistakes_are_refused_before_any_sound(tmp_path, monkeypatch, options, message):
    monkeypatch.setenv("ESFERA_TOKEN", "set for other commands")
    soundfile.write("r.wav", np.zeros(100), RATE)
    with pytest.raises(EsferaError, match=message):
        calibrate(*options.split())
    assert [path.name for path in tmp_path.iterdir()] == ["r.wav"]


def from_readings(first_dba):
    Path("r.csv").write_text(f"1,{first_dba}\n2,78\n")
    return calibrate("--to", "stereo", "--readings", "r.csv")


def test_a_rehearsal_never_replaces_a_real_result():
    from_readings(80)
    with pytest.raises(EsferaError, match="never replaces a real result"):
        calibrate("--to", "stereo", "--simulate")


@pytest.mark.parametrize(("writes", "trim_in_force"), [(0, -2), (1, -2), (2, -5)])
def test_a_disk_that_fills_loses_no_earlier_result(tmp_path, monkeypatch, writes, trim_in_force):
    from_readings(80)
    earlier = {path.read_bytes() for path in tmp_path.glob("calibration.*")}
    count, fsync = itertools.count(), os.fsync

    def filling(descriptor):
        if not os.path.isdir(descriptor) and next(count) >= writes:  # noqa: PTH112
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(EsferaError, match="No space left"):
        from_readings(83)
    assert earlier <= {path.read_bytes() for path in tmp_path.glob("calibration.*")}
    assert stored("calibration.yaml")["outputs"][0]["trim_db"] == trim_in_force
    assert Path("calibration.html").exists() == (trim_in_force == -2), "it is of another result"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.realtime
def test_one_asked_reading_gives_the_microphone_its_scale():
    room = SimulatedRoom(load_layout("stereo"), RATE)
    typed = "".join(f"{room.meter(*now)}\n" for now in [(None, 0), (1, -12), (1, -2)])
    given = ["--simulate", "--meter-reading", "ask", "--start-level", -12]
    calibrate("--to", "stereo", *given, input=typed)
    assert stored("calibration.yaml")["full_scale_spl"] == pytest.approx(120, abs=0.1)


@pytest.mark.realtime
def test_a_lost_sound_card_ends_a_hand_held_round_and_leaves_the_earlier_result(monkeypatch):
    from_readings(80)
    playing, answers, start = [], ["35", "78"], Live.start
    monkeypatch.setattr(Live, "start", lambda live: (playing.append(live), start(live)))

    def answer(question):
        if not answers:
            playing[0].session.report("The card has stopped playing.")
        return answers.pop(0) if answers else "louder"

    monkeypatch.setattr("builtins.input", answer)
    given = ["--to", "stereo", "--handheld", "--device", "null", "--start-level", -10]
    assert "round has ended" in calibrate(*given, status=1)
    assert stored("calibration.yaml")["complete"]
    assert stored("calibration.partial.yaml")["outputs"][0]["trim_db"] == -10


@pytest.mark.realtime
def test_the_walk_names_each_loudspeaker():
    said = calibrate("--to", "stereo", "--walk", "--device", "null", "--seconds", 1)
    assert [line[:26] for line in said.splitlines()] == [
        "Loudspeaker 1: azimuth 30,",
        "Loudspeaker 2: azimuth -30",
    ]


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("microphone", "unplugged"), [("card", None), ("card", "card"), ("usb", "usb")]
)
def test_ctrl_c_or_a_lost_device_silences_and_keeps_the_measurements(
    monkeypatch, microphone, unplugged
):
    cards = RoomCards(lambda: cards.unplug(unplugged) if unplugged else _thread.interrupt_main())
    monkeypatch.setattr(portaudio, "_module", lambda: cards.module)
    monkeypatch.setattr(portaudio, "_fresh_copy", lambda library: object())
    monkeypatch.setattr(playout, "_WATCH_SECONDS", 0.5)
    monkeypatch.setattr(sound_card, "_STALL_SECONDS", 0.6)
    monkeypatch.setattr(drivers, "_CLOSE_SECONDS", 0.3)
    given = ["--to", "stereo", "--device", "card", "--input-device", microphone]
    with cards:
        said = calibrate(*given, "--full-scale-spl", 120, "--start-level", -10, status=1)
    assert ("device was lost" if unplugged else "Ctrl-C") in said and "incomplete" in said
    assert cards.seconds_of_sound_after < (1.2 if unplugged else 0.3)
    first, second = stored("calibration.yaml")["outputs"]
    assert first["result"] == "pass" and second["faults"] == ["unmeasured"]
