"""The examples of docs/layouts.md, as printed."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from matplotlib import image
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.layouts import load_layout
from support.acoustics import RATE, tone
from support.manual import blocks, commands

PAGE = "layouts.md"


def test_every_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (studio,) = blocks(PAGE, "(?!sh)\\w+")
    Path("studio.yaml").write_text(studio)
    Path("positions.csv").write_text("x,y,z\n0,2,0\n2,0,0\n0,-2,0\n-2,0,0")
    soundfile.write("film.wav", np.outer(tone(997, 0.5, peak=0.1), np.arange(12) == 4), RATE)
    names, table, _, checked, _, _, metered = (
        CliRunner().invoke(build_app(), command, catch_exceptions=False).stdout
        for command in commands(PAGE)
    )

    assert "bs2051-j, 4+7+0, 7.1.4" in names and "11 full-range on 12 outputs" in table
    pixels = image.imread("maps.png")
    assert pixels.shape[1] > 1000 and np.mean(np.ptp(pixels[..., :3], axis=2) > 0.1) > 0.15
    assert load_layout("start.yaml") == load_layout("dome25")

    found = json.loads(checked)
    assert [speaker["channel"] for speaker in found["speakers"]] == [1, 2, 5, 6]
    assert "order 5 is too high" in " ".join(found["report"]["warnings"])
    decoder = json.loads(Path("studio.json").read_text())["Decoder"]
    assert np.shape(decoder["Matrix"]) == (4, 16) and decoder["SubwooferChannel"] == 4

    assert load_layout("room.yaml").speakers[1].azimuth == -90
    side_lufs = -23.01 + 1.49
    assert json.loads(metered)["programme"]["integrated_lufs"] == pytest.approx(side_lufs, abs=0.05)
