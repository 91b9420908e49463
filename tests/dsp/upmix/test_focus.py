import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from esfera.dsp.native.arrays import QUANTUM, bus
from esfera.dsp.spectral.targets import FieldTarget
from esfera.dsp.upmix._method import IDENTITY, POWER, Setup, X
from esfera.dsp.upmix.focus import METHOD, Options
from esfera.renderer.offline import render
from support import real_data
from support.acoustics import JAULAB, RATE, decibels, direction, energies, noise, plane_wave, sn3d

DEGREES = np.sqrt(np.arange(16)).astype(int)
FIRST_ORDER = (DEGREES < 2)[:, None]


def upmix(field, rate=RATE, **options):
    """Third order with the latency removed, and the findings after every quantum."""
    given, out = bus(4), bus(16)
    upmixer = METHOD.build(Setup(given, out, FieldTarget(3), rate), Options(**options))
    frames = field.shape[1]
    field = np.pad(field[:4], ((0, 0), (0, upmixer.latency + -frames % QUANTUM)))
    pieces, findings = [], []
    for start in range(0, field.shape[1], QUANTUM):
        given[:] = field[:, start : start + QUANTUM]
        for step in upmixer.steps:
            step.run()
        pieces.append(out.copy())
        findings.append(upmixer.findings.copy())
    return np.hstack(pieces)[:, upmixer.latency :][:, :frames], np.array(findings)


def talker(seed, seconds=2.0, rate=RATE):
    """Harmonics of a wavering pitch, in syllables."""
    random, time = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    pitch = random.uniform(100, 240) * (1 + 0.1 * np.sin(time * random.uniform(4, 9)))
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    voiced = sum(np.sin(n * phase) / n for n in range(1, 15)) + noise(seconds, seed, rate=rate)
    return 0.1 * voiced * np.sin(time * random.uniform(6, 12) + random.uniform(0, 3)) ** 4


def diffuse(frames, seed=0):
    return np.random.default_rng(seed).normal(size=(16, frames)) / np.sqrt(2 * DEGREES + 1)[:, None]


def error_db(found, truth):
    return decibels(energies(found - truth).sum() / energies(truth).sum())


def covariance_error(found, truth):
    a, b = (np.cov(x * np.sqrt(2 * DEGREES + 1)[:, None]) for x in (found, truth))
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def degrees_between(a, b):
    return np.degrees(np.arccos(np.clip(np.sum(a * b, axis=-1), -1, 1)))


def strongest(findings):
    return findings[np.arange(len(findings)), findings[:, :, POWER].argmax(axis=1)]


def test_four_talkers_each_land_on_their_own_loudspeaker():
    speakers, voices = [2, 6, 13, 21], np.array([talker(seed, 3) for seed in range(4)])
    feeds = render(sn3d(1, *JAULAB[speakers].T) @ voices, RATE, upmix="focus")
    for speaker, voice in zip(speakers, voices, strict=True):
        assert error_db(feeds[speaker, RATE:], voice[RATE:]) < -15
    assert energies(feeds[speakers]).sum() > 0.98 * energies(feeds).sum()


@pytest.mark.parametrize("rate", [8_000, 44_100, 192_000])
def test_two_talkers_get_their_true_third_order_at_any_rate(rate):
    truth = sn3d(3, [40, -120], [10, -35]) @ [talker(seed, 1, rate) for seed in range(2)]
    assert error_db(upmix(truth, rate)[0][4:, rate // 2 :], truth[4:, rate // 2 :]) < -20


@settings(max_examples=10)
@given(st.floats(-180, 180), st.floats(-90, 90))
def test_a_source_is_found_anywhere_with_its_level(azimuth, elevation):
    findings = upmix(plane_wave(noise(0.5), azimuth, elevation))[1][-20]
    (found,) = findings[findings[:, POWER] > 0]
    assert degrees_between(found[X:POWER], direction(azimuth, elevation)) < 0.2
    assert decibels(found[POWER]) == pytest.approx(-20, abs=0.5)


def test_a_moving_talker_keeps_its_identity_through_pauses_and_past_another():
    azimuth = -100 + 90 * np.arange(3 * RATE) / RATE
    truth = sn3d(3, azimuth, 0 * azimuth) * talker(0, 3) + plane_wave(talker(1, 3), 0, 25, 3)
    out, findings = upmix(truth)
    assert error_db(out[4:], truth[4:]) < -20
    identities, errors = set(), []
    syllables = signal.find_peaks(np.abs(talker(0, 3)), height=0.15, distance=RATE // 5)[0]
    assert len(syllables) > 5
    for frame in syllables[1:] + 512:
        rows = findings[frame // QUANTUM]
        misses = degrees_between(rows[:, X:POWER], direction(azimuth[frame - 512], 0))
        misses[rows[:, POWER] < 1e-4] = 180
        errors.append(misses.min())
        identities.add(rows[misses.argmin(), IDENTITY])
    assert len(identities) == 1
    assert np.median(errors) < 1
    assert max(errors) < 8  # as it comes out of a pause beside the other


def test_a_track_ends_after_a_long_silence_and_its_identity_is_not_reused():
    sound = np.concatenate([noise(0.3), np.zeros(6 * RATE), noise(0.3)])
    identities = strongest(upmix(plane_wave(sound, 10, 0))[1])[:, IDENTITY]
    assert identities[[100, 6 * RATE // QUANTUM, -20]].tolist() == [1, 0, 2]


def test_more_sources_than_tracks_take_over_from_the_silent_ones():
    turns = [plane_wave(noise(0.15, n), *JAULAB[n], order=3) for n in range(20)]
    truth = np.hstack(turns)
    assert error_db(upmix(truth)[0][4:, -4000:], truth[4:, -4000:]) < -20


def test_a_diffuse_field_stays_diffuse_and_starts_no_track():
    truth = diffuse(2 * RATE)
    out, findings = upmix(truth)
    assert error_db(out[:4] * out[0].std() ** -1 * truth[0].std(), truth[:4]) < -90
    assert covariance_error(out, truth) < 0.15
    assert not findings[:, :, IDENTITY].any()


def test_less_diffusion_adds_less_and_is_as_loud():
    field = diffuse(RATE)[:4] * 0.1
    out = upmix(field, diffusion=0)[0]
    assert energies(out[9:]).sum() < 0.2 * energies(out[0])
    linear = energies(render(field, RATE)).sum()
    for diffusion, via_order in [(0, 0), (0, 3), (0.5, 3), (1, 7)]:
        keys = {"upmix.focus.diffusion": diffusion, "upmix.via_order": via_order}
        feeds = render(field, RATE, upmix="focus", settings=keys)
        assert abs(decibels(energies(feeds).sum() / linear)) < 0.5


def test_a_first_order_target_gets_the_input_back():
    field = diffuse(RATE // 2)[:4] * 0.02 + plane_wave(talker(0, 0.5), 50, 0)
    assert error_db(render(field, RATE, upmix="focus", to="ambix1"), field) < -80


def test_ambience_from_one_side_stays_on_that_side():
    random = np.random.default_rng(0)
    waves = sn3d(3, random.uniform(40, 140, 60), random.uniform(-40, 40, 60))
    truth = waves @ random.normal(size=(60, RATE))
    out = upmix(truth)[0]
    assert covariance_error(out, truth) < 0.55 * covariance_error(truth * FIRST_ORDER, truth)


def test_a_talker_in_a_simulated_room_is_placed_and_the_room_envelops():
    tail = diffuse(RATE // 2) * 10 ** (-6 * np.arange(RATE // 2) / RATE)
    tail[:, :500] = 0
    response = tail / np.sqrt(2 * energies(tail[0]))
    response[:, 0] = sn3d(3, 70, 15)
    truth = signal.fftconvolve(response, talker(0)[None], axes=1)[:, : 2 * RATE]
    out, findings = upmix(truth)
    assert covariance_error(out, truth) < 0.3
    heard = strongest(findings[RATE // 2 // QUANTUM :])
    assert np.median(degrees_between(heard[:, X:POWER], direction(70, 15))) < 5
    assert len(set(heard[:, IDENTITY])) == 1


def test_a_recording_comes_closer_to_its_own_third_order():
    parts = [real_data(f"ambisonics/hoa3_rec4_acn_n3d_{n}ch.ogg") for n in ("01-08", "09-16")]
    n3d = np.hstack([soundfile.read(part, frames=4 * 44_100)[0] for part in parts]).T
    band = signal.butter(4, (2000, 8000), "band", fs=44_100, output="sos")
    truth = signal.sosfilt(band, n3d) / np.sqrt(2 * DEGREES + 1)[:, None]
    out = upmix(truth, 44_100)[0]
    assert covariance_error(out, truth) < 0.45 * covariance_error(truth * FIRST_ORDER, truth)


def test_the_future_changes_nothing():
    field = diffuse(RATE // 2) * 0.02 + plane_wave(talker(0, 0.5), 0, 0, 3)
    cut = field * (np.arange(RATE // 2) < 16_000)
    np.testing.assert_array_equal(*(upmix(x)[0][:, : 16_000 - 1024] for x in (field, cut)))


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e30, 1e12])
def test_it_recovers_from_a_bad_sample(fault):
    truth = sn3d(3, [40, -120], [10, -35]) @ [talker(seed) for seed in range(2)]
    field = truth.copy()
    field[1, 10_000] = fault
    out, findings = upmix(field)
    assert np.isfinite(out).all()
    assert np.isfinite(findings).all()
    assert error_db(out[:, RATE:], truth[:, RATE:]) < -20
