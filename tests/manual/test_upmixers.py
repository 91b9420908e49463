import numpy as np
import pytest
import soundfile

from esfera.renderer import render_file
from support import esfera
from support.acoustics import RATE, energies, noise, plane_wave
from support.manual import blocks, commands

BIRD = noise(1.5)
OTHER = BIRD[::-1] * (np.arange(len(BIRD)) > 0.3 * RATE)


@pytest.fixture
def folder(tmp_path):
    bird = plane_wave(BIRD, 40, 0)
    soundfile.write(tmp_path / "guide.wav", bird.T, RATE, "FLOAT")
    soundfile.write(tmp_path / "park.wav", (bird + plane_wave(OTHER, -77, -15)).T, RATE, "FLOAT")
    return tmp_path


def test_the_commands(folder):
    for command in commands("upmixers.md"):
        esfera(*command, cwd=folder)
    channels = {"sphere.wav": 24, "third.wav": 16, "decoded.wav": 24, "stems/source-01.wav": 1}
    assert {name: soundfile.info(folder / name).channels for name in channels} == channels
    picked = soundfile.read(folder / "bird.wav")[0][:, 0]
    assert picked @ BIRD > 10 * abs(picked @ OTHER)


def test_the_side_chain_keeps_the_guide_s_direction(folder):
    (scene,) = blocks("upmixers.md", "yaml")
    (folder / "scene.yaml").write_text(scene)
    render_file(folder / "scene.yaml", folder / "out.wav")
    assert energies(soundfile.read(folder / "out.wav")[0].T)[22] < 1e-4 * (OTHER @ OTHER)
    render_file(folder / "scene.yaml", folder / "out.wav", to="ambix1")
    kept = soundfile.read(folder / "out.wav")[0][:, 0]
    assert kept @ BIRD > 3 * abs(kept @ OTHER)
