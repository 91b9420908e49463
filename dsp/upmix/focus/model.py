"""The model of each bin: uncorrelated plane waves, from tracked sources and from a fixed grid.

The power of every wave is fitted to the bin's covariance by maximum likelihood, starting from what
that frequency has held lately. The Wiener filter of those powers then shares the bin out.
"""

from __future__ import annotations

import numpy as np

from ...native.arrays import LANES, Floats1, Floats2, Floats3, Ints1, floats, ints, zeros
from ...native.compiler import inline, inner
from ...native.lanes import Lanes, accumulate, load, maximum, minimum, splat, store, total, where
from ...native.state import State
from .algebra import (
    TINY,
    Vector,
    add_outer,
    dot,
    inverse_covariance,
    load_triangle,
    load_vector,
    quadratic,
    store_triangle,
    uniform,
    unwhiten_form,
    whiten,
    whiten_covariance,
    whitener,
)
from .grid import DIRECTIONS, GRID, PAIRS, add_powers, forms, members

TRACKS = 12
WAVES = TRACKS + GRID
"""Rows of the model: a slot for each track, then the grid."""
MARGIN = LANES
"""Columns before the first bin, in rows that are read across frequency."""

_HIGHEST = 14_000  # Hz: above this, microphone arrays no longer tell directions
_FLOOR = 3e-5  # diffuse power under every bin, which keeps the model invertible in float32
_SILENCE = 1e-22
_LEAST_DUE = 5e-3  # under the true least, which the bound on the powers sets
_LAST_FRAME, _NEXT_BIN = 0.4, 0.55  # their weights in a bin's covariance
_REACH = 12  # bins on each side, in the wide covariance
_RECENT = 0.15  # the last frame's weight in the first guess
_LEAST_TRACK, _LEAST_GRID, _EVEN = 0.01, 3e-4, 0.05  # what the first guess always allows
_LEARNING_SECONDS = 0.5
_LOUD = 5.0  # how much faster than an average frame a loud one is learnt
_POOLING = 0.02  # what each bin takes, per frame, from the mean of all bins


class Model(State):
    """Powers and covariances are relative to the bin's energy, so level plays no part."""

    spectra: Floats3
    hop: float  # in seconds
    heard_bins: int  # how many can be trusted to tell a direction
    directions: Floats2  # (WAVES, 3)
    rows: Ints1  # the rows in use: those of the grid, then of the living tracks
    count: int
    products: Floats2  # the covariance of each bin alone, averaged over time
    energy: Floats1
    average: Floats1  # of the energy, over the time of learning
    local: Floats2  # covariance with the nearest bins
    wide: Floats2  # and with many more
    powers: Floats2
    usual: Floats2  # each wave's running share of the power
    ratios: Floats2  # scratch for one vector of bins
    whitener: Floats2  # of the covariance that the model expects
    frames: int

    def __init__(self, spectra: Floats3, hop: float) -> None:
        self.spectra, self.hop, bins = spectra, hop, spectra.shape[2]
        self.heard_bins = min(round(_HIGHEST * 2 * hop), bins - LANES) // LANES * LANES
        self.directions = floats(np.vstack([np.eye(3)[[0] * TRACKS], DIRECTIONS]))
        self.rows, self.count = ints(np.roll(np.arange(WAVES), GRID)), GRID
        self.products, self.local, self.wide = (zeros(10, bins + 2 * MARGIN) for _ in range(3))
        self.energy, self.average, self.whitener = zeros(bins), zeros(bins), zeros(10, bins)
        self.powers, self.usual = zeros(WAVES, bins), zeros(WAVES, bins + 2 * MARGIN)
        self.usual[TRACKS:] = 1 / GRID
        self.ratios = zeros(GRID, LANES)


@inline
def wave(model: Model, row: int) -> Vector:
    """What the first-order channels take from a unit wave."""
    directions = model.directions
    return np.float32(1), directions[row, 0], directions[row, 1], directions[row, 2]


@inner
def observe(model: Model) -> None:
    """Takes in a new frame's covariances."""
    spectra, products, local = model.spectra, model.products, model.local
    bins = spectra.shape[2]
    for k in range(0, bins, LANES):
        fresh = add_outer(uniform(splat(0.0)), splat(1.0), load_vector(spectra, 0, k))
        fresh = add_outer(fresh, splat(1.0), load_vector(spectra, 1, k))
        for entry in range(10):
            value = load(products, entry, MARGIN + k) * _LAST_FRAME + fresh[entry]
            usable = (abs(value) < 1e30) & (abs(value) > TINY)  # no NaN may stay, nor a denormal
            store(products, entry, MARGIN + k, where(usable, value, 0.0))
    for k in range(MARGIN, MARGIN + bins, LANES):
        for entry in range(10):
            sides = load(products, entry, k - 1) + load(products, entry, k + 1)
            store(local, entry, k, load(products, entry, k) + sides * _NEXT_BIN)
        r = load_triangle(local, k)
        energy = (r[0] + r[2] + r[5] + r[9]) * 0.5
        store(model.energy, k - MARGIN, energy)
        scale = where(energy > _SILENCE, 1 / energy, 0.0)
        for entry in range(10):
            store(local, entry, k, r[entry] * scale)
    for entry in range(10):
        for k in range(MARGIN, MARGIN + bins, LANES):
            value = splat(0.0)
            for offset in range(-_REACH, _REACH + 1):
                value += load(local, entry, k + offset) * (_REACH + 1 - abs(offset))
            store(model.wide, entry, k, value * (1 / (_REACH + 1) ** 2))


@inner
def guess(model: Model) -> None:
    """Starts every power from its usual share, with enough left to any wave for it to rise."""
    powers, usual = model.powers, model.usual
    for k in range(0, powers.shape[1], LANES):
        ambient = splat(0.0)
        for row in range(TRACKS, WAVES):
            ambient += load(usual, row, MARGIN + k)
        least = (ambient * _EVEN + _LEAST_GRID) * (1 / GRID)
        for row in model.rows[: model.count]:
            share = load(usual, row, MARGIN + k) * (1 - _RECENT) + load(powers, row, k) * _RECENT
            store(powers, row, k, share + (splat(_LEAST_TRACK) if row < TRACKS else least))


@inner
def fit(model: Model, observed: Floats2, freedom: float) -> None:
    """One multiplicative update of the powers, given a whitener that `expect` has made.

    With no `freedom` the grid only changes level as a whole; with 1 each of its waves is free.
    """
    powers, grid, ratios = model.powers, model.powers[TRACKS:], model.ratios
    for k in range(0, powers.shape[1], LANES):
        white = load_triangle(model.whitener, k)
        seen = whiten_covariance(white, load_triangle(observed, MARGIN + k))
        # A track's own direction is where the covariance is largest and its inverse is rounding,
        # so only the grid can be spared whitening wave by wave.
        for slot in model.rows[GRID : model.count]:
            shape = whiten(white, wave(model, slot))
            ratio = maximum(quadratic(seen, shape), 0.0) / dot(shape, shape)
            store(powers, slot, k, _bounded(load(powers, slot, k) * ratio))
        found_form, due_form = unwhiten_form(white, seen), inverse_covariance(white)
        all_found, all_due = splat(0.0), splat(TINY)
        for pair in range(PAIRS):
            rows, founds, dues = members(pair), forms(found_form, pair), forms(due_form, pair)
            for side in range(2):
                power = load(grid, rows[side], k)
                found, due = maximum(founds[side], 0.0), maximum(dues[side], _LEAST_DUE)
                store(ratios, rows[side], 0, found / due)
                all_found, all_due = all_found + power * found, all_due + power * due
        common = all_found / all_due * (1 - freedom)
        for row in range(GRID):
            ratio = common + load(ratios, row, 0) * freedom
            store(grid, row, k, _bounded(load(grid, row, k) * ratio))
        _expect_at(model, k)


@inline
def _bounded(power: Lanes) -> Lanes:
    return minimum(power + 1e-9, 4.0)


@inner
def expect(model: Model) -> None:
    """Brings the whitener up to date with the powers and directions."""
    for k in range(0, model.powers.shape[1], LANES):
        _expect_at(model, k)


@inline
def _expect_at(model: Model, k: int) -> None:
    expected, grid = uniform(splat(_FLOOR)), model.powers[TRACKS:]
    for pair in range(PAIRS):
        first, second = members(pair)
        expected = add_powers(expected, pair, load(grid, first, k), load(grid, second, k))
    for slot in model.rows[GRID : model.count]:
        expected = add_outer(expected, load(model.powers, slot, k), wave(model, slot))
    store_triangle(model.whitener, k, whitener(expected))


@inner
def learn(model: Model) -> None:
    """Moves the usual shares toward the last frame's. Silence teaches nothing."""
    powers, usual, rows = model.powers, model.usual, model.rows[: model.count]
    model.frames += 1
    pace = max(model.hop / _LEARNING_SECONDS, 1 / (model.frames + 1))
    for k in range(0, powers.shape[1], LANES):
        whole, energy, average = splat(TINY), load(model.energy, k), load(model.average, k)
        for row in rows:
            whole += load(powers, row, k)
        average += (energy + TINY - average) * pace
        store(model.average, k, average)
        step = minimum(energy * (pace * (1 + _LOUD)) / (energy + average * _LOUD), 1.0)
        step, scale = where(energy > _SILENCE, step, 0.0), 1 / whole
        for row in rows:
            share = load(powers, row, k) * scale
            store(powers, row, k, share)
            accumulate(usual, row, MARGIN + k, (share - load(usual, row, MARGIN + k)) * step)
    for row in rows:
        _seep(usual[row], model.heard_bins)


@inner
def _seep(shares: Floats1, heard_bins: int) -> None:
    """Spreads what was learnt at one frequency to its neighbours, and a little to all."""
    nyquist, summed = len(shares) - MARGIN - LANES, splat(0.0)
    shares[MARGIN - 1] = shares[MARGIN]
    store(shares, nyquist + 1, shares[nyquist])
    for k in range(0, heard_bins, LANES):
        summed += load(shares, MARGIN + k)
    mean, below = total(summed) / heard_bins, load(shares, MARGIN - 1)
    for k in range(MARGIN, nyquist + 1, LANES):
        value = (below + load(shares, k) + load(shares, k + 1)) * (1 / 3)
        below = load(shares, k + LANES - 1)  # before the store, which overwrites its first lane
        store(shares, k, value + (mean - value) * _POOLING)
