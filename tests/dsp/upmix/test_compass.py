import numpy as np
import pytest
import soundfile

from esfera.dsp.spectral.targets import FieldTarget
from esfera.dsp.upmix._method import POWER, X
from esfera.renderer import render
from support.acoustics import JAULAB, RATE, decibels, direction, energies, noise, plane_wave
from support.upmixing import bare, isotropic, loudness, on_speakers, share, upmixed

SPEAKERS = [2, 6, 13, 21, 4, 18]
SETTLED = slice(RATE // 10, None)


@pytest.mark.parametrize(("order", "count"), [(1, 2), (2, 1), (2, 4), (3, 3), (3, 6)])
def test_noises_that_share_every_bin_are_separated(order, count):
    sources = np.array([noise(0.5, seed) for seed in range(count)])
    feeds = upmixed("compass", on_speakers(sources, SPEAKERS[:count], order))
    error = feeds[SPEAKERS[:count]] - sources
    assert decibels(energies(error[:, SETTLED]) / energies(sources[:, SETTLED])).max() < -20


@pytest.mark.parametrize("order", [1, 2, 3])
def test_sources_are_found_off_the_grid_and_in_noise(order):
    places = [(33.3, 12.7), (-141, -88)]
    field = sum(plane_wave(noise(seed=n), *place, order) for n, place in enumerate(places))
    findings = bare("compass", field + isotropic(1, order, rms=0.02), FieldTarget(4))[1].findings
    for place in places:
        near = findings[:, X : X + 3] @ direction(*place) > np.cos(np.radians(5))
        assert findings[near, POWER].sum() == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_diffuse_sound_holds_no_sources(order):
    field = isotropic(0.7, order)
    sources = upmixed("compass", field, balance=1)[:, 2 * SETTLED.start :]
    assert decibels(energies(sources).sum() / energies(field[0, 2 * SETTLED.start :])) < -15


@pytest.mark.parametrize("order", [1, 3])
def test_balance_keeps_the_source_or_the_ambience(order):
    source, ambience = on_speakers([noise()], [4], order), isotropic(1, order, rms=0.03)
    for balance, kept, limit in [(1, source, -13), (-1, ambience, -3)]:
        out = upmixed("compass", source + ambience, f"ambix{order}", balance=balance)
        assert decibels(energies(out - kept).sum() / energies(kept).sum()) < limit


def test_the_ambience_keeps_its_direction():
    """More sources on the left than first order can count leave a residual on the left."""
    spread = [plane_wave(noise(seed=n), 30 + 8 * n, 50 * (n % 3 - 1)) for n in range(16)]
    ambience = upmixed("compass", sum(spread), balance=-1)
    assert share(ambience, JAULAB[:, 0] > 0) > 0.6


@pytest.mark.parametrize("via_order", [0, 3])
def test_blend_goes_from_linear_to_parametric_at_one_loudness(via_order):
    field = on_speakers([noise(0.5)], [4])
    linear = upmixed("none", field)
    shares = []
    for blend in (0, 0.5, 1):
        settings = {"upmix.via_order": via_order, "upmix.compass.blend": blend}
        feeds = render(field, RATE, upmix="compass", settings=settings)
        assert loudness(feeds) == pytest.approx(loudness(linear), abs=1 if via_order else 0.5)
        shares.append(share(feeds, [4]))
    assert shares[0] == pytest.approx(share(linear, [4]), abs=0.03)
    assert shares[0] + 0.1 < shares[1] < shares[2] - 0.1


def test_a_side_chain_says_which_direction_is_the_source(tmp_path):
    soundfile.write(tmp_path / "side.wav", on_speakers([noise(seed=9)], [4], 3).T, RATE, "FLOAT")
    settings = {
        "source.2.file": str(tmp_path / "side.wav"),
        "source.2.side_chain": True,
        "upmix.compass.balance": 1,
    }
    sources = [noise(seed=0), noise(seed=1)]
    feeds = render(on_speakers(sources, [4, 10], 3), RATE, upmix="compass", settings=settings)
    assert share(feeds, [4]) > 0.99
    assert np.corrcoef(feeds[4], sources[0])[0, 1] > 0.98
