"""Real 4 by 4 algebra on 16 bins at once. Vectors are tuples in the order W, X, Y, Z.

A symmetric or lower triangular matrix is a tuple of its ten lower entries, row by row.
"""

from __future__ import annotations

from typing import Any

from ...native.arrays import Floats2, Floats3
from ...native.compiler import inline
from ...native.lanes import Lanes, load, maximum, sqrt, store

Vector = tuple[Any, Any, Any, Any]
Triangle = tuple[Any, ...]
TINY = 1e-30


@inline
def load_vector(spectra: Floats3, part: int, k: int) -> Vector:
    """The real or imaginary part of a first-order field in ACN order."""
    w, y = load(spectra, 0, part, k), load(spectra, 1, part, k)
    return w, load(spectra, 3, part, k), y, load(spectra, 2, part, k)


@inline
def load_triangle(rows: Floats2, k: int) -> Triangle:
    return (
        load(rows, 0, k),
        load(rows, 1, k), load(rows, 2, k),
        load(rows, 3, k), load(rows, 4, k), load(rows, 5, k),
        load(rows, 6, k), load(rows, 7, k), load(rows, 8, k), load(rows, 9, k),
    )  # fmt: skip


@inline
def store_triangle(rows: Floats2, k: int, m: Triangle) -> None:
    for entry in range(10):
        store(rows, entry, k, m[entry])


@inline
def uniform(power: Lanes) -> Triangle:
    """The covariance of a diffuse field."""
    zero, third = power * 0.0, power * (1 / 3)
    return power, zero, third, zero, zero, third, zero, zero, zero, third


@inline
def add_outer(m: Triangle, weight: Lanes, a: Vector) -> Triangle:
    """m + weight a a'"""
    w, x, y, z = weight * a[0], weight * a[1], weight * a[2], weight * a[3]
    return (
        m[0] + w * a[0],
        m[1] + x * a[0], m[2] + x * a[1],
        m[3] + y * a[0], m[4] + y * a[1], m[5] + y * a[2],
        m[6] + z * a[0], m[7] + z * a[1], m[8] + z * a[2], m[9] + z * a[3],
    )  # fmt: skip


@inline
def dot(a: Vector, b: Vector) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def add_scaled(a: Vector, weight: Lanes, b: Vector) -> Vector:
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2], a[3] + weight * b[3]


@inline
def whitener(c: Triangle) -> Triangle:
    """The lower triangular T with T C T' = I. Pivots are kept above the reach of rounding."""
    least = (c[0] + c[2] + c[5] + c[9]) * 1e-7 + TINY
    t0 = 1 / sqrt(maximum(c[0], least))
    l1, l3, l6 = c[1] * t0, c[3] * t0, c[6] * t0
    t2 = 1 / sqrt(maximum(c[2] - l1 * l1, least))
    l4, l7 = (c[4] - l3 * l1) * t2, (c[7] - l6 * l1) * t2
    t5 = 1 / sqrt(maximum(c[5] - l3 * l3 - l4 * l4, least))
    l8 = (c[8] - l6 * l3 - l7 * l4) * t5
    t9 = 1 / sqrt(maximum(c[9] - l6 * l6 - l7 * l7 - l8 * l8, least))
    t1, t4, t8 = -l1 * t0 * t2, -l4 * t2 * t5, -l8 * t5 * t9
    t3, t7 = -(l3 * t0 + l4 * t1) * t5, -(l7 * t2 + l8 * t4) * t9
    return t0, t1, t2, t3, t4, t5, -(l6 * t0 + l7 * t1 + l8 * t3) * t9, t7, t8, t9


@inline
def whiten(t: Triangle, a: Vector) -> Vector:
    """T a"""
    return (
        t[0] * a[0],
        t[1] * a[0] + t[2] * a[1],
        t[3] * a[0] + t[4] * a[1] + t[5] * a[2],
        t[6] * a[0] + t[7] * a[1] + t[8] * a[2] + t[9] * a[3],
    )


@inline
def _transposed(t: Triangle, b: Vector) -> Vector:
    """T' b"""
    return (
        t[0] * b[0] + t[1] * b[1] + t[3] * b[2] + t[6] * b[3],
        t[2] * b[1] + t[4] * b[2] + t[7] * b[3],
        t[5] * b[2] + t[8] * b[3],
        t[9] * b[3],
    )


@inline
def solve(t: Triangle, a: Vector) -> Vector:
    """T' T a, which is a divided by the covariance that T whitens."""
    return _transposed(t, whiten(t, a))


@inline
def inverse_covariance(t: Triangle) -> Triangle:
    """T' T"""
    zero = t[0] * 0.0
    a, b = _transposed(t, (t[0], t[1], t[3], t[6])), _transposed(t, (zero, t[2], t[4], t[7]))
    c, d = _transposed(t, (zero, zero, t[5], t[8])), _transposed(t, (zero, zero, zero, t[9]))
    return a[0], a[1], b[1], a[2], b[2], c[2], a[3], b[3], c[3], d[3]


@inline
def unwhiten_form(t: Triangle, s: Triangle) -> Triangle:
    """T' S T: the quadratic form of a vector that equals S's of the whitened vector."""
    w, x = _transposed(t, (s[0], s[1], s[3], s[6])), _transposed(t, (s[1], s[2], s[4], s[7]))
    y, z = _transposed(t, (s[3], s[4], s[5], s[8])), _transposed(t, (s[6], s[7], s[8], s[9]))
    a, b = _transposed(t, (w[0], x[0], y[0], z[0])), _transposed(t, (w[1], x[1], y[1], z[1]))
    c, d = _transposed(t, (w[2], x[2], y[2], z[2])), _transposed(t, (w[3], x[3], y[3], z[3]))
    return a[0], b[0], b[1], c[0], c[1], c[2], d[0], d[1], d[2], d[3]


@inline
def whiten_covariance(t: Triangle, r: Triangle) -> Triangle:
    """T R T'"""
    w, x = whiten(t, (r[0], r[1], r[3], r[6])), whiten(t, (r[1], r[2], r[4], r[7]))
    y, z = whiten(t, (r[3], r[4], r[5], r[8])), whiten(t, (r[6], r[7], r[8], r[9]))
    a, b = whiten(t, (w[0], x[0], y[0], z[0])), whiten(t, (w[1], x[1], y[1], z[1]))
    c, d = whiten(t, (w[2], x[2], y[2], z[2])), whiten(t, (w[3], x[3], y[3], z[3]))
    return a[0], b[0], b[1], c[0], c[1], c[2], d[0], d[1], d[2], d[3]


@inline
def quadratic(m: Triangle, a: Vector) -> Lanes:
    """a' M a"""
    across = a[0] * (m[1] * a[1] + m[3] * a[2] + m[6] * a[3]) + a[1] * (m[4] * a[2] + m[7] * a[3])
    along = dot((m[0] * a[0], m[2] * a[1], m[5] * a[2], m[9] * a[3]), a)
    return along + (across + m[8] * a[2] * a[3]) * 2


@inline
def times(m: Triangle, a: Vector) -> Vector:
    """M a, for a symmetric M."""
    w, x = dot((m[0], m[1], m[3], m[6]), a), dot((m[1], m[2], m[4], m[7]), a)
    return w, x, dot((m[3], m[4], m[5], m[8]), a), dot((m[6], m[7], m[8], m[9]), a)
