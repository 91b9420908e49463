"""Esfera's own method: follows sources over time, and separates them in every bin."""

from __future__ import annotations

import numpy as np

from ..geometry import even_directions
from ..harmonics import degrees_of, harmonics
from ..native.arrays import LANES, Array, Floats3
from ..native.compiler import inner
from ..native.lanes import accumulate, load, store
from ..native.state import Chain, Processor, run
from ..settings import Number, Settings, setting
from ..spectral.fft import bin_frequencies
from ..spectral.leveller import Leveller, add_wave, note_ambience
from ..spectral.stft import SYNTHESISE, Frame
from ..spectral.targets import FieldTarget, SpectralMatrix, Steering, Target
from ._focus_model import GRID
from ._focus_orders import CHANNELS, UpperOrders, make_up
from ._focus_separation import Separation
from ._method import Method, Setup, Upmixer, on_stft

_LEVELLING_SECONDS = 0.25
_SHARPENING = np.array([1, 1, 1.2, 1.4])  # per order: panning blurs the upper ones


class Options(Settings):
    diffusion: Number = setting(1.0, "How much decorrelated sound widens the ambience", 0, 1)


def _third_order(target: Target, frequencies: Array) -> Array:
    """The target's rendering of a third-order field, or else one through its panning.

    The beams are as narrow as the order allows. Those of a max-rE decoder would play the upper orders
    softly, and leave neighbouring loudspeakers alike enough to colour the sound at the ears.
    """
    matrix = target.linear(3, frequencies)
    if matrix.shape[1] == CHANNELS:
        return matrix
    directions, sizes = even_directions(32 * LANES), 2 * degrees_of(3) + 1
    steering = target.steering(np.full(len(directions), 1000.0))
    steering.directions[:] = directions.T
    steering.steer.run()
    matrix = steering.gains[0] @ harmonics(3, directions).T * sizes * _SHARPENING[degrees_of(3)]
    return matrix / np.sqrt(np.sum(matrix**2 / sizes))


class _Focus(Processor):
    frame: Frame
    separation: Separation
    ambience: Processor
    steering: Steering  # a column for each track, or for each bin if the gains are complex
    leveller: Leveller
    levelled: int

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        self.frame, target, rate = frame, setup.target, setup.rate
        self.separation = separation = Separation(frame, findings, rate)
        frequencies = bin_frequencies(frame.size, rate)
        upper = UpperOrders(separation.model, separation.rest, rate, options.diffusion)
        matrix = _third_order(target, frequencies)
        matrix = matrix * (make_up(options.diffusion) if matrix[:, 4:].any() else 1.0)
        self.ambience = Chain([upper, SpectralMatrix(matrix, upper.field, frame.out)])
        self.steering = target.steering(frequencies)
        if len(self.steering.gains) == 1:
            self.steering = target.steering(np.full(LANES, 1000.0))
        # A field's orders are each at their level already. Other targets mix them, and their
        # loudness is held slowly, because separated sources lack the beats that they had as a mix.
        self.levelled = not isinstance(target, FieldTarget)
        self.leveller = Leveller(target, frame.spectra, frame.out, rate)
        self.leveller.memory = np.exp(-frame.size / 2 / rate / _LEVELLING_SECONDS)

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
    note_ambience(self.leveller, self.separation.rest)
    for slot in model.rows[GRID : model.count]:
        for axis in range(3):
            for k in range(0, steering.directions.shape[1], LANES):
                store(steering.directions, axis, k, model.directions[slot, axis])
        run(steering.steer)
        add_wave(self.leveller, steering.gains, self.separation.sources[slot])


def _build(setup: Setup, options: Options) -> Upmixer:
    return on_stft(setup, lambda frame, findings: _Focus(frame, findings, setup, options))


METHOD = Method("Follows sources over time and separates them in every bin", Options, 1, _build)
