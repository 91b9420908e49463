"""Filters that turn the capsules of a microphone array into an ACN/SN3D field.

A plane wave gives the capsule at radius r the pressure sum_n (2n + 1) b_n(kr) P_n(cos angle),
against 1 at the empty centre. Encoding inverts that, as far as the noise-gain limit allows.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .geometry import even_directions, unit_vectors
from .harmonics import MAX_ORDER, channel_count, degrees_of, harmonics, n3d_scale
from .native.arrays import Array
from .near_field import SPEED_OF_SOUND

_TAPS, _LATENCY = 1024, 128  # at 48 kHz
_WORST_CONDITION = 10.0
_TRUE_ENOUGH = math.radians(1.5)
_HIGHEST_KR = 40.0  # far above aliasing, where the diffuse-field correction no longer changes


class MicrophoneArray(NamedTuple):
    """Directional capsules point outward."""

    capsules: tuple[tuple[float, float, float], ...]  # azimuth, elevation and radius
    order: int
    rigid: bool  # on the surface of a hard sphere, as opposed to in free air
    pressure_share: float = 1.0  # 1 is omnidirectional, and 0.5 a cardioid

    @property
    def directions(self) -> Array:
        return unit_vectors(*np.transpose(self.capsules)[:2])

    @property
    def radii(self) -> Array:
        return np.array(self.capsules)[:, 2]


class Encoding(NamedTuple):
    """Either `matrix` and then `filters` (channels, taps), or `filters` (channels, capsules, taps).

    Capsules on one sphere allow the first, which is many times cheaper.
    """

    matrix: Array | None
    filters: Array


def latency_at(rate: int) -> int:
    """Of every array's filters, in frames."""
    return _LATENCY * max(1, round(rate / 48_000))


def resolvable_order(directions: Array) -> int:
    """The highest order that capsules in these directions tell apart, or 0.

    A horizontal ring counts as first order, with no height.
    """
    for order in range(min(math.isqrt(len(directions)) - 1, MAX_ORDER), 0, -1):
        if np.linalg.cond(_sampling(order, directions)) < _WORST_CONDITION:
            return order
    flat = len(directions) > 2 and np.abs(directions[:, 2]).max() < 1e-6
    return int(flat and np.linalg.cond(_sampling(1, directions)[:, [0, 1, 3]]) < _WORST_CONDITION)


def _sampling(order: int, directions: Array) -> Array:
    """N3D harmonics (capsules, channels)."""
    return harmonics(order, directions).T * n3d_scale(order)


def _wavenumbers(frequencies: Array) -> Array:
    return 2 * np.pi * frequencies / SPEED_OF_SOUND


def _strengths(array: MicrophoneArray, order: int, kr: Array) -> Array:
    """b_n for n up to `order`, along a new last axis."""
    from scipy.special import spherical_jn, spherical_yn

    n, x = np.arange(order + 1), np.maximum(kr, 1e-3)[..., None]
    slope = spherical_jn(n, x, derivative=True)
    if array.rigid:  # by the Wronskian of the spherical Bessel functions
        return 1j**n * -1j / (x * x * (slope - 1j * spherical_yn(n, x, derivative=True)))
    share = array.pressure_share
    return 1j**n * (share * spherical_jn(n, x) - 1j * (1 - share) * slope)


def _capsule_strengths(array: MicrophoneArray, order: int, k: Array) -> Array:
    """Shape (frequencies, capsules, order + 1)."""
    radii, shell = np.unique(array.radii, return_inverse=True)
    return _strengths(array, order, k[:, None] * radii)[:, shell]


def _kernel(order: int, first: Array, second: Array) -> Array:
    """(2n + 1) P_n of the angles between two sets of directions, with n along the last axis."""
    return np.polynomial.legendre.legvander(first @ second.T, order) * (
        2 * np.arange(order + 1) + 1
    )


def _limited_inverse(values: Array, floor: float) -> Array:
    """1 / values where they are large. It peaks, 3 dB short of that, where they equal `floor`."""
    return values.conj() / np.sqrt(np.abs(values) ** 4 + floor**4)


class _Inversion:
    """The N3D encoder at some wavenumbers, as `responses(floor)` times `matrix`."""

    def __init__(self, array: MicrophoneArray, k: Array) -> None:
        degrees, sampling = degrees_of(array.order), _sampling(array.order, array.directions)
        strengths = _capsule_strengths(array, array.order, k)
        self.matrix: Array | None = None
        if np.ptp(array.radii) == 0:
            self.matrix = np.linalg.pinv(sampling, rcond=1e-4)
            # All channels of a degree share the limit of the noisiest, so directions stay true.
            noise = np.linalg.norm(self.matrix, axis=1)
            self.noise = np.array([noise[degrees == n].max() for n in degrees])
            self.signal = strengths[:, 0, degrees] / self.noise
        else:
            model = strengths[:, :, degrees] * sampling
            self.noise, self.signal = np.ones(len(degrees)), np.linalg.norm(model, axis=1)
            self._factors = np.linalg.svd(model, full_matrices=False)

    def responses(self, floor: float) -> Array:
        """Shape (frequencies, channels, 1 or capsules)."""
        if self.matrix is not None:
            return (_limited_inverse(self.signal, floor) / self.noise)[..., None]
        left, values, right = self._factors
        inverse = (left * _limited_inverse(values, floor)[:, None, :]) @ right
        return inverse.conj().transpose(0, 2, 1)

    def encoder(self, floor: float) -> Array:
        """Shape (frequencies, channels, capsules)."""
        return self.responses(floor) * (1 if self.matrix is None else self.matrix)


def _aliasing_correction(array: MicrophoneArray, k: Array, floor: float) -> Array:
    """Gains (frequencies, channels) that keep diffuse sound level where higher degrees fold in."""
    coarse = np.linspace(0, min(k[-1], _HIGHEST_KR / array.radii.max()), 80)
    top = math.ceil(coarse[-1] * array.radii.max()) + 8
    strengths = _capsule_strengths(array, top, coarse)
    kernel = _kernel(top, array.directions, array.directions)
    covariance = np.einsum("fpn,pqn,fqn->fpq", strengths, kernel, strengths.conj())
    encoder = _Inversion(array, coarse).encoder(floor)
    power = np.sum(encoder @ covariance * encoder.conj(), axis=-1).real
    degrees = degrees_of(array.order)
    excess = [np.interp(k, coarse, power[:, degrees == n].mean(axis=1)) for n in degrees]
    return np.maximum(np.transpose(excess), 1.0) ** -0.5


def _steadying_phase(array: MicrophoneArray, k: Array, floor: float) -> Array:
    """Factors (frequencies, 4) that keep a first-order array's directions true for longer.

    Second order folds into X, Y and Z almost a quarter cycle away from W. Advancing them until it
    is a whole quarter takes it out of the intensity, which both decoders and upmixers follow. This
    is the least advance that does so well enough, and it fades out where aliasing takes over.
    """
    kr, waves = np.linspace(0, 3, 31), even_directions(60)
    coarse = kr / array.radii.max()
    strengths = _capsule_strengths(array, 10, coarse)
    pressures = np.einsum("fqn,qdn->fqd", strengths, _kernel(10, array.directions, waves))
    field = _Inversion(array, coarse).encoder(floor) @ pressures
    phases = np.radians(np.arange(-40, 41))
    products = field[:, :1].conj() * field[:, [3, 1, 2]]
    intensity = (np.exp(1j * phases)[:, None, None, None] * products).real
    cosines = np.sum(intensity * waves.T, axis=2) / (np.linalg.norm(intensity, axis=2) + 1e-30)
    errors = np.maximum(np.arccos(np.clip(cosines.min(axis=-1), -1, 1)), _TRUE_ENOUGH)
    best = phases[np.argmin(errors + 0.02 * np.abs(phases)[:, None], axis=0)]
    smooth = np.convolve(best * np.clip(3 - kr, 0, 1), [0.25, 0.5, 0.25], "same")
    return np.exp(1j * np.interp(k, coarse, smooth, right=0)[:, None] * degrees_of(1))


def _causal_filters(responses: Array, weights: Array, taps: int, latency: int) -> Array:
    """The filters (taps, ...) that come closest to delayed responses, under weights on the error.

    Wiener's solution puts the error where the weight is small: below each degree's band. A window
    on the ideal filter would need four times the latency for the same bass.
    """
    size = 2 * (len(responses) - 1)
    cepstrum = np.fft.irfft(np.log(weights), axis=0)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    minimum_phase = np.exp(np.fft.rfft(cepstrum, axis=0))[..., None]
    weighted = np.roll(np.fft.irfft(responses * minimum_phase, axis=0), latency, axis=0)
    weighted[size // 2 :] = 0
    filters = np.fft.irfft(np.fft.rfft(weighted, axis=0) / minimum_phase, axis=0)[:taps]
    fade = np.sin(np.pi / 2 * np.minimum(2 - 2 * np.arange(taps) / taps, 1)) ** 2
    return filters * fade[:, None, None]


@functools.lru_cache(maxsize=16)
def design_encoding(array: MicrophoneArray, rate: int, noise_gain_db: float) -> Encoding:
    """No N3D channel carries more noise, at any frequency, than one capsule's plus this gain."""
    latency = latency_at(rate)
    taps = _TAPS * latency // _LATENCY
    k = _wavenumbers(np.fft.rfftfreq(4 * taps, 1 / rate))
    inversion, limit = _Inversion(array, k), 10 ** (noise_gain_db / 20)
    floor = 1 / (limit * math.sqrt(2))
    correction = _aliasing_correction(array, k, floor)[..., None]
    if array.order == 1:
        correction = correction * _steadying_phase(array, k, floor)[..., None]
    while True:  # the fit can overshoot the limit a little
        weights = np.hypot(np.abs(inversion.signal), floor)
        filters = _causal_filters(inversion.responses(floor) * correction, weights, taps, latency)
        gains = np.linalg.norm(np.fft.rfft(filters, 4 * taps, axis=0), axis=-1) * inversion.noise
        if not gains.max() > limit:
            break
        floor *= 1.01 * gains.max() / limit
    filters = np.moveaxis(filters, 0, -1) / n3d_scale(array.order)[:, None, None]
    if inversion.matrix is None:
        return Encoding(None, filters)
    return Encoding(inversion.matrix, filters.reshape(channel_count(array.order), taps))
