"""A square grid over the sphere, in which a direction is found without search.

The sphere is projected on an octahedron, whose lower faces are folded out to the corners.
"""

from __future__ import annotations

import numpy as np

from ..native.arrays import Array
from ..native.compiler import inner
from ..native.lanes import Lanes, floor, maximum, minimum, where


def grid_directions(cells: int) -> Array:
    """The (cells + 1) ** 2 corners, row by row."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, cells + 1)] * 2, indexing="ij")
    z = 1 - np.abs(u) - np.abs(v)
    x = np.where(z < 0, np.copysign(1 - np.abs(v), u), u)
    y = np.where(z < 0, np.copysign(1 - np.abs(u), v), v)
    points = np.stack([x, y, z], axis=-1).reshape(-1, 3)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def sharpen(values: Array, cells: int) -> None:
    """Changes the corners' values to make up, on average, for the blur of linear interpolation."""
    square = values.reshape(cells + 1, cells + 1, -1)
    for rows in (square, square.swapaxes(0, 1)):
        # Beyond an edge lies the row before it, backwards.
        before, beyond = rows[1, ::-1].copy(), rows[-2, ::-1].copy()
        for row, after in zip(rows, [*rows[1:], beyond], strict=True):
            neighbours, before = before + after, row.copy()
            row[:] = row * (7 / 6) - neighbours * (1 / 12)


@inner
def locate(cells: int, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The first corner of each vector's cell, and the way to the next row and the next column."""
    scale = 1 / (abs(x) + abs(y) + abs(z) + 1e-20)
    x, y = x * scale, y * scale
    u = where(z < 0, where(x < 0, abs(y) - 1, 1 - abs(y)), x)
    v = where(z < 0, where(y < 0, abs(x) - 1, 1 - abs(x)), y)
    u = minimum(maximum((u + 1) * (cells / 2), 0.0), cells - 1e-4)  # NaN ends up on the grid too
    v = minimum(maximum((v + 1) * (cells / 2), 0.0), cells - 1e-4)
    return floor(u) * (cells + 1) + floor(v), u - floor(u), v - floor(v)
