import json

import numpy as np
import pytest
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.dsp.errors import EsferaError
from esfera.layouts import load_layout
from esfera.renderer.offline import render
from support import ROOT
from support.acoustics import JAULAB, RATE, energies, noise, plane_wave


def layout(*args):
    command = ["layout", *map(str, args)]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False).stdout


def warnings(*args):
    return " ".join(json.loads(layout(*args, "--json"))["report"]["warnings"])


def test_json_lists_only_real_full_range_loudspeakers_and_reads_back(tmp_path):
    text = layout("5.1", "--json")
    keys = ("channel", "azimuth", "elevation", "distance")
    found = [[speaker[key] for key in keys] for speaker in json.loads(text)["speakers"]]
    assert found == [[1, 30, 0, 1], [2, -30, 0, 1], [3, 0, 0, 1], [5, 110, 0, 1], [6, -110, 0, 1]]
    (tmp_path / "saved.json").write_text(text)
    assert load_layout(tmp_path / "saved.json") == load_layout("5.1")


def test_warnings_of_gaps_and_of_too_high_an_order(tmp_path):
    assert warnings("jaulab") == ""
    assert "order 5 is too high for this layout, which resolves order 3" in warnings(
        "jaulab", "--set", "field.order=5"
    )
    assert "no coverage below elevation 0" in warnings("dome25")
    assert "within 70 degrees of azimuth 180, elevation 0" in warnings("5.1")
    assert "level varies" in warnings("5.1", "--decoder", "sampling")
    assert "level varies" not in warnings("5.1")
    backless = "\n".join(f"{a},{e}" for a, e in JAULAB if abs(a) < 130 or abs(e) > 50)
    (tmp_path / "room.csv").write_text(f"az,el\n{backless}")
    assert "gap in coverage" in warnings(tmp_path / "room.csv")


def test_the_advice_for_x_y_z_leads_to_a_layout_that_plays(tmp_path):
    table, room = tmp_path / "room.csv", tmp_path / "room.yaml"
    table.write_text("x,y,z\n0,2,0\n2,0,0\n0,-2,0\n-2,0,0")
    with pytest.raises(EsferaError, match="--axes right,front,up -o"):
        layout(table, "-o", room)
    assert not room.exists()
    layout(table, "--axes", "right,front,up", "-o", room)
    assert energies(render(plane_wave(noise(0.05), 90, 0), RATE, to=room)).argmax() == 3


def test_conversion_keeps_the_crossover_and_can_add_a_decoder(tmp_path):
    sample, path = ROOT / "tests/layouts/samples/version1.yaml", tmp_path / "a.yml"
    layout(sample, "--decoder", "EPAD", "--set", "decoder.weights=basic", "-o", path)
    saved = load_layout(path)
    assert saved.subwoofer_crossover == 90 and saved.decoder.weights == "basic"
    assert np.shape(saved.decoder.matrix) == (4, 4)  # these four resolve only first order
    assert "Bass below 90 Hz" in layout(path, "--decoder", "file")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--plot", "maps.doc"], "end a plot's name"),
        (["-o", "room.csv"], "end the name in .yaml"),
        (["--decoder", "file"], "holds no decoder matrix"),
        (["--decoder", "best"], "'allrad', 'epad'"),
        (["--set", "master.gain=-6"], "only field.order and the decoder's keys"),
        (["--set", "field.order=8"], "field.order"),
    ],
)
def test_mistakes_leave_no_file(args, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(EsferaError, match=message):
        layout("jaulab", *args)
    assert not list(tmp_path.iterdir())
