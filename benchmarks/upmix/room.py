"""A simulated shoebox room: image sources at first, then an isotropic tail.

Unlike the room that calibration rehearses in, it knows the direction of every reflection.
"""

from __future__ import annotations

import itertools

import numpy as np

from ...dsp.native.arrays import Array
from ...dsp.near_field import SPEED_OF_SOUND
from .sphere import RATE, SPEAKERS, from_speakers, true_gains

SIZE_METRES = np.array([8.0, 6.5, 4.0])
LISTENER = np.array([3.6, 3.0, 1.9])
_EARLY_SECONDS = 0.05
_MOST_BOUNCES = 5  # along one axis; more cannot arrive within the early part


def room_response(
    direction: Array, metres: float, decay_seconds: float, dice: np.random.Generator
) -> Array:
    """Rows as for `true_gains`. The direct sound has unit gain, and arrives at frame 0."""
    volume = SIZE_METRES.prod()
    surface = 2 * (volume / SIZE_METRES).sum()
    decay = 6 * np.log(10) / decay_seconds  # of energy, per second
    # Eyring: sound meets a wall once in every mean free path, which is 4V/S.
    reflection = np.exp(-0.5 * decay * 4 * volume / surface / SPEED_OF_SOUND)

    times = np.arange(round(decay_seconds * RATE)) / RATE
    # Each image has a room's volume to itself, so 4 pi c / V of energy arrives per second.
    arriving = 4 * np.pi * SPEED_OF_SOUND / volume * metres**2
    power = arriving * np.exp(-decay * (times + metres / SPEED_OF_SOUND))
    envelope = np.sqrt(power / RATE / SPEAKERS) * (times >= _EARLY_SECONDS)
    tail = dice.standard_normal((SPEAKERS, len(times))) * envelope
    response = from_speakers(tail.astype(np.float32))

    cells = np.array(list(itertools.product(range(-_MOST_BOUNCES, _MOST_BOUNCES + 1), repeat=3)))
    source = LISTENER + metres * direction
    images = cells * SIZE_METRES + np.where(cells % 2, SIZE_METRES - source, source) - LISTENER
    distances = np.linalg.norm(images, axis=1)
    frames = np.rint((distances - metres) / SPEED_OF_SOUND * RATE).astype(int)
    early = frames < _EARLY_SECONDS * RATE
    levels = reflection ** np.abs(cells).sum(axis=1) * metres / distances
    gains = true_gains(images[early] / distances[early, None]) * levels[early]
    np.add.at(response.T, frames[early], gains.T)
    return response
