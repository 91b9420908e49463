"""Esfera's own method: follows sources over time, and separates them in every bin."""

from __future__ import annotations

import numpy as np

from ...native.arrays import LANES, Array, Floats3
from ...native.compiler import inner
from ...native.lanes import accumulate, load, store
from ...native.state import Chain, Processor, run
from ...settings import Number, Settings, setting
from ...spectral.fft import bin_frequencies
from ...spectral.leveller import Leveller
from ...spectral.stft import SYNTHESISE, Frame, decay
from ...spectral.targets import FieldTarget, SpectralMatrix, Steering, add_steered
from .._method import Method, Setup, Upmixer, on_stft
from .decoding import to_field, to_loudspeakers
from .grid import GRID
from .orders import UpperOrders
from .separation import Separation

_LEVELLING_SECONDS = 0.25  # slow, because separated sources lack the beats of their mix


class Options(Settings):
    diffusion: Number = setting(1.0, "How much decorrelated sound widens the ambience", 0, 1)


class _Focus(Processor):
    frame: Frame
    separation: Separation
    ambience: Processor
    steering: Steering  # a column for each track, or for each bin if the gains are complex
    leveller: Processor
    levelled: int

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        self.frame, target, rate = frame, setup.target, setup.rate
        self.separation = separation = Separation(frame, findings, rate)
        frequencies = bin_frequencies(frame.size, rate)
        upper = UpperOrders(separation.model, separation.rest, rate, options.diffusion)
        self.steering = target.steering(frequencies)
        filtered = len(self.steering.gains) == 2
        if not filtered:
            self.steering = target.steering(np.full(LANES, 1000.0))
        if isinstance(target, FieldTarget):
            matrix = to_field(target, options.diffusion)
        elif filtered:
            matrix = target.linear(3, frequencies)
        else:
            matrix, self.levelled = to_loudspeakers(target), True
            self.leveller = leveller = Leveller(target, frame.spectra, frame.out, rate)
            leveller.memory = decay(_LEVELLING_SECONDS, frame.size, rate)
        self.ambience = Chain([upper, SpectralMatrix(matrix, upper.field, frame.out)])

    def process(self) -> None:
        run(self.separation)
        if self.frame.step == SYNTHESISE:
            run(self.ambience)
            if len(self.steering.gains) == 1:
                _pan(self, self.frame.out)
            else:
                _filter(self)
            if self.levelled:
                run(self.leveller)


@inner
def _pan(self: _Focus, out: Floats3) -> None:
    model, steering, sources = self.separation.model, self.steering, self.separation.sources
    for slot in model.rows[GRID : model.count]:
        for axis in range(3):
            steering.directions[axis, slot] = model.directions[slot, axis]
    run(steering.steer)
    for slot in model.rows[GRID : model.count]:
        for channel in range(len(out)):
            gain = steering.gains[0, channel, slot]
            if gain != 0:
                for k in range(0, out.shape[2], LANES):
                    accumulate(out, channel, 0, k, load(sources, slot, 0, k) * gain)
                    accumulate(out, channel, 1, k, load(sources, slot, 1, k) * gain)


@inner
def _filter(self: _Focus) -> None:
    model, steering = self.separation.model, self.steering
    for slot in model.rows[GRID : model.count]:
        for axis in range(3):
            for k in range(0, steering.directions.shape[1], LANES):
                store(steering.directions, axis, k, model.directions[slot, axis])
        run(steering.steer)
        add_steered(steering.gains, self.separation.sources[slot], self.frame.out)


def _build(setup: Setup, options: Options) -> Upmixer:
    return on_stft(setup, lambda frame, findings: _Focus(frame, findings, setup, options))


METHOD = Method("Follows sources over time and separates them in every bin", Options, 1, _build)
