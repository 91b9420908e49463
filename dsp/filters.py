"""Recursive filters, run on sixteen channels at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .mixing import copy
from .native.arrays import LANES, QUANTUM, Array, Floats2, Floats3, bus, floats, padded, zeros
from .native.compiler import inner
from .native.lanes import load, store, transpose
from .native.state import Processor


def _state_variable_form(sections: Array) -> Array:
    """State-space coefficients (..., 9) of biquads (..., 6), in the state-variable filter's basis.

    Direct forms lose poles near 0 Hz to float32 rounding; this basis does not.
    """
    b0, b1, b2, a0, a1, a2 = np.moveaxis(sections, -1, 0)
    at_dc, at_nyquist = a0 + a1 + a2, a0 - a1 + a2
    g = np.sqrt(at_dc / at_nyquist)
    k = 2 * (a0 - a2) / (at_nyquist * g)
    high, low = (b0 - b1 + b2) / at_nyquist, (b0 + b1 + b2) / at_dc
    band = 2 * (b0 - b2) / (at_nyquist * g)
    d = 1 / (1 + g * (g + k))
    # Each of these is a weight for (first state, second state, input).
    band_pass = np.stack([d, -g * d, g * d], -1)
    low_pass = np.stack([g * d, 1 - g * g * d, g * g * d], -1)
    out = (band - k * high)[..., None] * band_pass + (low - high)[..., None] * low_pass
    out[..., 2] += high
    return np.concatenate([2 * band_pass - [1, 0, 0], 2 * low_pass - [0, 1, 0], out], -1)


def crossover(frequency: float, rate: float) -> tuple[Array, Array]:
    """Second-order Linkwitz-Riley low and high biquads, in phase with each other everywhere."""
    k = np.tan(np.pi * frequency / rate)
    poles = np.array([(k + 1) ** 2, 2 * (k * k - 1), (k - 1) ** 2])
    return np.r_[k * k, 2 * k * k, k * k, poles] / poles[0], np.r_[-1, 2, -1, poles] / poles[0]


@inner
def _run_section(weights: Floats2, state: Floats2, frames: Floats2) -> None:
    w0, w1, w2 = load(weights, 0, 0), load(weights, 1, 0), load(weights, 2, 0)
    w3, w4, w5 = load(weights, 3, 0), load(weights, 4, 0), load(weights, 5, 0)
    w6, w7, w8 = load(weights, 6, 0), load(weights, 7, 0), load(weights, 8, 0)
    s, t = load(state, 0, 0), load(state, 1, 0)
    for frame in range(QUANTUM):
        x = load(frames, frame, 0)
        store(frames, frame, 0, w8 * x + w7 * t + w6 * s)
        s, t = w2 * x + w1 * t + w0 * s, w5 * x + w4 * t + w3 * s
    store(state, 0, 0, s)
    store(state, 1, 0, t)


class Biquads(Processor):
    """A cascade of stable biquads per channel. `out` may be `source`.

    `sections` has scipy's "sos" form, (sections, 6), or one such set per channel.
    """

    source: Floats2
    out: Floats2
    weights: Floats3  # (group of 16 channels and section, 9, LANES)
    state: Floats3
    sections: int
    rows: Floats2
    frames: Floats2

    def __init__(self, sections: ArrayLike, source: Floats2, out: Floats2) -> None:
        weights = _state_variable_form(np.asarray(sections, float))
        self.sections = count = weights.shape[-2]
        channels = len(source)
        weights = floats(np.broadcast_to(weights, (channels, count, 9)), padded(channels), count, 9)
        grouped = weights.reshape(-1, LANES, count, 9).transpose(0, 2, 3, 1)
        self.weights = floats(grouped.reshape(-1, 9, LANES))
        self.state = zeros(len(self.weights), 2, LANES)
        self.source, self.out = source, out[:channels]
        self.rows, self.frames = bus(LANES), zeros(QUANTUM, LANES)

    def process(self) -> None:
        source, out, rows, frames = self.source, self.out, self.rows, self.frames
        for first in range(0, len(source), LANES):
            count = min(LANES, len(source) - first)
            whole = count == LANES
            if not whole:
                copy(source[first:], rows[:count])
            tile = source[first:] if whole else rows
            for frame in range(0, QUANTUM, LANES):
                transpose(tile, 0, frame, frames, frame, 0)
            for section in range(self.sections):
                index = first // LANES * self.sections + section
                _run_section(self.weights[index], self.state[index], frames)
            tile = out[first:] if whole else rows
            for frame in range(0, QUANTUM, LANES):
                transpose(frames, frame, 0, tile, 0, frame)
            if not whole:
                copy(rows, out[first:])
