"""The spatial anchor of the JAULAB study, for listening tests and the bench."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .native.arrays import Array

NEAREST_KNOTS_HZ, KNOT_SHARE = 30.0, 1 / 40
SEED = 1534


def decorrelated(audio: Array, rows: Sequence[int], rate: int) -> Array:
    """The same mix on all these rows, with its spectrum kept and no direction left."""
    from scipy import fft

    frames = audio.shape[1]
    size = fft.next_fast_len(frames + rate // 4, real=True)  # room for the filters' tails
    mix, frequencies = fft.rfft(audio.sum(axis=0), size), fft.rfftfreq(size, 1 / rate)
    knots = [0.0]
    while knots[-1] < rate / 2:
        knots.append(knots[-1] + max(NEAREST_KNOTS_HZ, knots[-1] * KNOT_SHARE))
    dice, out = np.random.default_rng(SEED), np.zeros_like(audio)
    for row in rows:
        walk = np.cumsum(dice.uniform(-np.pi, np.pi, len(knots)))
        turned = mix * np.exp(1j * np.interp(frequencies, knots, walk - walk[0]))
        out[row] = fft.irfft(turned, size)[:frames] / np.sqrt(len(rows))
    return out
