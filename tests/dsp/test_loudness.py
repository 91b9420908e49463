"""EBU Tech 3341 and 3342, and libebur128."""

import ctypes.util

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from esfera.benchmarks.speed.peers import Ebur128
from esfera.dsp.loudness import measure
from esfera.renderer import measure_loudness
from support import missing, real_data
from support.acoustics import RATE, noise, tone

SILENT = -400


def steps(*parts, rate=RATE):
    """A stereo 1 kHz tone from (seconds, dBFS peak) parts."""
    level = np.concatenate(
        [np.full(round(s * rate), 10 ** (db / 20), np.float32) for s, db in parts]
    )
    return np.tile(level * tone(1000, len(level) / rate, 1.0, rate), (2, 1))


def programme(audio, rate=RATE):
    return measure_loudness(audio, rate).programme


@pytest.mark.parametrize("rate", [44_100, 48_000, 96_000, 11_025])
@pytest.mark.parametrize("level", [-23, -33])
def test_3341_cases_1_and_2_at_any_rate(rate, level):
    assert programme(steps((20, level), rate=rate), rate)[:3] == pytest.approx([level] * 3, abs=0.1)


@pytest.mark.parametrize(
    "parts",
    [
        [(10, -36), (60, -23), (10, -36)],
        [(10, -72), (10, -36), (60, -23), (10, -36), (10, -72)],
        [(20, -26), (20.1, -20), (20, -26)],
    ],
)
def test_3341_cases_3_to_5_gate(parts):
    assert programme(steps(*parts)).integrated_lufs == pytest.approx(-23, abs=0.1)


def test_3341_case_6_weights_the_surrounds():
    audio = np.array([steps((20, level))[0] for level in (-28, -28, -24, -30, -30)])
    assert programme(audio).integrated_lufs == pytest.approx(-23, abs=0.1)


@pytest.mark.parametrize("cut", [0, 0.37, 1.11])
def test_3341_cases_9_and_12_read_steadily(cut):
    def at_end(parts):
        return measure([steps(*parts)[:, : -round(cut * RATE) or None]], [1, 1], RATE)

    assert at_end([(1.34, -20), (1.66, -30)] * 5).short_term() == pytest.approx(-23, abs=0.1)
    assert at_end([(0.18, -20), (0.22, -30)] * 25).momentary() == pytest.approx(-23, abs=0.1)


@pytest.mark.parametrize("i", range(20))
def test_3341_cases_10_and_13_find_the_maximum_wherever_it_lies(i):
    short_term = programme(steps((0.15 * i, SILENT), (3, -23), (1, SILENT)))
    momentary = programme(steps((0.02 * i, SILENT), (0.4, -23), (1, SILENT)))
    assert short_term.max_short_term_lufs == pytest.approx(-23, abs=0.1)
    assert momentary.max_momentary_lufs == pytest.approx(-23, abs=0.1)


@pytest.mark.parametrize(("window", "measure_number"), [(3.0, 2), (0.4, 1)])
def test_3341_cases_11_and_14_rise_step_by_step(window, measure_number):
    parts = []
    for i in range(20):
        gap = window / 20 * i
        parts += [(gap, SILENT), (window, -38 + i), (window - gap, SILENT)]
        if i % 4 == 3:
            assert programme(steps(*parts))[measure_number] == pytest.approx(-38 + i, abs=0.1)


def faded(samples, frames=480):
    fade = np.minimum(np.arange(len(samples)) / frames, 1)
    return (samples * fade * fade[::-1]).astype(np.float32)


@pytest.mark.parametrize(
    ("divisor", "peak", "phase", "expected"),
    [(4, 0.5, 0, -6), (4, 0.5, 45, -6), (6, 0.5, 60, -6), (8, 0.5, 67.5, -6), (4, 1.41, 45, 3)],
)
def test_3341_cases_15_to_19_true_peak(divisor, peak, phase, expected):
    audio = faded(tone(RATE / divisor, 0.2, peak, phase=np.radians(phase)))
    assert expected - 0.4 <= programme(audio).true_peak_dbtp <= expected + 0.2


@pytest.mark.parametrize("offset", range(4))
def test_3341_cases_20_to_23_true_peak_of_one_cycle(offset):
    slow = 0.5 * np.sin(2 * np.pi * np.arange(24 * 400) / 24)
    fast = np.sin(2 * np.pi * np.arange(16) / 16)
    audio = signal.resample_poly(faded(np.r_[slow, fast, slow], 1920)[offset:], 1, 4)
    assert -0.4 <= programme(audio).true_peak_dbtp <= 0.2


@pytest.mark.parametrize(
    ("levels", "expected"),
    [((-20, -30), 10), ((-20, -15), 5), ((-40, -20), 20), ((-50, -35, -20, -35, -50), 15)],
)
def test_3342_loudness_range(levels, expected):
    assert programme(steps(*((20, db) for db in levels))).lra_lu == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("name", "measure_name", "expected"),
    [
        ("seq-3341-1-16bit", "integrated_lufs", -23),
        ("seq-3341-10-1-24bit", "max_short_term_lufs", -23),
        ("seq-3341-12-24bit", "max_momentary_lufs", -23),
        ("seq-3341-13-1-24bit", "max_momentary_lufs", -23),
        ("seq-3341-15-24bit", "true_peak_dbtp", -6),
        ("seq-3341-16-24bit", "true_peak_dbtp", -6),
        ("seq-3341-18-24bit", "true_peak_dbtp", -6),
        ("seq-3341-20-24bit", "true_peak_dbtp", 0),
        ("1770-2_Comp_AbsGateTest", "integrated_lufs", -69.5),
    ],
)
def test_the_published_signals(name, measure_name, expected):
    error = (
        getattr(measure_loudness(real_data(f"loudness/{name}.wav")).programme, measure_name)
        - expected
    )
    assert -0.4 <= error <= 0.2 if "peak" in measure_name else abs(error) <= 0.1


@pytest.mark.parametrize(("rate", "seed"), [(44_100, 1), (48_000, 2), (96_000, 3)])
def test_results_agree_with_libebur128(rate, seed):
    if not ctypes.util.find_library("ebur128"):
        missing("libebur128")
    levels = np.repeat(10 ** np.random.default_rng(seed).uniform(-1.5, 0, 12), 8 * rate)
    coloured = signal.lfilter([0.3], [1, -0.9], noise(96, seed, rate=rate))
    audio = (levels * np.array([coloured, np.roll(coloured, 999) / 2])).astype(np.float32)
    peer = Ebur128(2, rate)
    peer.add(np.ascontiguousarray(audio.T))
    tally = measure([audio], [1, 1], rate)
    assert tally.integrated() == pytest.approx(peer.read("loudness_global"), abs=0.1)
    assert tally.momentary() == pytest.approx(peer.read("loudness_momentary"), abs=0.1)
    assert tally.short_term() == pytest.approx(peer.read("loudness_shortterm"), abs=0.1)
    assert tally.lra() == pytest.approx(peer.read("loudness_range"), abs=0.1)
    assert tally.true_peak(0) == pytest.approx(20 * np.log10(peer.read("true_peak", 0)), abs=0.1)


@given(st.lists(st.integers(0, 24_000), max_size=6))
def test_the_result_does_not_depend_on_how_the_sound_is_cut_up(cuts):
    audio = noise(0.5)[None]
    pieces = np.split(audio, sorted(cuts), axis=1)
    assert measure(pieces, [1], RATE).summary() == measure([audio], [1], RATE).summary()


@pytest.mark.parametrize(
    ("seconds", "defined"), [(0, False), (0.399, False), (0.4, True), (0.5, True)]
)
def test_loudness_needs_one_gating_block(seconds, defined):
    assert (programme(tone(1000, seconds)[None]).integrated_lufs is not None) == defined


def test_every_output_reads_alike_and_the_programme_weights_the_sides():
    for channel in range(1, 25):
        audio = np.zeros((24, RATE // 2), np.float32)
        audio[channel - 1] = tone(997, 0.5, 1.0)
        report = measure_loudness(audio, RATE)
        assert report.channels[channel - 1].integrated_lufs == pytest.approx(-3.01, abs=0.02)
        assert report.channels[channel - 2] == (None,) * 5
        raised = 1.49 * (channel in (8, 11, 12, 20, 23, 24))
        assert report.programme.integrated_lufs == pytest.approx(-3.01 + raised, abs=0.02)
