"""FIR filtering of any length, with an even load from block to block.

Overlap-save in partitions that grow along the filter (Gardner 1995). The longer a partition, the
later its result is due, so its work is dealt out over the quanta in between.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from .mixing import Clear, clear, finite
from .native.arrays import (
    LANES,
    QUANTUM,
    Array,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    Ints2,
    ints,
    zeros,
)
from .native.compiler import inner
from .native.lanes import accumulate, load, store
from .native.state import Chain, Processor
from .spectral.fft import Fft, bin_count, forward, inverse

HOP = 2 * QUANTUM
LATENCY = HOP - QUANTUM
_LONG_HOPS = (1024, 8192)
_FORWARD, _MULTIPLY, _INVERSE = range(3)
_FFT_COST = 4  # in multiplications of one spectrum


class Convolver(Chain):
    """Overwrites `out` with the filtered `source`, `latency` frames late. The two buses differ.

    `filters` is (outputs, inputs, taps), or (channels, taps) to filter each channel by itself.
    Stretches of zeros cost nothing. `at_once` removes the latency, for about twice the work.
    """

    def __init__(
        self, filters: ArrayLike, source: Floats2, out: Floats2, at_once: bool = False
    ) -> None:
        taps = np.asarray(filters, np.float32)
        if taps.ndim == 2 and len(taps) == len(source) == len(out):
            ends = [(row, row) for row in range(len(out))]
        elif taps.shape[:-1] == (len(out), len(source)):
            ends = list(itertools.product(range(len(out)), range(len(source))))
        else:
            raise ValueError(f"filters {taps.shape} do not map {len(source)} to {len(out)}")
        taps = taps.reshape(len(ends), -1)
        self.latency = 0 if at_once else LATENCY
        hops = [QUANTUM] * at_once + [HOP]
        hops += [hop for hop in _LONG_HOPS if taps.shape[1] > 3 * hop]
        starts = [_lateness(hop) - self.latency for hop in hops]
        segments = [
            _Segment(taps[:, start:stop], ends, hop, source, out)
            for hop, start, stop in zip(hops, starts, [*starts[1:], None], strict=True)
            if taps[:, start:stop].any()
        ]
        super().__init__([Clear(out), *segments])


def _lateness(hop: int) -> int:
    return (2 * hop if hop > HOP else hop) - QUANTUM


def _spectra(taps: Array, hop: int, size: int) -> tuple[Array, Array]:
    """The (filter, partition) of each stretch that is not silent, and its spectrum."""
    parts = np.pad(taps, [(0, 0), (0, -taps.shape[1] % hop)]).reshape(len(taps), -1, hop)
    places = np.argwhere(parts.any(axis=2))
    spectra = zeros(len(places), 2, bin_count(size))
    for spectrum, (row, part) in zip(spectra, places, strict=True):
        bins = np.fft.rfft(parts[row, part].astype(float), size) / size
        spectrum[:, : len(bins)] = bins.real, bins.imag
    return places, spectra


class _Segment(Processor):
    """Adds to `out` one stretch of the filters, cut into partitions of `hop` taps."""

    source: Floats2
    out: Floats2
    hop: int
    spread: int  # 1 if the work is dealt out over a hop, and so heard a hop later
    plan: Fft
    history: Floats2  # a ring
    position: int
    filters: Floats3
    past: Floats4  # a ring of the inputs' spectra
    newest: int
    sums: Floats3
    results: Floats2  # a ring of two hops
    jobs: Ints2  # kind, output, input, partition, filter
    due: Ints1  # the first job of each quantum in a hop

    def __init__(
        self, taps: Array, ends: list[tuple[int, int]], hop: int, source: Floats2, out: Floats2
    ) -> None:
        size = 2 * max(hop, HOP)
        self.source, self.out, self.hop, self.spread = source, out, hop, hop > HOP
        self.plan, self.history = Fft(size), zeros(len(source), size << self.spread)
        places, self.filters = _spectra(taps, hop, size)
        self.past = zeros(places[:, 1].max() + 1, len(source), 2, bin_count(size))
        self.sums, self.results = zeros(len(out), 2, bin_count(size)), zeros(len(out), 2 * hop)
        jobs: list[tuple[int, ...]] = []
        jobs += [(_FORWARD, 0, row, 0, 0) for row in range(0, len(source), 2)]
        jobs += [(_MULTIPLY, *ends[row], part, n) for n, (row, part) in enumerate(places)]
        jobs += [(_INVERSE, row, 0, 0, 0) for row in range(0, len(out), 2)]
        self.jobs = ints(jobs)
        spent = np.cumsum(np.where(self.jobs[:, 0] == _MULTIPLY, 1, _FFT_COST))
        steps = np.arange(hop // QUANTUM + 1)
        share = steps / steps[-1] if self.spread else steps > 0
        self.due = ints(np.searchsorted(spent, share * spent[-1], side="right"))

    def process(self) -> None:
        source, out, history, jobs, hop = self.source, self.out, self.history, self.jobs, self.hop
        for row in range(len(source)):
            for at in range(0, QUANTUM, LANES):
                store(history, row, self.position + at, finite(load(source, row, at)))
        self.position = position = (self.position + QUANTUM) & (history.shape[1] - 1)
        step = (position & (hop - 1)) // QUANTUM
        if step == 0:
            self.newest = (self.newest + 1) % len(self.past)
        for job in range(self.due[step], self.due[step + 1]):
            if jobs[job, 0] == _MULTIPLY:
                slot = self.newest - jobs[job, 3]
                spectrum = self.past[slot + len(self.past) * (slot < 0), jobs[job, 2]]
                add_product(spectrum, self.filters[jobs[job, 4]], self.sums[jobs[job, 1]])
            elif jobs[job, 0] == _FORWARD:
                _analyse(self, jobs[job, 2], position & -hop)
            else:
                _synthesise(self, jobs[job, 1], position & hop)
        start = (position + hop * self.spread) & (2 * hop - 1)
        for row in range(len(out)):
            for at in range(0, QUANTUM, LANES):
                accumulate(out, row, at, load(self.results, row, start + at))


@inner
def add_product(first: Floats2, second: Floats2, out: Floats2) -> None:
    """Adds the product of two spectra to a third."""
    for k in range(0, out.shape[1], LANES):
        a, b, c, d = load(first, 0, k), load(first, 1, k), load(second, 0, k), load(second, 1, k)
        re, im = load(out, 0, k) + a * c - b * d, load(out, 1, k) + a * d + b * c
        store(out, 0, k, re)
        store(out, 1, k, im)


@inner
def _analyse(self: _Segment, first: int, end: int) -> None:
    history, pair, size = self.history, self.plan.pair, self.plan.size
    second = min(first + 1, len(history) - 1)
    for at in range(0, size, LANES):
        ring = (end - size + at) & (history.shape[1] - 1)
        store(pair, 0, at, load(history, first, ring))
        store(pair, 1, at, load(history, second, ring))
    forward(self.plan, self.past[self.newest, first], self.past[self.newest, second])


@inner
def _synthesise(self: _Segment, first: int, start: int) -> None:
    sums, pair, valid = self.sums, self.plan.pair, self.plan.size - self.hop
    second = min(first + 1, len(sums) - 1)
    inverse(self.plan, sums[first], sums[second])
    for row in range(first, second + 1):
        clear(sums[row])
        for at in range(0, self.hop, LANES):
            store(self.results, row, start + at, load(pair, row - first, valid + at))
