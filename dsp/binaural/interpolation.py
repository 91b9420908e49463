"""HRIRs between the measured directions, and in the gaps of a partial grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry import even_directions
from ..native.arrays import Array
from .levels import fft_size

_MOST_RESTORED = 2.0  # gain that makes up for neighbours that cancel
_GAP_DEGREES = (20.0, 40.0)
_PIECE_BINS = 1 << 16  # of one ear's spectra, which keeps the temporaries small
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

    def aligned(self, directions: Array, size: int) -> Iterator[tuple[slice, Array, Array]]:
        """In pieces: the rows, their spectra (n, 2, bins) without onsets, and the onsets (n, 2).

        Delay and magnitude are interpolated apart, or neighbours would cancel in the treble.
        """
        corners, weights = self._locate(directions)
        step = max(2 * _PIECE_BINS // size, 1)
        for first in range(0, len(corners), step):
            rows = slice(first, first + step)
            used, index = np.unique(corners[rows], return_inverse=True)
            known = np.fft.rfft(self.responses[used], size) * delaying(-self.onsets[used], size)
            parts = known[index.reshape(-1, 3)] * weights[rows, :, None, None]
            spectra, wanted = parts.sum(axis=1), np.abs(parts).sum(axis=1)
            spectra *= np.minimum(wanted / (np.abs(spectra) + 1e-20), _MOST_RESTORED)
            yield rows, spectra, np.einsum("nc,nce->ne", weights[rows], self.onsets[corners[rows]])

    def spectra(self, directions: Array, size: int) -> Array:
        pieces = self.aligned(directions, size)
        return np.concatenate([spectra * delaying(onsets, size) for _, spectra, onsets in pieces])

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


def _degrees_of_chord(length: Array) -> Array:
    return 2 * np.degrees(np.arcsin(np.minimum(length / 2, 1)))


def closed(directions: Array, responses: Array, onsets: Array) -> tuple[Hrirs, float]:
    """A set that covers the sphere, and the share of the sphere that had to be filled in.

    A gap borrows from the nearest direction that lies as far to the side, which keeps the
    interaural differences. Failing that, it borrows from the other side with the ears swapped.
    """
    from scipy.spatial import ConvexHull, KDTree

    probes, count = even_directions(400), len(directions)
    tree = KDTree(directions)
    spacing = _degrees_of_chord(np.median(tree.query(directions, 2)[0][:, 1]))
    gaps = probes[_degrees_of_chord(tree.query(probes)[0]) > np.clip(spacing, *_GAP_DEGREES)]
    lenders = np.vstack([directions, directions * _MIRROR])
    sides, mirroring = np.arcsin(lenders[:, 1].clip(-1, 1)), 100 * (np.arange(2 * count) >= count)
    costs = (
        degrees_between(gap, lenders) + 20 * np.degrees(abs(np.arcsin(gap[1]) - sides)) + mirroring
        for gap in gaps
    )
    mirrored, lender = np.divmod(np.fromiter(map(np.argmin, costs), int)[:, None], count)
    ears = np.arange(2) ^ mirrored
    directions = np.vstack([directions, gaps])
    responses = np.concatenate([responses, responses[lender, ears]])
    onsets = np.concatenate([onsets, onsets[lender, ears]])
    hrirs = Hrirs(directions, responses, onsets, ConvexHull(directions).simplices)
    return hrirs, len(gaps) / len(probes)
