"""COMPASS's analysis: in each band, how many sources there are, where, and a beam for each."""

from __future__ import annotations

import numpy as np

from ..harmonics import field_order, n3d_scale, store_harmonics
from ..native.arrays import LANES, Floats1, Floats3, floats, zeros
from ..native.compiler import inner
from ..native.lanes import Lanes, load, maximum, minimum, splat, store, where
from ..native.state import Processor, run
from ..spectral.bands import Bands, sum_bands
from ..spectral.fft import size_of
from ._music import Music
from ._subspace import copy_normalised, take_strongest
from ._two_waves import load_vector, store_vector

_SHORTEST_SECONDS = 0.02
_DIRECT, _DIFFUSE = 0.45, 0.63  # the diffuseness at which sources start to fade, and are gone
_PROMINENCE = 3.0  # of a source's energy over that of the mean weaker component


class Beamformers(Processor):
    """Run it once per frame, on new `spectra`, and read `directions` and `weights`."""

    order: int
    spectra: Floats3
    bands: Bands
    to_n3d: Floats1
    memory: Floats1
    covariance: Floats3  # real and N3D, per band: the lower triangle
    bins: Floats1
    levels: Floats1
    matrix: Floats3  # this and the next three are scratch for one vector of bands
    vectors: Floats3
    steering: Floats3
    system: Floats3
    music: Music
    directions: Floats3  # (sources, 3, bands)
    weights: Floats3  # (sources, channels, bands), for SN3D. Zero where there is no such source

    def __init__(self, spectra: Floats3, rate: int, smoothing: float) -> None:
        channels, size = len(spectra), size_of(spectra)
        self.order = order = field_order(spectra)
        self.spectra, self.to_n3d, sources = spectra, floats(n3d_scale(order)), 2 * order
        self.bands = bands = Bands(size, rate, width=min(order / 2, 1), least_bins=order + 1)
        # Narrow bands average for longer, until they too have seen two bins for each channel.
        frames = np.maximum(
            2 * channels / np.diff(bands.edges), _SHORTEST_SECONDS * rate / (size / 2)
        )
        self.memory = floats(np.exp(-1 / (frames * smoothing)), bands.columns)
        self.covariance = zeros(channels, channels, bands.columns)
        self.bins, self.levels = zeros(spectra.shape[2]), zeros(bands.columns)
        self.matrix, self.vectors = zeros(channels, channels, LANES), zeros(2, channels, LANES)
        self.steering = zeros(sources, channels, LANES)
        self.system = zeros(sources, sources + channels, LANES)
        self.music = Music(order, sources)
        self.directions = zeros(sources, 3, bands.columns)
        self.weights = zeros(sources, channels, bands.columns)

    def process(self) -> None:
        _average(self)
        for band in range(0, len(self.levels), LANES):
            copy_normalised(self.covariance, band, self.matrix, len(self.matrix))
            gate, floor = _count(self)
            run(self.music)
            copy_normalised(self.covariance, band, self.matrix, len(self.matrix))
            _set_up(self, band, floor)
            _solve(self, band, gate)


@inner
def _average(self: Beamformers) -> None:
    spectra, covariance = self.spectra, self.covariance
    for i in range(len(spectra)):
        for j in range(i + 1):
            for k in range(0, len(self.bins), LANES):
                real = load(spectra, i, 0, k) * load(spectra, j, 0, k)
                store(self.bins, k, real + load(spectra, i, 1, k) * load(spectra, j, 1, k))
            sum_bands(self.bands, self.bins, self.levels)
            for band in range(0, len(self.levels), LANES):
                present = load(self.levels, band) * (self.to_n3d[i] * self.to_n3d[j])
                past = load(covariance, i, j, band) * load(self.memory, band)
                store(covariance, i, j, band, past + present)


@inner
def _count(self: Beamformers) -> tuple[Lanes, Lanes]:
    """Leaves the sources' subspace with `music`. Returns the gate, and the ambience per channel.

    Diffuseness is how evenly the components share the energy (COMEDIE, Epain and Jin 2016).
    """
    subspace, channels = self.music.subspace, len(self.matrix)
    rest, excess, count, floor = splat(1.0), splat(0.0), splat(1.0), splat(0.0)
    for index in range(channels // 2):
        vector = subspace[index] if index < len(subspace) else self.vectors[0]
        energy = take_strongest(self.matrix, channels, 3, vector, self.vectors[1])
        rest, excess = rest - energy, excess + maximum(energy - 1 / channels, 0.0)
        mean = maximum(rest, 0.0) / (channels - 1 - index)
        if index == 0:
            floor = mean
        elif index < len(subspace):
            stands_out = energy > maximum(mean * _PROMINENCE, 1e-4)
            count, floor = where(stands_out, index + 1, count), where(stands_out, mean, floor)
    diffuseness = 1 - excess / (1 - 1 / channels)
    gate = minimum(maximum((_DIFFUSE - diffuseness) / (_DIFFUSE - _DIRECT), 0.0), 1.0)
    count = where(gate > 0, count, 0.0)
    for index in range(len(subspace)):
        for row in range(channels):
            store(subspace, index, row, 0, where(count > index, load(subspace, index, row, 0), 0.0))
    return gate, floor


@inner
def _set_up(self: Beamformers, band: int, floor: Lanes) -> None:
    """The equations of the beams with least error: (Y'Y + ambience / source energy) W = Y'."""
    steering, system, found = self.steering, self.system, self.music.found
    sources, channels = len(steering), steering.shape[1]
    for source in range(sources):
        x, y, z = load_vector(found[source], 0)
        store_vector(self.directions[source], band, (x, y, z))
        store_harmonics(self.order, x, y, z, steering[source], 0)
        for row in range(channels):
            value = load(steering, source, row, 0) * self.to_n3d[row] * load(found, source, 3, 0)
            store(steering, source, row, 0, value)
            store(system, source, sources + row, 0, value)
        heard = splat(0.0)
        for i in range(channels):
            value = splat(0.0)
            for j in range(channels):
                value += load(self.matrix, i, j, 0) * load(steering, source, j, 0)
            heard += value * load(steering, source, i, 0)
        loading = floor * channels / maximum(heard / channels - floor, 1e-6) + 1e-3
        for other in range(source + 1):
            product = loading if other == source else splat(0.0)
            for row in range(channels):
                product += load(steering, source, row, 0) * load(steering, other, row, 0)
            store(system, source, other, 0, product)
            store(system, other, source, 0, product)


@inner
def _solve(self: Beamformers, band: int, gate: Lanes) -> None:
    """Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivoting."""
    system, sources = self.system, len(self.system)
    for pivot in range(sources):
        scale = 1 / load(system, pivot, pivot, 0)
        for column in range(system.shape[1]):
            store(system, pivot, column, 0, load(system, pivot, column, 0) * scale)
        for row in range(sources):
            factor = splat(0.0) if row == pivot else load(system, row, pivot, 0)
            for column in range(system.shape[1]):
                value = load(system, row, column, 0) - load(system, pivot, column, 0) * factor
                store(system, row, column, 0, value)
    for source in range(sources):
        for row in range(len(self.to_n3d)):
            weight = load(system, source, sources + row, 0) * self.to_n3d[row]
            store(self.weights, source, row, band, weight * gate)
