"""The last step of a synthesis: gives every band the energy that it came in with.

Gains that differ from bin to bin or frame to frame partly cancel in overlap-add, by up to 3 dB.
So energy is measured here as it will be heard: through the window, and with the frame before.
"""

from __future__ import annotations

import numpy as np

from ..harmonics import degrees_of, field_order
from ..native.arrays import LANES, Floats1, Floats2, Floats3, Ints1, floats, ints, zeros
from ..native.compiler import inline, inner
from ..native.lanes import Lanes, accumulate, load, maximum, minimum, splat, sqrt, store
from ..native.state import Processor
from ..panners import energy_shares
from .bands import Bands, fill_bins, sum_bands
from .fft import bin_frequencies, power, scale_spectra, size_of
from .stft import decay
from .targets import FieldTarget, Target, add_steered

_SECONDS = 0.05
_MOST_BOOST = 4.0  # in power
_TINY = 1e-30
_CARRIED, _COLOURED = 0, 1
_SIGNS = floats(np.resize([1, -1], LANES))  # what a shift by half a frame does to each bin


class Leveller(Processor):
    """Scales the spectra `out` to the energy of `field`. Run it once per frame, last.

    A field target gets the orders of `field` as they are, and each higher order is levelled by
    itself (Hold et al. 2023), to `sharpness` squared. Any other target keeps its own colour, as an
    HRTF must, for what was added through `add_wave` and counted by `note_ambience`.
    """

    field: Floats3
    out: Floats3
    past_field: Floats3
    past_out: Floats3
    field_weights: Floats1
    out_weights: Floats1
    groups: Ints1  # where each run of channels with one gain starts. Those before are copied
    copy_gain: float
    share: float
    bands: Bands
    memory: float
    averages: Floats2  # per band: the energy of each group, then the energy wanted
    diffuse_colour: Floats1
    tally: Floats2  # per bin: the energy added, before and after the target's colour
    bins: Floats2
    levels: Floats2

    def __init__(
        self, target: Target, field: Floats3, out: Floats3, rate: int, sharpness: float = 1.0
    ) -> None:
        order, columns = field_order(field), field.shape[2]
        size, degrees = size_of(field), degrees_of(order)
        self.field, self.out = field, out
        self.past_field, self.past_out = zeros(*field.shape), zeros(*out.shape)
        self.field_weights = floats(energy_shares("max-re", order)[degrees])
        self.diffuse_colour = floats(np.ones(columns))
        if isinstance(target, FieldTarget):
            starts = np.arange(1, target.order + 2) ** 2
            self.groups = ints(starts[starts >= min(len(field), len(out))])
            self.out_weights, self.share = floats(np.ones(len(out))), sharpness**2
            kept = target.energy_weights[starts[: order + 1] - 1].sum()
            self.copy_gain = np.sqrt((1 - (1 - kept) * self.share) / kept)
        else:
            self.groups, self.share = ints([0, len(out)]), 1.0
            self.out_weights = floats(target.energy_weights)
            linear = np.abs(target.linear(order, bin_frequencies(size, rate))) ** 2
            self.diffuse_colour[:] = np.einsum(
                "o,oi...,i", target.energy_weights, linear, 1 / (2 * degrees + 1)
            )
        self.bands = Bands(size, rate, width=1.0, least_bins=3)
        self.memory = decay(_SECONDS, size, rate)
        self.averages = zeros(len(self.groups), self.bands.columns)
        self.tally, self.bins = zeros(2, columns), zeros(2, columns)
        self.levels = zeros(4, self.bands.columns)

    def process(self) -> None:
        levels, wanted, groups, out = self.levels, self.averages[-1], self.groups, self.out
        for row in range(2):
            sum_bands(self.bands, self.tally[row], levels[2 + row])
            for k in range(0, out.shape[2], LANES):
                store(self.tally, row, k, 0.0)
        _measure(self, self.field, self.past_field, self.field_weights)
        for band in range(0, len(wanted), LANES):
            colour = (load(levels, 3, band) + _TINY) / (load(levels, 2, band) + _TINY)
            present = load(levels, 0, band) * colour * self.share
            store(wanted, band, load(wanted, band) * self.memory + present)
        for group in range(len(groups) - 1):
            rows = slice(groups[group], groups[group + 1])
            _measure(self, out[rows], self.past_out[rows], self.out_weights[rows])
            for band in range(0, len(wanted), LANES):
                heard = load(self.averages, group, band) * self.memory + load(levels, 0, band)
                store(self.averages, group, band, heard)
                boost = (load(wanted, band) + _TINY) / (heard + _TINY)
                store(levels, 0, band, sqrt(minimum(boost, _MOST_BOOST)))
            fill_bins(self.bands, levels[0], self.bins[0])
            scale_spectra(out[rows], self.bins[0], out[rows])
        for row in range(groups[0]):
            for part in range(2):
                for k in range(0, out.shape[2], LANES):
                    store(out, row, part, k, load(self.field, row, part, k) * self.copy_gain)


@inner
def _measure(self: Leveller, spectra: Floats3, past: Floats3, weights: Floats1) -> None:
    """Leaves in levels[0] what these spectra add to each band's energy, and remembers them."""
    bins, levels, last = self.bins, self.levels, spectra.shape[2] - LANES
    for k in range(0, last, LANES):
        own, shared = splat(0.0), splat(0.0)
        for row in range(len(spectra)):
            a, b = load(spectra, row, 0, k), load(spectra, row, 1, k)
            c, d = load(spectra, row, 0, k + 1), load(spectra, row, 1, k + 1)
            p, q = load(past, row, 0, k), load(past, row, 1, k)
            r, s = load(past, row, 0, k + 1), load(past, row, 1, k + 1)
            store(past, row, 0, k, a)
            store(past, row, 1, k, b)
            # The first Fourier terms of the window's square, and of its product with the last.
            own += ((a - c) * (a - c) + (b - d) * (b - d)) * weights[row]
            beside = c * q - d * p + a * s - b * r
            shared += ((a * p + b * q) * (4 / np.pi) + beside) * weights[row]
        store(bins, 0, k, own)
        store(bins, 1, k, shared * load(_SIGNS, 0))
    for row in range(2):
        bins[row, last] = 0
        sum_bands(self.bands, bins[row], levels[row])
    for band in range(0, levels.shape[1], LANES):
        own = load(levels, 0, band)
        store(levels, 0, band, own + maximum(load(levels, 1, band), own * -0.5))


@inner
def add_wave(leveller: Leveller, gains: Floats3, spectrum: Floats2) -> None:
    """Adds one signal to the output, under a Steering's gains."""
    add_steered(gains, spectrum, leveller.out)
    for k in range(0, spectrum.shape[1], LANES):
        note_steered(leveller, gains, k, power(spectrum, k))


@inner
def note_steered(leveller: Leveller, gains: Floats3, k: int, energy: Lanes) -> None:
    """Counts the energy of 16 bins that went out under these gains."""
    if leveller.groups[0] == 0:
        colour = splat(0.0)
        for part in range(len(gains)):
            for channel in range(gains.shape[1]):
                gain = load(gains, part, channel, k)
                colour += gain * gain * leveller.out_weights[channel]
        note_coloured(leveller, k, energy, colour)


@inline
def note_coloured(leveller: Leveller, k: int, energy: Lanes, colour: Lanes) -> None:
    """The same, given the energy that the target makes of a unit wave."""
    accumulate(leveller.tally, _CARRIED, k, energy)
    accumulate(leveller.tally, _COLOURED, k, energy * colour)


@inner
def note_ambience(leveller: Leveller, field: Floats3) -> None:
    """Counts the energy of a field that went out linearly or as ambience."""
    for k in range(0, field.shape[2], LANES):
        energy = splat(0.0)
        for row in range(len(field)):
            energy += power(field[row], k) * leveller.field_weights[row]
        note_coloured(leveller, k, energy, load(leveller.diffuse_colour, k))
