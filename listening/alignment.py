"""Finds how late one version of a sound is against another."""

from __future__ import annotations

import numpy as np

from ..dsp.native.arrays import Array

REACH_SECONDS = 1.0
_LEAST_CORRELATION = 0.2


def lateness(audio: Array, model: Array, rate: int) -> int | None:
    """In frames, for two (channels, frames) arrays; None if they have too little in common."""
    from scipy import fft

    reach = round(REACH_SECONDS * rate)
    size = fft.next_fast_len(max(audio.shape[1], model.shape[1]) + reach + 1, real=True)
    lags = np.arange(-reach, reach + 1)
    best, found = _LEAST_CORRELATION, None
    # The sums match where a sound has moved to other channels, the channels where a sum cancels.
    for ours, theirs in ((audio.sum(0)[None], model.sum(0)[None]), (audio, model)):
        cross = np.zeros(size // 2 + 1, complex)
        for one, other in zip(ours, theirs, strict=True):
            if one.any() and other.any():
                cross += fft.rfft(one, size) * fft.rfft(other, size).conj()
        if not cross.any():
            continue
        # Half whitened, so that a filter's phase in a strong bass does not pull the peak.
        whitened = cross / np.sqrt(np.abs(cross) + 1e-6 * np.abs(cross).max())
        lag = int(lags[np.argmax(np.abs(fft.irfft(whitened, size)[lags]))])
        scale = float(np.linalg.norm(ours)) * float(np.linalg.norm(theirs))
        if (correlation := abs(fft.irfft(cross, size)[lag]) / scale) > best:
            best, found = correlation, lag
    return found
