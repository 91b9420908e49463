"""Each measure against a case whose answer follows from geometry or arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from esfera.benchmarks.upmix.interaural import Seat, binaural, cues, seats
from esfera.benchmarks.upmix.metrics import Scorer
from esfera.benchmarks.upmix.spectra import bands_within, spectra
from esfera.benchmarks.upmix.sphere import RATE, speaker_directions
from esfera.dsp.errors import EsferaError

BANDS = bands_within(100, 16_000)
NOISE, OTHER = np.random.default_rng(0).standard_normal((2, RATE)).astype(np.float32)


def feeds(**by_channel):
    out = np.zeros((24, RATE), np.float32)
    for name, sound in by_channel.items():
        out[int(name[2:]) - 1] = sound
    return out


def scores(reference, heard, heads=None):
    return Scorer(reference, BANDS, heads or {}).score(heard).values


def test_the_reference_at_another_level_has_no_error():
    reference = feeds(ch1=NOISE, ch9=OTHER)
    found = scores(reference, reference * 1e-3, seats())
    assert found.pop("level_db") == pytest.approx(-60, abs=0.01)
    assert found.pop("sdr_db") == 60
    assert len(found) == 12 and max(found.values()) < 0.01


def test_the_wrong_loudspeaker_is_all_misplaced_and_off_by_their_angle():
    found = scores(feeds(ch5=NOISE), feeds(ch17=NOISE))
    assert found["misplaced_percent"] == pytest.approx(100)
    assert found["direction_deg"] == pytest.approx(180 - 2 * 15.5, abs=0.1)  # opposite azimuths
    assert found["sdr_db"] == -60


@settings(max_examples=6)
@given(st.floats(0.01, 0.99), st.integers(2, 24))
def test_a_leak_counts_by_its_energy(share, channel):
    leak = {"ch1": NOISE * np.sqrt(1 - share), f"ch{channel}": NOISE * np.sqrt(share)}
    found = scores(feeds(ch1=NOISE), feeds(**leak))
    assert found["misplaced_percent"] == pytest.approx(100 * share, abs=0.01)
    assert found["sdr_db"] == pytest.approx(10 * np.log10((1 - share) / share), abs=0.01)
    assert found["colouration_db"] < 0.01


@pytest.mark.parametrize("band", [(8000, 700), (100, np.inf), (np.nan, 1000), (20, 50)])
def test_a_range_without_bands_is_refused(band):
    with pytest.raises(EsferaError, match="--band"):
        bands_within(*band)


def test_falling_silent_earns_nothing():
    half = NOISE * (np.arange(RATE) < RATE // 2)
    assert scores(feeds(ch1=NOISE), feeds(ch1=half))["misplaced_percent"] == pytest.approx(
        48, abs=4
    )
    with pytest.raises(EsferaError, match="silent"):
        scores(feeds(ch1=NOISE), feeds())


def test_a_shelf_is_colouration_and_not_distortion():
    above = np.fft.rfftfreq(RATE, 1 / RATE) > 1000 * 2 ** (1 / 6)  # 12 of the 23 bands
    shelved = np.fft.irfft(np.fft.rfft(NOISE) * np.where(above, 2, 1))
    found = scores(feeds(ch1=NOISE), feeds(ch1=shelved))
    assert found["colouration_db"] == pytest.approx(6.02 * np.sqrt(12 * 11) / 23, abs=0.1)
    assert found["sdr_db"] > 30 and found["misplaced_percent"] < 0.01


def test_covariance_sees_the_blur_that_misplaced_energy_does_not():
    diffuse, again = np.random.default_rng(1).standard_normal((2, 24, RATE))
    independent, mono = scores(diffuse, again), scores(diffuse, np.tile(NOISE, (24, 1)))
    assert mono["misplaced_percent"] < independent["misplaced_percent"]
    # All the energy in one of 16 harmonics: sqrt((15/16)^2 + 15/16^2) over sqrt(16/16^2).
    assert mono["covariance_percent"] == pytest.approx(100 * np.sqrt(15), rel=0.05)
    assert independent["covariance_percent"] < 40


def test_interaural_errors_are_those_that_were_put_in():
    responses = np.zeros((24, 2, 32))
    responses[0, :, 4] = 1
    responses[1, 0, 4], responses[1, 1, 16] = 1, 0.5  # 250 µs later and 6 dB softer
    responses[2, 0, 4] = responses[3, 1, 4] = 1
    head = {"toy": Seat(responses, np.zeros(24))}
    found = scores(feeds(ch1=NOISE), feeds(ch2=NOISE), head)
    assert found["toy_ild_db"] == pytest.approx(6.02, abs=0.05)
    assert found["toy_itd_us"] == pytest.approx(250, abs=8)
    assert found["toy_coherence"] < 0.01
    # Three quarters of each ear's energy is shared, so the coherence falls from 1 to 0.75.
    third = np.random.default_rng(2).standard_normal(RATE)
    partly = feeds(ch1=NOISE * 3**0.5, ch3=OTHER, ch4=third)
    assert scores(feeds(ch1=NOISE), partly, head)["toy_coherence"] == pytest.approx(0.25, abs=0.04)


def test_off_centre_the_left_loudspeakers_come_earlier():
    delays = seats()["off_centre"].delays
    assert delays == pytest.approx(-0.1 * speaker_directions()[:, 1] / 343, abs=11e-6)
    assert not seats()["centre"].delays.round(9).any()


@pytest.mark.parametrize("name", ["centre", "off_centre"])
def test_ears_from_spectra_agree_with_convolution(name):
    seat, playing = seats()[name], feeds(ch8=NOISE, ch11=NOISE, ch23=0.5 * NOISE)
    turns = np.exp(-2j * np.pi * np.fft.rfftfreq(RATE, 1 / RATE) * seat.delays[:, None])
    late = np.fft.irfft(np.fft.rfft(playing) * turns)
    ears = signal.fftconvolve(late[:, None], seat.responses, axes=2).sum(axis=0)[:, :RATE]
    exact = cues(spectra(ears, BANDS), BANDS)
    quick = cues(seat.transfer(BANDS.frequencies) @ spectra(playing, BANDS), BANDS)
    assert np.abs(quick.level_db - exact.level_db).mean() < 0.1
    assert np.abs(quick.coherence - exact.coherence).mean() < 0.01
    assert exact.level_db[-8:].mean() > 3  # most of it is on the left
    if name == "centre":
        assert binaural(playing, seat) == pytest.approx(ears, abs=1e-3)
