"""The examples of docs/inputs.md, as printed."""

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.renderer import render
from support.acoustics import JAULAB, RATE, direction, energies, plane_wave, tone
from support.manual import blocks, commands

PAGE = "inputs.md"
SOUND = tone(500, 0.1, peak=0.1)
TO_N3D = np.sqrt(np.repeat([1, 3, 5, 7], [1, 3, 5, 7]))[:, None]


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = plane_wave(SOUND, *JAULAB[7], 3)
    inputs = {
        "hall.wav": field * TO_N3D,
        "raw32.wav": np.tile(SOUND, (32, 1)),
        "film.wav": np.outer(np.arange(6) == 2, SOUND),
        "take_01-08ch.ogg": (field * TO_N3D)[:8],
        "take_09-16ch.ogg": (field * TO_N3D)[8:],
    }
    for name, samples in inputs.items():
        soundfile.write(name, samples.T, RATE)
    outputs = []
    for command in commands(PAGE):
        assert CliRunner().invoke(build_app(), command, catch_exceptions=False).exit_code == 0
        outputs.append(soundfile.read(command[command.index("-o") + 1])[0].T)
    sphere, encoded, downmix, joined = outputs

    assert len(sphere) == 24 and energies(sphere).argmax() == 7
    assert len(encoded) == 25 and energies(encoded)[0] > 100 * energies(encoded)[1:4].sum()
    assert np.allclose(downmix, 0.7071 * SOUND, atol=1e-4) and len(downmix) == 2
    assert energies(joined - field).sum() < 0.01 * energies(field).sum()


@pytest.mark.parametrize("kind", ["yaml", "csv"])
def test_the_arrays_hear_a_sound_from_the_left(kind, tmp_path):
    (text,) = blocks(PAGE, kind)
    (tmp_path / f"array.{kind}").write_text(text)
    facing_left = direction([45, -45, 135, -135], [35.26, -35.26, -35.26, 35.26])[:, 1]
    capsules = np.outer(0.5 + 0.5 * facing_left, SOUND)
    out = render(capsules, RATE, format=str(tmp_path / f"array.{kind}"), to="ambix1")
    w, y, z, x = out
    assert y @ w / (w @ w) == pytest.approx(1, abs=0.1) and max(x @ x, z @ z) < 0.01 * (y @ y)
