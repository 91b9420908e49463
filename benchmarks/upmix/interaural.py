"""Errors in the cues at the ears of a dummy head that faces the front, inside the sphere."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp.native.arrays import Array
from ...dsp.near_field import SPEED_OF_SOUND
from ...layouts.layout import radius_of
from ...renderer.outputs.hrtf import DEFAULT_HRTF, hrirs_at
from .spectra import Bands, band_mean, power
from .sphere import RATE, layout, speaker_directions

SEATS = {"centre": (0.0, 0.0, 0.0), "off_centre": (0.0, 0.1, 0.0)}
"""Where the head is, in metres."""
LEVEL_FROM_HZ = 1000.0
TIME_BELOW_HZ = 1400.0  # above this, hearing no longer follows the phase
_BLOCK = 8  # frames, 170 ms: one frame alone is always coherent
_FLOOR = 1e-4  # of a block's energy, which bounds a level difference at 40 dB


class Seat(NamedTuple):
    """How each loudspeaker reaches the ears."""

    responses: Array  # (loudspeakers, ears, taps)
    delays: Array  # in seconds, beyond those to the centre

    def transfer(self, frequencies: Array) -> Array:
        """Of the shape (bins, ears, loudspeakers)."""
        # A delay that all share would only slide the sound out of its analysis window.
        taps = np.arange(self.responses.shape[2]) - np.abs(self.responses).sum((0, 1)).argmax()
        turn = -2j * np.pi * frequencies[:, None]
        heard = np.tensordot(np.exp(turn * taps / RATE), self.responses.T, 1)
        return (heard * np.exp(turn * self.delays)[:, None]).astype(np.complex64)


def seats(hrtf: Path | None = None) -> dict[str, Seat]:
    """Loudspeakers are point sources, so moving changes their direction, delay and level."""
    radius, found = radius_of(layout()), {}
    for name, position in SEATS.items():
        paths = radius * speaker_directions() - position
        lengths = np.linalg.norm(paths, axis=1)
        responses = hrirs_at(paths / lengths[:, None], RATE, hrtf or DEFAULT_HRTF)
        levels = (radius / lengths)[:, None, None]
        found[name] = Seat(responses * levels, (lengths - radius) / SPEED_OF_SOUND)
    return found


class Cues(NamedTuple):
    """Each is (bands, blocks)."""

    energy: Array
    level_db: Array
    phase: Array
    coherence: Array


def cues(ears: Array, bands: Bands) -> Cues:
    """From spectra of the shape (bins, ears, frames)."""

    def pooled(values: Array) -> Array:
        return np.add.reduceat(bands.sums(values), np.arange(0, ears.shape[2], _BLOCK), axis=1)

    left, right = (pooled(power(ears[:, ear])).astype(float) for ear in range(2))
    cross = pooled(ears[:, 0] * ears[:, 1].conj())
    floor = _FLOOR * (left + right) + 1e-30
    level = 10 * np.log10((left + floor) / (right + floor))
    return Cues(left + right, level, np.angle(cross), np.abs(cross) / np.sqrt(left * right + 1e-60))


def cue_errors(heard: Cues, true: Cues, centres: Array, active: Array) -> dict[str, float | None]:
    """`active` marks the bands that count."""
    high = true.energy * (active & (centres >= LEVEL_FROM_HZ))[:, None]
    low = true.energy * (active & (centres < TIME_BELOW_HZ))[:, None]
    turns = np.abs(np.angle(np.exp(1j * (heard.phase - true.phase)))) / (2 * np.pi)
    levels = (heard.energy.sum(axis=1) + 1e-30)[active] / true.energy.sum(axis=1)[active]
    return {
        "colouration_db": float(np.std(10 * np.log10(levels))),
        "ild_db": band_mean(np.abs(heard.level_db - true.level_db), high),
        # Where the ears are incoherent, their phase difference is chance.
        "itd_us": band_mean(1e6 * turns / centres[:, None], low * true.coherence**2),
        "coherence": band_mean(np.abs(heard.coherence - true.coherence), low),
    }


def binaural(feeds: Array, seat: Seat) -> Array:
    """The two ear signals. Only for a seat without delays, which is the centre."""
    from scipy.signal import oaconvolve

    ears = np.zeros((2, feeds.shape[1]), np.float32)
    for feed, response in zip(feeds, seat.responses.astype(np.float32), strict=True):
        ears += oaconvolve(feed[None], response, axes=1)[:, : len(feed)]
    return ears
