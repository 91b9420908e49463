"""Directional audio coding after Pulkki (2007): one direction and a diffuseness per band."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np

from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, Floats4, floats, zeros
from ..native.compiler import inner
from ..native.lanes import accumulate, load, maximum, minimum, splat, sqrt, store
from ..native.state import Processor, run
from ..settings import Number, Settings, Spelt, setting
from ..spectral.ambience import Ambience
from ..spectral.bands import Bands, fill_bins, sum_bands
from ..spectral.fft import bin_frequencies, power, scale_spectra
from ..spectral.stft import ANALYSE, SYNTHESISE, Frame
from ..spectral.targets import Steering
from ._method import FINDINGS, POWER, Method, Setup, Upmixer, X, on_stft

_TINY = 1e-30
_ENERGY, _LENGTH = 3, 4  # rows after the intensity's x, y and z
_ACN_OF_AXIS = (3, 1, 2)


class Options(Settings):
    synthesis: Annotated[Literal["virtual-microphone", "mono"], Spelt] = setting(
        "virtual-microphone", "Pan a microphone aimed at each band's direction, or W alone"
    )
    horizontal: bool = setting(False, "Ignore Z, and estimate diffuseness for a flat field")
    smoothing: Number = setting(1.0, "Scales the averaging times", 0.1, 10)


def _memory(periods: float, limits: tuple[float, float], frequencies: Array, hop: float) -> Array:
    """Per-frame decay for a time constant of some periods, held within limits in seconds."""
    return np.exp(-hop / np.clip(periods / np.maximum(frequencies, 1), *limits))


class _Dirac(Processor):
    frame: Frame
    bands: Bands
    horizontal: int
    per_bin: Floats2
    present: Floats2  # per band: intensity, energy and the intensity's length
    average: Floats2
    memory: Floats1
    diffuseness: Floats1
    steering: Steering
    aims: Floats2  # per bin: each input's weight in the microphone, times the new frame's share
    kept: Floats1
    gain_memory: Floats1
    weight: Floats1
    mixer: Floats4  # (parts, channels, inputs, bins): smoothed panning of the microphones
    energy_weights: Floats1
    direct: Floats3
    diffuse: Floats3
    ambience: Processor
    findings: Floats2

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        self.frame, self.findings, self.horizontal = frame, findings, options.horizontal
        self.bands = bands = Bands(frame.size, setup.rate, width=0.5)
        frequencies = bin_frequencies(frame.size, setup.rate)
        bins, hop = len(frequencies), frame.size / 2 / setup.rate / options.smoothing
        self.per_bin = zeros(5, bins)
        self.present, self.average = zeros(5, bands.columns), zeros(5, bands.columns)
        self.memory = floats(_memory(10, (0.02, 0.1), bands.centres, hop), bands.columns)
        self.gain_memory = floats(_memory(20, (0.01, 0.03), frequencies, hop))
        self.diffuseness = zeros(bands.columns)
        self.steering = setup.target.steering(frequencies)
        inputs = 1 if options.synthesis == "mono" else 4
        self.aims, self.kept, self.weight = zeros(inputs, bins), zeros(bins), zeros(bins)
        self.mixer = zeros(*self.steering.gains.shape[:2], inputs, bins)
        self.energy_weights = floats(setup.target.energy_weights)
        self.direct, self.diffuse = zeros(*frame.out.shape), zeros(4, 2, bins)
        self.ambience = Ambience(setup.target, self.diffuse, frame.out, setup.rate)

    def process(self) -> None:
        if self.frame.step == ANALYSE:
            _estimate(self)
            _aim(self)
            _pan(self)
        elif self.frame.step == SYNTHESISE:
            _synthesise(self)
        elif self.frame.step == SYNTHESISE + 1:
            _report(self)


@inner
def _estimate(self: _Dirac) -> None:
    """Each band's direction, in `present`, and its diffuseness."""
    field, per_bin, present, average = self.frame.spectra, self.per_bin, self.present, self.average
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
        store(self.diffuseness, band, sqrt(diffuseness) if self.horizontal else diffuseness)
        scale = 1 / (load(present, _ENERGY, band) + _TINY)
        x, y = load(present, 0, band) * scale + 1e-9, load(present, 1, band) * scale
        z = load(present, 2, band) * scale
        scale = 1 / sqrt(x * x + y * y + z * z + _TINY)
        store(present, 0, band, x * scale)
        store(present, 1, band, y * scale)
        store(present, 2, band, z * scale)


@inner
def _aim(self: _Dirac) -> None:
    """Points the panner and the microphones. Loud frames weigh most in the smoothed gains."""
    directions, per_bin, aims = self.steering.directions, self.per_bin, self.aims
    for axis in range(3):
        fill_bins(self.bands, self.present[axis], directions[axis])
    run(self.steering.steer)
    for k in range(0, len(self.weight), LANES):
        fresh = load(per_bin, _LENGTH, k) + _TINY
        weight = load(self.weight, k) * load(self.gain_memory, k) + fresh
        store(self.weight, k, weight)
        share = fresh / weight
        store(self.kept, k, 1 - share)
        store(aims, 0, k, share * (0.5 if len(aims) > 1 else 1.0))
        for axis in range(len(aims) - 1):
            store(aims, _ACN_OF_AXIS[axis], k, share * load(directions, axis, k) * 0.5)


@inner
def _pan(self: _Dirac) -> None:
    """The direct stream before its level is set. Leaves its energy, and that of a unit wave."""
    field, gains, mixer, direct = self.frame.spectra, self.steering.gains, self.mixer, self.direct
    aims, per_bin = self.aims, self.per_bin
    for k in range(0, field.shape[2], LANES):
        store(per_bin, 0, k, 0.0)
        store(per_bin, 1, k, 0.0)
    for channel in range(len(direct)):
        weight = self.energy_weights[channel]
        for k in range(0, field.shape[2], LANES):
            re, im, unit, kept = splat(0.0), splat(0.0), splat(0.0), load(self.kept, k)
            for part in range(len(gains)):
                gain = load(gains, part, channel, k)
                unit += gain * gain
                for row in range(len(aims)):
                    mix = load(mixer, part, channel, row, k) * kept + gain * load(aims, row, k)
                    store(mixer, part, channel, row, k, mix)
                    x, y = load(field, row, 0, k) * mix, load(field, row, 1, k) * mix
                    re, im = (re - y, im + x) if part else (re + x, im + y)
            store(direct, channel, 0, k, re)
            store(direct, channel, 1, k, im)
            accumulate(per_bin, 0, k, (re * re + im * im) * weight)
            accumulate(per_bin, 1, k, unit * weight * load(per_bin, _ENERGY, k))


@inner
def _synthesise(self: _Dirac) -> None:
    """Shares each band's energy between the two streams as its diffuseness says."""
    per_bin, present, out, direct = self.per_bin, self.present, self.frame.out, self.direct
    for row in range(2):
        sum_bands(self.bands, per_bin[row], present[row])
    for band in range(0, present.shape[1], LANES):
        diffuseness = load(self.diffuseness, band)
        boost = minimum(load(present, 1, band) / (load(present, 0, band) + _TINY), 8.0)
        store(present, 0, band, sqrt((1 - diffuseness) * boost))
        store(present, 1, band, sqrt(diffuseness))
    for row in range(2):
        fill_bins(self.bands, present[row], per_bin[row])
    scale_spectra(direct, per_bin[0], out)
    scale_spectra(self.frame.spectra, per_bin[1], self.diffuse)
    if len(self.aims) == 1:  # mono synthesis: W alone, raised to stand for the whole field
        for k in range(0, direct.shape[2], LANES):
            for row in range(4):
                for part in range(2):
                    value = load(self.diffuse, row, part, k) * 2**0.5
                    store(self.diffuse, row, part, k, value if row == 0 else splat(0.0))
    run(self.ambience)


@inner
def _report(self: _Dirac) -> None:
    """One finding for each run of neighbouring bands: the direction of its mean intensity."""
    average, count = self.average, self.bands.count
    for row in range(FINDINGS):
        bands = average[:, row * count // FINDINGS : (row + 1) * count // FINDINGS]
        x = y = z = 0.0
        for band in range(bands.shape[1]):
            x, y, z = x + bands[0, band], y + bands[1, band], z + bands[2, band]
        length = np.sqrt(x * x + y * y + z * z) + _TINY
        finding = self.findings[row]
        finding[X], finding[X + 1], finding[X + 2] = x / length, y / length, z / length
        finding[POWER] = length * 4 / self.frame.size**2


def _build(setup: Setup, options: Options) -> Upmixer:
    return on_stft(setup, lambda frame, findings: _Dirac(frame, findings, setup, options))


METHOD = Method("One direction and a diffuseness in each band", Options, 1, _build)
