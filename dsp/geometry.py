"""Directions and rotations. x is front, y left, z up; azimuth is positive to the left."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .native.arrays import Array


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Array:
    """Shape (..., 3)."""
    az, el = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.cos(az) * np.cos(el), np.sin(az) * np.cos(el), np.sin(el)], axis=-1)


def angles(vectors: ArrayLike) -> tuple[Array, Array]:
    """Azimuth and elevation in degrees of vectors (..., 3) of any length."""
    x, y, z = np.moveaxis(np.asarray(vectors, float), -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrap_degrees(angle: float) -> float:
    return angle if -180 <= angle <= 180 else (angle + 180) % 360 - 180


def even_directions(count: int) -> Array:
    """Nearly evenly spread unit vectors (count, 3), on a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    elevation = np.degrees(np.arcsin(1 - 2 * index / count))
    return unit_vectors(index * 180 * (3 - 5**0.5), elevation)


def quadrature(rings: int) -> tuple[Array, Array]:
    """Directions and weights, summing to 1, that integrate exactly up to degree 2 rings - 1."""
    heights, weights = np.polynomial.legendre.leggauss(rings)
    azimuths = (np.arange(2 * rings) + 0.5) * 180 / rings
    directions = unit_vectors(azimuths, np.degrees(np.arcsin(heights))[:, None])
    return directions.reshape(-1, 3), np.repeat(weights / (4 * rings), 2 * rings)


def rotation_matrix(yaw_deg: float, pitch_deg: float, roll_deg: float) -> Array:
    """Positive yaw turns the front to the left, pitch lifts it, and roll lifts the left side."""
    turns = np.radians([yaw_deg, -pitch_deg, roll_deg])
    (cy, cp, cr), (sy, sp, sr) = np.cos(turns), np.sin(turns)
    yaw = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    return yaw @ pitch @ roll


def yaw_pitch_roll(matrix: Array) -> tuple[float, float, float]:
    """The inverse of `rotation_matrix`. Looking straight up or down, roll is taken as 0."""
    level = np.hypot(matrix[0, 0], matrix[1, 0])
    if level < 1e-7:
        yaw, roll = np.arctan2(-matrix[0, 1], matrix[1, 1]), 0.0
    else:
        yaw, roll = np.arctan2(matrix[1, 0], matrix[0, 0]), np.arctan2(matrix[2, 1], matrix[2, 2])
    yaw, pitch, roll = np.degrees([yaw, np.arctan2(matrix[2, 0], level), roll]).tolist()
    return yaw, pitch, roll
