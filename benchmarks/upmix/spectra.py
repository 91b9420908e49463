"""The grid on which sound is compared: third octaves by frames of 43 ms.

It shares no transform or bands with dsp/spectral, so that a fault there cannot hide in the scores.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from .sphere import RATE

FRAME = 2048
LOWEST_HZ, HIGHEST_HZ = 100.0, 16_000.0
_CENTRES = 1000 * 2 ** (np.arange(-10, 13) / 3)
_HALF_WIDTH = 2 ** (1 / 6)


class Bands(NamedTuple):
    centres: Array
    edges: Array  # in bins of the whole spectrum; one more than there are bands

    @property
    def frequencies(self) -> Array:
        """Of the bins that `spectra` keeps."""
        return np.arange(self.edges[0], self.edges[-1]) * RATE / FRAME

    def sums(self, per_bin: Array) -> Array:
        return np.add.reduceat(per_bin, self.edges[:-1] - self.edges[0], axis=0)


def bands_within(low_hz: float, high_hz: float) -> Bands:
    """Those whose nominal centres lie in the range."""
    centres = _CENTRES[(low_hz / 1.02 <= _CENTRES) & (high_hz * 1.02 >= _CENTRES)]
    if not len(centres) or not 0 <= low_hz <= high_hz <= RATE / 2:
        raise EsferaError(
            f"--band {low_hz:g} {high_hz:g}: this range cannot be scored. Give the low and then "
            f"the high end in Hz, around third octaves from {LOWEST_HZ:g} to {HIGHEST_HZ:g}."
        )
    edges_hz = np.append(centres / _HALF_WIDTH, centres[-1] * _HALF_WIDTH)
    return Bands(centres, np.ceil(edges_hz * FRAME / RATE).astype(int))


def spectra(audio: Array, bands: Bands) -> Array:
    """Of the shape (bins, channels, frames), under a Hann window at half overlap."""
    padded = np.pad(audio.astype(np.float32, copy=False), [(0, 0), (FRAME // 2, FRAME)])
    frames = np.lib.stride_tricks.sliding_window_view(padded, FRAME, axis=1)[:, :: FRAME // 2]
    window = np.hanning(FRAME + 1)[:-1].astype(np.float32)
    kept = fft.rfft(frames * window)[..., bands.edges[0] : bands.edges[-1]]
    return np.ascontiguousarray(kept.transpose(2, 0, 1))


def power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def band_mean(errors: Array, weights: Array) -> float | None:
    """Of (bands, frames): weighted over time, and then with every band counting the same."""
    totals = weights.sum(axis=1)
    if not (used := totals > 0).any():
        return None
    return float(np.mean((errors * weights).sum(axis=1)[used] / totals[used]))
