"""Sound files, scenes and paths that arrive over OSC."""

import os

import numpy as np
import pytest
import soundfile

from support.acoustics import RATE, noise
from support.server import message, pink_at

pytestmark = pytest.mark.realtime


def test_bad_files_are_refused_and_the_sound_goes_on(osc, folder):
    soundfile.write(folder / "seven.wav", np.zeros((100, 7)), RATE)
    soundfile.write(folder / "nan.wav", np.array([0, np.nan]), RATE, "FLOAT")
    (folder / "cut.wav").write_bytes((folder / "field.wav").read_bytes()[:5000])
    (folder / "typo.yaml").write_text("sources:\n  - {signal: pink, azimut: 3}")
    (folder / "twice.yaml").write_text(
        "speakers: [{channel: 5, azimuth: 0}, {channel: 5, azimuth: 9}]"
    )
    pink_at(osc, 64.5, 15.5)
    for address, name, words in [
        ("/source/1/file", "seven.wav", "7 channels"),
        ("/source/1/file", "nan.wav", "NaN"),
        ("/source/1/file", "cut.wav", "truncated"),
        ("/source/1/file", "absent.wav", "no such file"),
        (
            "/scene/load",
            "typo.yaml",
            "line 2: sources.1: unknown key 'azimut'. Did you mean 'azimuth'?",
        ),
        ("/layout", "twice.yaml", "twice"),
        ("/record/start", "field.wav", "never replaces"),
    ]:
        assert words in osc.refusal(message(address, name))
    assert osc.loudest() == 8 and osc.get("/source/1/signal") == "pink"


def test_a_fault_deep_in_a_playing_file_is_reported(osc, folder):
    soundfile.write(folder / "late.wav", np.r_[noise(1.2), np.nan], RATE, "FLOAT")
    osc.send("/source/1/file", "late.wav")
    assert "NaN at 1.200 s" in osc.until("/error")[-1][1][1]


@pytest.mark.parametrize(
    "address", ["/source/1/file", "/scene/load", "/scene/save", "/record/start", "/layout"]
)
def test_paths_outside_the_folder_are_refused(osc, folder, tmp_path, address):
    link = folder / f"link{len(address)}{address[-1]}"
    link.symlink_to(tmp_path)
    for path in (
        tmp_path / "x.yaml",
        os.path.relpath(tmp_path / "x.yaml", folder),
        link / "x.yaml",
    ):
        assert "outside the folders" in osc.refusal(message(address, str(path)))
    assert not list(tmp_path.iterdir())


def test_a_loaded_scene_cannot_reach_outside_lift_the_ceiling_or_undo_a_panic(
    osc, folder, tmp_path
):
    (folder / "out.yaml").write_text(f"sources: [{{file: {tmp_path}/x.wav}}]")
    assert "outside the folders" in osc.refusal(message("/scene/load", "out.yaml"))
    (folder / "loud.yaml").write_text(
        "{master: {ceiling: 0, gain: 24}, sources: [{signal: sine, gain: 24}]}"
    )
    osc.set("/panic")
    osc.send("/scene/load", "loud.yaml")
    assert osc.get("/master/mute") == 1
    osc.set("/meter/reset")
    osc.set("/master/mute", 0)
    osc.loudest()
    assert osc.get("/meter/programme/true_peak") == pytest.approx(-12, abs=0.3)
    assert osc.get("/status/limiting") > 20


def test_a_saved_scene_comes_back(osc, folder):
    osc.send("/source/3/file", "field.wav")
    osc.send("/source/3/name", "no: 010")
    osc.send("/decoder/weights", "in-phase")
    osc.send("/scene/save", "saved.yaml")
    osc.set("/scene/load", "empty.yaml")
    assert (
        osc.get("/source/3/file") == "" and "file: field.wav" in (folder / "saved.yaml").read_text()
    )
    osc.set("/scene/load", "saved.yaml")
    assert (osc.get("/source/3/name"), osc.get("/decoder/weights")) == ("no: 010", "in-phase")
