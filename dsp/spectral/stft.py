"""A streaming STFT: square-root Hann windows at half overlap, with the work spread over a hop."""

from __future__ import annotations

import math

import numpy as np

from ..mixing import clear, finite
from ..native.arrays import LANES, QUANTUM, Array, Floats1, Floats2, Floats3, floats, zeros
from ..native.compiler import inner
from ..native.lanes import load, store
from ..native.state import Processor, State, run
from .fft import Fft, bin_count, forward, inverse

ANALYSE, SYNTHESISE = 0, 1
"""Values of `Frame.step`. Higher ones, up to hop / QUANTUM - 1, are free for slower work."""


def frame_size(rate: int) -> int:
    """About 21 ms: 1024 points at 44.1 and 48 kHz. At least 512, so that a hop has free steps."""
    return max(512, 2 ** round(np.log2(rate * 1024 / 48_000)))


def decay(seconds: float, size: int, rate: int) -> float:
    """What an average with this time constant keeps from one frame to the next."""
    return math.exp(-size / 2 / rate / seconds)


def window(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


class Frame(State):
    """What an Stft shares with its method, which runs once in every quantum.

    At step ANALYSE, `spectra` is new. At step SYNTHESISE, `out` has been cleared and the method
    adds its result. The two fall in different blocks of a 128-frame device.
    """

    size: int
    step: int
    spectra: Floats3
    out: Floats3

    def __init__(self, size: int, inputs: int, outputs: int) -> None:
        self.size, self.step = size, ANALYSE
        self.spectra = zeros(inputs, 2, bin_count(size))
        self.out = zeros(outputs, 2, bin_count(size))


class Stft(Processor):
    """Overwrites `out` with what `method` makes of `source`, `frame.size` frames late."""

    frame: Frame
    method: Processor
    source: Floats2
    out: Floats2
    plan: Fft
    analysis: Floats1
    synthesis: Floats1
    history: Floats2  # a ring of one frame
    position: int
    overlap: Floats2  # the hop being played, then the tail that the next frame completes

    def __init__(self, frame: Frame, method: Processor, source: Floats2, out: Floats2) -> None:
        self.frame, self.method, self.source, self.out = frame, method, source, out
        size = frame.size
        self.plan = Fft(size)
        self.analysis, self.synthesis = floats(window(size)), floats(window(size) / size)
        self.history, self.overlap = zeros(len(source), size), zeros(len(out), size)

    def process(self) -> None:
        frame, source, out = self.frame, self.source, self.out
        history, overlap, position = self.history, self.overlap, self.position
        hop = frame.size // 2
        for row in range(len(source)):
            for at in range(0, QUANTUM, LANES):
                store(history, row, position + at, finite(load(source, row, at)))
        self.position = (position + QUANTUM) % frame.size
        frame.step = self.position % hop // QUANTUM
        if frame.step == ANALYSE:
            _analyse(self)
        elif frame.step == SYNTHESISE:
            for channel in range(len(frame.out)):
                clear(frame.out[channel])
        run(self.method)
        if frame.step == SYNTHESISE:
            _synthesise(self)
        start = position % hop
        for row in range(len(out)):
            for at in range(0, QUANTUM, LANES):
                store(out, row, at, load(overlap, row, start + at))


@inner
def _analyse(self: Stft) -> None:
    spectra, history, pair, size = self.frame.spectra, self.history, self.plan.pair, self.frame.size
    for first in range(0, len(spectra), 2):
        second = min(first + 1, len(spectra) - 1)
        for at in range(0, size, LANES):
            ring, weight = (self.position + at) & (size - 1), load(self.analysis, at)
            store(pair, 0, at, load(history, first, ring) * weight)
            store(pair, 1, at, load(history, second, ring) * weight)
        forward(self.plan, spectra[first], spectra[second])


@inner
def _synthesise(self: Stft) -> None:
    spectra, overlap, pair, weights = self.frame.out, self.overlap, self.plan.pair, self.synthesis
    hop = self.frame.size // 2
    for first in range(0, len(spectra), 2):
        inverse(self.plan, spectra[first], spectra[min(first + 1, len(spectra) - 1)])
        for row in range(first, min(first + 2, len(spectra))):
            for at in range(0, hop, LANES):
                head = finite(load(pair, row - first, at) * load(weights, at))
                tail = finite(load(pair, row - first, hop + at) * load(weights, hop + at))
                store(overlap, row, at, load(overlap, row, hop + at) + head)
                store(overlap, row, hop + at, tail)
