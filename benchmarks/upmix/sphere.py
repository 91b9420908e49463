"""The one stage on which everything is compared: the JAULAB sphere, at 48 kHz."""

from __future__ import annotations

import functools

import numpy as np

from ...dsp.harmonics import harmonics
from ...dsp.native.arrays import Array
from ...layouts.layout import Layout, directions_of, mesh_of
from ...layouts.loading import load_layout

LAYOUT = "jaulab"
RATE = 48_000
SPEAKERS = 24
ORDER = 3


@functools.cache
def layout() -> Layout:
    return load_layout(LAYOUT)


def speaker_directions() -> Array:
    return directions_of(layout())


def true_gains(directions: Array) -> Array:
    """For each unit vector, a column of 24 panning gains and then 16 harmonics."""
    panned = mesh_of(layout()).gains(directions).T
    return np.concatenate([panned, harmonics(ORDER, directions)]).astype(np.float32)


def from_speakers(feeds: Array) -> Array:
    """The feeds, and below them the third-order field that they make at the centre."""
    field = harmonics(ORDER, speaker_directions()).astype(np.float32) @ feeds
    return np.concatenate([feeds, field])
