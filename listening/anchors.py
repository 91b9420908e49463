"""The anchors, each made from the reference and in time with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..dsp.anchor import KNOT_SHARE, NEAREST_KNOTS_HZ, SEED, decorrelated
from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array

_CUTOFFS = {"anchor35": 3500.0, "anchor70": 7000.0}
_STOP_DB = 66.0
_STOP_RATIO = 8 / 7  # where the mask of BS.1534-3 first asks for attenuation: 4 kHz for 3.5 kHz

DESCRIPTIONS = {
    **{
        name: f"The reference through a zero-phase Kaiser low-pass, flat to {cutoff / 1000:g} kHz "
        f"and over 60 dB down from {cutoff * _STOP_RATIO / 1000:g} kHz."
        for name, cutoff in _CUTOFFS.items()
    },
    "anchor_spatial": "The sum of the reference's channels on every loudspeaker, each through its "
    "own all-pass filter. Its phase is a random walk, with steps uniform in ±180° at frequencies "
    f"{NEAREST_KNOTS_HZ:g} Hz or {KNOT_SHARE:.1%} apart, whichever is more, and linear between "
    f"(numpy's default generator, seed {SEED}; the code is esfera.dsp.anchor).",
}


def low_passed(audio: Array, cutoff: float, rate: int) -> Array:
    from scipy import signal

    stop = cutoff * _STOP_RATIO
    if stop > rate / 2:
        raise EsferaError(f"{rate} Hz is too low for a {cutoff:g} Hz anchor. Use --rate 48000.")
    length, beta = signal.kaiserord(_STOP_DB, (stop - cutoff) / (rate / 2))
    taps = signal.firwin(length | 1, (cutoff + stop) / 2, window=("kaiser", beta), fs=rate)
    out = np.zeros_like(audio)
    for row in np.flatnonzero(audio.any(axis=1)):
        out[row] = signal.oaconvolve(audio[row], taps, mode="same")
    return out


def make_anchor(name: str, reference: Array, rows: Sequence[int], rate: int) -> Array:
    """`rows` are those of the full-range loudspeakers."""
    if name in _CUTOFFS:
        return low_passed(reference, _CUTOFFS[name], rate)
    return decorrelated(reference, rows, rate)
