"""Loudness and true peak by ITU-R BS.1770-5, and loudness range by EBU Tech 3342.

Memory is constant: gated measures come from histograms that keep the energy in each bin.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .filters import Biquads
from .native.arrays import (
    LANES,
    QUANTUM,
    Array,
    Doubles3,
    Floats1,
    Floats2,
    bus,
    floats,
    padded,
    zeros,
)
from .native.compiler import inner, kernel
from .native.lanes import accumulate, lane_numbers, load, maximum, splat, store, total, where
from .native.state import Processor, State, run
from .native.system import FLUSH_DENORMALS, float_mode, set_float_mode

_OFFSET = -0.691
_TICKS = 100  # windows slide by 10 ms: by 100 ms, a maximum could read 0.5 LU low
_MOMENTARY, _SHORT_TERM = 40, 300  # ticks
_GATE, _BIN, _BINS = -70.0, 0.04, 2500
_TAPS = 16


class Loudness(NamedTuple):
    """A measure is None where it is undefined: the sound is silent, or shorter than its window."""

    integrated_lufs: float | None
    max_momentary_lufs: float | None
    max_short_term_lufs: float | None
    lra_lu: float | None
    true_peak_dbtp: float | None


def position_weight(azimuth_deg: float, elevation_deg: float) -> float:
    """A loudspeaker's weight in the programme loudness (BS.1770-5, annex 3)."""
    return 1.41 if abs(elevation_deg) < 30 and 60 <= abs(azimuth_deg) <= 120 else 1.0


def k_weighting(rate: float) -> Array:
    """The standard's two 48 kHz biquads, moved to any rate through their analogue prototypes."""

    def poles(frequency: float, q: float) -> tuple[float, Array]:
        k = math.tan(math.pi * frequency / rate)
        return k, np.array([1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k])

    q, high = 0.7071752369554196, 10 ** (3.999843853973347 / 20)
    k, shelf = poles(1681.974450955533, q)
    middle = high**0.4996667741545416 * k / q
    zeros_ = [high + middle + k * k, 2 * (k * k - high), high - middle + k * k]
    _, cut = poles(38.13547087602444, 0.5003270373238773)
    return np.array([np.r_[zeros_, shelf] / shelf[0], np.r_[1, -2, 1, cut / cut[0]]])


def _interpolator() -> Array:
    """Windowed sincs for the points a quarter, a half and three quarters past a sample."""
    offsets = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.array([[0.25], [0.5], [0.75]])
    taps = np.sinc(offsets) * np.i0(5.0 * np.sqrt(1 - (2 * offsets / _TAPS) ** 2))
    return taps / taps.sum(axis=1, keepdims=True)


def _lufs(power: float) -> float | None:
    return _OFFSET + 10 * math.log10(power) if power > 1e-16 else None


class Tally(State):
    """All that a meter has gathered since it was reset. The last column is the programme."""

    frames: int
    ticks: int
    squares: Floats2  # (channels, LANES) partial sums of the tick in progress
    peaks: Floats2
    history: Floats2  # (_SHORT_TERM, columns) sums of squares per tick
    powers: Floats2  # (2, columns) over the momentary and the short-term window
    maxima: Floats2
    counts: Doubles3  # (2, channels + 1, _BINS)
    energies: Doubles3

    def __init__(self, channels: int) -> None:
        columns = padded(channels + 1)
        self.squares, self.peaks = zeros(channels, LANES), zeros(channels, LANES)
        self.history = zeros(_SHORT_TERM, columns)
        self.powers, self.maxima = zeros(2, columns), zeros(2, columns)
        self.counts, self.energies = (zeros(2, channels + 1, _BINS, dtype=float) for _ in range(2))

    def _column(self, channel: int | None) -> int:
        return len(self.peaks) if channel is None else channel

    def momentary(self, channel: int | None = None) -> float | None:
        """Of a channel counted from 0, or of the programme. Likewise for the other measures."""
        return _lufs(self.powers.item(0, self._column(channel)))

    def short_term(self, channel: int | None = None) -> float | None:
        return _lufs(self.powers.item(1, self._column(channel)))

    def true_peak(self, channel: int | None = None) -> float | None:
        peak = float((self.peaks if channel is None else self.peaks[channel]).max())
        return 20 * math.log10(peak) if peak > 1e-8 else None

    def _gated(self, window: int, channel: int | None, gate_lu: float) -> tuple[Array, Array]:
        """Count and mean power of each bin that passes the absolute and the relative gate."""
        place = window, self._column(channel)
        used = np.flatnonzero(self.counts[place] > 0)
        counts, energies = self.counts[place][used], self.energies[place][used]
        powers = energies / counts
        passing = powers > energies.sum() / max(counts.sum(), 1) * 10 ** (gate_lu / 10)
        return counts[passing], powers[passing]

    def integrated(self, channel: int | None = None) -> float | None:
        counts, powers = self._gated(0, channel, -10)
        return _lufs(powers @ counts / counts.sum()) if len(counts) else None

    def lra(self, channel: int | None = None) -> float | None:
        counts, powers = self._gated(1, channel, -20)
        if not len(counts):
            return None
        ranks = np.floor((counts.sum() - 1) * np.array([0.10, 0.95]) + 0.5)
        low, high = powers[np.searchsorted(np.cumsum(counts), ranks, side="right")]
        return 10 * math.log10(high / low)

    def summary(self, channel: int | None = None) -> Loudness:
        momentary, short_term = map(_lufs, self.maxima[:, self._column(channel)].tolist())
        integrated, peak = self.integrated(channel), self.true_peak(channel)
        return Loudness(integrated, momentary, short_term, self.lra(channel), peak)


class Meter(Processor):
    """Measures every row of `block`, and their weighted sum. To reset it, give it a new Tally."""

    block: Floats2
    weights: Floats1
    tally: Tally
    rate: int
    length: int  # frames of the quantum that count for loudness: fewer only at a file's end
    weighting: Processor
    weighted: Floats2
    taps: Floats2
    recent: Floats2

    def __init__(self, block: Floats2, weights: ArrayLike, rate: int) -> None:
        self.block, self.weights, self.rate, self.length = block, floats(weights), rate, QUANTUM
        self.tally, self.weighted = Tally(len(block)), bus(len(block))
        self.weighting = Biquads(k_weighting(rate), block, self.weighted)
        self.taps, self.recent = floats(_interpolator()), zeros(len(block), _TAPS + QUANTUM)

    def process(self) -> None:
        _follow_peaks(self.block, self.recent, self.taps, self.tally.peaks)
        run(self.weighting)
        tally, weighted, start = self.tally, self.weighted, 0
        while start < self.length:
            left = (tally.ticks + 1) * self.rate // _TICKS - tally.frames
            stop = min(start + left, self.length)
            for row in range(len(weighted)):
                squares = splat(0.0)
                for frame in range(0, QUANTUM, LANES):
                    x, at = load(weighted, row, frame), lane_numbers() + frame
                    squares += where((at >= start) & (at < stop), x * x, 0.0)
                accumulate(tally.squares, row, 0, squares)
            tally.frames += stop - start
            if stop - start == left:
                _close_tick(tally, self.weights, self.rate)
            start = stop


@inner
def _follow_peaks(block: Floats2, recent: Floats2, taps: Floats2, peaks: Floats2) -> None:
    # All rows are stored before any is read: an unaligned load would stall on a fresh store.
    for row in range(len(block)):
        store(recent, row, 0, load(recent, row, QUANTUM))
        for frame in range(0, QUANTUM, LANES):
            store(recent, row, _TAPS + frame, load(block, row, frame))
    for row in range(len(block)):
        peak = load(peaks, row, 0)
        for frame in range(0, QUANTUM, LANES):
            # The outer phases mirror each other, so they share an even and an odd part.
            even = odd = half = splat(0.0)
            for tap in range(_TAPS // 2):
                early, late = (
                    load(recent, row, frame + 1 + tap),
                    load(recent, row, frame + _TAPS - tap),
                )
                even += (early + late) * (taps[0, tap] + taps[2, tap])
                odd += (early - late) * (taps[0, tap] - taps[2, tap])
                half += (early + late) * taps[1, tap]
            between = maximum((abs(even) + abs(odd)) * 0.5, abs(half))
            peak = maximum(maximum(between, abs(load(block, row, frame))), peak)
        store(peaks, row, 0, peak)


@inner
def _close_tick(tally: Tally, weights: Floats1, rate: int) -> None:
    history, slot, channels = tally.history, tally.ticks % _SHORT_TERM, len(weights)
    programme = 0.0
    for row in range(channels):
        history[slot, row] = total(load(tally.squares, row, 0))
        programme += history[slot, row] * weights[row]
        store(tally.squares, row, 0, 0.0)
    history[slot, channels] = programme
    tally.ticks += 1
    # Summed afresh each time: a running sum would never return to silence.
    for first in range(0, history.shape[1], LANES):
        squares, back = splat(0.0), slot
        for window in range(2):
            for _ in range(_SHORT_TERM - _MOMENTARY if window else _MOMENTARY):
                squares += load(history, back, first)
                back = back - 1 if back else _SHORT_TERM - 1
            ticks = _SHORT_TERM if window else _MOMENTARY
            power = squares * (_TICKS / (ticks * rate))
            store(tally.powers, window, first, power)
            if tally.ticks >= ticks:
                store(
                    tally.maxima, window, first, maximum(power, load(tally.maxima, window, first))
                )
    if tally.ticks % (_TICKS // 10) == 0:
        for window in range((tally.ticks >= _MOMENTARY) + (tally.ticks >= _SHORT_TERM)):
            for row in range(channels + 1):
                power = tally.powers[window, row]
                above_gate = _OFFSET + 10 * math.log10(power + 1e-30) - _GATE
                if above_gate > 0:
                    index = int(min(above_gate / _BIN, _BINS - 1))
                    tally.counts[window, row, index] += 1
                    tally.energies[window, row, index] += power


@kernel
def _feed(meter: Meter, audio: Floats2) -> None:
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    block = meter.block
    for start in range(0, audio.shape[1], QUANTUM):
        for row in range(len(block)):
            for frame in range(0, QUANTUM, LANES):
                store(block, row, frame, load(audio, row, start + frame))
        run(meter)
    set_float_mode(mode)


def measure(chunks: Iterable[Array], weights: ArrayLike, rate: int) -> Tally:
    """Meters finite sound that arrives in pieces of shape (channels, frames)."""
    channels = np.size(weights)
    meter = Meter(bus(channels), weights, rate)
    rest = np.zeros((channels, 0), np.float32)
    for chunk in chunks:
        audio = np.concatenate([rest, chunk], axis=1, dtype=np.float32)
        whole = audio.shape[1] // QUANTUM * QUANTUM
        _feed(meter, np.ascontiguousarray(audio[:, :whole]))
        rest = audio[:, whole:]
    for piece in (rest, rest[:, :0]):  # the second lets the last peaks out of the interpolator
        meter.length = piece.shape[1]
        _feed(meter, floats(piece, channels, QUANTUM))
    return meter.tally
