"""Matrices that take the focus upmixer's third-order ambience to a target."""

from __future__ import annotations

import numpy as np

from ...geometry import even_directions
from ...harmonics import degrees_of, harmonics
from ...native.arrays import LANES, Array
from ...spectral.targets import FieldTarget, Target

_SHARPENING = np.array([1, 1, 1.2, 1.4])  # per order: panning blurs the upper ones


def to_loudspeakers(target: Target) -> Array:
    """Panned beams, as narrow as the order allows.

    Those of a max-rE decoder would play the upper orders softly, and leave neighbouring
    loudspeakers alike enough to colour the sound at the ears.
    """
    directions, degrees = even_directions(32 * LANES), degrees_of(3)
    steering = target.steering(np.full(len(directions), 1000.0))
    steering.directions[:] = directions.T
    steering.steer.run()
    sizes = 2 * degrees + 1
    matrix = steering.gains[0] @ harmonics(3, directions).T * sizes * _SHARPENING[degrees]
    return matrix / np.sqrt(np.sum(matrix**2 / sizes))


def to_field(target: FieldTarget, diffusion: float) -> Array:
    """Orders above the third are those of the 16 plane waves that have the same lower ones.

    The gain makes up what the filler falls short of on average. Orders 2 and 3 carry 44% of a
    decoded field's energy, of which a fifth is predicted.
    """
    gain = (1 - 0.35 * (1 - 0.8 * diffusion)) ** -0.5 if target.order > 1 else 1.0
    order = max(target.order, 3)
    waves, degrees = harmonics(order, _spread_points(16)), degrees_of(order)
    matrix = waves @ np.linalg.inv(waves[:16])
    diffuse = np.bincount(degrees, matrix**2 @ (1 / (2 * degrees[:16] + 1)))
    return (matrix * gain / np.sqrt(diffuse[degrees, None]))[: target.channels]


def _spread_points(count: int) -> Array:
    """Charges that have repelled each other over the sphere."""
    points = even_directions(count)
    for _ in range(200):
        gaps = points[:, None] - points
        distances = np.linalg.norm(gaps, axis=2, keepdims=True) + np.eye(count)[..., None]
        points = points + 0.1 * np.sum(gaps / distances**3, axis=1)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points
