"""How loud a set of responses is, and the filters that flatten one."""

from __future__ import annotations

import numpy as np

from ..harmonics import degrees_of, order_of
from ..native.arrays import Array
from ..panners import Shaping

_BAND = (50.0, 16_000.0)
_PIECE_SAMPLES = 1 << 17
_CROSSOVER_HERTZ = 900.0  # below which the ears hear little but the first order


def fft_size(taps: float) -> int:
    return 1 << int(np.ceil(np.log2(taps)))


def loudness_frequencies(rate: int) -> Array:
    return np.geomspace(_BAND[0], min(_BAND[1], 0.45 * rate), 300)


def loudness_spectra(responses: Array, rate: int) -> Array:
    """Spectra whose summed squares are the gain in loudness for pink noise, K-weighted."""
    frequencies = loudness_frequencies(rate)
    squares = frequencies**2
    weights = (squares / (squares + 38.0**2)) ** 2
    weights *= (1682.0**4 + 2.51 * squares**2) / (1682.0**4 + squares**2)
    size = fft_size(max(responses.shape[-1], rate / 24))
    bins = np.round(frequencies * size / rate).astype(int)
    rows = responses.reshape(-1, responses.shape[-1])
    pieces = np.array_split(rows, min(len(rows) * size // _PIECE_SAMPLES + 1, len(rows)))
    spectra = np.concatenate([np.fft.rfft(piece, size)[:, bins] for piece in pieces])
    return (spectra * np.sqrt(weights / weights.sum())).reshape(*responses.shape[:-1], -1)


def loudness_gain(responses: Array, rate: int) -> float:
    """In power, of (..., ears, taps): the sum over the ears, and the mean over the rest."""
    return float(np.mean(np.sum(np.abs(loudness_spectra(responses, rate)) ** 2, axis=(-2, -1))))


def flattening(power: Array, rate: int, octaves: float, most_boost_db: float) -> Array:
    """The minimum-phase spectrum that undoes a power spectrum, smoothed over some octaves.

    Outside 100 Hz to 16 kHz a measurement shows mostly its own loudspeaker, so the gain is held.
    """
    bins = np.arange(len(power))
    low, high = np.minimum(np.array([100, 16_000]) * 2 / rate, 0.9) * bins[-1]
    centres = np.clip(bins, low, high)
    first, last = (np.round(centres * 2 ** (side * octaves / 2)).astype(int) for side in (-1, 1))
    last = np.minimum(last, round(1.1 * high))
    sums = np.concatenate([[0], np.cumsum(power, dtype=float)])
    levels = np.log(np.maximum((sums[last + 1] - sums[first]) / (last + 1 - first), 1e-30)) / 2
    typical = np.median(np.interp(np.geomspace(low, high, 100), bins, levels))
    cepstrum = np.fft.irfft(np.minimum(typical - levels, most_boost_db / 20 * np.log(10)))
    cepstrum[1 : bins[-1]] *= 2
    cepstrum[bins[-1] + 1 :] = 0
    return np.exp(np.fft.rfft(cepstrum))


def faded(responses: Array, taps: int, fade: int) -> Array:
    """Cut or padded to a length, with the last taps under half a Hann window."""
    out = np.zeros((*responses.shape[:-1], taps), np.float32)
    out[..., : responses.shape[-1]] = responses[..., :taps]
    out[..., -fade:] *= np.cos(np.linspace(0, np.pi / 2, fade + 2)[1:-1]) ** 2
    return out


def resampled(responses: Array, rate: float, new_rate: int, lead: int = 64) -> Array:
    """The same filters at another rate, later by `lead` old frames to leave room for ringing."""
    if rate == new_rate:
        return responses
    import soxr

    rows = responses.reshape(-1, responses.shape[-1])
    rows = np.pad(rows.astype(np.float32), [(0, 0), (lead, 64)]) * np.float32(rate / new_rate)
    batches = np.array_split(rows, -(-len(rows) // 256))
    out = np.vstack([soxr.resample(batch.T, rate, new_rate).T for batch in batches])
    return out.reshape(*responses.shape[:-1], -1)


def shaping_at_ears(spectra: Array, rate: int) -> Shaping:
    """From the loudness spectra (ears, channels, frequencies) of a way to render a field."""
    degrees = degrees_of(order_of(spectra.shape[1]) or 0)
    energies = np.sum(np.abs(spectra) ** 2, axis=0) / (2 * degrees + 1)[:, None]
    treble = loudness_frequencies(rate) > _CROSSOVER_HERTZ
    high, low = (np.bincount(degrees, energies @ band) for band in (treble, ~treble))
    return Shaping(high / high.sum(), low / low.sum(), _CROSSOVER_HERTZ / rate)
