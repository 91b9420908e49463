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
    ("layout", "count", "channel", "lufs"),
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
        ("ambix1", 4, 2, None),
    ],
)
def test_position_weights_with_lfe_left_out(layout, count, channel, lufs):
    report = measure_loudness(only(channel, count), RATE, layout=layout)
    assert report.programme.integrated_lufs == pytest.approx(lufs, abs=0.05)
    assert report.channels[channel - 1].integrated_lufs == pytest.approx(-23.01, abs=0.05)


def test_json_has_null_for_what_is_undefined(tmp_path):
    report = json.loads(meter(only(5, 6), tmp_path, "--json"))
    assert report["programme"]["true_peak_dbtp"] == pytest.approx(-20, abs=0.1)
    assert report["programme"]["max_short_term_lufs"] is None
    assert set(report["channels"][0].values()) == {None}


def test_the_table_tells_silent_from_too_short_and_states_its_weights(tmp_path):
    text = meter(only(1, 8), tmp_path)
    assert "equal weights (--layout" in text and "silent" in text and "too short" in text


def test_a_layout_of_another_size_is_refused(tmp_path):
    with pytest.raises(EsferaError, match=r"6 channels, but 7\.1 has 8"):
        meter(only(1, 6), tmp_path, "--layout", "7.1")
