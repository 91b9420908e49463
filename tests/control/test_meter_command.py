import json

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.dsp.errors import EsferaError
from esfera.renderer.metering import measure_loudness
from support.acoustics import RATE, tone

TONE = tone(997, 0.5, peak=0.1)  # -23.01 LUFS on a front channel, by BS.1770


def only(channel, count):
    return np.outer(np.arange(1, count + 1) == channel, TONE).astype(np.float32)


def meter(audio, folder, *args):
    soundfile.write(folder / "a.wav", audio.T, RATE, "FLOAT")
    command = ["meter", str(folder / "a.wav"), *args]
    return CliRunner().invoke(build_app(), command, catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("format", "count", "channel", "lufs"),
    [
        (None, 6, 1, -23.01),
        (None, 6, 4, None),
        (None, 6, 5, -21.52),
        (None, 5, 4, -21.52),
        (None, 24, 8, -21.52),
        (None, 8, 4, -23.01),
        ("7.1.4", 12, 4, None),
        ("7.1.4", 12, 5, -21.52),
        ("7.1.4", 12, 7, -23.01),
        ("7.1-wav", 8, 7, -21.52),
        ("22.2", 24, 10, None),
        ("22.2", 24, 19, -23.01),
        ("ambix", 4, 2, None),
        ("N3D", 9, 1, -23.01),
        ("fuma", 4, 1, -20.0),
    ],
)
def test_position_weights_with_lfe_left_out(format, count, channel, lufs):
    report = measure_loudness(only(channel, count), RATE, format=format)
    assert report.programme.integrated_lufs == pytest.approx(lufs, abs=0.05)
    assert report.channels[channel - 1].integrated_lufs == pytest.approx(-23.01, abs=0.05)


def test_json_has_null_for_what_is_undefined(tmp_path):
    report = json.loads(meter(only(5, 6), tmp_path, "--json"))
    assert report["programme"]["true_peak_dbtp"] == pytest.approx(-20, abs=0.1)
    assert report["programme"]["max_short_term_lufs"] is None
    assert set(report["channels"][0].values()) == {None}


def test_the_table_tells_silent_from_too_short_and_states_its_weights(tmp_path):
    text = meter(only(1, 8), tmp_path)
    assert "equal weights (--format" in text and "silent" in text and "too short" in text


@pytest.mark.parametrize(("milliseconds", "lufs"), [(0, 0), (399, 0), (400, -23), (500, -23)])
def test_a_tone_under_one_gating_block_is_too_short_and_not_silent(tmp_path, milliseconds, lufs):
    audio = only(1, 2)[:, : 48 * milliseconds]
    sounding, silent = (line.split(None, 3)[3] for line in meter(audio, tmp_path).splitlines()[-2:])
    assert sounding.startswith(f"{lufs:.1f}" if lufs else "too short")
    assert silent.startswith("silent" if lufs else "too short")
    assert json.loads(meter(audio, tmp_path, "--json"))["seconds"] == milliseconds / 1000


def test_one_silent_output_among_24_gives_valid_json_that_states_its_weights(tmp_path):
    audio = sum(only(channel, 24) for channel in range(2, 25))
    report = json.loads(meter(audio, tmp_path, "--json"), parse_constant=pytest.fail)
    assert set(report["channels"][0].values()) == {None} and report["format"] == "jaulab"
    assert sorted(report["weights"]) == pytest.approx([1] * 18 + [1.41] * 6, abs=0.01)
    expected = -23.01 + 10 * np.log10(17 + 6 * 1.41)
    assert report["programme"]["integrated_lufs"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("name", "format", "weights"),
    [
        ("a.ogg", "5.1", [1, 1, 1, 1.41, 1.41, 0]),  # Vorbis puts LFE last
        ("a.flac", "7.1", [1, 1, 1, 0, 1, 1, 1.41, 1.41]),  # and FLAC the sides
    ],
)
def test_the_weights_follow_the_channel_order_of_the_file(tmp_path, name, format, weights):
    soundfile.write(tmp_path / name, only(1, len(weights)).T, RATE)
    report = measure_loudness(tmp_path / name, format=format)
    assert report.weights == pytest.approx(weights, abs=0.01)


def test_capsules_are_not_weighed():
    with pytest.raises(EsferaError, match="Render it --to ambix1"):
        measure_loudness(only(1, 4), RATE, format="a-format")


def test_a_layout_of_another_size_is_refused(tmp_path):
    with pytest.raises(EsferaError, match=r"6 channels, but 7\.1 has 8"):
        meter(only(1, 6), tmp_path, "--format", "7.1")
