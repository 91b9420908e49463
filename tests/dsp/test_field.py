"""Harmonics, rotation, mixing and filters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.spatial.transform import Rotation

from esfera.dsp.filters import Biquads, crossover
from esfera.dsp.geometry import rotation_matrix, yaw_pitch_roll
from esfera.dsp.harmonics import harmonics
from esfera.dsp.limiter import LATENCY, Limiter
from esfera.dsp.mixing import Delay, Matrix
from esfera.dsp.native.arrays import QUANTUM, bus
from esfera.dsp.rotation import Orientation, Rotator
from esfera.dsp.signals import noise
from support.acoustics import click_db, decibels, direction, sn3d, tone

turn, tilt, seeds = st.floats(-180, 180), st.floats(-90, 90), st.integers(0, 999)


def through(processor, source, out, audio):
    pieces = []
    for start in range(0, audio.shape[1], QUANTUM):
        source[:] = audio[:, start : start + QUANTUM]
        processor.run()
        pieces.append(out.copy())
    return np.hstack(pieces)


def test_front_left_and_up_encode_to_the_fixed_numbers():
    assert harmonics(1, np.eye(3)).T.tolist() == [[1, 0, 0, 1], [1, 1, 0, 0], [1, 0, 1, 0]]


@given(turn, tilt)
def test_harmonics_agree_with_scipy(azimuth, elevation):
    found = harmonics(7, direction(azimuth, elevation))[:, 0]
    assert np.allclose(found, sn3d(7, azimuth, elevation), atol=5e-6)


@given(turn, tilt, turn)
def test_angles_make_the_rotation_that_scipy_makes_and_come_back(yaw, pitch, roll):
    matrix = rotation_matrix(yaw, pitch, roll)
    assert np.allclose(matrix, Rotation.from_euler("ZYX", [yaw, -pitch, roll], True).as_matrix())
    assert np.allclose(rotation_matrix(*yaw_pitch_roll(matrix)), matrix, atol=1e-6)


@given(seeds, st.integers(1, 7))
def test_a_rotated_plane_wave_is_the_plane_wave_from_the_rotated_direction(seed, order):
    random = np.random.default_rng(seed)
    azimuth, elevation = random.uniform(-180, 180, QUANTUM), random.uniform(-90, 90, QUANTUM)
    orientation, source = Orientation(), bus((order + 1) ** 2)
    orientation.matrix[:] = matrix = Rotation.random(rng=random).as_matrix()
    out = bus(len(source))
    found = through(
        Rotator(orientation, source, out, 48_000), source, out, sn3d(order, azimuth, elevation)
    )
    x, y, z = matrix @ direction(azimuth, elevation).T
    assert np.allclose(found, sn3d(order, *np.degrees([np.arctan2(y, x), np.arcsin(z)])), atol=2e-5)


@given(seeds, st.integers(1, 40), st.integers(1, 40))
def test_a_matrix_mixes_as_numpy_does(seed, inputs, outputs):
    random = np.random.default_rng(seed)
    gains, audio = random.normal(size=(outputs, inputs)), random.normal(size=(inputs, QUANTUM))
    source, out = bus(inputs), bus(outputs)
    assert np.allclose(
        through(Matrix(gains, source, out), source, out, audio), gains @ audio, atol=1e-4
    )


@given(st.lists(st.integers(0, 400), min_size=1, max_size=4))
def test_delays_are_exact(delays):
    audio = np.random.default_rng(0).normal(size=(len(delays), 20 * QUANTUM)).astype(np.float32)
    block = bus(len(delays))
    for row, found, delay in zip(
        audio, through(Delay(delays, block), block, block, audio), delays, strict=True
    ):
        assert np.array_equal(found, np.pad(row, (delay, 0))[: len(row)])


@given(st.floats(15, 30_000), st.sampled_from(["low", "high"]), st.integers(1, 35))
def test_biquads_agree_with_scipy_down_to_the_lowest_poles(frequency, kind, channels):
    sections = signal.butter(4, frequency, kind, fs=96_000, output="sos")
    audio, block = np.random.default_rng(1).normal(size=(channels, 30 * QUANTUM)), bus(channels)
    found = through(Biquads(sections, block, block), block, block, audio)
    assert np.allclose(found, signal.sosfilt(sections, audio), atol=2e-4)


def test_the_crossover_bands_are_in_phase_and_sum_flat():
    low, high = (signal.freqz_sos([band], 512)[1][1:] for band in crossover(500, 48_000))
    assert np.allclose(np.angle(low / high), 0, atol=1e-6) and np.allclose(abs(low + high), 1)


@pytest.mark.parametrize(("colour", "slope"), [("pink", 0), ("white", 3.01)])
def test_noise_has_its_slope_and_the_alignment_level(colour, slope):
    samples = noise(colour, 96_000, 48_000, seed=1)
    power = abs(np.fft.rfft(samples)) ** 2
    octaves = [power[2 * low : 4 * low].sum() for low in 40 * 2 ** np.arange(8)]
    assert np.allclose(np.diff(decibels(np.array(octaves))), slope, atol=0.05)
    assert decibels(np.mean(samples**2)) == pytest.approx(-21.01, abs=0.01)


class TestLimiter:
    def limited(self, audio, ceiling_db=-6):
        block = bus(len(audio))
        return through(Limiter(block, ceiling_db, 48_000), block, block, audio)[:, LATENCY:]

    @given(seeds)
    def test_nothing_passes_the_ceiling_and_nothing_is_clipped(self, seed):
        random = np.random.default_rng(seed)
        loud = random.normal(size=6400) * np.repeat(10 ** random.uniform(-3, 3, 400), 16)
        out = self.limited(np.array([loud, np.full(6400, 0.001)]))
        assert abs(out).max() <= 10 ** (-6 / 20)
        assert np.allclose(out[0], loud[:-LATENCY] * out[1] / 0.001, rtol=1e-3, atol=1e-7)

    def test_what_is_under_the_ceiling_is_untouched(self):
        audio = tone(997, peak=0.5)[None]
        assert np.array_equal(self.limited(audio), audio[:, :-LATENCY])

    def test_nan_and_infinity_never_come_out(self):
        audio = tone(997)[None]
        audio[0, [100, 5000, 9000]] = np.nan, np.inf, -1e38
        out = self.limited(audio)
        assert np.isfinite(out).all() and abs(out[0, -1000:]).max() > 0.49

    def test_loud_bass_is_turned_down_without_distortion_and_recovers(self):
        audio = tone(50, 2.0, peak=0.1)
        audio[:24_000] *= 40
        out = self.limited(audio[None])[0]
        steady = abs(np.fft.rfft(out[4800:14_400])) ** 2
        assert decibels(1 - steady[10] / steady.sum()) < -50
        assert click_db(out[4800:20_000]) < -80
        assert abs(out[-4800:]).max() == pytest.approx(0.1, rel=1e-3)
