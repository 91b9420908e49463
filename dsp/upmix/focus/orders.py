"""Raises the ambience, which is what the tracks leave over, from first to third order.

The first order is kept. Orders 2 and 3 are what the model's grid predicts from it. The energy that
cannot be predicted is filled in from the recent past, aimed where the grid has its power.
"""

from __future__ import annotations

import numpy as np

from ...harmonics import harmonics
from ...native.arrays import LANES, Array, Floats1, Floats2, Floats3, Floats4, Ints1, floats, zeros
from ...native.compiler import inline, inner
from ...native.lanes import (
    Lanes,
    accumulate,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    transpose,
)
from ...native.state import Processor
from ...spectral.bands import Bands
from ...spectral.fft import bin_frequencies, power, size_of
from .algebra import (
    TINY,
    Vector,
    add_outer,
    add_scaled,
    dot,
    load_triangle,
    load_vector,
    solve,
    uniform,
    whiten,
    whitener,
)
from .grid import AXES, GRID, PAIRS, add_waves, along, members
from .model import TRACKS, Model, wave

CHANNELS = 16
_FIRST_CHANNEL = (4, 9, 16)  # of orders 2, 3 and 4
_DELAYS = 4  # the filler is from 1 to this many hops old
_EVEN, _ODD = 0, 1  # the sum of two opposite waves makes order 2, and their difference order 3
_PREDICTED, _FILLER = 0, 2  # each a real part, with the imaginary after it
_MOST_BOOST = 12.0  # in power: what the past may be raised by to stand in for the present
_OVERLAP_LOSS = 1.3  # overlap-add cancels part of a filler whose gains differ from bin to bin
_RIDGE = 0.12  # a narrow band has too few numbers to be cleared of all chance likeness
# In the bass a band is a bin or two, which predicts poorly, and in which filler is heard as colour.
_BASS, _BASS_PREDICTION, _BASS_FILLER = 900.0, 0.7, 0.7


def _turns(bins: int) -> Array:
    """A phase for each wave that wanders slowly over frequency, so that delays form no comb.

    Two waves share each beam and delay, a quarter turn apart.
    """
    random = np.random.default_rng(0)
    knots = np.arange(0, bins + 8, 8)
    at_knots = random.uniform(-0.5, 0.5, (GRID // 2, len(knots)))
    slopes = [np.interp(np.arange(bins), knots, row) for row in at_knots]
    turns = np.exp(1j * (np.cumsum(slopes, axis=1) + random.uniform(0, 2 * np.pi, (GRID // 2, 1))))
    turns = np.vstack([turns, 1j * turns])
    return np.stack([turns.real, turns.imag]).reshape(2, GRID, -1, LANES).transpose(2, 1, 0, 3)


class UpperOrders(Processor):
    """Fills `field` with the third-order spectra of `rest`. Run it once per frame."""

    model: Model
    rest: Floats3
    field: Floats3
    diffusion: float
    bands: Bands
    harmonics: Floats2  # (CHANNELS, PAIRS)
    prediction: Floats1  # per bin, the weight of what is predicted
    fullness: Floats2  # per order and bin, the energy to reach, against that of the first order
    differences: Floats1
    past: Floats3  # a ring of frames, each of four beams
    newest: int
    sources: Ints1  # the row of `past` that stands in for each grid wave in this frame
    turns: Floats4  # (vector of bins, GRID, 2, LANES)
    waves: Floats4  # for one vector of bins: (even or odd, PAIRS, 4, LANES)
    tile: Floats3
    filler: Floats3  # (2, bins, CHANNELS), so that a vector holds all the channels of one bin
    lacking: Floats2  # energy, per order and bin

    def __init__(self, model: Model, rest: Floats3, rate: int, diffusion: float) -> None:
        self.model, self.rest, self.diffusion, bins = model, rest, diffusion, rest.shape[2]
        self.field, size = zeros(CHANNELS, 2, bins), size_of(rest)
        self.bands = Bands(size, rate, width=0.8, least_bins=2)
        self.harmonics = floats(harmonics(3, AXES))
        bass = 1 / (1 + (bin_frequencies(size, rate) / _BASS) ** 4)
        self.prediction = floats(1 + (_BASS_PREDICTION - 1) * bass)
        self.fullness = floats([1 + (_BASS_FILLER - 1) * bass, np.ones(bins)])
        self.differences = zeros(bins + LANES)
        self.past, self.turns = zeros((_DELAYS + 1) * 4, 2, bins), floats(_turns(bins))
        self.sources = zeros(GRID, dtype=np.int64)
        self.waves, self.tile = zeros(2, PAIRS, 4, LANES), zeros(2, CHANNELS, LANES)
        self.filler, self.lacking = zeros(2, bins, CHANNELS), zeros(2, bins)

    def process(self) -> None:
        self.newest = (self.newest + 1) % (_DELAYS + 1)
        for row in range(GRID):
            frame = (self.newest + 1 + row % _DELAYS) % (_DELAYS + 1)
            self.sources[row] = frame * 4 + row // _DELAYS % 4
        for k in range(0, self.field.shape[2], LANES):
            genuine = _genuine(self, k)
            _remember(self, k, sqrt(genuine))
            _spread(self, k, genuine)
            _encode(self, k, sqrt(genuine))
        for band in range(self.bands.count):
            _clear_likeness(self, band)
        for k in range(0, self.field.shape[2], LANES):
            _fill(self, k)


@inline
def _genuine(self: UpperOrders, k: int) -> Lanes:
    """The share of each bin that is not the window's leakage from louder frequencies.

    Leakage cancels in synthesis only if it is left as it is, so nothing may be made from it. The
    difference of neighbouring bins is the spectrum under a Hann window, which leaks far less.
    """
    spectra, energy, above = self.model.spectra, splat(TINY), splat(0.0)
    if k + LANES < spectra.shape[2]:
        for channel in range(4):
            energy += power(spectra[channel], k)
            for part in range(2):
                difference = load(spectra, channel, part, k + 1) - load(spectra, channel, part, k)
                above += difference * difference
    store(self.differences, k + 1, above)
    # Noise and the peak of a tone both come out above 1, and are left whole.
    return minimum(minimum(load(self.differences, k), above) * 1.2 / energy, 1.0)


@inline
def _remember(self: UpperOrders, k: int, gain: Lanes) -> None:
    """Keeps the ambience as four beams, which are uncorrelated in a diffuse field."""
    now, side = self.past[self.newest * 4 :], gain * 0.866
    for part in range(2):
        w, x, y, z = load_vector(self.rest, part, k)
        w, x, y, z = w * gain * 0.5, x * side, y * side, z * side
        store(now, 0, part, k, w + x + y + z)
        store(now, 1, part, k, w + x - y - z)
        store(now, 2, part, k, w - x + y - z)
        store(now, 3, part, k, w - x - y + z)
        for channel in range(4):
            store(self.field, channel, part, k, load(self.rest, channel, part, k))


@inner
def _spread(self: UpperOrders, k: int, genuine: Lanes) -> None:
    """Each grid wave's share of the bin, and a stand-in for the part that the bin cannot tell.

    The stand-in is a made-up field less what the model would predict from its first order.
    """
    model, waves, grid = self.model, self.waves, self.model.powers[TRACKS:]
    white, ambient = load_triangle(model.whitener, k), splat(TINY)
    for row in range(GRID):
        ambient += load(grid, row, k)
    zero, scale = splat(0.0), genuine / ambient
    made_re = made_im = (zero, zero, zero, zero)
    for pair in range(PAIRS):
        first, second = members(pair)
        a, b = _stand_in(self, first, k, scale), _stand_in(self, second, k, scale)
        for part in range(2):
            store(waves, _EVEN, pair, _FILLER + part, 0, a[part] + b[part])
            store(waves, _ODD, pair, _FILLER + part, 0, a[part] - b[part])
        made_re = add_waves(made_re, pair, a[0] + b[0], a[0] - b[0])
        made_im = add_waves(made_im, pair, a[1] + b[1], a[1] - b[1])
    energy = zero  # of the bin, in the units of the model's powers
    for part in range(2):
        field = load_vector(model.spectra, part, k)
        heard, made = solve(white, field), solve(white, made_im if part else made_re)
        energy += dot(heard, field) * 0.25
        for pair in range(PAIRS):
            first, second = members(pair)
            one, other = load(grid, first, k), load(grid, second, k)
            both, gap, odd = one + other, one - other, along(pair, heard)
            store(waves, _EVEN, pair, _PREDICTED + part, 0, heard[0] * both + odd * gap)
            store(waves, _ODD, pair, _PREDICTED + part, 0, heard[0] * gap + odd * both)
            odd = along(pair, made)
            accumulate(waves, _EVEN, pair, _FILLER + part, 0, -(made[0] * both + odd * gap))
            accumulate(waves, _ODD, pair, _FILLER + part, 0, -(made[0] * gap + odd * both))
    for slot in model.rows[GRID : model.count]:  # the Wiener filter leaves a source short, too
        share, shape = load(model.powers, slot, k), whiten(white, wave(model, slot))
        ambient += minimum(share * maximum(1 - share * dot(shape, shape), 0.0), ambient) * 0.7
    for order in range(2):
        store(self.lacking, order, k, ambient * energy * genuine * load(self.fullness, order, k))


@inline
def _stand_in(self: UpperOrders, row: np.uint64, k: int, scale: Lanes) -> tuple[Lanes, Lanes]:
    """A beam of the past, turned in phase and scaled to one grid wave's power."""
    then, turns = self.past[self.sources[row]], self.turns
    size = sqrt(load(self.model.powers[TRACKS:], row, k) * scale)
    cosine, sine = load(turns, k // LANES, row, 0, 0), load(turns, k // LANES, row, 1, 0)
    re, im = load(then, 0, k) * size, load(then, 1, k) * size
    return re * cosine - im * sine, re * sine + im * cosine


@inner
def _encode(self: UpperOrders, k: int, gain: Lanes) -> None:
    tile, field, harmonics = self.tile, self.field, self.harmonics
    gain *= load(self.prediction, k)
    for order in range(2):
        waves, predicted = self.waves[order], splat(0.0)
        for channel in range(_FIRST_CHANNEL[order], _FIRST_CHANNEL[order + 1]):
            re = im = made_re = made_im = splat(0.0)
            for pair in range(PAIRS):
                harmonic = harmonics[np.uint64(channel), pair]
                re += load(waves, pair, _PREDICTED, 0) * harmonic
                im += load(waves, pair, _PREDICTED + 1, 0) * harmonic
                made_re += load(waves, pair, _FILLER, 0) * harmonic
                made_im += load(waves, pair, _FILLER + 1, 0) * harmonic
            re, im = re * gain, im * gain
            predicted += re * re + im * im
            store(field, channel, 0, k, re)
            store(field, channel, 1, k, im)
            store(tile, 0, channel, 0, made_re)
            store(tile, 1, channel, 0, made_im)
        accumulate(self.lacking, order, k, -predicted)
    for part in range(2):
        transpose(tile[part], 0, 0, self.filler[part], k, 0)


@inline
def _bin(spectra: Floats3, part: int, k: int) -> Vector:
    return spectra[0, part, k], spectra[3, part, k], spectra[1, part, k], spectra[2, part, k]


@inner
def _clear_likeness(self: UpperOrders, band: int) -> None:
    """Takes out of the filler what it shares with the input by chance, in this band and frame.

    Left in, that part would beat with the input and move the band's energy about at random.
    """
    spectra, filler, zero = self.model.spectra, self.filler, splat(0.0)
    first, end = self.bands.edges[band], self.bands.edges[band + 1]
    c, shared = uniform(zero), (zero, zero, zero, zero)
    for k in range(first, end):
        for part in range(2):
            c = add_outer(c, splat(1.0), _bin(spectra, part, k))
            shared = add_scaled(shared, load(filler, part, k, 0), _bin(spectra, part, k))
    r = (c[0] + c[2] + c[5] + c[9]) * (_RIDGE * 2 / 3) + 1e-20
    c = c[0] + r * 3, c[1], c[2] + r, c[3], c[4], c[5] + r, c[6], c[7], c[8], c[9] + r
    weights = solve(whitener(c), shared)
    for k in range(first, end):
        for part in range(2):
            accumulate(filler, part, k, 0, -dot(weights, _bin(spectra, part, k)))


@inner
def _fill(self: UpperOrders, k: int) -> None:
    """Adds the filler at the level that each order lacks now, so that no attack is echoed."""
    tile = self.tile
    for part in range(2):
        transpose(self.filler[part], k, 0, tile[part], 0, 0)
    for order in range(2):
        first, end, found = _FIRST_CHANNEL[order], _FIRST_CHANNEL[order + 1], splat(TINY)
        for channel in range(first, end):
            re, im = load(tile, 0, channel, 0), load(tile, 1, channel, 0)
            found += re * re + im * im
        boost = maximum(load(self.lacking, order, k), 0.0) * _OVERLAP_LOSS / found
        gain = sqrt(minimum(boost, _MOST_BOOST) * self.diffusion)
        for channel in range(first, end):
            for part in range(2):
                accumulate(self.field, channel, part, k, load(tile, part, channel, 0) * gain)
