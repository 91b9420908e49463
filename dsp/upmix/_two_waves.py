"""The two plane waves that explain one bin of a first-order field (Berge and Barrett 2010).

Divide the velocity by the pressure, giving P + iQ. The waves lie where the line P + tQ cuts the
unit sphere: at `middle` plus and minus `half` times the line's unit vector, `axis`.
"""

from __future__ import annotations

from ..native.arrays import LANES, Floats2, Floats3
from ..native.compiler import inline, inner
from ..native.lanes import Lanes, load, maximum, sqrt, store, where

Vector = tuple[Lanes, Lanes, Lanes]
_TINY = 1e-30


@inline
def dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def scaled(a: Vector, gain: Lanes) -> Vector:
    return a[0] * gain, a[1] * gain, a[2] * gain


@inline
def moved(a: Vector, b: Vector, distance: Lanes) -> Vector:
    return a[0] + b[0] * distance, a[1] + b[1] * distance, a[2] + b[2] * distance


@inline
def unit(a: Vector) -> Vector:
    """The front, for a vector of no length."""
    square = dot(a, a)
    x, y, z = scaled(a, 1 / sqrt(square + _TINY))
    return where(square > 1e-24, x, 1.0), y, z


@inline
def load_vector(rows: Floats2, k: int) -> Vector:
    return load(rows, 0, k), load(rows, 1, k), load(rows, 2, k)


@inline
def store_vector(rows: Floats2, k: int, a: Vector) -> None:
    store(rows, 0, k, a[0])
    store(rows, 1, k, a[1])
    store(rows, 2, k, a[2])


@inline
def velocity(field: Floats3, part: int, k: int) -> Vector:
    """X, Y and Z of the real (0) or imaginary (1) part of spectra in ACN order."""
    return load(field, 3, part, k), load(field, 1, part, k), load(field, 2, part, k)


@inner
def find_chord(plane: Floats3, k: int) -> tuple[Vector, Vector, Lanes]:
    """`middle`, `axis` and `half` for 16 columns of (4, 2, columns), at any level.

    Only the plane spanned by the two parts counts, so they may be any basis of it. Where the
    line misses the sphere there is no solution: `half` is 0 and `middle` is the nearest point.
    """
    re, im = load(plane, 0, 0, k), load(plane, 0, 1, k)
    real, imaginary = velocity(plane, 0, k), velocity(plane, 1, k)
    pressure = re * re + im * im
    scale = 1 / (pressure + (dot(real, real) + dot(imaginary, imaginary)) * 1e-9 + _TINY)
    re, im = re * scale, im * scale
    p, q = moved(scaled(real, re), imaginary, im), moved(scaled(imaginary, re), real, -im)
    axis = unit(moved(q, p, 1e-5))  # a lone wave has no Q, and then the line is a diameter
    middle = moved(p, axis, -dot(p, axis))
    square = dot(middle, middle)
    return scaled(middle, 1 / sqrt(maximum(square, 1.0))), axis, sqrt(maximum(1 - square, 0.0))


@inner
def split_two_waves(
    field: Floats3,
    plane: Floats3,
    damping: float,
    first: Floats2,
    second: Floats2,
    waves: Floats3,
    remainder: Floats3,
) -> None:
    """Splits the spectra `field` (4, 2, bins) into two plane waves per bin and what is left.

    The directions come from `plane`: pass `field` again for the exact solution. They go to `first`
    (the stronger wave) and `second`, each (3, bins), and the spectra to `waves` (2, 2, bins). The
    waves, encoded, plus `remainder` always give back `field`, which `remainder` may overwrite.
    Waves much under 2 * `damping` radians apart would be large and cancel, so they merge instead.
    """
    for k in range(0, field.shape[2], LANES):
        middle, axis, half = find_chord(plane, k)
        # The sum and the difference of the two waves are orthogonal, so each is a projection.
        along = 1 / (1 + dot(middle, middle))
        square = half * half
        across = half * square / (square * square + (damping**4 + 1e-12))
        real, imaginary = velocity(field, 0, k), velocity(field, 1, k)
        sums = (
            (load(field, 0, 0, k) + dot(middle, real)) * along,
            (load(field, 0, 1, k) + dot(middle, imaginary)) * along,
        )
        gaps = dot(axis, real) * across, dot(axis, imaginary) * across
        sign = where(sums[0] * gaps[0] + sums[1] * gaps[1] < 0, -1.0, 1.0)
        store_vector(first, k, unit(moved(middle, axis, half * sign)))
        store_vector(second, k, unit(moved(middle, axis, -half * sign)))
        for part in range(2):
            both, gap = sums[part], gaps[part]
            store(waves, 0, part, k, (both + gap * sign) * 0.5)
            store(waves, 1, part, k, (both - gap * sign) * 0.5)
            x, y, z = moved(moved(velocity(field, part, k), middle, -both), axis, -gap * half)
            store(remainder, 0, part, k, load(field, 0, part, k) - both)
            store(remainder, 1, part, k, y)
            store(remainder, 2, part, k, z)
            store(remainder, 3, part, k, x)
