"""What a recording of the test signal says about each loudspeaker."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...dsp.native.arrays import Array
from ...dsp.signals import ALIGNMENT_RMS
from ...dsp.sound_level import WEIGHTINGS, Levels, decibels, sound_levels, weighting_power
from ...files.audio import Sound
from .capsules import Recording
from .equaliser import BANDS
from .microphone import Microphone
from .programme import RATE, Burst, Programme
from .timing import Clock, Take, find_start, frequencies_of, lag, take_of, taper

_HEARD = 6.0  # peak over RMS of the impulse response's envelope; noise alone reaches about 3.5
_SLIP_FRAMES = 12  # a lost block is longer, and the error of the first drift estimate far shorter
_CLIPPING_DB = -35.0
_FINE = 8  # points per frame in the search for the direct sound


class Measurement(NamedTuple):
    levels: dict[str, float]  # by weighting, in dB re a full-scale sine, without the noise
    signal_to_noise_db: float
    response_db: Array  # in `BANDS`, 0 where its median is
    arrival: float  # seconds, from an origin that all loudspeakers share
    phase: float  # of the direct sound
    clipping: bool
    overloaded: bool  # the microphone's input, not the loudspeaker
    slipped: bool  # samples were lost, so `arrival` cannot be trusted
    direction: Array | None  # a unit vector, as an Ambisonic microphone hears it


class Survey(NamedTuple):
    measurements: dict[int, Measurement | None]  # None: not heard. Absent: not recorded
    drift_ppm: float | None
    background: dict[str, Levels]  # by weighting; empty if no silence was recorded
    ambisonic: bool = False

    @property
    def heard(self) -> dict[int, Measurement]:
        return {channel: found for channel, found in self.measurements.items() if found}


def survey(recording: Recording, programme: Programme, microphone: Microphone) -> Survey:
    if recording.frames < recording.rate // 4:
        return Survey({}, None, {})
    pressure = recording.pressure()
    clock = find_start(pressure, programme)
    takes = _pairs(pressure, programme, clock, programme.pairs)
    recorded, heard = list(takes), [c for c, pair in takes.items() if all(map(_audible, pair))]
    slipped: set[int] = set()
    if heard:
        clock, slipped = _follow_drift(pressure, programme, clock, {c: takes[c] for c in heard})
    found: dict[int, Measurement | None] = dict.fromkeys(recorded)
    for channel in heard:
        bursts = programme.pairs[channel]
        first, second = (take_of(recording, burst, clock) for burst in bursts)
        if first and second:
            found[channel] = _measure(bursts, (first, second), microphone, channel in slipped)
        else:
            del found[channel]
    drift = (clock.speed - 1) * 1e6 if heard else None
    background = _background(recording, programme, clock, microphone)
    return Survey(found, drift, background, recording.channels > 1)


def _pairs(
    sound: Sound, programme: Programme, clock: Clock, channels: Iterable[int]
) -> dict[int, list[Array]]:
    found = {}
    for channel in channels:
        first, second = (take_of(sound, burst, clock) for burst in programme.pairs[channel])
        if first and second:
            found[channel] = [first.transfer[0], second.transfer[0]]
    return found


def _audible(transfer: Array) -> bool:
    """Whether this loudspeaker's own noise arrived. Any other sound leaves no peak."""
    period = 2 * (len(transfer) - 1)
    for top in (16_000, 3000):  # the second for hiss, and for a dead tweeter
        power = np.abs(np.fft.ifft(transfer * taper(period, 300, top), period)) ** 2
        if power.max() > _HEARD**2 * power.mean() > 0:
            return True
    return False


def _follow_drift(
    sound: Sound, programme: Programme, clock: Clock, takes: dict[int, list[Array]]
) -> tuple[Clock, set[int]]:
    """First from neighbouring bursts, then from the repeats, which lie up to a minute later."""
    pivot = float(np.median([programme.pairs[channel][1].begin for channel in takes]))
    first, second = next(iter(programme.pairs.values()))
    for _ in range(1 if programme.quick else 2):
        lags = [lag(*pair) for pair in takes.values()] or [0.0]
        clock = clock.faster(float(np.median(lags)) / (second.start - first.start), pivot)
        takes = {} if programme.quick else _pairs(sound, programme, clock, takes)
    drifts, slipped = [], set()
    for channel, pair in takes.items():
        burst, repeat = programme.pairs[channel][0], programme.repeats[channel]
        if (again := take_of(sound, repeat, clock)) and _audible(again.transfer[0]):
            late = lag(pair[0], again.transfer[0])
            if abs(late) > _SLIP_FRAMES:
                slipped.add(channel)
            else:
                apart = repeat.start + repeat.period / 2 - burst.start - burst.period / 2
                drifts.append(late / apart)
    return clock.faster(float(np.median(drifts or [0.0])), pivot), slipped


def _measure(
    bursts: tuple[Burst, Burst], takes: tuple[Take, Take], microphone: Microphone, slipped: bool
) -> Measurement:
    period = bursts[0].period
    hertz = frequencies_of(period)
    first, second = (take.transfer[0] / microphone.response(hertz) for take in takes)
    if abs(late := lag(first, second)) > _SLIP_FRAMES:
        second, slipped = second * np.exp(2j * np.pi * hertz * late / RATE), True
    played = 2 * np.abs(np.fft.rfft(bursts[0].noise) / period) ** 2
    # Noise differs between the takes, so it drops out of their product.
    common, weights = (first * second.conj()).real, played * weighting_power("A", hertz)
    levels = {w: decibels(played * weighting_power(w, hertz) @ common) for w in WEIGHTINGS}
    signal_to_noise = levels["A"] - decibels(weights @ np.abs(first - second) ** 2 / 2)
    edges = np.searchsorted(hertz, np.r_[BANDS, BANDS[-1] * 10**0.1] / 10**0.05)
    bands = np.diff(np.cumsum(np.r_[0, common])[edges]) / np.maximum(np.diff(edges), 1)
    response = 10 * np.log10(np.maximum(bands, np.abs(bands).max() * 1e-6 + 1e-30))
    transfers = (takes[0].transfer + takes[1].transfer) / 2
    frames, phase = _direct_sound(transfers[0])
    distortion = decibels(_distortion(bursts, first, second, weights)) - levels["A"]
    chance = -signal_to_noise - 10 * np.log10(period / 512)  # a fit explains a little of any noise
    # Clipping after the room has shaped the noise leaves no known trace, only flattened peaks.
    crest = max(np.abs(take.raw[0]).max() / take.raw[0].std() for take in takes)
    flattened = crest < 2.5 and 3 < signal_to_noise < 30
    return Measurement(
        levels,
        signal_to_noise,
        response - np.median(response),
        frames / RATE,
        phase,
        bool(distortion > max(_CLIPPING_DB, chance) or flattened),
        any(at_full_scale(take.raw[0]) for take in takes),
        slipped,
        _direction(transfers, frames),
    )


def at_full_scale(samples: Array) -> bool:
    peak = np.abs(samples).max()
    return bool(peak > 0.95 and np.count_nonzero(np.abs(samples) > 0.9999 * peak) > 3)


def _distortion(bursts: tuple[Burst, Burst], first: Array, second: Array, weights: Array) -> float:
    """The power of what clipping explains in the difference between the takes.

    Clipping adds a known function of each noise, so it can be told from a disturbance.
    """
    difference = (first - second) * np.sqrt(weights)
    used = weights > weights.max() * 1e-3
    used &= np.abs(difference) <= np.quantile(np.abs(difference[used]), 0.99)  # leaves out hum

    def traces(samples: Array) -> Array:
        limits = ALIGNMENT_RMS * np.array([[0.8], [1.6], [2.3]])
        added = np.vstack([samples - np.clip(samples, -limits, limits), np.abs(samples)])
        return np.fft.rfft(added)[:, used] / np.fft.rfft(samples)[used]

    shapes = traces(bursts[0].noise) - traces(bursts[1].noise)
    shapes *= ((first + second) / 2 * np.sqrt(weights))[used]
    basis = np.hstack([shapes.real, shapes.imag]).T
    fit = np.linalg.lstsq(basis, np.r_[difference[used].real, difference[used].imag])[0]
    return float(np.sum((basis @ fit) ** 2) / 2)


def _direct_sound(transfer: Array) -> tuple[float, float]:
    """Frames and phase of the first strong peak, which a reflection may well exceed."""
    period = 2 * (len(transfer) - 1)
    analytic = np.fft.ifft(transfer * taper(period, 400, 20_000), period * _FINE)
    back, size = RATE // 40 * _FINE, len(analytic)
    indices = int(np.abs(analytic).argmax()) + np.arange(-back, 16 * _FINE)
    envelope = np.abs(analytic[indices % size])
    floor = max(0.35 * envelope.max(), min(5 * np.median(np.abs(analytic)), envelope.max()))
    onset = int(np.argmax(envelope >= floor))
    peak = int(indices[onset + envelope[onset : onset + 10 * _FINE].argmax()])
    return ((peak + size // 2) % size - size // 2) / _FINE, float(np.angle(analytic[peak % size]))


def _direction(transfers: Array, frames: float) -> Array | None:
    """From the intensity of the direct sound, below where microphone arrays alias."""
    if len(transfers) < 4:
        return None
    period = 2 * (transfers.shape[1] - 1)
    responses = np.fft.irfft(transfers[:4] * taper(period, 500, 8000))
    w, y, z, x = responses[:, (round(frames) + np.arange(-24, 25)) % period] * np.hanning(49)
    intensity = np.array([x, y, z]) @ w / (w @ w)
    length = np.linalg.norm(intensity)
    # A plane wave gives 1. Anything far from that is not Ambisonics, or not the direct sound.
    return intensity / length if 0.4 < length < 1.6 else None


def _background(
    sound: Sound, programme: Programme, clock: Clock, microphone: Microphone
) -> dict[str, Levels]:
    for span in programme.silences:
        first, last = (round(clock.seconds(frame) * sound.rate) for frame in span)
        first, last = max(first, 0), min(last - sound.rate // 10, sound.frames)
        if last - first > sound.rate // 4:
            samples = sound.read(first, last - first)[0]
            return sound_levels([microphone.corrected(samples, sound.rate)], sound.rate)
    return {}
