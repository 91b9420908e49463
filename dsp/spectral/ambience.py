"""Renders the diffuse part of a field so that it envelops: beams all round, decorrelated."""

from __future__ import annotations

import numpy as np

from ..harmonics import degrees_of, field_order
from ..native.arrays import (
    LANES,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    floats,
    zeros,
)
from ..native.compiler import inline, inner
from ..native.lanes import Lanes, accumulate, load, maximum, minimum, splat, sqrt, store, where
from ..native.state import Chain, Processor, run
from ._scatter import scatter
from .bands import Bands, fill_bins, sum_bands
from .fft import bin_frequencies, power, scale_spectra, size_of
from .targets import SpectralMatrix, Target

_MOST_BOOST = 4.0  # in power: what the past may be raised by to stand in for the present
_MOST_RISE = 8.0  # a click lies in two frames, and the first must not be recalled in the second
_STEADY = 0.1  # a band's flux, against that of noise, under which it is taken for a tone
_FLUX_MEMORY = 0.8
_HOPS = 2


class Ambience(Processor):
    """Adds the spectra `field` to `out` in the target's terms. Run it once per frame.

    Each beam plays the recent past with its own delays and phases, scaled in every band to the
    energy of the present. Where the past falls short, as at an attack, the rest is rendered
    linearly, so transients are neither smeared nor echoed. So is a steady tone, which the steps
    between bands would only roughen.
    """

    field: Floats3
    diffusion: float  # the largest share of the energy that is decorrelated
    bands: Bands
    beams: Floats2
    field_weights: Floats1
    turns: Floats4  # (vector of bins, beam, 3, LANES), in the order of reading: cosine, sine, hops
    spans: Floats3  # (vector of bins, beam, 2): the range of the hops
    strength: Floats1  # the squared size of `turns`
    past: Floats4
    newest: int
    wet: Floats3
    dry: Floats3
    bins: Floats2
    levels: Floats2
    before: Floats1  # each band's energy in the last frame
    flux: Floats1
    flux_scale: Floats1
    encoded: int  # whether the beams pass a matrix, or are the channels themselves
    render: Processor

    def __init__(
        self, target: Target, field: Floats3, out: Floats3, rate: int, diffusion: float = 1.0
    ) -> None:
        order, size, columns = field_order(field), size_of(field), field.shape[2]
        self.field, self.diffusion = field, diffusion
        self.bands = Bands(size, rate, width=1.5, least_bins=3)
        self.beams = floats(target.beams(order))
        # The beams are nearly orthogonal, so their energy can be read off the field itself.
        degrees, energies = degrees_of(order), np.sum(self.beams**2, axis=0)
        self.field_weights = floats(energies / np.sum(energies / (2 * degrees + 1)))
        hops, turns = scatter(self.beams / (2 * degrees + 1) @ self.beams.T, size, rate)
        table = np.reshape([turns.real, turns.imag, hops], (3, len(hops), -1, LANES))
        self.turns = floats(table.transpose(2, 1, 0, 3))
        self.spans = floats(np.transpose([table[_HOPS].min(axis=2), table[_HOPS].max(axis=2) + 1]))
        self.strength = floats(np.abs(turns[0]) ** 2)
        self.past = zeros(int(hops.max()) + 1, *field.shape)
        self.wet, self.dry = zeros(len(self.beams), 2, columns), zeros(*field.shape)
        self.bins, self.levels = zeros(3, columns), zeros(3, self.bands.columns)
        self.before, self.flux = zeros(self.bands.columns), zeros(self.bands.columns)
        cells = np.diff(self.bands.edges) * len(field)
        self.flux_scale = floats(np.sqrt(2 * cells), self.bands.columns)
        frequencies = bin_frequencies(size, rate)
        spokes = target.spokes(frequencies)
        self.encoded = spokes is not None
        self.render = Chain(
            [
                SpectralMatrix(target.linear(order, frequencies), self.dry, out),
                _AddScaled(self.wet, self.bins[1], out)
                if spokes is None
                else SpectralMatrix(spokes, self.wet, out),
            ]
        )

    def process(self) -> None:
        field, bins, levels = self.field, self.bins, self.levels
        self.newest = (self.newest + 1) % len(self.past)
        for k in range(0, field.shape[2], LANES):
            energy = splat(0.0)
            for row in range(len(field)):
                energy += power(field[row], k) * self.field_weights[row]
            store(bins, 0, k, energy)
            # First order is the usual case, and a constant count unrolls its innermost loop.
            recalled = _recall(self, k, 4) if len(field) == 4 else _recall(self, k, len(field))
            store(bins, 1, k, recalled / load(self.strength, k))
        for row in range(2):
            sum_bands(self.bands, bins[row], levels[row])
        for band in range(0, levels.shape[1], LANES):
            _weigh(self, band)
        for row in range(3):
            fill_bins(self.bands, levels[row], bins[row])
        scale_spectra(field, bins[0], self.dry)
        if self.encoded:
            scale_spectra(self.wet, bins[1], self.wet)
        scale_spectra(field, bins[2], self.past[self.newest])
        run(self.render)


@inner
def _weigh(self: Ambience, band: int) -> None:
    """From the energies in `levels` to the gains of the dry part, the wet, and what is stored."""
    levels, before = self.levels, load(self.before, band) + 1e-30
    present, recalled = load(levels, 0, band) + 1e-30, load(levels, 1, band) + 1e-30
    change = abs(present - before) / (present + before) * load(self.flux_scale, band)
    flux = change + (load(self.flux, band) - change) * _FLUX_MEMORY
    store(self.flux, band, flux)
    store(self.before, band, present)
    unsteady = minimum(maximum(flux / _STEADY - 1, 0.0), 1.0)
    boost = minimum(present / recalled, _MOST_BOOST) * self.diffusion * unsteady
    store(levels, 0, band, sqrt(maximum(1 - boost * recalled / present, 0.0)))
    store(levels, 1, band, sqrt(boost))
    store(levels, 2, band, sqrt(minimum(before * _MOST_RISE / present, 1.0)))


@inline
def _recall(self: Ambience, k: int, channels: int) -> Lanes:
    """Fills one vector of bins of every beam from the past, and returns their energy."""
    past, beams, wet, energy = self.past, self.beams, self.wet, splat(0.0)
    turns, spans, newest = self.turns[k // LANES], self.spans[k // LANES], self.newest
    for spoke in range(len(beams)):
        re, im, hops = splat(0.0), splat(0.0), load(turns, spoke, _HOPS, 0)
        for hop in range(int(spans[spoke, 0]), int(spans[spoke, 1])):
            slot = newest - hop + (len(past) if hop > newest else 0)
            beam_re, beam_im = splat(0.0), splat(0.0)
            for row in range(channels):
                beam_re += load(past, slot, row, 0, k) * beams[spoke, row]
                beam_im += load(past, slot, row, 1, k) * beams[spoke, row]
            re, im = where(hops == hop, beam_re, re), where(hops == hop, beam_im, im)
        cosine, sine = load(turns, spoke, 0, 0), load(turns, spoke, 1, 0)
        re, im = re * cosine - im * sine, re * sine + im * cosine
        store(wet, spoke, 0, k, re)
        store(wet, spoke, 1, k, im)
        energy += re * re + im * im
    return energy


class _AddScaled(Processor):
    """Adds `source` to `out` under a gain for each bin."""

    source: Floats3
    gains: Floats1
    out: Floats3

    def __init__(self, source: Floats3, gains: Floats1, out: Floats3) -> None:
        self.source, self.gains, self.out = source, gains, out

    def process(self) -> None:
        source, gains, out = self.source, self.gains, self.out
        for row in range(len(out)):
            for part in range(2):
                for k in range(0, len(gains), LANES):
                    accumulate(out, row, part, k, load(source, row, part, k) * load(gains, k))
