"""Keeps an upmixer as loud as the decoder that it replaces, on fields that break its model.

Upmixers weigh the degrees as a max-rE decoder does. A dual-band or binaural decoder weighs them
otherwise, which is all one for plane waves and diffuse fields. But wind, standing waves and
imperfect microphones make the degrees unequal, and then the two differ by a decibel or two.
"""

from __future__ import annotations

import numpy as np

from ..harmonics import degrees_of
from ..native.arrays import LANES, Array, Floats2, Floats3, floats, zeros
from ..native.lanes import load, splat, sqrt, store
from ..native.state import Processor, run
from ..panners import Shaping, energy_shares
from ..spectral.bands import Bands, fill_bins, sum_bands
from ..spectral.fft import bin_frequencies, power, scale_spectra
from ..spectral.stft import ANALYSE, Frame, decay

_SECONDS = 0.3
_TINY = 1e-30


def _shares(shaping: Shaping, cycles: Array) -> Array:
    """Of a plane wave's decoded energy, (degrees, frequencies)."""
    bass = 1 / (1 + (cycles / shaping.crossover) ** 2) if shaping.crossover else 0 * cycles
    gains = np.outer(np.sqrt(shaping.low), bass) + np.outer(np.sqrt(shaping.high), 1 - bass)
    return gains**2 / np.sum(gains**2, axis=0)


class Matched(Processor):
    """Runs `method` on a frame whose field has been given one slow gain in each band."""

    frame: Frame
    field: Floats3
    method: Processor
    weights: Floats3  # (2, channels, bins): in the decoder's energy, and in the upmixer's
    bands: Bands
    memory: float
    bins: Floats2
    levels: Floats2
    averages: Floats2

    def __init__(
        self,
        frame: Frame,
        method: Processor,
        order: int,
        rate: int,
        shaping: Shaping,
        onward: Shaping | None,
    ) -> None:
        degrees, cycles = degrees_of(order), bin_frequencies(frame.size, 1)
        self.frame, self.field, self.method = frame, frame.spectra[: len(degrees)], method
        decoder = _shares(shaping, cycles)
        upmixer = np.outer(energy_shares("max-re", order), np.ones(len(cycles)))
        if onward and len(onward.high) > order:  # the input's own orders pass through to it
            shares = _shares(onward, cycles)
            upmixer = shares[: order + 1] + upmixer * shares[order + 1 :].sum(axis=0)
        self.weights = floats([decoder[degrees], upmixer[degrees]])
        self.bands = Bands(frame.size, rate, width=2.0, least_bins=3)
        self.memory = decay(_SECONDS, frame.size, rate)
        self.bins = zeros(2, len(cycles))
        self.levels, self.averages = zeros(2, self.bands.columns), zeros(2, self.bands.columns)

    def process(self) -> None:
        field, bins, levels, averages = self.field, self.bins, self.levels, self.averages
        if self.frame.step == ANALYSE:
            for side in range(2):
                for k in range(0, bins.shape[1], LANES):
                    energy = splat(0.0)
                    for row in range(len(field)):
                        energy += power(field[row], k) * load(self.weights, side, row, k)
                    store(bins, side, k, energy)
                sum_bands(self.bands, bins[side], levels[side])
            for band in range(0, levels.shape[1], LANES):
                theirs = load(averages, 0, band) * self.memory + load(levels, 0, band) + _TINY
                ours = load(averages, 1, band) * self.memory + load(levels, 1, band) + _TINY
                store(averages, 0, band, theirs)
                store(averages, 1, band, ours)
                store(levels, 0, band, sqrt(theirs / ours))
            fill_bins(self.bands, levels[0], bins[0])
            scale_spectra(field, bins[0], field)
        run(self.method)
