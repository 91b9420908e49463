"""Each bin's vote for the direction of a source that has no track yet."""

from __future__ import annotations

import numpy as np

from ...native.arrays import LANES, Floats2
from ...native.compiler import inline, inner
from ...native.lanes import Lanes, maximum, minimum, splat, sqrt, store, where
from .algebra import Triangle, Vector, add_outer, add_scaled, dot, load_triangle, times
from .grid import GRID
from .model import MARGIN, Model, wave

_NEW_PLACE = 1 - float(np.cos(np.radians(7)))
_MOST_DIFFUSE = 0.16  # of a bin that votes alone
_MOST_MIXED = 0.07  # of what is left beside a track
_LEAST_LEFT = 0.03


@inner
def cast_ballots(model: Model, ballots: Floats2) -> None:
    """Fills rows x, y, z and weight. A bin votes if it holds one new wave, or that and a track."""
    for k in range(0, ballots.shape[1], LANES):
        r = load_triangle(model.local, MARGIN + k)
        length = sqrt(r[1] * r[1] + r[3] * r[3] + r[6] * r[6]) + 1e-9
        alone = splat(1.0), r[1] / length, r[3] / length, r[6] / length
        gap, track = _nearest(model, alone)
        weight = _vote(1 - length, gap, _MOST_DIFFUSE)
        beside, mixed = _beside(r, track)
        other = where(gap < 2, _vote(mixed, _nearest(model, beside)[0], _MOST_MIXED), 0.0)
        for axis in range(3):
            store(ballots, axis, k, where(other > weight, beside[axis + 1], alone[axis + 1]))
        store(ballots, 3, k, maximum(other, weight))


@inline
def _nearest(model: Model, a: Vector) -> tuple[Lanes, Vector]:
    """One less the cosine to the nearest track, or 3 if there is none, and that track's wave."""
    gap, x, y, z = splat(3.0), splat(1.0), splat(0.0), splat(0.0)
    for slot in model.rows[GRID : model.count]:
        b = wave(model, slot)
        distance = 2 - dot(a, b)
        x, y = where(distance < gap, b[1], x), where(distance < gap, b[2], y)
        z, gap = where(distance < gap, b[3], z), minimum(distance, gap)
    return gap, (splat(1.0), x, y, z)


@inline
def _vote(impurity: Lanes, gap: Lanes, most: float) -> Lanes:
    """Near tracks a bin must be purer than any blend of them could be."""
    weight = maximum(1 - maximum(impurity, 0.0) / minimum(gap * 0.35, most), 0.0)
    return where(gap > _NEW_PLACE, weight * weight, 0.0)


@inline
def _beside(r: Triangle, a: Vector) -> tuple[Vector, Lanes]:
    """The wave that with `a` explains a covariance, and how far the rest is from being one wave."""
    half = times(r, a)
    half = add_scaled(half, dot(half, a) * -0.25, a)
    # Projects `a` out: R - (a h' + h a') / 2, written with squares.
    left = add_outer(r, splat(-0.25), add_scaled(half, splat(1.0), a))
    m = add_outer(left, splat(0.25), add_scaled(half, splat(-1.0), a))
    power = m[0] + m[2] + m[5] + m[9]
    diagonal, upper = (m[0], m[2], m[5], m[9]), (m[1], m[3], m[4], m[6])
    squares = dot(diagonal, diagonal) + (dot(upper, upper) + m[7] * m[7] + m[8] * m[8]) * 2
    # What is left is the new wave plus some of `a`. Only one amount makes W as strong as X, Y, Z.
    opposite, zero = (a[0], -a[1], -a[2], -a[3]), splat(0.0)
    c = opposite
    for _ in range(3):  # power iteration
        c = add_scaled((zero, zero, zero, zero), 1 / (power + 1e-9), times(m, c))
    b = add_scaled(c, (dot(c, c) - 2 * c[0] * c[0]) / (2 * dot(c, opposite) + 1e-12), a)
    scale = 1 / sqrt(b[1] * b[1] + b[2] * b[2] + b[3] * b[3] + 1e-20)
    mixed = where(power > _LEAST_LEFT, 1 - squares / (power * power), 1.0)
    return (a[0], b[1] * scale, b[2] * scale, b[3] * scale), mixed
