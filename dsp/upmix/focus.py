"""Esfera's own method: follows sources over time, and separates them in every bin."""

from __future__ import annotations

import numpy as np

from ..geometry import even_directions
from ..native.arrays import LANES, Array, Floats3
from ..native.compiler import inner
from ..native.lanes import accumulate, load, store
from ..native.state import Processor, run
from ..settings import Number, Settings, setting
from ..spectral.fft import bin_frequencies
from ..spectral.stft import SYNTHESISE, Frame
from ..spectral.targets import SpectralMatrix, Steering, Target, add_steered, max_re_beams
from ._focus_model import GRID
from ._focus_orders import CHANNELS, UpperOrders, make_up
from ._focus_separation import Separation
from ._method import Method, Setup, Upmixer, on_stft


class Options(Settings):
    diffusion: Number = setting(1.0, "How much decorrelated sound widens the ambience", 0, 1)


def _third_order(target: Target, frequencies: Array) -> Array:
    """The target's rendering of a third-order field, or else one through its panning."""
    matrix = target.linear(3, frequencies)
    if matrix.shape[1] == CHANNELS:
        return matrix
    directions = even_directions(32 * LANES)
    steering = target.steering(np.full(len(directions), 1000.0))
    steering.directions[:] = directions.T
    steering.steer.run()
    matrix = steering.gains[0] @ max_re_beams(3, directions)
    return matrix / np.sqrt(np.sum(matrix**2 / np.repeat([1, 3, 5, 7], [1, 3, 5, 7])))


class _Focus(Processor):
    frame: Frame
    separation: Separation
    ambience: Processor
    decoder: Processor
    steering: Steering  # a column for each track, or for each bin if the gains are complex

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        self.frame, target = frame, setup.target
        self.separation = separation = Separation(frame, findings, setup.rate)
        ambience = UpperOrders(separation.model, separation.rest, setup.rate, options.diffusion)
        frequencies = bin_frequencies(frame.size, setup.rate)
        self.ambience = ambience
        matrix = _third_order(target, frequencies)
        gain = make_up(options.diffusion) if matrix[:, 4:].any() else 1.0
        self.decoder = SpectralMatrix(matrix * gain, ambience.field, frame.out)
        self.steering = target.steering(frequencies)
        if len(self.steering.gains) == 1:
            self.steering = target.steering(np.full(LANES, 1000.0))

    def process(self) -> None:
        run(self.separation)
        if self.frame.step == SYNTHESISE:
            run(self.ambience)
            run(self.decoder)
            if len(self.steering.gains) == 1:
                _pan(self, self.frame.out)
            else:
                _filter(self, self.frame.out)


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
def _filter(self: _Focus, out: Floats3) -> None:
    model, steering = self.separation.model, self.steering
    for slot in model.rows[GRID : model.count]:
        for axis in range(3):
            for k in range(0, out.shape[2], LANES):
                store(steering.directions, axis, k, model.directions[slot, axis])
        run(steering.steer)
        add_steered(steering.gains, self.separation.sources[slot], out)


def _build(setup: Setup, options: Options) -> Upmixer:
    return on_stft(setup, lambda frame, findings: _Focus(frame, findings, setup, options))


METHOD = Method("Follows sources over time and separates them in every bin", Options, 1, _build)
