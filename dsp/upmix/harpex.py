"""HARPEX-style upmixing after Berge and Barrett (2010): two plane waves in every bin.

The two directions depend only on the plane that a bin's real and imaginary parts span. That plane
is what is smoothed over time and frequency, so the waves never need pairing up. The bin is then
split anew along the smoothed directions, and what they leave goes out as ambience.
"""

from __future__ import annotations

import numpy as np

from ..geometry import unit_vectors
from ..native.arrays import LANES, Array, Floats2, Floats3, floats, zeros
from ..native.compiler import inner
from ..native.lanes import accumulate, load, maximum, minimum, splat, sqrt, store
from ..native.state import Processor, run
from ..settings import Number, Settings, setting
from ..spectral.ambience import Ambience
from ..spectral.bands import Bands, fill_bins, sum_bands
from ..spectral.fft import bin_frequencies, power
from ..spectral.leveller import Leveller, add_wave, note_ambience
from ..spectral.stft import ANALYSE, SYNTHESISE, Frame
from ..spectral.targets import Steering
from ._findings import Clusters, gather
from ._method import Method, Setup, Upmixer, on_stft
from ._subspace import copy_normalised, take_strongest
from ._two_waves import dot, load_vector, split_two_waves

_TINY = 1e-30
_PAST, _BESIDE = 0.15, 0.15  # weights of the last frame and of each neighbouring bin
_DAMPING = 0.08
_MISFIT = (0.02, 0.07)  # shares of a band left unexplained, between which it turns to ambience
_MISFIT_SECONDS = 0.05


class Beam(Settings):
    on: bool = setting(False, "Once any beam is on, only sound within a beam keeps its level")
    azimuth: Number = setting(0.0, "Where the beam points", -180, 180, "deg")
    elevation: Number = setting(0.0, "Where the beam points", -90, 90, "deg")
    width: Number = setting(30.0, "The full angle between the -3 dB points", 5, 180, "deg")
    gain: Number = setting(0.0, "On the beam's axis", -60, 0, "dB")


class Options(Settings):
    smoothing: Number = setting(1.0, "Of directions, over time and frequency; 0 is exact", 0, 4)
    beam1: Beam = Beam()
    beam2: Beam = Beam()
    beam3: Beam = Beam()
    outside: Number = setting(-60.0, "The level of sound outside the beams", -60, 0, "dB")


def _shotguns(beams: list[Beam]) -> Array:
    """A row per beam: its direction, 1 - cos of its half width, and its gain."""
    rows = [
        [
            *np.ravel(unit_vectors(beam.azimuth, beam.elevation)),
            1 - np.cos(np.radians(beam.width / 2)),
            10 ** (beam.gain / 20),
        ]
        for beam in beams
    ]
    return np.reshape(rows, (-1, 5))


class _Harpex(Processor):
    frame: Frame
    past: float
    beside: float
    damping: float
    present: Floats3  # real covariance (4, 4, bins), with a vector of zeros at either end
    average: Floats3
    matrix: Floats3  # scratch for one vector of bins
    vectors: Floats3
    plane: Floats3
    first: Steering
    second: Steering
    waves: Floats3
    ambient: Floats3
    bands: Bands
    misfit: Floats2  # per band: the remainder's energy and the field's, averaged
    memory: float
    low: float
    high: float
    bins: Floats2
    levels: Floats2
    shotguns: Floats2
    outside: float
    ambient_gain: float
    wanted: Floats3  # the field as the shotguns leave it
    ambience: Processor
    leveller: Leveller
    clusters: Clusters

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        frequencies = bin_frequencies(frame.size, setup.rate)
        bins, self.frame = len(frequencies), frame
        self.past, self.beside = _PAST * options.smoothing, _BESIDE * options.smoothing
        self.damping = _DAMPING
        self.present, self.average = zeros(4, 4, bins + 2 * LANES), zeros(4, 4, bins)
        self.matrix, self.vectors = zeros(4, 4, LANES), zeros(2, 4, LANES)
        self.plane, self.ambient, self.wanted = (zeros(4, 2, bins) for _ in range(3))
        self.first, self.second = (setup.target.steering(frequencies) for _ in range(2))
        self.waves, self.bins = zeros(2, 2, bins), zeros(2, bins)
        self.bands = Bands(frame.size, setup.rate, width=1.5, least_bins=4)
        self.misfit, self.levels = zeros(2, self.bands.columns), zeros(2, self.bands.columns)
        self.memory = np.exp(-frame.size / 2 / setup.rate / _MISFIT_SECONDS)
        self.low, self.high = _MISFIT
        beams = [beam for beam in (options.beam1, options.beam2, options.beam3) if beam.on]
        self.shotguns = floats(_shotguns(beams))
        self.outside = 10 ** (options.outside / 20) if beams else 1.0
        covered = np.sum(self.shotguns[:, 3] / 2 * self.shotguns[:, 4] ** 2)
        self.ambient_gain = min(np.sqrt(self.outside**2 + covered), 1.0)
        self.ambience = Ambience(setup.target, self.ambient, frame.out, setup.rate)
        self.leveller = Leveller(setup.target, self.wanted, frame.out, setup.rate)
        self.clusters = Clusters(findings, frame.size, setup.rate)

    def process(self) -> None:
        field, waves, first, second = self.frame.spectra, self.waves, self.first, self.second
        if self.frame.step == ANALYSE:
            _smooth(self)
            split_two_waves(
                field,
                self.plane,
                self.damping,
                first.directions,
                second.directions,
                waves,
                self.ambient,
            )
            _weigh_fit(self)
            _share(self)
            run(first.steer)
            run(second.steer)
        elif self.frame.step == SYNTHESISE:
            add_wave(self.leveller, first.gains, waves[0])
            add_wave(self.leveller, second.gains, waves[1])
            note_ambience(self.leveller, self.ambient)
            run(self.ambience)
            run(self.leveller)
        elif self.frame.step == SYNTHESISE + 1:
            for wave in range(2):
                for k in range(0, field.shape[2], LANES):
                    store(self.bins, 0, k, power(waves[wave], k))
                gather(self.clusters, (second if wave else first).directions, self.bins[0])
            run(self.clusters)


@inner
def _smooth(self: _Harpex) -> None:
    """Fills `plane` with the two strongest directions of each bin's smoothed covariance."""
    field, present, average, matrix = self.frame.spectra, self.present, self.average, self.matrix
    for i in range(4):
        for j in range(i + 1):
            for k in range(0, field.shape[2], LANES):
                real = load(field, i, 0, k) * load(field, j, 0, k)
                store(present, i, j, k + LANES, real + load(field, i, 1, k) * load(field, j, 1, k))
            for k in range(0, field.shape[2], LANES):
                beside = load(present, i, j, k + LANES - 1) + load(present, i, j, k + LANES + 1)
                value = load(present, i, j, k + LANES) + beside * self.beside
                store(average, i, j, k, value + load(average, i, j, k) * self.past)
    for k in range(0, field.shape[2], LANES):
        copy_normalised(average, k, matrix)
        for part in range(2):
            take_strongest(matrix, 2, self.vectors[0], self.vectors[1])
            for i in range(4):
                store(self.plane, i, part, k, load(self.vectors, 0, i, 0))


@inner
def _weigh_fit(self: _Harpex) -> None:
    """Leaves in bins[0] the share of energy that goes out as waves.

    Where two waves keep failing to explain a band, their directions are chance, and would twinkle.
    """
    bins, levels, misfit = self.bins, self.levels, self.misfit
    for row in range(2):
        spectra = self.frame.spectra if row else self.ambient
        for k in range(0, bins.shape[1], LANES):
            store(bins, row, k, 0.0)
            for channel in range(4):
                accumulate(bins, row, k, power(spectra[channel], k))
        sum_bands(self.bands, bins[row], levels[row])
    for band in range(0, levels.shape[1], LANES):
        for row in range(2):
            store(
                misfit, row, band, load(misfit, row, band) * self.memory + load(levels, row, band)
            )
        unexplained = load(misfit, 0, band) / (load(misfit, 1, band) + _TINY)
        share = (self.high - unexplained) / (self.high - self.low)
        store(levels, 0, band, minimum(maximum(share, 0.0), 1.0))
    fill_bins(self.bands, levels[0], bins[0])


@inner
def _share(self: _Harpex) -> None:
    """Applies that share and the shotguns to the waves and the remainder."""
    field, waves, ambient, wanted = self.frame.spectra, self.waves, self.ambient, self.wanted
    for k in range(0, field.shape[2], LANES):
        share = load(self.bins, 0, k)
        kept, scattered = sqrt(share), sqrt(1 - share)
        for row in range(4):
            for part in range(2):
                whole = load(field, row, part, k) * self.ambient_gain
                rest = load(ambient, row, part, k) * self.ambient_gain
                store(ambient, row, part, k, rest * kept + whole * scattered)
                store(wanted, row, part, k, whole)
        for wave in range(2):
            x, y, z = load_vector((self.second if wave else self.first).directions, k)
            gain = splat(self.outside)
            for beam in self.shotguns:
                off = (1 - dot((x, y, z), (beam[0], beam[1], beam[2]))) / beam[3]
                gain = maximum(beam[4] / (1 + off * off * (2**0.5 - 1)), gain)
            for part in range(2):
                value = load(waves, wave, part, k)
                store(waves, wave, part, k, value * gain * kept)
                change = value * (gain - self.ambient_gain) * share
                for row, pickup in enumerate((splat(1.0), y, z, x)):
                    accumulate(wanted, row, part, k, change * pickup)


def _build(setup: Setup, options: Options) -> Upmixer:
    return on_stft(setup, lambda frame, findings: _Harpex(frame, findings, setup, options))


METHOD = Method("Two plane waves in each bin, HARPEX-style", Options, 1, _build)
