import importlib
import re

import soundfile

from support import ROOT
from support.acoustics import RATE, energies, noise, plane_wave
from support.manual import blocks


def test_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("recording.wav", plane_wave(noise(0.5), 64.5, 15.5).T, RATE)
    (example,) = blocks("python.md", "python")
    exec(example, {})
    assert energies(soundfile.read("sphere.wav")[0].T).argmax() == 7


def test_the_page_lists_every_public_name_and_no_other():
    folders = [path.parent.name for path in ROOT.glob("*/__init__.py")]
    public = {
        f"{folder}.{name}"
        for folder in folders
        for name in importlib.import_module(f"esfera.{folder}").__all__
    }
    assert set(re.findall(r"`esfera\.(\w+\.\w+)", (ROOT / "docs/python.md").read_text())) == public
