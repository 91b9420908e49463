"""Raises what the tracks leave over from first to third order.

The first order is kept. Orders 2 and 3 are what the model's grid predicts from it, and the energy
that cannot be predicted is made up from the recent past, aimed where the grid has its power.
"""

from __future__ import annotations

import numpy as np

from ..harmonics import harmonics
from ..native.arrays import LANES, Array, Floats2, Floats3, Floats4, floats, zeros
from ..native.compiler import inner
from ..native.lanes import (
    accumulate,
    lane_numbers,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
    transpose,
    where,
)
from ..native.state import Processor
from ..spectral.bands import Bands
from ..spectral.fft import power
from ._focus_algebra import (
    TINY,
    add_outer,
    add_scaled,
    dot,
    load_triangle,
    load_vector,
    solve,
    uniform,
    whitener,
)
from ._focus_model import GRID, TRACKS, Model, grid_directions, wave

CHANNELS = 16
_DELAYS = 4  # hops


def _turns(bins: int) -> Array:
    """A phase for each wave that wanders slowly over frequency, so that delays form no comb."""
    random = np.random.default_rng(0)
    knots = np.arange(0, bins + 8, 8)
    slopes = [
        np.interp(np.arange(bins), knots, random.uniform(-0.5, 0.5, len(knots)))
        for _ in range(GRID // 2)
    ]
    turns = np.exp(1j * (np.cumsum(slopes, axis=1) + random.uniform(0, 2 * np.pi, (GRID // 2, 1))))
    turns = np.vstack([turns, 1j * turns])
    return np.stack([turns.real, turns.imag], axis=1)


class Ambience(Processor):
    """Fills `field` with the third-order spectra of `rest`. Run it once per frame."""

    model: Model
    rest: Floats3
    field: Floats3
    diffusion: float
    bands: Bands
    harmonics: Floats2  # (GRID, CHANNELS)
    past: Floats4
    newest: int
    turns: Floats3
    waves: Floats3  # for one vector of bins: (predicted or made up, GRID, 2 * LANES)
    tile: Floats2
    filler: Floats3  # (2, bins, CHANNELS), so that a vector holds all the channels of one bin
    wanted: Floats2  # per bin, the energy that orders 2 and 3 lack
    levels: Floats3

    def __init__(self, model: Model, rest: Floats3, rate: int, diffusion: float) -> None:
        self.model, self.rest, self.diffusion, bins = model, rest, diffusion, rest.shape[2]
        self.field = zeros(CHANNELS, 2, bins)
        self.bands = Bands(
            2 * (bins - LANES), rate, width=model.t.width, least_bins=int(model.t.least)
        )
        self.harmonics = floats(harmonics(3, grid_directions()).T)
        self.past, self.turns = zeros(_DELAYS + 1, 4, 2, bins), floats(_turns(bins))
        self.waves, self.tile = zeros(2, GRID, 2 * LANES), zeros(CHANNELS, 2 * LANES)
        self.filler, self.wanted = zeros(2, bins, CHANNELS), zeros(2, bins)
        self.levels = zeros(self.bands.count, 2, LANES)

    def process(self) -> None:
        field, filler, tile = self.field, self.filler, self.tile
        self.newest = (self.newest + 1) % len(self.past)
        for k in range(0, field.shape[2], LANES):
            _remember(self, k)
            _spread(self, k)
            _encode(self, k)
        for band in range(self.bands.count):
            _fit_filler(self, band)
        for k in range(0, field.shape[2], LANES):
            for part in range(2):
                transpose(filler[part], k, 0, tile, 0, 0)
                for channel in range(4, CHANNELS):
                    accumulate(field, channel, part, k, load(tile, channel, 0))


@inner
def _remember(self: Ambience, k: int) -> None:
    """Keeps the rest as four beams, which are uncorrelated in a diffuse field."""
    now = self.past[self.newest]
    for part in range(2):
        w, x, y, z = load_vector(self.rest, part, k)
        w, x, y, z = w * 0.5, x * 0.866, y * 0.866, z * 0.866
        store(now, 0, part, k, w + x + y + z)
        store(now, 1, part, k, w + x - y - z)
        store(now, 2, part, k, w - x + y - z)
        store(now, 3, part, k, w - x - y + z)
        for channel in range(4):
            store(self.field, channel, part, k, load(self.rest, channel, part, k))


@inner
def _spread(self: Ambience, k: int) -> None:
    """Each grid wave's share of the bin, and a stand-in for the part that the bin cannot tell."""
    model, waves, past = self.model, self.waves, self.past
    white, ambient = load_triangle(model.whitener, k), splat(TINY)
    for row in range(GRID):
        ambient += load(model.powers, TRACKS + row, k)
    zero, scale = splat(0.0), 1 / ambient
    made_re = made_im = (zero, zero, zero, zero)
    for row in range(GRID):
        then = past[(self.newest + 1 + row % _DELAYS) % len(past), row // _DELAYS % 4]
        size = sqrt(load(model.powers, TRACKS + row, k) * scale)
        cosine, sine = load(self.turns, row, 0, k) * size, load(self.turns, row, 1, k) * size
        re = load(then, 0, k) * cosine - load(then, 1, k) * sine
        im = load(then, 0, k) * sine + load(then, 1, k) * cosine
        store(waves, 1, row, 0, re)
        store(waves, 1, row, LANES, im)
        a = wave(model, TRACKS + row)
        made_re, made_im = add_scaled(made_re, re, a), add_scaled(made_im, im, a)
    surprise = splat(0.0)
    for part in range(2):
        field = load_vector(model.spectra, part, k)
        heard, made = solve(white, field), solve(white, made_im if part else made_re)
        surprise += dot(heard, field)
        for row in range(GRID):
            a, share = wave(model, TRACKS + row), load(model.powers, TRACKS + row, k)
            store(waves, 0, row, part * LANES, dot(heard, a) * share)
            accumulate(waves, 1, row, part * LANES, -dot(made, a) * share)
    for order in range(2):
        store(self.wanted, order, k, ambient * surprise * 0.25)


@inner
def _encode(self: Ambience, k: int) -> None:
    waves, tile, field, t = self.waves, self.tile, self.field, self.model.t
    for channel in range(4, CHANNELS):
        re, im, made_re, made_im = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for row in range(GRID):
            gain = self.harmonics[row, channel]
            re += load(waves, 0, row, 0) * gain
            im += load(waves, 0, row, LANES) * gain
            made_re += load(waves, 1, row, 0) * gain
            made_im += load(waves, 1, row, LANES) * gain
        m = t.m2 if channel < 9 else t.m3
        store(field, channel, 0, k, re * m)
        store(field, channel, 1, k, im * m)
        store(tile, channel, 0, made_re)
        store(tile, channel, LANES, made_im)
        accumulate(self.wanted, channel // 9, k, -power(field[channel], k))
    for channel in range(4):
        store(tile, channel, 0, 0.0)
    for part in range(2):
        transpose(tile, 0, part * LANES, self.filler[part], k, 0)


@inner
def _fit_filler(self: Ambience, band: int) -> None:
    """Takes out of the filler what it shares with the input by chance, and sets its level.

    Left in, that part would beat with the input and move the band's energy about at random.
    """
    spectra, filler, t = self.model.spectra, self.filler, self.model.t
    bins = range(self.bands.edges[band], self.bands.edges[band + 1])
    zero = splat(0.0)
    covariance, shared = uniform(zero), (zero, zero, zero, zero)
    second = third = 0.0
    for k in bins:
        second, third = second + self.wanted[0, k], third + self.wanted[1, k]
        for part in range(2):
            x = spectra[0, part, k], spectra[1, part, k], spectra[2, part, k], spectra[3, part, k]
            covariance = add_outer(covariance, splat(1.0), x)
            shared = add_scaled(shared, load(filler, part, k, 0), x)
    c = covariance
    ridge = (c[0] + c[2] + c[5] + c[9]) * (t.ridge / 4) + 1e-20
    c = (
        c[0] + ridge * 2,
        c[1],
        c[2] + ridge * (2 / 3),
        c[3],
        c[4],
        c[5] + ridge * (2 / 3),
        c[6],
        c[7],
        c[8],
        c[9] + ridge * (2 / 3),
    )
    weights, energy = solve(whitener(c), shared), zero
    for k in bins:
        for part in range(2):
            x = spectra[0, part, k], spectra[1, part, k], spectra[2, part, k], spectra[3, part, k]
            value = load(filler, part, k, 0) - dot(weights, x)
            store(filler, part, k, 0, value)
            energy += value * value
    lower = lane_numbers() < 9
    found = where(lower, total(where(lower, energy, 0.0)), total(where(lower, 0.0, energy)))
    wanted = maximum(where(lower, second * t.g2, third * t.g3), 0.0)
    wanted = minimum(wanted + load(self.levels, band, 0, 0) * t.level, 1e30)
    found = minimum(found + load(self.levels, band, 1, 0) * t.level + TINY, 1e30)
    store(self.levels, band, 0, 0, wanted)
    store(self.levels, band, 1, 0, found)
    gain = sqrt(minimum(wanted / found, t.boost) * self.diffusion)
    for k in bins:
        for part in range(2):
            store(filler, part, k, 0, load(filler, part, k, 0) * gain)
