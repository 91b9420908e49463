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
_HERTZ_PER_ORDER = 550.0  # up to which a head fits within the field's sweet spot
_HIGHEST_CUT_ON = 3000.0
_ROUNDS = 8
_OVERSHOOT = 1.5  # of each step toward the constraint, which speeds up the alternation
_SHADOW_EXPONENT = 0.35


def magls_filters(hrirs: Hrirs, order: int, rate: int) -> Array:
    """Of the shape (ears, channels, taps), for SN3D."""
    taps = max(hrirs.taps, int(np.ceil(0.005 * rate / HOP)) * HOP)
    size, directions = fft_size(2 * taps), even_directions(_DIRECTIONS)
    wanted = hrirs.spectra(directions, size).transpose(2, 1, 0).astype(complex)
    basis = harmonics(order, directions)
    filters, gram, goals = wanted @ np.linalg.pinv(basis), basis @ basis.T, _root(wanted, wanted)
    cut_on = int(min(order * _HERTZ_PER_ORDER, _HIGHEST_CUT_ON) * size / rate) + 1
    # The phase goes on at the typical delay, so that the treble arrives with the bass.
    onward = delaying(np.array(np.median(hrirs.onsets) + 1e-4 * rate), size)[1]
    magnitudes, near = np.abs(wanted), max(round(400 * size / rate), 1)
    for k in range(cut_on, len(filters)):
        # Errors are heard in decibels, so directions in the head's shadow weigh more.
        power = np.mean(magnitudes[k - near : k + near + 1] ** 2, axis=0) + 1e-30
        weights = (power / power.mean(axis=1, keepdims=True) + 0.01) ** -_SHADOW_EXPONENT
        weighted = basis * weights[:, None]
        fit = np.linalg.inv(weighted @ basis.T)
        current = filters[k - 1] * onward
        # Fit and constraint alternate, so that the free phases can settle where both hold.
        for _ in range(_ROUNDS if k * rate < 24_000 * size else 1):
            heard = current.real @ basis + 1j * (current.imag @ basis)
            heard *= magnitudes[k] / (np.abs(heard) + 1e-20)
            parts = fit @ (weighted @ np.stack([heard.real, heard.imag], axis=2))
            current = parts[..., 0] + 1j * parts[..., 1]
            current += _OVERSHOOT * (_constrained(current, gram, goals[k]) - current)
        filters[k] = current
    filters = _constrained(filters, gram, goals)
    return faded(np.fft.irfft(filters.transpose(1, 2, 0)), taps, taps // 4)


def _root(first: Array, second: Array) -> Array:
    """Of the covariance between the ears."""
    covariance = first @ second.conj().mT
    floor = 1e-6 * np.trace(covariance, axis1=-2, axis2=-1).real + 1e-20
    return np.linalg.cholesky(covariance + np.multiply.outer(floor, np.eye(2)))


def _constrained(filters: Array, gram: Array, goal: Array) -> Array:
    """Mixes the ears as little as will give a diffuse field its true levels and coherence."""
    present = _root(filters @ gram, filters)
    left, _, right = np.linalg.svd(goal.conj().mT @ present)
    return goal @ left @ right @ np.linalg.solve(present, filters)
