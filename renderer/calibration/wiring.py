"""Faults that only show against the other loudspeakers: polarity and swapped cables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...dsp.native.arrays import Array
from ...layouts.layout import Layout, directions_of

_IN_PLACE_DEGREES = 15
_FEWEST_TO_TURN = 5  # with fewer, a turned microphone could explain away a swap


class Polarities(NamedTuple):
    inverted: set[int]
    all_reversed: bool  # the majority, which counts as normal, pulls when it should push


def polarities(phases: dict[int, float]) -> Polarities:
    """Loudspeakers and microphones shift the phase, so the majority decides what is normal."""
    angles = np.array(list(phases.values()))
    against = np.cos(angles - np.angle(np.exp(2j * angles).sum()) / 2) < 0
    reverse = bool(2 * against.sum() > len(against))
    return Polarities(
        {c for c, odd in zip(phases, against, strict=True) if odd != reverse}, reverse
    )


class Places(NamedTuple):
    directions: dict[int, Array]  # with the microphone's turn undone
    instead: dict[int, int]  # outputs whose sound comes from the place of another
    turn_degrees: float


def places(heard_from: dict[int, Array], layout: Layout) -> Places:
    if not heard_from:
        return Places({}, {}, 0.0)
    channels, planned = [speaker.channel for speaker in layout.speakers], directions_of(layout)
    own = planned[[channels.index(channel) for channel in heard_from]]
    heard, turn = np.array(list(heard_from.values())), Rotation.identity()

    def errors(rotation: Rotation) -> Array:
        return np.degrees(np.arccos(np.clip(np.sum(rotation.apply(heard) * own, 1), -1, 1)))

    if len(heard) >= _FEWEST_TO_TURN:
        weights = np.ones(len(heard))
        for _ in range(12):  # swapped loudspeakers lose their say
            fitted = Rotation.align_vectors(own, heard, weights)[0]
            weights = 1 / (1 + (errors(fitted) / _IN_PLACE_DEGREES) ** 2) ** 2
        fitting, as_placed = (float(np.mean(errors(r) < _IN_PLACE_DEGREES)) for r in (fitted, turn))
        turn = fitted if fitting > max(as_placed, 0.6) else turn
    turned, off = turn.apply(heard), errors(turn)
    nearest = [channels[index] for index in (turned @ planned.T).argmax(1)]
    instead = {
        channel: other
        for channel, other, error in zip(heard_from, nearest, off, strict=True)
        if other != channel and error > _IN_PLACE_DEGREES
    }
    return Places(dict(zip(heard_from, turned, strict=True)), instead, np.degrees(turn.magnitude()))
