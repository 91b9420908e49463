import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from esfera.dsp.native.arrays import bus, zeros
from esfera.dsp.spectral.bands import Bands
from esfera.dsp.spectral.fft import Fft, bin_count
from esfera.dsp.spectral.stft import Frame, Stft, frame_size
from esfera.dsp.spectral.targets import SpectralMatrix
from support.upmixing import OnSynthesis, drive, there_and_back


@given(st.sampled_from([256, 512, 1024, 2048, 4096, 8192]), st.integers(0, 1000))
def test_the_fft_agrees_with_scipy_and_inverts(size, seed):
    plan, spectra = Fft(size), zeros(2, 2, bin_count(size))
    signals = np.random.default_rng(seed).normal(size=(2, size))
    plan.pair[:, :size] = signals
    there_and_back(plan, spectra)
    found = spectra[:, 0] + 1j * spectra[:, 1]
    assert np.abs(found[:, : size // 2 + 1] - scipy.fft.rfft(signals)).max() < 2e-6 * size**0.5
    assert not found[:, size // 2 + 1 :].any()
    assert np.abs(plan.pair[:, :size] / size - signals).max() < 1e-5


@pytest.mark.parametrize("size", [128, 1000])
def test_other_sizes_are_refused(size):
    with pytest.raises(ValueError, match="power of two"):
        Fft(size)


def through_stft(audio, matrix, size):
    source, out, frame = bus(len(audio)), bus(len(matrix)), Frame(size, len(audio), len(matrix))
    method = OnSynthesis(frame, SpectralMatrix(matrix, frame.spectra, frame.out))
    return drive([Stft(frame, method, source, out)], source, out, audio)


@pytest.mark.parametrize("size", [256, 1024, 2048])
@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (4, 24), (9, 5)])
def test_the_stft_reconstructs_one_frame_late(size, inputs, outputs):
    random = np.random.default_rng(0)
    audio, matrix = random.normal(size=(inputs, 8192)), random.normal(size=(outputs, inputs))
    out = through_stft(audio, matrix, size)
    assert np.abs(out - np.pad(matrix @ audio, ((0, 0), (size, 0)))[:, :-size]).max() < 2e-5


def test_a_complex_matrix_turns_the_phase():
    time = np.arange(8192) * 0.3
    out = through_stft(np.cos(time)[None], np.full((1, 1, bin_count(1024)), -1j), 1024)
    assert np.abs(out[0, 3072:] - np.sin(time[2048:-1024])).max() < 1e-3


def test_samples_that_are_not_numbers_cost_only_themselves():
    audio = np.ones((1, 4096))
    audio[0, [1000, 1001]] = np.nan, np.inf
    out = through_stft(audio, np.eye(1), 256)
    assert np.allclose(out[0, 256:], np.isfinite(audio[0, :-256]), atol=1e-5)


@pytest.mark.parametrize("rate", [8000, 44_100, 48_000, 96_000, 192_000])
def test_bands_cover_every_bin_once_and_are_an_erb_wide(rate):
    size = frame_size(rate)
    bands = Bands(size, rate, least_bins=2)
    assert (bands.edges[0], bands.edges[-1]) == (0, size // 2 + 1)
    assert np.diff(bands.edges).min() >= 2
    erbs = np.diff(bands.edges) * rate / size / (24.7 * (4.37 * bands.centres / 1000 + 1))
    assert erbs[bands.centres > 1500][:-1] == pytest.approx(1.1, abs=0.2)
