"""When each response starts. Interpolation takes these delays out, and is only as good as they."""

from __future__ import annotations

import numpy as np

from ..native.arrays import Array
from .interpolation import Hrirs, delaying
from .levels import fft_size

_PIECE = 256
_REACH_SECONDS, _LAGS = 0.6e-3, 241
_HIGHEST_HERTZ = 18_000.0
_ANCHORING = 0.02  # the weight of an estimate, against that of a typical neighbour


def estimated_onsets(responses: Array) -> Array:
    """In frames, where a tenth of the energy has arrived. Unlike a peak, that moves smoothly."""
    size, found = fft_size(responses.shape[2] + 32), []
    for piece in np.array_split(responses, len(responses) // _PIECE + 1):
        spectra = np.fft.rfft(np.pad(piece, [(0, 0), (0, 0), (16, 0)]), size)
        spent = np.cumsum(np.fft.irfft(spectra, 4 * size) ** 2, axis=2)
        found.append(np.sum(spent < 0.1 * spent[..., -1:], axis=2) / 4 - 16)
    return np.concatenate(found)


def matched_onsets(hrirs: Hrirs, rate: int) -> Array:
    """The onsets, moved so that neighbours line up.

    An estimate is often a frame or two out, which cancels the top octave between neighbours. Each
    edge of the mesh gives the lag of best correlation, and least squares makes the lags agree.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    edges = np.unique(np.sort(hrirs.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    ends = np.arange(len(edges)).repeat(2), edges.ravel()
    differences = sparse.csr_array(
        (np.tile([1.0, -1.0], len(edges)), ends), shape=(len(edges), len(hrirs.onsets))
    )
    anchors, onsets = _ANCHORING * sparse.eye_array(len(hrirs.onsets)), hrirs.onsets.copy()
    for ear in range(2):
        lags, likeness = _best_lags(hrirs.responses[:, ear], onsets[:, ear], edges, rate)
        weights = likeness**2 / (1.05 - likeness) + 1e-9
        weighted = differences.T @ sparse.diags_array(weights / weights.mean())
        onsets[:, ear] += spsolve((weighted @ differences + anchors).tocsc(), weighted @ lags)
    return np.clip(onsets, hrirs.onsets.min() - 2, hrirs.onsets.max() + 2)


def _best_lags(responses: Array, onsets: Array, edges: Array, rate: int) -> tuple[Array, Array]:
    """By how many frames each edge's first end is still the later, and how alike the two are."""
    size = fft_size(responses.shape[1])
    bins = min(int(_HIGHEST_HERTZ * size / rate), size // 2)
    spectra = (np.fft.rfft(responses, size) * delaying(-onsets, size))[:, :bins]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-20
    lags = np.linspace(-1, 1, _LAGS) * _REACH_SECONDS * rate
    advances, best, likeness = delaying(-lags, size)[:, :bins].T, [], []
    for piece in np.array_split(edges, len(edges) // _PIECE + 1):
        correlations = ((spectra[piece[:, 0]] * spectra[piece[:, 1]].conj()) @ advances).real
        best.append(lags[correlations.argmax(axis=1)])
        likeness.append(correlations.max(axis=1))
    return np.concatenate(best), np.concatenate(likeness)
