import json

import numpy as np
import pytest
from matplotlib import image
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.dsp.errors import EsferaError
from esfera.layouts import load_layout
from esfera.renderer.offline import render
from support import esfera
from support.acoustics import JAULAB, RATE, energies, noise, plane_wave


def layout(*args):
    command = ["layout", *map(str, args)]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False).stdout


def warnings(*args):
    return " ".join(json.loads(layout(*args, "--json"))["report"]["warnings"])


def test_json_lists_only_real_full_range_loudspeakers_and_reads_back(tmp_path):
    text = esfera("layout", "5.1", "--json").stdout
    keys = ("channel", "azimuth", "elevation", "distance")
    found = [[speaker[key] for key in keys] for speaker in json.loads(text)["speakers"]]
    assert found == [[1, 30, 0, 1], [2, -30, 0, 1], [3, 0, 0, 1], [5, 110, 0, 1], [6, -110, 0, 1]]
    (tmp_path / "saved.json").write_text(text)
    assert load_layout(tmp_path / "saved.json") == load_layout("5.1")


def test_warnings_of_gaps_and_of_too_high_an_order(tmp_path):
    assert warnings("jaulab") == ""
    assert "order 5 is too high for this layout, which resolves order 3" in warnings(
        "jaulab", "--order", 5
    )
    assert "no coverage below elevation 0" in warnings("dome25")
    assert "within 70 degrees of azimuth 180, elevation 0" in warnings("5.1")
    backless = "\n".join(f"{a},{e}" for a, e in JAULAB if abs(a) < 130 or abs(e) > 50)
    (tmp_path / "room.csv").write_text(f"az,el\n{backless}")
    assert "gap in coverage" in warnings(tmp_path / "room.csv")


def test_the_advice_for_x_y_z_leads_to_a_layout_that_plays(tmp_path):
    table, room = tmp_path / "room.csv", tmp_path / "room.yaml"
    table.write_text("x,y,z\n0,2,0\n2,0,0\n0,-2,0\n-2,0,0")
    assert "--axes right,front,up -o" in esfera("layout", table, "-o", room, status=2).stderr
    assert not room.exists()
    layout(table, "--axes", "right,front,up", "-o", room)
    assert energies(render(plane_wave(noise(0.05), 90, 0), RATE, to=room)).argmax() == 3


def test_conversion_can_add_a_crossover_and_a_decoder(tmp_path):
    layout("5.1", "--crossover", 100, "--decoder", "EPAD", "--order", 2, "-o", tmp_path / "a.yml")
    saved = load_layout(tmp_path / "a.yml")
    assert saved.crossover == 100 and np.shape(saved.decoder.matrix) == (5, 9)
    assert "Bass below 100 Hz" in layout(tmp_path / "a.yml", "--decoder", "file")


def test_the_plot_is_a_picture(tmp_path):
    layout("22.2", "--plot", tmp_path / "maps.png")
    pixels = image.imread(tmp_path / "maps.png")
    assert pixels.shape[1] > 1000 and np.mean(np.ptp(pixels[..., :3], axis=2) > 0.1) > 0.15


def test_the_list_names_what_is_built_in():
    assert "bs2051-j, 4+7+0, 7.1.4" in layout("--list")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--plot", "maps.doc"], "end a plot's name"),
        (["-o", "room.csv"], "end the name in .yaml"),
        (["--decoder", "file"], "holds no decoder matrix"),
        (["--decoder", "best"], "'allrad', 'epad'"),
        (["--crossover", "80"], "no subwoofer"),
    ],
)
def test_mistakes_leave_no_file(args, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(EsferaError, match=message):
        layout("jaulab", *args)
    assert not list(tmp_path.iterdir())
