"""The fixed directions that stand for the ambience, taken as pairs of opposites.

Two opposite waves share the even part of any product or harmonic, and the odd part but for its
sign, which halves the work.
"""

from __future__ import annotations

import itertools

import numpy as np

from ...native.arrays import Array, floats, ints
from ...native.compiler import inline
from ...native.lanes import Lanes
from .algebra import Triangle, Vector

GRID = 32
PAIRS = GRID // 2


def _directions() -> Array:
    """The corners and face centres of an icosahedron: even enough to integrate the third order."""
    golden = (1 + 5**0.5) / 2
    signs = list(itertools.product((1, -1), repeat=2))
    rolled = [(0, a * 1.0, b * golden) for a, b in signs]
    rolled += [(0, a * golden, b / golden) for a, b in signs]
    points = [np.roll(point, turn) for point in rolled for turn in range(3)]
    corners = np.array([*points, *itertools.product((1, -1), repeat=3)], float)
    return corners / np.linalg.norm(corners, axis=1, keepdims=True)


DIRECTIONS = _directions()
_OPPOSITES = ints(np.argwhere(np.triu(DIRECTIONS @ DIRECTIONS.T) < -0.99))
AXES = DIRECTIONS[_OPPOSITES[:, 0]]
"""The direction of each pair's first wave."""
_WAVES = np.insert(AXES, 0, 1, axis=1)
_OUTER = floats([np.outer(a, a)[np.tril_indices(4)] for a in _WAVES])
_FORM = floats([(np.outer(a, a) * (2 - np.eye(4)))[np.tril_indices(4)] for a in _WAVES])


@inline
def members(pair: int) -> tuple[np.uint64, np.uint64]:
    """The two waves' numbers in the grid."""
    return np.uint64(_OPPOSITES[pair, 0]), np.uint64(_OPPOSITES[pair, 1])


@inline
def along(pair: int, a: Vector) -> Lanes:
    """The velocity of `a` along the pair's axis."""
    return a[1] * _OUTER[pair, 1] + a[2] * _OUTER[pair, 3] + a[3] * _OUTER[pair, 6]


@inline
def add_waves(a: Vector, pair: int, both: Lanes, gap: Lanes) -> Vector:
    """A field plus the pair's waves, given the sum and the difference of their signals."""
    o = _OUTER[pair]
    return a[0] + both, a[1] + gap * o[1], a[2] + gap * o[3], a[3] + gap * o[6]


@inline
def add_powers(m: Triangle, pair: int, first: Lanes, second: Lanes) -> Triangle:
    """A covariance plus that of the pair's waves at these powers."""
    o, both, gap = _OUTER[pair], first + second, first - second
    return (
        m[0] + both,
        m[1] + gap * o[1], m[2] + both * o[2],
        m[3] + gap * o[3], m[4] + both * o[4], m[5] + both * o[5],
        m[6] + gap * o[6], m[7] + both * o[7], m[8] + both * o[8], m[9] + both * o[9],
    )  # fmt: skip


@inline
def forms(m: Triangle, pair: int) -> tuple[Lanes, Lanes]:
    """a' M a for each of the pair's waves."""
    f = _FORM[pair]
    even = m[0] + m[2] * f[2] + m[5] * f[5] + m[9] * f[9] + m[4] * f[4] + m[7] * f[7] + m[8] * f[8]
    odd = m[1] * f[1] + m[3] * f[3] + m[6] * f[6]
    return even + odd, even - odd
