"""DirAC's analysis and direct stream for one sector of the sphere (Politis et al. 2015).

A field weighted by a beam of one order less is still known to first order, so it has an intensity
and a diffuseness of its own. First-order input has one sector: the whole sphere.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..decoders import degree_weights
from ..geometry import quadrature
from ..harmonics import degrees_of, harmonics
from ..mixing import clear
from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, floats, zeros
from ..native.compiler import inner
from ..native.lanes import load, maximum, minimum, splat, sqrt, store
from ..native.state import Processor, run
from ..spectral.bands import Bands, fill_bins, sum_bands
from ..spectral.fft import bin_frequencies, power, scale_spectra
from ..spectral.leveller import Leveller, note_coloured
from ..spectral.stft import ANALYSE, SYNTHESISE, Frame
from ..spectral.targets import SpectralMatrix, Steering, add_steered
from ._findings import Clusters, gather
from ._method import Setup
from ._two_waves import dot, load_vector, velocity

_TINY = 1e-30
_ENERGY, _LENGTH = 3, 4  # rows after the intensity's x, y and z
_ACN_OF_AXIS = (3, 1, 2)
_CENTRES = {
    1: np.eye(1, 3),
    2: np.vstack([np.eye(3), -np.eye(3)]),
    3: np.array(list(itertools.product([-1, 1], repeat=3))) / np.sqrt(3),
}


class Shape(NamedTuple):
    weighting: Array  # turns a field into the sector's part of it. Those of all sectors sum to 1
    mono: Array  # the same, had only the sector's pressure been kept
    bias: float  # the intensity over the energy that an isotropic field gives


class Shared(NamedTuple):
    """What the sectors add their results to."""

    diffuse: Floats3
    scratch: Floats3
    leveller: Leveller
    clusters: Clusters


def shapes(order: int) -> list[Shape]:
    directions, weights = quadrature(2 * order)
    basis, inverse = harmonics(order, directions), 2 * degrees_of(order) + 1
    series = degree_weights("max-re", order - 1) * (2 * np.arange(order) + 1)
    result = []
    for centre in _CENTRES[order]:
        cosines = directions @ centre
        beam = np.polynomial.legendre.legval(cosines, series) / len(_CENTRES[order])
        weighting = (basis * beam * weights) @ basis.T * inverse
        pressure_as = harmonics(order, centre)[:, 0] if order > 1 else np.sqrt([2, 0, 0, 0])
        bias = np.average(cosines, weights=beam**2 * weights)
        result.append(Shape(weighting, np.outer(pressure_as, weighting[0]), bias))
    return result


def _memory(limits: tuple[float, float], frequencies: Array, hop: float) -> Array:
    """Per-frame decay for a time constant of ten periods, held within limits in seconds."""
    return np.exp(-hop / np.clip(10 / np.maximum(frequencies, 1), *limits))


class Sector(Processor):
    """Run it at every step of the frame."""

    frame: Frame
    field: Floats3
    extract: Processor
    bands: Bands
    horizontal: int
    stretch: float  # so that an isotropic field is wholly diffuse in spite of the bias
    per_bin: Floats2
    present: Floats2  # per band: intensity, energy and the intensity's length
    average: Floats2
    levels: Floats2
    memory: Floats1
    diffuseness: Floats1
    steering: Steering
    mono: int
    gain_memory: Floats1
    weight: Floats1
    smoothed: Floats3  # the steering's gains
    energy_weights: Floats1
    signal: Floats2
    scattered: Floats3
    add_diffuse: Processor
    leveller: Leveller
    clusters: Clusters

    def __init__(
        self,
        frame: Frame,
        setup: Setup,
        shape: Shape,
        shared: Shared,
        *,
        mono: bool,
        horizontal: bool,
        smoothing: float,
    ) -> None:
        self.frame, self.horizontal, self.stretch = frame, horizontal, 1 / (1 - shape.bias)
        self.leveller, self.clusters = shared.leveller, shared.clusters
        self.bands = bands = Bands(frame.size, setup.rate, width=0.5)
        frequencies = bin_frequencies(frame.size, setup.rate)
        bins, hop = len(frequencies), frame.size / 2 / setup.rate / smoothing
        self.field, self.per_bin = zeros(4, 2, bins), zeros(5, bins)
        self.extract = SpectralMatrix(shape.weighting[:4], frame.spectra, self.field)
        self.present, self.average, self.levels = (zeros(5, bands.columns) for _ in range(3))
        self.memory = floats(_memory((0.015, 0.05), bands.centres, hop), bands.columns)
        self.gain_memory = floats(_memory((0.007, 0.02), frequencies, hop))
        self.diffuseness = zeros(bands.columns)
        self.steering = setup.target.steering(frequencies)
        self.mono, self.weight, self.signal = mono, zeros(bins), zeros(2, bins)
        self.smoothed = zeros(*self.steering.gains.shape)
        self.energy_weights = floats(setup.target.energy_weights)
        self.scattered = shared.scratch
        matrix = shape.mono if mono else shape.weighting
        self.add_diffuse = SpectralMatrix(matrix, self.scattered, shared.diffuse)

    def process(self) -> None:
        if self.frame.step == ANALYSE:
            for row in range(4):
                clear(self.field[row])
            run(self.extract)
            _estimate(self)
            _aim(self)
        elif self.frame.step == SYNTHESISE:
            _share(self)
            add_steered(self.smoothed, self.signal, self.frame.out)
        elif self.frame.step == SYNTHESISE + 1:
            gather(self.clusters, self.present, self.levels[2])


@inner
def _estimate(self: Sector) -> None:
    """Each band's direction, in `present`, and its diffuseness."""
    field, per_bin, present, average = self.field, self.per_bin, self.present, self.average
    for k in range(0, field.shape[2], LANES):
        re, im = load(field, 0, 0, k), load(field, 0, 1, k)
        energy, length = re * re + im * im, splat(0.0)
        for axis in range(3):
            velocity = field[_ACN_OF_AXIS[axis]]
            intensity = re * load(velocity, 0, k) + im * load(velocity, 1, k)
            if axis == 2 and self.horizontal:
                intensity = splat(0.0)
            store(per_bin, axis, k, intensity)
            energy, length = energy + power(velocity, k), length + intensity * intensity
        store(per_bin, _ENERGY, k, energy * 0.5)
        store(per_bin, _LENGTH, k, sqrt(length))
    for row in range(5):
        sum_bands(self.bands, per_bin[row], present[row])
    for band in range(0, present.shape[1], LANES):
        memory = load(self.memory, band)
        for row in range(5):
            value = load(present, row, band)
            store(average, row, band, value + (load(average, row, band) - value) * memory)
        scale = 1 / (load(average, _LENGTH if self.horizontal else _ENERGY, band) + _TINY)
        x, y = load(average, 0, band) * scale, load(average, 1, band) * scale
        z = load(average, 2, band) * scale
        diffuseness = maximum(1 - sqrt(x * x + y * y + z * z), 0.0)
        diffuseness = maximum(diffuseness - 1e-5, 0.0)  # rounding alone is not diffuse sound
        diffuseness = minimum(diffuseness * self.stretch, 1.0)
        store(self.diffuseness, band, sqrt(diffuseness) if self.horizontal else diffuseness)
        scale = 1 / (load(present, _ENERGY, band) + _TINY)
        x, y = load(present, 0, band) * scale + 1e-9, load(present, 1, band) * scale
        z = load(present, 2, band) * scale
        scale = 1 / sqrt(x * x + y * y + z * z + _TINY)
        store(present, 0, band, x * scale)
        store(present, 1, band, y * scale)
        store(present, 2, band, z * scale)


@inner
def _aim(self: Sector) -> None:
    """Points the panner and the microphone, and leaves the energy that the two would give.

    Loud frames weigh most in the smoothed gains.
    """
    field, per_bin, directions = self.field, self.per_bin, self.steering.directions
    gains, smoothed, weights = self.steering.gains, self.smoothed, self.energy_weights
    for axis in range(3):
        fill_bins(self.bands, self.present[axis], directions[axis])
    run(self.steering.steer)
    for k in range(0, len(self.weight), LANES):
        fresh = load(per_bin, _LENGTH, k) + _TINY
        weight = load(self.weight, k) * load(self.gain_memory, k) + fresh
        store(self.weight, k, weight)
        share, energy, unit = fresh / weight, splat(0.0), splat(0.0)
        for part in range(len(gains)):
            for channel in range(len(weights)):
                new, old = load(gains, part, channel, k), load(smoothed, part, channel, k)
                gain = old + (new - old) * share
                store(smoothed, part, channel, k, gain)
                energy += gain * gain * weights[channel]
                unit += new * new * weights[channel]
        for part in range(2):
            value = load(field, 0, part, k)
            if not self.mono:
                value = (value + dot(load_vector(directions, k), velocity(field, part, k))) * 0.5
            store(self.signal, part, k, value)
        store(per_bin, 0, k, energy * power(self.signal, k))
        store(per_bin, 1, k, unit * load(per_bin, _ENERGY, k))
        store(per_bin, 2, k, unit)


@inner
def _share(self: Sector) -> None:
    """Shares each band's energy between the two streams as its diffuseness says."""
    per_bin, levels, signal = self.per_bin, self.levels, self.signal
    for row in range(2):
        sum_bands(self.bands, per_bin[row], levels[row])
    for band in range(0, levels.shape[1], LANES):
        diffuseness = load(self.diffuseness, band)
        boost = minimum(load(levels, 1, band) / (load(levels, 0, band) + _TINY), 8.0)
        store(levels, 0, band, sqrt((1 - diffuseness) * boost))
        store(levels, 1, band, sqrt(diffuseness))
        store(levels, 2, band, (1 - diffuseness) * load(self.present, _ENERGY, band))
    for row in range(2):
        fill_bins(self.bands, levels[row], per_bin[row])
    for k in range(0, signal.shape[1], LANES):
        for part in range(2):
            store(signal, part, k, load(signal, part, k) * load(per_bin, 0, k))
        direct = maximum(1 - load(per_bin, 1, k) * load(per_bin, 1, k), 0.0)
        note_coloured(self.leveller, k, load(per_bin, _ENERGY, k) * direct, load(per_bin, 2, k))
    scale_spectra(self.frame.spectra, per_bin[1], self.scattered)
    run(self.add_diffuse)
