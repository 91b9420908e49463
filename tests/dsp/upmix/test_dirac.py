import numpy as np
import pytest

from support.acoustics import RATE, decibels, energies, noise, plane_wave, tone
from support.upmixing import isotropic, loudness, on_speakers, share, upmixed


@pytest.mark.parametrize(
    "options", [{"synthesis": "mono"}, {"multi_resolution": True}, {"smoothing": 5}]
)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_variant_passes_a_plane_wave_and_keeps_diffuse_loudness(options, order):
    samples = noise(0.5)
    feeds = upmixed("dirac", on_speakers([samples], [9], order), **options)
    assert decibels(energies(feeds[9] - samples) / energies(samples)) < -30
    diffuse = isotropic(0.5, order)
    level = loudness(upmixed("dirac", diffuse, **options))
    assert level == pytest.approx(loudness(upmixed("none", diffuse)), abs=0.5)


def test_sectors_tell_apart_sources_that_share_every_bin():
    sources = [noise(0.5, seed) for seed in range(2)]
    first, second, third = (
        share(upmixed("dirac", on_speakers(sources, [5, 16], order)), [5, 16])
        for order in (1, 2, 3)
    )
    assert first < 0.5 and second > 0.75 and third > 0.85


@pytest.mark.parametrize("order", [2, 3])
def test_sectors_leave_diffuse_sound_even(order):
    feeds = upmixed("dirac", isotropic(1, order))
    assert np.ptp(decibels(energies(feeds))) < 2


def test_the_long_frame_resolves_close_bass_tones():
    field = on_speakers([tone(200, peak=0.2), tone(260, peak=0.2)], [5, 16])
    single, multi = (upmixed("dirac", field, multi_resolution=on) for on in (False, True))
    assert share(multi, [5, 16]) > share(single, [5, 16]) + 0.05


def test_the_short_frame_resolves_clicks_in_quick_succession():
    clicks = np.zeros((2, RATE // 2))
    clicks[0, 1000::1400], clicks[1, 1700::1400] = 0.5, 0.5
    field = on_speakers(clicks, [5, 16])
    single, multi = (upmixed("dirac", field, multi_resolution=on) for on in (False, True))
    assert share(multi, [5, 16]) > share(single, [5, 16]) + 0.05


def test_the_horizontal_variant_hears_a_raised_source_as_direct():
    """Without Z, the usual estimate takes the missing intensity for diffuse sound."""
    flat = plane_wave(noise(0.5), 0, 60) * [[1], [1], [0], [1]]
    usual, variant = (upmixed("dirac", flat, "ring8", horizontal=on) for on in (False, True))
    assert energies(variant).max() / energies(variant).sum() > 0.99
    assert energies(usual).max() / energies(usual).sum() < 0.95
