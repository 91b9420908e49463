"""Brings measured responses to the engine's rate, and to a common start, length and level."""

from __future__ import annotations

import numpy as np

from ..convolution import HOP
from ..geometry import even_directions
from ..native.arrays import Array
from .interpolation import Hrirs, closed, delaying
from .levels import faded, fft_size, flattening, loudness_gain, resampled
from .onsets import estimated_onsets, matched_onsets

_LEAD_SECONDS = (0.15e-3, 0.5e-3)  # before the earliest onset
_LONGEST_SECONDS = 0.0105  # of a free-field response
_WIDEST_DELAY_SECONDS = 0.003
_ROOM_SECONDS = 0.015


def _energy_times(responses: Array, *shares: float) -> Array:
    """The taps at which all responses together have spent these shares of their energy."""
    spent = np.cumsum(np.einsum("net,net->t", responses, responses), dtype=float)
    return np.searchsorted(spent, np.array(shares) * spent[-1])


def is_room(responses: Array, rate: float) -> bool:
    """Judged by the decay, since room responses are often labelled free-field."""
    start, end = _energy_times(responses, 0.05, 0.995)
    return bool(end - start > _ROOM_SECONDS * rate)


def _delayed(responses: Array, frames: Array) -> Array:
    if not frames.any():
        return responses
    out = np.empty((len(responses), 2, responses.shape[2] + int(frames.max()) + 64), np.float32)
    size = fft_size(out.shape[2])
    for row, (pair, delays) in enumerate(zip(responses, frames + 32, strict=True)):
        out[row] = np.fft.irfft(np.fft.rfft(pair, size) * delaying(delays, size))[:, : out.shape[2]]
    return out


def _started_at(responses: Array, start: int) -> Array:
    return np.pad(responses, [(0, 0), (0, 0), (max(-start, 0), 0)])[..., max(start, 0) :]


def _mean_power(responses: Array, size: int) -> Array:
    """The power spectrum of each ear. Taken pair by pair, as a room's would fill the memory."""
    total = np.zeros((2, size // 2 + 1))
    for pair in responses:
        total += np.abs(np.fft.rfft(pair, size)) ** 2
    return total / len(responses)


def _flattened(responses: Array, sample: Array, rate: int) -> Array:
    """Without the colour that the `sample` of responses has in common."""
    taps = responses.shape[2] + round(_LONGEST_SECONDS * rate)
    size = fft_size(2 * taps)
    power = _mean_power(sample, size).mean(axis=0)
    gains = flattening(power, rate, 1 / 3, 15.0).astype(np.complex64)
    return np.array([np.fft.irfft(np.fft.rfft(pair, size) * gains)[:, :taps] for pair in responses])


def free_field(
    directions: Array, responses: Array, delays: Array, rate: float, new_rate: int, flat: bool
) -> tuple[Hrirs, float]:
    """A set of unit loudness over both ears, and the share of the sphere that was filled in.

    `flat` asks for diffuse-field equalisation.
    """
    start = max(int(_energy_times(responses, 0.01)[0] - 0.002 * rate), 0)
    responses = responses[..., start : start + round(2 * _LONGEST_SECONDS * rate)]
    responses = resampled(_delayed(responses, delays - delays.min()), rate, new_rate)
    onsets = estimated_onsets(responses)
    first = np.quantile(onsets, 0.002)
    start = round(first - np.clip(first, *np.multiply(_LEAD_SECONDS, new_rate)))
    onsets = np.clip(onsets, first - 2, first + _WIDEST_DELAY_SECONDS * new_rate) - start
    hrirs, filled = closed(directions, _started_at(responses, start), onsets)
    hrirs = hrirs._replace(onsets=matched_onsets(hrirs, new_rate))
    responses, everywhere = hrirs.responses, even_directions(300)
    if flat:
        responses = _flattened(responses, hrirs.at(everywhere), new_rate)
    taps = min(_energy_times(responses, 1 - 1e-4)[0] + 1, _LONGEST_SECONDS * new_rate)
    taps = int(np.ceil(max(taps, hrirs.onsets.max() + 24) / HOP)) * HOP
    hrirs = hrirs._replace(responses=faded(responses, taps, 8))
    hrirs.responses[:] /= np.sqrt(loudness_gain(hrirs.at(everywhere), new_rate))
    return hrirs, filled


def room(responses: Array, delays: Array, rate: float, new_rate: int, flat: bool) -> Array:
    """Room responses of unit loudness, without the silence that they all start and end with."""
    responses = resampled(_delayed(responses, delays - delays.min()), rate, new_rate)
    envelope = np.abs(responses).max(axis=(0, 1))
    first = int(np.argmax(envelope > 0.05 * envelope.max()))
    responses = _started_at(responses, first - round(_LEAD_SECONDS[1] * new_rate))
    if flat:
        responses = _flattened(responses, responses, new_rate)
    responses = faded(responses, int(_energy_times(responses, 1 - 1e-7)[0]) + 2 * HOP, HOP)
    return responses / np.float32(np.sqrt(loudness_gain(responses, new_rate)))


def headphone_inverse(responses: Array, rate: float, new_rate: int) -> Array:
    """Filters (2, taps) that flatten headphones, from measurements (n, 2, taps) of them."""
    start = max(int(_energy_times(responses, 0.01)[0] - 0.02 * rate), 0)
    responses = resampled(responses[..., start : start + round(0.25 * rate)], rate, new_rate)
    size = fft_size(new_rate / 8)
    power = _mean_power(responses, size)
    filters = np.fft.irfft([flattening(ear, new_rate, 1 / 6, 12.0) for ear in power])
    return faded(filters, size // 8, size // 32)
