"""The test signal: bursts of periodic pink noise, on one loudspeaker at a time.

Each loudspeaker plays two different noises. What they have in common is its response; what they
do not is noise or distortion. A last, short round times every loudspeaker again, which shows the
clock drift. Analysis rebuilds the signal from the layout, so changing it orphans old recordings.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp.native.arrays import Array
from ...dsp.signals import ALIGNMENT_RMS, noise

RATE = 48_000
"""The signal is defined at this rate, and resampled for others."""
_CREST = 2.9  # peaks at -11.8 dBFS, so a trim of +10 dB still clears the limiter
_FADE, _OVERRUN = 480, 2880
_WARNING_STEPS_DB = (-30, -20, -10)


@functools.lru_cache(maxsize=256)
def pink_period(frames: int, seed: int) -> Array:
    """One period of exactly pink noise at alignment level, with its peaks lowered."""
    samples = noise("pink", frames, RATE, seed).astype(float)
    magnitudes, limit = np.abs(np.fft.rfft(samples)), ALIGNMENT_RMS * _CREST
    while np.abs(samples).max() > limit:
        spectrum = np.fft.rfft(np.clip(samples, -0.85 * limit, 0.85 * limit))
        samples = np.fft.irfft(spectrum * magnitudes / np.maximum(np.abs(spectrum), 1e-20))
    return samples.astype(np.float32)


def faded(samples: Array, frames: int = _FADE) -> Array:
    edges = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    return (samples * np.sin(np.minimum(edges / frames, 1) * np.pi / 2) ** 2).astype(np.float32)


class Burst(NamedTuple):
    """A period from `start` on. Before it, the noise runs for `lead` frames to fill the room."""

    channel: int
    seed: int
    start: int
    period: int
    lead: int
    gain: float = 1.0

    @property
    def begin(self) -> int:
        return self.start - self.lead

    @property
    def end(self) -> int:
        return self.start + self.period + _OVERRUN

    @property
    def noise(self) -> Array:
        return pink_period(self.period, self.seed)

    def samples(self) -> Array:
        span = np.arange(-self.lead, self.period + _OVERRUN)
        return faded(self.gain * self.noise[span % self.period])


class Programme:
    """A Sound with a row for each output. A `quick` one finds rough levels and nothing else.

    One `for_a_file` warns with rising steps, and ends in silence for a recording that begins late.
    """

    name, rate = "the test signal", RATE

    def __init__(
        self, speakers: Sequence[int], outputs: int, quick: bool = False, for_a_file: bool = False
    ) -> None:
        self.channels, self.quick = outputs, quick
        self.bursts: list[Burst] = []
        self.frames = RATE // 2 if quick else 3 * RATE
        self.silences = [(0, self.frames)]
        speakers = sorted(speakers)
        for step in _WARNING_STEPS_DB if for_a_file else ():
            self._add(speakers[0], 3, 8192, 4800, 10 ** (step / 20))
        period, lead = (4096, 2880) if quick else (32_768, 24_000)
        self.pairs = {
            c: (self._add(c, 0, period, lead), self._add(c, 1, period, lead)) for c in speakers
        }
        self.repeats = {} if quick else {c: self._add(c, 2, 8192, 3840) for c in speakers}
        if for_a_file:
            self.silences.append((self.frames + RATE, self.frames + 2 * RATE))
        self.frames += 2 * RATE if for_a_file else RATE // 4

    def _add(self, channel: int, take: int, period: int, lead: int, gain: float = 1.0) -> Burst:
        burst = Burst(channel, 4 * channel + take, self.frames + lead, period, lead, gain)
        self.bursts.append(burst)
        self.frames = burst.end
        return burst

    @property
    def seconds(self) -> float:
        return self.frames / RATE

    def read(self, start: int, count: int) -> Array:
        block = np.zeros((self.channels, count), np.float32)
        for burst in self.bursts:
            first, last = max(burst.begin, start), min(burst.end, start + count)
            if first < last:
                piece = burst.samples()[first - burst.begin : last - burst.begin]
                block[burst.channel - 1, first - start : last - start] = piece
        return block

    def close(self) -> None:
        pass
