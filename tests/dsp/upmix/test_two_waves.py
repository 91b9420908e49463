"""The two-wave solver, and the behaviour that Berge and Barrett report for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from esfera.dsp.native.arrays import floats, zeros
from support.acoustics import direction, sn3d
from support.upmixing import split_exactly

BINS = 2048


def split(field, damping=0.0):
    """Directions (2, 3, bins), waves (2, bins) and remainder (4, bins) of a complex field."""
    bins = field.shape[1]
    directions, waves, remainder = zeros(2, 3, bins), zeros(2, 2, bins), zeros(4, 2, bins)
    split_exactly(
        floats(np.stack([field.real, field.imag], 1)), damping, directions, waves, remainder
    )
    return directions, waves[:, 0] + 1j * waves[:, 1], remainder[:, 0] + 1j * remainder[:, 1]


def gaussian(seed, rows):
    return np.random.default_rng(seed).normal(size=(rows, BINS, 2)) @ [1, 1j] / np.sqrt(2)


def horizontal(azimuths, amplitudes):
    return sn3d(1, np.array(azimuths), np.zeros(len(azimuths))) @ amplitudes


def errors(directions, azimuths):
    """Degrees from each estimate to the nearest of the true directions."""
    cosines = np.einsum("wxb,sx->swb", directions, direction(np.array(azimuths), 0))
    return np.degrees(np.arccos(np.clip(cosines.max(axis=0), -1, 1)))


@pytest.mark.parametrize("level", [1e-6, 1, 1e4])
def test_two_waves_are_recovered_exactly(level):
    amplitudes = gaussian(0, 2) * level
    directions, waves, remainder = split(sn3d(1, [30, -100], [10, 50]) @ amplitudes)
    order = np.argsort(-np.abs(amplitudes), axis=0)
    truth = direction([30, -100], [10, 50])[order].transpose(0, 2, 1)
    assert np.quantile(np.abs(directions - truth), 0.95) < 1e-3
    assert np.quantile(np.abs(waves - np.take_along_axis(amplitudes, order, 0)), 0.95) < level / 1e3
    assert np.abs(remainder).max() < level / 1e3


def test_a_lone_wave_is_the_first():
    amplitude = gaussian(1, 1)
    directions, waves, _ = split(horizontal([70], amplitude), 0.05)
    assert errors(directions, [70])[0].max() < 0.1
    assert np.abs(waves - [[1], [0]] * amplitude).max() < 1e-3


@given(st.integers(0, 1000), st.lists(st.sampled_from([0, 1e-4, 1]), min_size=4, max_size=4))
def test_no_signal_is_lost_even_without_a_solution(seed, levels):
    field = gaussian(seed, 4)[:, :64] * np.array(levels)[:, None]
    directions, waves, remainder = split(field, 0.05)
    assert np.allclose(np.linalg.norm(directions, axis=1), 1, atol=1e-3)
    velocity = np.einsum("wxb,wb->xb", directions, waves)[[1, 2, 0]]
    assert np.allclose(np.vstack([waves.sum(0), velocity]) + remainder, field, atol=2e-3)


@pytest.mark.parametrize(
    ("phase", "degenerate"), [(2, True), (15, False), (90, False), (165, False), (178, True)]
)
def test_the_solution_degenerates_within_ten_degrees_of_equal_or_opposite_phase(phase, degenerate):
    tones = np.exp(1j * np.radians([[0], [phase]]))
    directions, _, _ = split(horizontal([-45, 45], tones) + gaussian(2, 4) * 0.03)
    error = np.median(errors(directions, [-45, 45]))
    assert error > 20 if degenerate else error < 10


def peaks(field, count):
    """The azimuths at which a scatter plot of the estimates, weighted by amplitude, is densest."""
    directions, waves, _ = split(field, 0.02)
    solved = np.any(directions[0] != directions[1], axis=0)
    directions, waves = directions[..., solved], waves[:, solved]
    azimuths = np.degrees(np.arctan2(directions[:, 1], directions[:, 0])).ravel()
    grid, found = np.arange(-180, 180), []
    gaps = (azimuths[:, None] - grid + 180) % 360 - 180
    density = np.abs(waves).ravel() @ np.exp(-((gaps / 6) ** 2))
    tops = np.flatnonzero((density > np.roll(density, 1)) & (density > np.roll(density, -1)))
    for top in tops[np.argsort(-density[tops])][:count]:
        if density[top] > density.max() / 3:
            found.append(int(grid[top]))
    return sorted(found)


@pytest.mark.parametrize(
    ("level_db", "expected"), [(-35, [-45, 45]), (-20, [-45, 45]), (20, [160])]
)
def test_a_source_20_db_under_the_others_does_not_disturb_them(level_db, expected):
    levels = np.array([[1], [1], [10 ** (level_db / 20)]])
    field = horizontal([-45, 45, 160], gaussian(0, 3) * levels)
    assert peaks(field, 3) == pytest.approx(expected, abs=2)


def test_three_equal_sources_scatter_the_estimates():
    directions, _, _ = split(horizontal([-45, 45, 160], gaussian(0, 3)))
    assert np.median(errors(directions, [-45, 45, 160])) > 15


@pytest.mark.parametrize(("gap", "expected"), [(90, [0, 90]), (31, [0, 31]), (4, [2])])
def test_waves_over_30_degrees_apart_are_resolved_and_under_5_merge(gap, expected):
    field = horizontal([0, gap], gaussian(0, 2)) + gaussian(3, 4) * 0.02
    assert peaks(field, 2) == pytest.approx(expected, abs=3)
