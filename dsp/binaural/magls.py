"""Filters from an Ambisonic field to the ears.

Least squares in the bass and magnitude least squares above (Schörkhuber, Zaunschirm and Höldrich
2018), under the diffuse-field constraint of Zaunschirm, Schörkhuber and Höldrich (2018).
"""

from __future__ import annotations

import numpy as np

from ..convolution import HOP
from ..geometry import even_directions
from ..harmonics import harmonics
from ..native.arrays import Array
from .interpolation import Hrirs, delaying
from .levels import faded, fft_size

_DIRECTIONS = 1200
_HERTZ_PER_ORDER = 600.0  # up to which a head fits within the field's sweet spot
_HIGHEST_CUT_ON = 3000.0
_ROUNDS = 3


def magls_filters(hrirs: Hrirs, order: int, rate: int) -> Array:
    """Of the shape (ears, channels, taps), for SN3D."""
    taps = max(hrirs.taps, int(np.ceil(0.005 * rate / HOP)) * HOP)
    size, directions = fft_size(2 * taps), even_directions(_DIRECTIONS)
    wanted = hrirs.spectra(directions, size).transpose(2, 1, 0).astype(complex)
    basis = harmonics(order, directions).astype(complex)
    fit = np.linalg.pinv(basis)
    filters = wanted @ fit
    cut_on = int(min(order * _HERTZ_PER_ORDER, _HIGHEST_CUT_ON) * size / rate) + 1
    # The phase goes on at the mean delay, so that the treble arrives with the bass.
    onward = delaying(np.array(np.median(hrirs.onsets) + 1e-4 * rate), size)[1]
    for k in range(cut_on, len(filters)):
        filters[k], magnitudes = filters[k - 1] * onward, np.abs(wanted[k])
        for _ in range(_ROUNDS):
            heard = filters[k] @ basis
            filters[k] = (heard * (magnitudes / (np.abs(heard) + 1e-20))) @ fit
    filters = _constrained(filters, filters @ basis, wanted)
    return faded(np.fft.irfft(filters.transpose(1, 2, 0)), taps, taps // 4)


def _constrained(filters: Array, heard: Array, wanted: Array) -> Array:
    """Mixes the ears as little as will give a diffuse field its true levels and coherence."""

    def adjoint(matrices: Array) -> Array:
        return matrices.conj().swapaxes(1, 2)

    def root(spectra: Array) -> Array:
        covariance = spectra @ adjoint(spectra)
        floor = 1e-6 * np.trace(covariance, axis1=1, axis2=2).real + 1e-20
        return np.linalg.cholesky(covariance + floor[:, None, None] * np.eye(2))

    present, goal = root(heard), root(wanted)
    left, _, right = np.linalg.svd(adjoint(goal) @ present)
    return goal @ left @ right @ np.linalg.solve(present, filters)
