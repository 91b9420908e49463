import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from esfera.control.osc.reference import reference
from support import ROOT, esfera
from support.acoustics import energies, noise, plane_wave, tone


@pytest.fixture
def folder(tmp_path):
    field = plane_wave(noise(0.5, rms=1), 64.5, 15.5).T
    soundfile.write(tmp_path / "field.wav", field, 44_100, "FLOAT")
    soundfile.write(tmp_path / "seven.wav", np.zeros((10, 7)), 48_000)
    soundfile.write(tmp_path / "nan.wav", np.r_[np.zeros(200_000), np.nan], 48_000, "FLOAT")
    (tmp_path / "cut.wav").write_bytes((tmp_path / "field.wav").read_bytes()[:9000])
    (tmp_path / "typo.yaml").write_text("upmix: {metod: dirac}")
    (tmp_path / "endless.yaml").write_text("sources: [{signal: pink}]")
    return tmp_path


def test_render_keeps_rate_and_length_and_limits_only_if_asked(folder):
    peaks = []
    for flags in ((), ("--limit",)):
        esfera("render", "field.wav", "-o", "out.wav", "--upmix", "dirac", *flags, cwd=folder)
        audio, rate = soundfile.read(folder / "out.wav")
        assert (rate, audio.shape, soundfile.info(folder / "out.wav").subtype) == (
            44_100,
            (24_000, 24),
            "FLOAT",
        )
        assert energies(audio.T).argmax() == 7
        peaks.append(abs(audio).max())
    assert peaks[0] > 3 and peaks[1] == pytest.approx(10 ** (-1 / 20), abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("seven.wav", "7 channels"),
        ("cut.wav", "truncated"),
        ("nan.wav", "NaN at 4.167 s"),
        ("typo.yaml", "typo.yaml, line 1: upmix: unknown key 'metod'. Did you mean 'method'?"),
        ("endless.yaml", "duration"),
        ("field.wav --to jaulb", "Did you mean 'jaulab'"),
        ("field.wav --set decoder.metod=epad", "Did you mean 'decoder.method'"),
        ("field.wav --format sn3d", "Use ambix for ACN/SN3D"),
        ("field.wav -o field.wav", "is an input"),
        ("field.wav -o absent/out.wav", "cannot be written"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_no_output(folder, arguments, words):
    before = sorted(folder.iterdir())
    done = esfera("render", "-o", "out.wav", *arguments.split(), status=2, cwd=folder)
    errors = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert len(errors) == 1 and words in errors[0] and sorted(folder.iterdir()) == before


@pytest.mark.parametrize("command", ["layout ring8", "calibrate --simulate --to stereo"])
def test_one_kind_of_yaml_never_replaces_another(folder, command):
    done = esfera(*command.split(), "-o", "typo.yaml", status=2, cwd=folder)
    assert "so it stays" in done.stderr and "metod" in (folder / "typo.yaml").read_text()


def test_meter_tells_too_short_from_silent(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.array([tone(997, 0.5, 0.1), np.zeros(24_000)]).T, 48_000)
    found = json.loads(esfera("meter", tmp_path / "a.wav", "--json").stdout)
    names = (
        "integrated_lufs",
        "max_momentary_lufs",
        "max_short_term_lufs",
        "lra_lu",
        "true_peak_dbtp",
    )
    assert found["channels"][1] == dict.fromkeys(names)
    assert [found["programme"][name] for name in names] == pytest.approx(
        [-23, -23, None, None, -20], abs=0.1
    )
    last = esfera("meter", tmp_path / "a.wav").stdout.splitlines()[-1]
    assert "silent" in last and "too short" in last


def test_help_loads_nothing_heavy():
    code = "import sys; from esfera.control.cli import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "scipy", "pydantic", "aiohttp", "sounddevice"}.intersection(
        loaded
    )
    assert all(name in esfera("--help").stdout for name in ("serve", "render", "meter", "layout"))


def test_the_osc_reference_is_current():
    assert (ROOT / "docs/osc-reference.md").read_text("utf-8") == reference(), (
        "run: python -m esfera.control.osc.reference > docs/osc-reference.md"
    )


def test_stems_come_with_a_scene_that_plays_them(tmp_path):
    soundfile.write(tmp_path / "field.wav", plane_wave(noise(1.5), 64.5, 15.5).T, 48_000, "FLOAT")
    esfera("render", "field.wav", "--stems", "stems", cwd=tmp_path)
    esfera("render", "stems/scene.yaml", "-o", "out.wav", cwd=tmp_path)
    assert (tmp_path / "stems/source-01.wav").exists()
    assert energies(soundfile.read(tmp_path / "out.wav")[0].T).argmax() == 7
