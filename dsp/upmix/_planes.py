"""Smooths HARPEX's directions over time and frequency, as much as each band needs.

A bin's two directions depend only on the plane that its real and imaginary parts span. That plane
is what is smoothed, through the real covariance, so the waves never need pairing up. A glance is
enough while a plane fits it; under noise or reverberation a longer, wider average takes over.
"""

from __future__ import annotations

from ..native.arrays import LANES, Floats2, Floats3, Floats4, zeros
from ..native.compiler import inner
from ..native.lanes import load, maximum, minimum, store
from ..native.state import Processor, run
from ..spectral.bands import Bands, fill_bins, sum_bands
from ..spectral.fft import size_of
from ..spectral.stft import decay
from ._subspace import copy_normalised, take_strongest

_GLANCE = 0.15  # the weight of the last frame, and of each neighbouring bin
_STARE_SECONDS = 0.15
_GLANCE_MISFIT = (0.015, 0.05)
_FIT_SECONDS = 0.015


class Fit(Processor):
    """Fill `bins` with the energy left unexplained and the whole energy, and run it.

    Then bins[0] is 1 in bands where the share unexplained has lately been under the first of
    `limits`, and falls to 0 at the second.
    """

    bins: Floats2
    bands: Bands
    levels: Floats2
    averages: Floats2
    memory: float
    good: float
    bad: float

    def __init__(self, columns: int, rate: int, limits: tuple[float, float]) -> None:
        self.bins = zeros(2, columns)
        size = size_of(self.bins)
        self.bands = Bands(size, rate, width=1.5, least_bins=4)
        self.levels, self.averages = zeros(2, self.bands.columns), zeros(2, self.bands.columns)
        self.memory = decay(_FIT_SECONDS, size, rate)
        self.good, self.bad = limits

    def process(self) -> None:
        levels, averages = self.levels, self.averages
        for row in range(2):
            sum_bands(self.bands, self.bins[row], levels[row])
        for band in range(0, levels.shape[1], LANES):
            for row in range(2):
                past = load(averages, row, band) * self.memory
                store(averages, row, band, past + load(levels, row, band))
            unexplained = load(averages, 0, band) / (load(averages, 1, band) + 1e-30)
            share = (self.bad - unexplained) / (self.bad - self.good)
            store(levels, 0, band, minimum(maximum(share, 0.0), 1.0))
        fill_bins(self.bands, levels[0], self.bins[0])


class Planes(Processor):
    """Fills `plane` from the spectra `field`. Run it once per frame."""

    field: Floats3
    plane: Floats3
    glance: float
    stare: float
    present: Floats3  # covariance (4, 4, bins), with a vector of zeros at either end
    averages: Floats4  # the glance, the long average, and their mix
    matrix: Floats3  # scratch for one vector of bins
    vectors: Floats3
    fit: Fit

    def __init__(self, field: Floats3, rate: int, smoothing: float) -> None:
        columns = field.shape[2]
        self.field, self.plane, self.glance = field, zeros(4, 2, columns), _GLANCE * smoothing
        self.stare = decay(_STARE_SECONDS * smoothing + 1e-9, size_of(field), rate)
        self.present, self.averages = zeros(4, 4, columns + 2 * LANES), zeros(3, 4, 4, columns)
        self.matrix, self.vectors = zeros(4, 4, LANES), zeros(2, 4, LANES)
        self.fit = Fit(columns, rate, _GLANCE_MISFIT)

    def process(self) -> None:
        averages, bins = self.averages, self.fit.bins
        _average(self)
        _find(self, averages[0])
        run(self.fit)
        for i in range(4):
            for j in range(i + 1):
                for k in range(0, bins.shape[1], LANES):
                    longer = load(averages, 1, i, j, k) * (1 - load(bins, 0, k))
                    store(averages, 2, i, j, k, load(averages, 0, i, j, k) + longer)
        _find(self, averages[2])


@inner
def _average(self: Planes) -> None:
    field, present, averages = self.field, self.present, self.averages
    for i in range(4):
        for j in range(i + 1):
            for k in range(0, field.shape[2], LANES):
                real = load(field, i, 0, k) * load(field, j, 0, k)
                store(present, i, j, k + LANES, real + load(field, i, 1, k) * load(field, j, 1, k))
            for k in range(0, field.shape[2], LANES):
                here = load(present, i, j, k + LANES)
                beside = load(present, i, j, k + LANES - 1) + load(present, i, j, k + LANES + 1)
                around = beside + load(averages, 0, i, j, k)
                store(averages, 0, i, j, k, here + around * self.glance)
                store(averages, 1, i, j, k, here + beside + load(averages, 1, i, j, k) * self.stare)


@inner
def _find(self: Planes, covariance: Floats3) -> None:
    """The two strongest components span the plane. What they leave goes to `fit`."""
    for k in range(0, covariance.shape[2], LANES):
        rest = trace = copy_normalised(covariance, k, self.matrix, 4)
        for part in range(2):
            rest -= take_strongest(self.matrix, 4, 2, self.vectors[0], self.vectors[1]) * trace
            for i in range(4):
                store(self.plane, i, part, k, load(self.vectors, 0, i, 0))
        store(self.fit.bins, 0, k, rest)
        store(self.fit.bins, 1, k, trace)
