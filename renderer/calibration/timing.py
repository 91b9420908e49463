"""Finds the test signal in a recording, and undoes the drift between the two clocks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import soxr
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import oaconvolve

from ...dsp.native.arrays import Array
from ...files.audio import Sound, chunks
from .programme import RATE, Burst, Programme

_SEARCH_RATE = 3000  # low enough for a burst to stay coherent under drift
_SPREAD_SECONDS = 0.05  # of the loudspeakers' arrivals, drift included
_MARGIN_SECONDS = 0.006  # for the resampler to settle


class Clock(NamedTuple):
    start: float  # where the signal begins in the recording, in seconds
    speed: float = 1.0  # recorded seconds per played second

    def seconds(self, frame: float) -> float:
        return self.start + frame / RATE * self.speed

    def faster(self, drift: float, pivot: float) -> Clock:
        """With more drift, and the same time for the frame `pivot`."""
        return Clock(self.start - pivot / RATE * drift * self.speed, self.speed * (1 + drift))


def frequencies_of(period: int) -> Array:
    return np.fft.rfftfreq(period, 1 / RATE)


def taper(period: int, low: float, high: float) -> Array:
    """A band with edges so soft that it rings little."""
    hertz = frequencies_of(period)
    return (np.sin(np.minimum(hertz / low, 1) * np.pi / 2) ** 2) * (
        np.cos(np.minimum(hertz / high, 1) * np.pi / 2) ** 2
    )


def find_start(sound: Sound, programme: Programme) -> Clock:
    """Right within a few milliseconds, whichever loudspeakers are silent."""
    resampler = soxr.ResampleStream(sound.rate, _SEARCH_RATE, 1)
    pieces = [resampler.resample_chunk(np.ascontiguousarray(p[0])) for p in chunks(sound, 1 << 18)]
    heard = np.diff(np.concatenate([*pieces, np.zeros(2)]).astype(float))
    # Levelled, so that a slammed door counts no more than a quiet loudspeaker.
    power = uniform_filter1d(heard**2, _SEARCH_RATE // 10)
    heard /= np.sqrt(np.maximum(power, power.max() * 1e-9 + 1e-30))
    step = RATE // _SEARCH_RATE
    before = programme.frames // step  # the recording may begin late
    score, sharp = np.zeros((2, before + len(heard)))
    for pair in programme.pairs.values():
        played = np.concatenate([burst.samples() for burst in pair])
        played = np.diff(soxr.resample(played, RATE, _SEARCH_RATE))
        match = oaconvolve(heard, played[::-1] / np.linalg.norm(played)) ** 2
        first = before - pair[0].begin // step - len(played) + 1
        span = slice(first, first + len(match))
        score[span] += maximum_filter1d(match, round(2 * _SPREAD_SECONDS * _SEARCH_RATE))
        sharp[span] += match
    reach = round(_SPREAD_SECONDS * _SEARCH_RATE)
    first = max(int(score.argmax()) - reach, 0)
    near = sharp[first : first + 2 * reach + 1]
    weights = np.cumsum(np.where(near > near.max() / 10, near, 0))
    middle = first + int(np.searchsorted(weights, weights[-1] / 2))
    return Clock((middle - before) / _SEARCH_RATE)


class Take(NamedTuple):
    """One burst as it was recorded."""

    transfer: Array  # (microphone channels, bins), zero outside the noise's band
    raw: Array


def take_of(sound: Sound, burst: Burst, clock: Clock) -> Take | None:
    """None if the recording does not hold all of it."""
    first, rate = clock.seconds(burst.start) * sound.rate, sound.rate * clock.speed
    margin = round(_MARGIN_SECONDS * rate)
    begin, count = math.floor(first) - margin, math.ceil(burst.period * rate / RATE) + 2 * margin
    if begin < 0 or begin + count > sound.frames:
        return None
    raw = sound.read(begin, count)
    samples = soxr.resample(np.ascontiguousarray(raw.T), rate, RATE).T.astype(float)
    whole, part = divmod((first - begin) * RATE / rate, 1)
    hertz = frequencies_of(burst.period)
    band = (hertz >= 20) & (hertz <= 20_000)
    inverse = np.zeros(len(hertz), complex)
    inverse[band] = np.exp(2j * np.pi * hertz[band] * part / RATE) / np.fft.rfft(burst.noise)[band]
    return Take(np.fft.rfft(samples[:, int(whole) : int(whole) + burst.period]) * inverse, raw)


def lag(earlier: Array, later: Array) -> float:
    """Frames by which one transfer function trails another, to a small fraction of one."""
    period = 2 * (len(later) - 1)
    # Every n-th bin of a longer period is the same response, wrapped to the shorter one.
    earlier = earlier[:: (len(earlier) - 1) // (len(later) - 1)]
    cross = earlier.conj() * later * taper(period, 300, 16_000)
    frames = float((np.fft.irfft(cross).argmax() + period // 2) % period - period // 2)
    turns = 2 * np.pi * np.arange(len(cross)) / period
    for _ in range(3):
        turned = cross * np.exp(1j * turns * frames)
        slope = (turns @ turned.imag) / max(turns**2 @ turned.real, 1e-30)
        frames -= float(np.clip(slope, -0.5, 0.5))
    return frames
