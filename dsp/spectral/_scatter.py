"""Designs the delays and phases that make a set of overlapping beams uncorrelated."""

from __future__ import annotations

import numpy as np

from ..native.arrays import Array
from .bands import Bands
from .fft import bin_count
from .stft import window


def scatter(likeness: Array, size: int, rate: int) -> tuple[Array, Array]:
    """A delay in hops and a complex gain for each beam and bin, constant in delay over a band.

    `likeness` is the beams' covariance in a diffuse field. Delays shorten from 60 ms in the bass
    to 30 ms in the treble, where longer ones echo.
    """
    bands, bins = Bands(size, rate, width=1.2, least_bins=4), np.arange(bin_count(size))
    band = np.searchsorted(bands.edges[1:-1], bins, side="right")
    random = np.random.default_rng(0)
    longest = np.interp(np.log2(bands.centres), np.log2([300, 4000]), [0.06, 0.03])
    longest = np.maximum(np.round(longest * rate / (size // 2)), 1)
    # Fine delays, as shares of the frame: even steps in each band, dealt to the beams at random.
    steps = (np.arange(len(likeness))[:, None] + 0.5) / len(likeness) - 0.5
    fine = random.permuted(np.tile(steps / 4, bands.count), axis=0)
    overlap = likeness[..., None] * np.sinc((fine[:, None] - fine) * np.diff(bands.edges))
    hops, phases = _keep_apart(overlap**2, longest)
    phases += np.pi * random.integers(2, size=phases.shape)
    off_centre = bins - (bands.centres * size / rate)[band]
    gains = np.exp(1j * (phases[:, band] - 2 * np.pi * fine[:, band] * off_centre))
    return hops[:, band], gains / np.sqrt(_surviving_energy(hops[:, band], gains, size))


def _keep_apart(clash: Array, longest: Array) -> tuple[Array, Array]:
    """Gives each beam in turn, in every band, the hop and phase least correlated with the rest.

    Two beams cost clash[beam, other, band] times their phases' squared cosine, if they share a hop.
    """
    count, columns = len(clash), np.arange(len(longest))
    choices = np.arange(1, longest.max() + 1)[:, None]
    hops, doubled = np.zeros((count, len(longest))), np.ones((count, len(longest)), complex)
    for beam in np.tile(np.arange(count), 2):
        hops[beam] = 0
        rivals = clash[beam] * (hops == choices[..., None])
        pull = np.sum(rivals * doubled, axis=1)
        cost = np.where(choices <= longest, rivals.sum(axis=1) - 0.99 * np.abs(pull), np.inf)
        best = cost.argmin(axis=0)
        hops[beam], doubled[beam] = best + 1, -np.exp(1j * np.angle(pull[best, columns]))
    return hops, np.angle(doubled) / 2


def _surviving_energy(hops: Array, gains: Array, size: int) -> Array:
    """Per bin, the energy left after overlap-add, which cancels what neighbours disagree on."""
    taper = window(size)
    products = [taper**2, taper[: size // 2] * taper[size // 2 :]]
    same, shifted = (np.abs(np.fft.fft(product, size)[:3]) ** 2 for product in products)
    coupling = same + 2 * shifted
    energy = np.full(hops.shape[1], coupling[0])
    for gap in (1, 2):
        agree = (gains[:, gap:] * gains[:, :-gap].conj()).real * (hops[:, gap:] == hops[:, :-gap])
        for side in (slice(gap, None), slice(-gap)):
            energy[side] += coupling[gap] * agree.mean(axis=0)
    return energy / (coupling[0] + 2 * coupling[1:].sum())
