"""HARPEX-style upmixing after Berge and Barrett (2010): two plane waves in every bin.

Each bin is split anew along its smoothed directions. What the two waves leave, which is much
where there is no solution, goes out as ambience, so no signal is lost.
"""

from __future__ import annotations

import numpy as np

from ..geometry import unit_vectors
from ..native.arrays import LANES, Array, Floats2, Floats3, floats, zeros
from ..native.compiler import inner
from ..native.lanes import accumulate, load, maximum, splat, sqrt, store
from ..native.state import Processor, run
from ..settings import Number, Settings, setting
from ..spectral.ambience import Ambience
from ..spectral.fft import bin_frequencies, power
from ..spectral.leveller import Leveller, add_wave, note_ambience
from ..spectral.stft import ANALYSE, SYNTHESISE, Frame
from ..spectral.targets import Steering
from ._findings import Clusters, gather
from ._method import Method, Setup, Upmixer, on_stft
from ._planes import Fit, Planes
from ._two_waves import dot, load_vector, split_two_waves

_DAMPING = 0.08
_MISFIT = (0.14, 0.26)  # past these, the directions are chance, and would twinkle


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
    planes: Planes
    first: Steering
    second: Steering
    waves: Floats3
    ambient: Floats3
    fit: Fit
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
        self.planes = Planes(frame.spectra, setup.rate, options.smoothing)
        self.fit = Fit(bins, setup.rate, _MISFIT)
        self.waves, self.ambient, self.wanted = (zeros(rows, 2, bins) for rows in (2, 4, 4))
        self.first, self.second = (setup.target.steering(frequencies) for _ in range(2))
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
            run(self.planes)
            split_two_waves(
                field,
                self.planes.plane,
                _DAMPING,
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
                    store(self.fit.bins, 0, k, power(waves[wave], k))
                gather(self.clusters, (second if wave else first).directions, self.fit.bins[0])
            run(self.clusters)


@inner
def _weigh_fit(self: _Harpex) -> None:
    """Leaves in fit.bins[0] the share of energy that goes out as waves."""
    for k in range(0, self.ambient.shape[2], LANES):
        unexplained, whole = splat(0.0), splat(0.0)
        for row in range(4):
            unexplained += power(self.ambient[row], k)
            whole += power(self.frame.spectra[row], k)
        store(self.fit.bins, 0, k, unexplained)
        store(self.fit.bins, 1, k, whole)
    run(self.fit)


@inner
def _share(self: _Harpex) -> None:
    """Applies that share and the shotguns to the waves and the remainder."""
    field, waves, ambient, wanted = self.frame.spectra, self.waves, self.ambient, self.wanted
    for k in range(0, field.shape[2], LANES):
        share = load(self.fit.bins, 0, k)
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
