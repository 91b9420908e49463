"""Kernels and processors that copy, scale, mix and delay buses of shape (channels, QUANTUM)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .native.arrays import LANES, QUANTUM, Floats2, Ints1, floats, ints, zeros
from .native.compiler import inline, inner
from .native.lanes import Lanes, accumulate, lane_numbers, load, splat, store, where
from .native.state import Processor

GLIDE_SECONDS = 0.02
"""How long a gain, direction or rotation takes to reach a new value."""
_LARGEST_SAMPLE = 1e6


def quanta(seconds: float, rate: float) -> int:
    return max(1, round(seconds * rate / QUANTUM))


@inline
def ramp(frame: int) -> Lanes:
    """Sixteen points of a line that rises over a quantum and reaches 1 on its last frame."""
    return (lane_numbers() + (frame + 1)) * (1 / QUANTUM)


@inline
def finite(samples: Lanes) -> Lanes:
    """Zero in place of NaN, infinity and values so large that their squares would overflow."""
    return where(abs(samples) < _LARGEST_SAMPLE, samples, 0.0)


@inner
def clear(block: Floats2) -> None:
    for row in range(len(block)):
        for frame in range(0, block.shape[1], LANES):
            store(block, row, frame, 0.0)


@inner
def copy(source: Floats2, out: Floats2) -> None:
    for row in range(len(out)):
        for frame in range(0, out.shape[1], LANES):
            store(out, row, frame, load(source, row, frame))


@inner
def add(source: Floats2, out: Floats2) -> None:
    """Adds to `out` the rows that it shares with `source`."""
    for row in range(min(len(source), len(out))):
        for frame in range(0, out.shape[1], LANES):
            accumulate(out, row, frame, load(source, row, frame))


@inline
def add_ramped(source: Floats2, row: int, old: float, new: float, out: Floats2, to: int) -> None:
    """Adds one row to another under a gain that moves from `old` to `new`."""
    for frame in range(0, QUANTUM, LANES):
        accumulate(out, to, frame, load(source, row, frame) * (ramp(frame) * (new - old) + old))


@inner
def mix(gains: Floats2, source: Floats2, out: Floats2) -> None:
    """Overwrites `out` with gains @ source. Two outputs at a time share each load."""
    last = len(out) - 1
    for first in range(0, len(out), 2):
        second = min(first + 1, last)
        for frame in range(0, QUANTUM, 2 * LANES):
            a0 = a1 = b0 = b1 = splat(0.0)
            for row in range(len(source)):
                a, b = splat(gains[first, row]), splat(gains[second, row])
                x0, x1 = load(source, row, frame), load(source, row, frame + LANES)
                a0, a1, b0, b1 = a0 + a * x0, a1 + a * x1, b0 + b * x0, b1 + b * x1
            store(out, first, frame, a0)
            store(out, first, frame + LANES, a1)
            store(out, second, frame, b0)
            store(out, second, frame + LANES, b1)


@inner
def mix_ramped(old: Floats2, new: Floats2, rows: Ints1, source: Floats2, out: Floats2) -> None:
    """Overwrites `out` with a mix of the listed source rows, under gains that move."""
    for to in range(len(out)):
        for frame in range(0, QUANTUM, 2 * LANES):
            a0 = a1 = b0 = b1 = splat(0.0)
            for index in range(len(rows)):
                row = np.uint64(rows[index])
                a, b = splat(old[to, row]), splat(new[to, row])
                x0, x1 = load(source, row, frame), load(source, row, frame + LANES)
                a0, a1, b0, b1 = a0 + a * x0, a1 + a * x1, b0 + b * x0, b1 + b * x1
            store(out, to, frame, a0 + (b0 - a0) * ramp(frame))
            store(out, to, frame + LANES, a1 + (b1 - a1) * ramp(frame + LANES))


class Clear(Processor):
    block: Floats2

    def __init__(self, block: Floats2) -> None:
        self.block = block

    def process(self) -> None:
        clear(self.block)


class Copy(Processor):
    source: Floats2
    out: Floats2

    def __init__(self, source: Floats2, out: Floats2) -> None:
        self.source, self.out = source, out[: len(source)]

    def process(self) -> None:
        copy(self.source, self.out)


class Matrix(Processor):
    """out = gains @ source, for two different buses."""

    gains: Floats2
    source: Floats2
    out: Floats2

    def __init__(self, gains: ArrayLike, source: Floats2, out: Floats2) -> None:
        self.gains, self.source, self.out = floats(gains), source, out
        if self.gains.shape != (len(out), len(source)):
            raise ValueError(f"gains {self.gains.shape} do not map {len(source)} to {len(out)}")

    def process(self) -> None:
        mix(self.gains, self.source, self.out)


class Delay(Processor):
    """Delays each row in place by a whole number of frames."""

    block: Floats2
    frames: Ints1
    history: Floats2  # a ring, with its first quantum repeated at the end for reads that wrap
    position: int

    def __init__(self, frames: ArrayLike, block: Floats2) -> None:
        self.block, self.frames = block, ints(np.broadcast_to(frames, len(block)))
        self.history = zeros(len(block), (int(self.frames.max()) // QUANTUM + 3) * QUANTUM)

    def process(self) -> None:
        block, history, position = self.block, self.history, self.position
        length = history.shape[1] - QUANTUM
        for row in range(len(block)):
            for frame in range(0, QUANTUM, LANES):
                store(history, row, position + frame, load(block, row, frame))
                if position == 0:
                    store(history, row, length + frame, load(block, row, frame))
            start = position - self.frames[row]
            start += length if start < 0 else 0
            for frame in range(0, QUANTUM, LANES):
                store(block, row, frame, load(history, row, start + frame))
        self.position = (position + QUANTUM) % length
