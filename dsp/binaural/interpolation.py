"""HRIRs between the measured directions, and in the gaps of a partial grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry import even_directions
from ..native.arrays import Array
from .levels import fft_size

_MOST_RESTORED = 2.0  # gain that makes up for neighbours that cancel
_GAP_DEGREES = (20.0, 40.0)
_MIRROR = np.array([1, -1, 1])


class Hrirs(NamedTuple):
    """Responses all round the head. The left ear comes first."""

    directions: Array  # (n, 3)
    responses: Array  # (n, 2, taps)
    onsets: Array  # (n, 2), in frames
    triangles: Array

    @property
    def taps(self) -> int:
        return self.responses.shape[2]

    def aligned(self, directions: Array, size: int) -> tuple[Array, Array]:
        """Spectra (n, 2, bins) with their onsets taken out, and those onsets (n, 2).

        Delay and magnitude are interpolated apart, or neighbours would cancel in the treble.
        """
        corners, weights = self._locate(directions)
        used, index = np.unique(corners, return_inverse=True)
        known = np.fft.rfft(self.responses[used], size) * delaying(-self.onsets[used], size)
        spectra = np.zeros((len(corners), *known.shape[1:]), np.complex64)
        wanted = np.zeros(spectra.shape, np.float32)
        for corner, weight in zip(index.reshape(-1, 3).T, weights.T, strict=True):
            part = known[corner] * weight[:, None, None]
            spectra += part
            wanted += np.abs(part)
        spectra *= np.minimum(wanted / (np.abs(spectra) + 1e-20), _MOST_RESTORED)
        return spectra, np.einsum("nc,nce->ne", weights, self.onsets[corners])

    def spectra(self, directions: Array, size: int) -> Array:
        spectra, onsets = self.aligned(directions, size)
        return spectra * delaying(onsets, size)

    def at(self, directions: Array) -> Array:
        """Responses (n, 2, taps) for unit vectors (n, 3)."""
        return np.fft.irfft(self.spectra(directions, fft_size(2 * self.taps)))[..., : self.taps]

    def _locate(self, directions: Array) -> tuple[Array, Array]:
        """The corners of each direction's triangle, and their weights."""
        from scipy.spatial import KDTree

        directions = np.reshape(directions, (-1, 3))
        inverses = np.linalg.inv(self.directions[self.triangles])
        centres = self.directions[self.triangles].mean(axis=1)
        near = KDTree(centres).query(directions, min(12, len(centres)))[1]
        margins = np.einsum("na,ntac->ntc", directions, inverses[near]).min(axis=2)
        found = near[np.arange(len(near)), margins.argmax(axis=1)]
        for row in np.flatnonzero(margins.max(axis=1) < -1e-6):  # in a long, thin triangle
            found[row] = (directions[row] @ inverses).min(axis=1).argmax()
        weights = np.maximum(np.einsum("na,nac->nc", directions, inverses[found]), 0)
        return self.triangles[found], (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def delaying(frames: Array, size: int) -> Array:
    """The spectra of delays, with one more axis."""
    turns = np.multiply.outer(frames, np.arange(size // 2 + 1) * (-2 * np.pi / size))
    turns = turns.astype(np.float32)
    return np.cos(turns) + 1j * np.sin(turns)


def degrees_between(first: Array, second: Array) -> Array:
    return np.degrees(np.arccos(np.clip(first @ second.T, -1, 1)))


def closed(directions: Array, responses: Array, onsets: Array) -> tuple[Hrirs, float]:
    """A set that covers the sphere, and the share of the sphere that had to be filled in.

    A gap borrows from the nearest direction that lies as far to the side, which keeps the
    interaural differences. Failing that, it borrows from the other side with the ears swapped.
    """
    from scipy.spatial import ConvexHull

    probes, count = even_directions(400), len(directions)
    spacing = np.sort(degrees_between(directions[:: count // 200 + 1], directions))[:, 1]
    widest = np.clip(np.median(spacing), *_GAP_DEGREES)
    gaps = probes[degrees_between(probes, directions).min(axis=1) > widest]
    lenders = np.vstack([directions, directions * _MIRROR])
    sideways = np.degrees(np.abs(np.arcsin(gaps[:, 1:2]) - np.arcsin(lenders[:, 1].clip(-1, 1))))
    cost = degrees_between(gaps, lenders) + 20 * sideways + 100 * (np.arange(2 * count) >= count)
    mirrored, lender = np.divmod(cost.argmin(axis=1)[:, None], count)
    ears = np.arange(2) ^ mirrored
    directions = np.vstack([directions, gaps])
    responses = np.concatenate([responses, responses[lender, ears]])
    onsets = np.concatenate([onsets, onsets[lender, ears]])
    hrirs = Hrirs(directions, responses, onsets, ConvexHull(directions).simplices)
    return hrirs, len(gaps) / len(probes)
