"""COMPASS-style upmixing after Politis et al. (2018): several sources and an ambience per band."""

from __future__ import annotations

from ..harmonics import store_harmonics
from ..mixing import clear, copy
from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, zeros
from ..native.compiler import inner
from ..native.lanes import accumulate, load, store
from ..native.state import Processor, run
from ..settings import Number, Settings, setting
from ..spectral.ambience import Ambience
from ..spectral.bands import fill_bins, sum_bands
from ..spectral.fft import bin_frequencies, power
from ..spectral.leveller import Leveller, add_wave, note_ambience
from ..spectral.stft import ANALYSE, SYNTHESISE, Frame
from ..spectral.targets import SpectralMatrix, Steering
from ._beamformers import Beamformers
from ._findings import Clusters, gather
from ._method import Method, Setup, Upmixer, on_stft
from ._two_waves import load_vector


class Options(Settings):
    balance: Number = setting(0.0, "From ambience alone (-1) to sources alone (1)", -1, 1)
    blend: Number = setting(1.0, "From linear (0) to parametric (1) rendering", 0, 1)
    smoothing: Number = setting(1.0, "Scales the averaging times", 0.1, 10)


class _Compass(Processor):
    frame: Frame
    field: Floats3
    beamformers: Beamformers
    direct_gain: float
    ambient_gain: float
    blend: float
    steering: Steering
    signal: Floats2
    energies: Floats2  # (sources, bands)
    bins: Floats1
    harmonics: Floats2
    ambient: Floats3
    wanted: Floats3  # the field after the balance
    plain: Floats3  # the share of it that is rendered linearly
    ambience: Processor
    linear: Processor
    leveller: Leveller
    clusters: Clusters

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        channels, target = len(setup.field), setup.target
        frequencies = bin_frequencies(frame.size, setup.rate)
        self.frame, self.field, self.blend = frame, frame.spectra[:channels], options.blend
        self.beamformers = Beamformers(frame.spectra[-channels:], setup.rate, options.smoothing)
        self.direct_gain = min(1 + options.balance, 1)
        self.ambient_gain = min(1 - options.balance, 1)
        self.steering = target.steering(frequencies)
        self.signal, self.bins = zeros(2, len(frequencies)), zeros(len(frequencies))
        self.energies = zeros(*self.beamformers.directions[:, 0].shape)
        self.harmonics = zeros(channels, LANES)
        self.ambient, self.wanted, self.plain = (zeros(*self.field.shape) for _ in range(3))
        self.ambience = Ambience(target, self.ambient, frame.out, setup.rate)
        self.linear = SpectralMatrix(target.linear(setup.order, frequencies), self.plain, frame.out)
        self.leveller = Leveller(target, self.wanted, frame.out, setup.rate, options.blend)
        self.clusters = Clusters(findings, frame.size, setup.rate)

    def process(self) -> None:
        if self.frame.step == ANALYSE:
            run(self.beamformers)
        elif self.frame.step == SYNTHESISE:
            for row in range(len(self.field)):
                copy(self.field[row], self.ambient[row])
            for source in range(len(self.energies)):
                _extract(self, source)
                run(self.steering.steer)
                add_wave(self.leveller, self.steering.gains, self.signal)
            _balance(self)
            note_ambience(self.leveller, self.ambient)
            run(self.ambience)
            if self.blend < 1:
                note_ambience(self.leveller, self.plain)
                run(self.linear)
            run(self.leveller)
        elif self.frame.step == SYNTHESISE + 1:
            for source in range(len(self.energies)):
                gather(self.clusters, self.beamformers.directions[source], self.energies[source])
            run(self.clusters)


@inner
def _extract(self: _Compass, source: int) -> None:
    """Forms one source's signal and directions, and takes it out of the ambience."""
    field, signal, bins, bands = self.field, self.signal, self.bins, self.beamformers.bands
    clear(signal)
    for row in range(len(field)):
        fill_bins(bands, self.beamformers.weights[source, row], bins)
        for k in range(0, len(bins), LANES):
            accumulate(signal, 0, k, load(field, row, 0, k) * load(bins, k))
            accumulate(signal, 1, k, load(field, row, 1, k) * load(bins, k))
    for axis in range(3):
        fill_bins(bands, self.beamformers.directions[source, axis], self.steering.directions[axis])
    for k in range(0, len(bins), LANES):
        x, y, z = load_vector(self.steering.directions, k)
        store_harmonics(self.beamformers.order, x, y, z, self.harmonics, 0)
        store(bins, k, power(signal, k))
        for part in range(2):
            value = load(signal, part, k)
            store(signal, part, k, value * (self.direct_gain * self.blend))
            for row in range(len(field)):
                accumulate(self.ambient, row, part, k, -value * load(self.harmonics, row, 0))
    sum_bands(bands, bins, self.energies[source])


@inner
def _balance(self: _Compass) -> None:
    for row in range(len(self.field)):
        for part in range(2):
            for k in range(0, len(self.bins), LANES):
                ambient = load(self.ambient, row, part, k)
                direct = load(self.field, row, part, k) - ambient
                wanted = direct * self.direct_gain + ambient * self.ambient_gain
                store(self.wanted, row, part, k, wanted)
                store(self.plain, row, part, k, wanted * (1 - self.blend))
                store(self.ambient, row, part, k, ambient * (self.ambient_gain * self.blend))


def _build(setup: Setup, options: Options) -> Upmixer:
    return on_stft(
        setup, lambda frame, findings: _Compass(frame, findings, setup, options), side_chain=True
    )


METHOD = Method("Several sources and an ambience in each band, COMPASS-style", Options, 3, _build)
