"""The anchors, each made from the reference and in time with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array

_CUTOFFS = {"anchor35": 3500.0, "anchor70": 7000.0}
_STOP_DB = 66.0
_STOP_RATIO = 8 / 7  # where the mask of BS.1534-3 first asks for attenuation: 4 kHz for 3.5 kHz
_NEAREST_KNOTS_HZ, _KNOT_SHARE = 30.0, 1 / 40
_SEED = 1534

DESCRIPTIONS = {
    **{
        name: f"The reference through a zero-phase Kaiser low-pass, flat to {cutoff / 1000:g} kHz "
        f"and over 60 dB down from {cutoff * _STOP_RATIO / 1000:g} kHz."
        for name, cutoff in _CUTOFFS.items()
    },
    "anchor_spatial": "The sum of the reference's channels on every loudspeaker, each through its "
    "own all-pass filter. Its phase is a random walk, with steps uniform in ±180° at frequencies "
    f"{_NEAREST_KNOTS_HZ:g} Hz or {_KNOT_SHARE:.1%} apart, whichever is more, and linear between "
    f"(numpy's default generator, seed {_SEED}; the code is esfera.listening.anchors).",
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


def decorrelated(audio: Array, rows: Sequence[int], rate: int) -> Array:
    """The same mix on all these rows, with its spectrum kept and no direction left."""
    from scipy import fft

    frames = audio.shape[1]
    size = fft.next_fast_len(frames + rate // 4, real=True)  # room for the filters' tails
    mix, frequencies = fft.rfft(audio.sum(axis=0), size), fft.rfftfreq(size, 1 / rate)
    knots = [0.0]
    while knots[-1] < rate / 2:
        knots.append(knots[-1] + max(_NEAREST_KNOTS_HZ, knots[-1] * _KNOT_SHARE))
    dice, out = np.random.default_rng(_SEED), np.zeros_like(audio)
    for row in rows:
        walk = np.cumsum(dice.uniform(-np.pi, np.pi, len(knots)))
        turned = mix * np.exp(1j * np.interp(frequencies, knots, walk - walk[0]))
        out[row] = fft.irfft(turned, size)[:frames] / np.sqrt(len(rows))
    return out


def make_anchor(name: str, reference: Array, rows: Sequence[int], rate: int) -> Array:
    """`rows` are those of the full-range loudspeakers."""
    if name in _CUTOFFS:
        return low_passed(reference, _CUTOFFS[name], rate)
    return decorrelated(reference, rows, rate)
