import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from esfera.dsp.convolution import Convolver
from esfera.dsp.native.arrays import QUANTUM, bus


def convolved(filters, audio, outputs, at_once=False):
    source, out = bus(len(audio)), bus(outputs)
    convolver, pieces = Convolver(filters, source, out, at_once), []
    for start in range(0, audio.shape[1], QUANTUM):
        source[:] = audio[:, start : start + QUANTUM]
        convolver.run()
        pieces.append(out.copy())
    return np.hstack(pieces)[:, convolver.latency :]


@settings(max_examples=30)
@given(
    st.integers(1, 3),
    st.integers(1, 5),
    st.sampled_from([1, 64, 65, 128, 129, 500, 3072, 3073, 9000, 30_000]),
    st.booleans(),
)
def test_equals_scipys_convolution(outputs, inputs, taps, at_once):
    random = np.random.default_rng(taps)
    filters = random.normal(size=(outputs, inputs, taps)) / taps**0.5
    audio = random.normal(size=(inputs, (taps // QUANTUM * 2 + 9) * QUANTUM))
    heard = convolved(filters, audio, outputs, at_once)
    expected = signal.fftconvolve(filters, audio[None], axes=2).sum(axis=1)
    np.testing.assert_allclose(heard, expected[:, : heard.shape[1]], atol=2e-5)


def test_one_filter_per_channel():
    random = np.random.default_rng(0)
    filters, audio = random.normal(size=(3, 700)), random.normal(size=(3, 1920))
    filters[1] = 0
    expected = signal.fftconvolve(filters, audio, axes=1)[:, : 1920 - 64]
    np.testing.assert_allclose(convolved(filters, audio, 3), expected, atol=1e-4)


def test_a_bad_sample_does_not_spread():
    audio = np.ones((1, 640))
    audio[0, 100] = np.nan
    assert np.isfinite(convolved(np.ones((1, 300)), audio, 1)).all()


def test_long_filters_share_their_work_evenly_among_quanta():
    for segment in Convolver(np.ones((2, 24, 96_000)), bus(24), bus(2)).steps[2:]:
        jobs = np.diff(segment.due)
        assert jobs.max() <= 1.5 * jobs.mean() + 1


def test_filters_must_fit_the_buses():
    with pytest.raises(ValueError, match="do not map"):
        Convolver(np.ones((2, 3, 8)), bus(2), bus(2))
