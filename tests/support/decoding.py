"""Gerzon's measures of a decoder, worked out apart from the code under test."""

from typing import NamedTuple

import numpy as np

from .acoustics import direction, sn3d

_STEPS = np.arange(1500) + 0.5
AROUND = (_STEPS * 137.50776, np.degrees(np.arcsin(1 - _STEPS / 750)))
UPPER = (AROUND[0][:750], AROUND[1][:750])
HORIZON = (np.arange(360.0), np.zeros(360))


class Figures(NamedTuple):
    largest_db: float  # from unit energy
    spread_db: float
    mean_re: float
    mean_error: float
    largest_error: float


def figures(matrix, speakers, where=AROUND):
    powers = (matrix @ sn3d(round(np.shape(matrix)[1] ** 0.5) - 1, *where)) ** 2
    level, vectors = 10 * np.log10(powers.sum(0)), (powers / powers.sum(0)).T @ speakers
    length = np.linalg.norm(vectors, axis=1)
    error = np.degrees(np.arccos(np.clip(np.sum(vectors * direction(*where), 1) / length, -1, 1)))
    return Figures(np.abs(level).max(), np.ptp(level), length.mean(), error.mean(), error.max())


def jittered_dome(seed):
    """Rings of 8, 6, 4 and 1, each loudspeaker up to three degrees from its place."""
    rings = {0: 8, 30: 6, 60: 4, 87: 1}
    places = np.array([(360 * k / n, up) for up, n in rings.items() for k in range(n)])
    return direction(*(places + np.random.default_rng(seed).uniform(-3, 3, places.shape)).T)
