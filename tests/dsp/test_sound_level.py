import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from esfera.dsp.listener_level import ListenerLevel
from esfera.dsp.native.arrays import QUANTUM, bus
from esfera.dsp.sound_level import sound_levels, weighting_power, weighting_sections

# IEC 61672-1, table 3, at 1000 * 10 ** (k / 10) Hz from 10 Hz to 20 kHz.
HERTZ = 1000 * 10 ** (np.arange(-20, 14) / 10)
TABLE = {
    "A": "-70.4 -63.4 -56.7 -50.5 -44.7 -39.4 -34.6 -30.2 -26.2 -22.5 -19.1 -16.1 -13.4 -10.9 -8.6 "
    "-6.6 -4.8 -3.2 -1.9 -0.8 0 0.6 1 1.2 1.3 1.2 1 0.5 -0.1 -1.1 -2.5 -4.3 -6.6 -9.3",
    "C": "-14.3 -11.2 -8.5 -6.2 -4.4 -3 -2 -1.3 -0.8 -0.5 -0.3 -0.2 -0.1 0 0 0 0 0 0 0 0 0 -0.1 "
    "-0.2 -0.3 -0.5 -0.8 -1.3 -2 -3 -4.4 -6.2 -8.5 -11.2",
    "Z": "0 " * 34,
}


def tone(hertz, seconds, rate=48_000):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


@pytest.mark.parametrize("rate", [44_100, 48_000, 96_000, 192_000])
@pytest.mark.parametrize("weighting", "ACZ")
def test_weightings_are_inside_the_narrowest_limit_of_class_1_everywhere(weighting, rate):
    table = np.array(TABLE[weighting].split(), float)
    assert 10 * np.log10(weighting_power(weighting, HERTZ)) == pytest.approx(table, abs=0.051)
    gains = signal.sosfreqz(weighting_sections(weighting, rate), HERTZ, fs=rate)[1]
    assert 20 * np.log10(np.abs(gains)) == pytest.approx(table, abs=0.5)


@pytest.mark.parametrize(
    ("seconds", "fast", "slow"), [(1, 0, -2.0), (0.2, -1.0, -7.4), (0.002, -18.0, -27.0)]
)
def test_toneburst_responses_of_the_standard(seconds, fast, slow):
    found = sound_levels([tone(4000, seconds), np.zeros(4800)], 48_000)["A"]
    assert (found.fast_max - 1, found.slow_max - 1) == pytest.approx((fast, slow), abs=0.15)


def test_leq_is_the_mean_and_silence_has_a_floor():
    found = sound_levels([0.1 * tone(100, 1), np.zeros(48_000)], 48_000)
    assert [found[w].leq for w in "ACZ"] == pytest.approx([-42.1, -23.3, -23.0], abs=0.15)
    assert sound_levels([np.zeros(100)], 48_000)["A"] == (-200, -200, -200)


@given(st.integers(1, 4799))
def test_levels_do_not_depend_on_how_the_sound_is_cut(cut):
    noise = np.random.default_rng(1).normal(size=4800)
    whole, parts = (sound_levels(p, 48_000) for p in ([noise], [noise[:cut], noise[cut:]]))
    assert np.array(list(parts.values())) == pytest.approx(np.array(list(whole.values())))


def through(level, samples):
    out = np.empty_like(samples)
    for frame in range(0, samples.shape[1], QUANTUM):
        level.block[:] = samples[:, frame : frame + QUANTUM]
        level.run()
        out[:, frame : frame + QUANTUM] = level.block
    return out


@pytest.mark.parametrize("excess", [3, 20, 50])
def test_the_cap_holds_from_a_sudden_onset_and_lets_go_afterwards(excess):
    full_scale = 85 + excess
    level = ListenerLevel(bus(1), [2 * 10 ** (full_scale / 10)], 48_000, cap_dba=85)
    out = through(level, tone(1000, 1)[None])
    assert sound_levels(out, 48_000)["A"].fast_max + full_scale == pytest.approx(85, abs=0.3)
    assert level.reduction_db == pytest.approx(excess, abs=0.5)
    quiet = (tone(1000, 10)[None] * 10 ** (-excess / 20 - 0.5)).astype(np.float32)
    assert np.array_equal(through(level, quiet)[:, -4800:], quiet[:, -4800:])
    assert 10 * np.log10(level.fast) == pytest.approx(75, abs=0.1)


def test_a_nan_does_not_blind_the_estimate():
    level, samples = ListenerLevel(bus(2), [2e8, 2e8], 48_000), np.tile(tone(1000, 1), (2, 1))
    samples[0, 5] = np.nan
    through(level, samples)
    assert 10 * np.log10(level.fast) == pytest.approx(83, abs=0.1)
