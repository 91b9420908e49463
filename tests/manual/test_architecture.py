import subprocess
import sys

import soundfile

from support.acoustics import RATE, energies, noise, plane_wave
from support.manual import blocks


def test_the_example_upmixer_joins_by_being_there(tmp_path):
    (module,) = blocks("architecture.md", "python")
    (tmp_path / "pointing.py").write_text(module)
    soundfile.write(tmp_path / "in.wav", plane_wave(noise(0.3), 64.5, 15.5).T, RATE, "FLOAT")
    code = (
        "import os; from esfera.dsp import upmix; upmix.__path__.append(os.getcwd()); "
        "from esfera.control.cli import main; main()"
    )
    arguments = ["render", "in.wav", "-o", "out.wav", "--upmix", "pointing"]
    subprocess.run([sys.executable, "-c", code, *arguments], cwd=tmp_path, check=True)
    heard = energies(soundfile.read(tmp_path / "out.wav")[0].T)
    assert heard[7] > 0.999 * heard.sum() > 0
