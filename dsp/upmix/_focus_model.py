"""The model of each bin: uncorrelated plane waves, from tracked sources and from a fixed grid.

The power of every wave is fitted to the bin's covariance by maximum likelihood, starting from what
that frequency has held lately. The Wiener filter of those powers then shares the bin out.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, Ints1, floats, ints, zeros
from ..native.compiler import inline, inner
from ..native.lanes import accumulate, load, maximum, minimum, splat, store, total, where
from ..native.state import State
from ._focus_algebra import (
    TINY,
    Vector,
    add_outer,
    dot,
    load_triangle,
    load_vector,
    quadratic,
    store_triangle,
    uniform,
    whiten,
    whiten_covariance,
    whitener,
)
from ._focus_tuning import Tuning

TRACKS, GRID = 12, 32
WAVES = TRACKS + GRID
"""Rows of the model: a slot for each track, then the grid."""
MARGIN = LANES
"""Columns before the first bin, in rows that are read across frequency."""
_FLOOR = 3e-5  # diffuse power under every bin, which keeps the model invertible in float32
_SILENCE = 1e-22


def grid_directions() -> Array:
    """The corners and face centres of an icosahedron: even enough to integrate the third order."""
    golden = (1 + 5**0.5) / 2
    signs = list(itertools.product((1, -1), repeat=2))
    rolled = [(0, a, b * golden) for a, b in signs]
    rolled += [(0, a * golden, b / golden) for a, b in signs]
    points = [np.roll(point, turn) for point in rolled for turn in range(3)]
    corners = np.array([*points, *itertools.product((1, -1), repeat=3)], float)
    return corners / np.linalg.norm(corners, axis=1, keepdims=True)


class Model(State):
    """Powers and covariances are relative to the bin's energy, so level plays no part."""

    t: Tuning
    spectra: Floats3
    hop: float  # in seconds
    directions: Floats2  # (WAVES, 3)
    rows: Ints1  # the rows in use: those of the grid, then of the living tracks
    count: int
    products: Floats2  # the covariance of each bin alone, averaged over time
    energy: Floats1
    local: Floats2  # covariance with the nearest bins
    wide: Floats2
    powers: Floats2
    usual: Floats2  # each wave's running share of the power
    ratios: Floats2
    whitener: Floats2
    heard: Floats1
    age: float

    def __init__(self, spectra: Floats3, hop: float) -> None:
        self.t = Tuning()
        self.spectra, self.hop, bins = spectra, hop, spectra.shape[2]
        self.directions = floats(np.vstack([np.eye(3)[[0] * TRACKS], grid_directions()]))
        self.rows, self.count = ints(np.roll(np.arange(WAVES), GRID)), GRID
        self.products, self.local, self.wide = (zeros(10, bins + 2 * MARGIN) for _ in range(3))
        self.energy, self.whitener = zeros(bins), zeros(10, bins)
        self.powers, self.usual = zeros(WAVES, bins), zeros(WAVES, bins + 2 * MARGIN)
        self.usual[TRACKS:] = 1 / GRID
        self.ratios = zeros(GRID, LANES)
        self.heard = zeros(bins)


@inline
def wave(model: Model, row: int) -> Vector:
    """What the first-order channels take from a unit wave."""
    directions = model.directions
    return np.float32(1), directions[row, 0], directions[row, 1], directions[row, 2]


@inner
def observe(model: Model) -> None:
    """Takes in a new frame's covariances."""
    spectra, products, local, wide = model.spectra, model.products, model.local, model.wide
    bins, t = spectra.shape[2], model.t
    for k in range(0, bins, LANES):
        fresh = add_outer(uniform(splat(0.0)), splat(1.0), load_vector(spectra, 0, k))
        fresh = add_outer(fresh, splat(1.0), load_vector(spectra, 1, k))
        for entry in range(10):
            value = load(products, entry, MARGIN + k) * t.memory + fresh[entry]
            # A NaN or an overflow must not stay in the average, nor a denormal.
            store(
                products,
                entry,
                MARGIN + k,
                where((abs(value) < 1e30) & (abs(value) > TINY), value, 0.0),
            )
    for k in range(MARGIN, MARGIN + bins, LANES):
        for entry in range(10):
            sides = load(products, entry, k - 1) + load(products, entry, k + 1)
            store(local, entry, k, load(products, entry, k) + sides * t.side)
        r = load_triangle(local, k)
        energy = (r[0] + r[2] + r[5] + r[9]) * 0.5
        store(model.energy, k - MARGIN, energy)
        scale = where(energy > _SILENCE, 1 / energy, 0.0)
        for entry in range(10):
            store(local, entry, k, r[entry] * scale)
    for k in range(MARGIN, MARGIN + bins, LANES):
        reach = min(int(t.reach + t.a * k), MARGIN)
        for entry in range(10):
            value = splat(0.0)
            for offset in range(-reach, reach + 1):
                value += load(local, entry, k + offset) * (reach + 1 - abs(offset))
            store(wide, entry, k, value * (1 / (reach + 1) ** 2))


@inner
def guess(model: Model) -> None:
    """Starts every power from its usual share, with enough left to any wave for it to rise."""
    powers, usual, t = model.powers, model.usual, model.t
    for k in range(0, powers.shape[1], LANES):
        ambient = splat(0.0)
        for row in range(TRACKS, WAVES):
            ambient += load(usual, row, MARGIN + k)
        for row in model.rows[: model.count]:
            least = (
                splat(t.track_floor) if row < TRACKS else (ambient * t.even + t.amb_floor) / GRID
            )
            share = load(usual, row, MARGIN + k) * (1 - t.recent) + load(powers, row, k) * t.recent
            store(powers, row, k, share + least)


@inner
def fit(model: Model, observed: Floats2, rounds: int, freedom: float) -> None:
    """Multiplicative updates of the powers, which leave the model's whitener up to date.

    With no `freedom` the grid only changes level as a whole; with 1 each of its waves is free.
    """
    powers, ratios, rows = model.powers, model.ratios, model.rows[: model.count]
    for k in range(0, powers.shape[1], LANES):
        for done in range(rounds + 1):
            expected = uniform(splat(_FLOOR))
            for row in rows:
                expected = add_outer(expected, load(powers, row, k), wave(model, row))
            white = whitener(expected)
            if done == rounds:
                store_triangle(model.whitener, k, white)
                break
            seen = whiten_covariance(white, load_triangle(observed, MARGIN + k))
            all_found, all_due = splat(0.0), splat(TINY)
            for row in rows:
                power, shape = load(powers, row, k), whiten(white, wave(model, row))
                found, due = maximum(quadratic(seen, shape), 0.0), dot(shape, shape)
                if row < TRACKS:
                    store(powers, row, k, minimum(power * found / due + 1e-9, 4.0))
                else:
                    store(ratios, row - TRACKS, 0, found / due)
                    all_found, all_due = all_found + power * found, all_due + power * due
            common = all_found / all_due * (1 - freedom)
            for row in range(TRACKS, WAVES):
                ratio = common + load(ratios, row - TRACKS, 0) * freedom
                store(powers, row, k, minimum(load(powers, row, k) * ratio + 1e-9, 4.0))


@inner
def learn(model: Model) -> None:
    """Moves the usual shares toward this frame's, and lets them seep across frequency."""
    powers, usual, rows, t = model.powers, model.usual, model.rows[: model.count], model.t
    bins = powers.shape[1]
    last = MARGIN + bins - LANES
    model.age += 1
    pace = max(model.hop / t.learn, 1 / (model.age + 2))
    for k in range(0, bins, LANES):
        whole, energy = splat(TINY), load(model.energy, k)
        for row in rows:
            whole += load(powers, row, k)
        heard = load(model.heard, k)
        heard += (energy - heard) * pace
        store(model.heard, k, heard)
        step = where(
            energy > _SILENCE, energy * (pace * (1 + t.loud)) / (energy + heard * t.loud), 0.0
        )
        step, scale = minimum(step, 1.0), 1 / whole
        for row in rows:
            share = load(powers, row, k) * scale
            store(powers, row, k, share)
            accumulate(usual, row, MARGIN + k, (share - load(usual, row, MARGIN + k)) * step)
    for row in rows:
        shares = usual[row]
        shares[MARGIN - 1] = shares[MARGIN]
        store(shares, last + 1, shares[last])
        summed = splat(0.0)
        for k in range(0, bins // 2, LANES):
            summed += load(shares, MARGIN + k)
        mean = total(summed) / (bins // 2)
        below = load(shares, MARGIN - 1)
        for k in range(MARGIN, MARGIN + bins, LANES):
            value = (below + load(shares, k) + load(shares, k + 1)) * (1 / 3)
            below = load(shares, k + LANES - 1)
            store(shares, k, value + (mean - value) * t.pool)
