"""Real spherical harmonics in ACN order with SN3D scaling, without the Condon-Shortley sign."""

from __future__ import annotations

import math
from collections.abc import Sized

import numpy as np
from numpy.typing import ArrayLike

from .native.arrays import LANES, Array, Floats2, floats, padded, zeros
from .native.compiler import inner, kernel
from .native.lanes import Lanes, load, splat, store

MAX_ORDER = 7


def channel_count(order: int) -> int:
    return (order + 1) ** 2


def order_of(channels: int) -> int | None:
    """The order that has this many channels, if there is one."""
    order = math.isqrt(channels) - 1
    return order if 1 <= order <= MAX_ORDER and channel_count(order) == channels else None


def field_order(field: Sized) -> int:
    """Of a field that is known to be whole, with a row for each channel."""
    return math.isqrt(len(field)) - 1


def degrees_of(order: int) -> Array:
    """The degree of each ACN channel."""
    return np.sqrt(np.arange(channel_count(order))).astype(int)


def n3d_scale(order: int) -> Array:
    """What turns each SN3D channel into N3D."""
    return np.sqrt(2.0 * degrees_of(order) + 1)


def _recurrence() -> Array:
    """Factors of the Legendre recurrence in the degree n, for each m. [m, m, 0] starts it."""
    table = np.zeros((MAX_ORDER + 2, MAX_ORDER + 1, 2), np.float32)
    for m in range(MAX_ORDER + 1):
        table[m, m, 0] = math.sqrt((2 - (m == 0)) * math.comb(2 * m, m)) / 2**m
        for n in range(m + 1, MAX_ORDER + 2):
            scale = math.sqrt(n * n - m * m)
            table[n, m] = (2 * n - 1) / scale, math.sqrt((n - 1) ** 2 - m * m) / scale
    return table


_RECURRENCE = _recurrence()


@inner
def store_harmonics(order: int, x: Lanes, y: Lanes, z: Lanes, out: Floats2, column: int) -> None:
    """Writes the harmonics of 16 unit vectors to out[:, column : column + 16]."""
    cosine, sine = splat(1.0), splat(0.0)
    for m in range(order + 1):
        previous, current = splat(0.0), splat(_RECURRENCE[m, m, 0])
        for n in range(m, order + 1):
            store(out, n * n + n - m, column, current * sine)
            store(out, n * n + n + m, column, current * cosine)
            following = _RECURRENCE[n + 1, m, 0] * z * current - _RECURRENCE[n + 1, m, 1] * previous
            previous, current = current, following
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y


@kernel
def fill_harmonics(order: int, directions: Floats2, out: Floats2) -> None:
    """The harmonics of every column of `directions`, which has whole vectors in each row."""
    for column in range(0, directions.shape[1], LANES):
        x, y = load(directions, 0, column), load(directions, 1, column)
        store_harmonics(order, x, y, load(directions, 2, column), out, column)


def harmonics(order: int, directions: ArrayLike) -> Array:
    """Harmonics (channels, n) of unit vectors (n, 3), accurate to float32."""
    if not 0 <= order <= MAX_ORDER:
        raise ValueError(f"the order must be from 0 to {MAX_ORDER}, not {order}")
    vectors = np.reshape(directions, (-1, 3))
    out = zeros(channel_count(order), padded(len(vectors)))
    fill_harmonics(order, floats(vectors.T, 3, out.shape[1]), out)
    return out[:, : len(vectors)].astype(float)
