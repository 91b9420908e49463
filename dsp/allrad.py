"""All-round Ambisonic decoding (Zotter and Frank 2012), evened out for irregular layouts."""

from __future__ import annotations

import numpy as np

from .geometry import quadrature
from .harmonics import harmonics, n3d_scale
from .native.arrays import Array
from .triangulation import point_gains
from .vbap import Mesh

_RINGS = 48  # of virtual loudspeakers, each with twice as many around
_PASSES, _REFITS = 8, 12
_RIPPLE = 0.7 / 8.686  # that is left alone: 0.7 dB, in nepers
_WIDEST_TRIM = 3.0
# Exponents of the panning gains. The first wins back the focus that evening out costs. The second
# keeps an imaginary loudspeaker, which many real ones play, from blurring the rim of its gap.
_REAL_FOCUS, _IMAGINARY_FOCUS = 1.25, 4


def allrad(mesh: Mesh, order: int, weights: Array) -> Array:
    """A matrix whose energy is even once each channel has been given its `weights`.

    The field is decoded to dense virtual loudspeakers, and those are panned. That alone is louder
    where real ones are sparse, so each virtual one is trimmed by the level in its direction.
    """
    directions, areas = quadrature(_RINGS)
    gains, heard_at = _virtual_loudspeakers(mesh, directions)
    sampling = harmonics(order, directions).T * n3d_scale(order) ** 2 * areas[:, None]
    probes = harmonics(order, heard_at) * weights[:, None]
    trims = np.ones(len(directions))
    for _ in range(_PASSES):
        level = np.log(np.linalg.norm((gains.T * trims) @ sampling @ probes, axis=0) + 1e-9)
        trims = np.clip(trims * np.exp(areas @ level - level), 1 / _WIDEST_TRIM, _WIDEST_TRIM)
    matrix = (gains.T * trims) @ sampling
    # Trims cannot reach ripple finer than a source is wide. Refitting the levelled gains can.
    waves = harmonics(order, directions) * weights[:, None]
    for _ in range(_REFITS):
        level = np.log(np.linalg.norm(matrix @ probes, axis=0) + 1e-9)
        if np.ptp(level) < _RIPPLE:
            break
        matrix = (matrix @ waves * np.exp(areas @ level - level)) @ sampling / weights
    return matrix


def _virtual_loudspeakers(mesh: Mesh, directions: Array) -> tuple[Array, Array]:
    """Their gains (directions, loudspeakers), and the direction whose level trims each."""
    real, imaginary = np.hsplit(point_gains(mesh.triangulation, directions), [mesh.count])
    downmix = mesh.triangulation.downmix[mesh.count :]
    kept = np.r_[mesh.kept, np.ones(len(downmix) - len(mesh.kept))]
    direct, shared = real**_REAL_FOCUS, imaginary**_IMAGINARY_FOCUS
    whole = np.linalg.norm(direct + shared @ downmix, axis=1, keepdims=True)
    # A gap that the layout wants quieter or louder must stay so: it follows the level at its rim.
    rim = real @ mesh.directions
    length = np.linalg.norm(rim, axis=1, keepdims=True)
    follows_rim = (imaginary @ (kept != 1) > 1e-6)[:, None] & (length > 1e-6)
    heard_at = np.where(follows_rim, rim / np.maximum(length, 1e-6), directions)
    return (direct + shared * kept @ downmix) / whole, heard_at
