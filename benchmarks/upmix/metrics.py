"""How far a set of loudspeaker feeds is from the reference."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.harmonics import harmonics, n3d_scale
from ...dsp.native.arrays import Array
from .interaural import Seat, cue_errors, cues
from .spectra import Bands, band_mean, power, spectra
from .sphere import ORDER, speaker_directions

SDR_LIMIT_DB = 60.0
_ACTIVE = 1e-5  # a band over 50 dB below the reference's strongest does not count
_TINY = 1e-30
Scores = dict[str, float | None]


class Score(NamedTuple):
    values: Scores
    shares: list[float]  # of the whole energy, on each loudspeaker


class Scorer:
    """Analyses a reference once. No score but `level_db` depends on the overall level."""

    def __init__(self, reference: Array, bands: Bands, seats: Mapping[str, Seat]) -> None:
        self._bands, self._directions = bands, speaker_directions()
        self._scale = np.abs(reference).max()
        self._spectra = spectra(reference / self._scale, bands)
        self._energy = bands.sums(power(self._spectra)).astype(float)  # (bands, speakers, frames)
        totals = self._energy.sum(axis=(1, 2))
        self._active = totals > _ACTIVE * totals.max()
        self._weights = self._energy.sum(axis=1) * self._active[:, None]
        self._covariances = self._field_covariances(self._spectra)
        self._ears = {name: seat.transfer(bands.frequencies) for name, seat in seats.items()}
        self._cues = {name: cues(ears @ self._spectra, bands) for name, ears in self._ears.items()}

    def score(self, feeds: Array) -> Score:
        if not (peak := np.abs(feeds).max()) > 1e-12:
            raise EsferaError("its output is silent.")
        heard = spectra(feeds / peak, self._bands)
        energy = self._bands.sums(power(heard)).astype(float)
        levels = 10 * np.log10((energy.sum(axis=(1, 2)) + _TINY) / self._energy.sum(axis=(1, 2)))
        change = np.linalg.norm(self._field_covariances(heard) - self._covariances, axis=(1, 2))
        covariance = change / np.linalg.norm(self._covariances, axis=(1, 2))
        gain = (energy.sum() + _TINY) / self._energy.sum() * (float(peak) / self._scale) ** 2
        values: Scores = {
            "misplaced_percent": self._misplaced(energy),
            "direction_deg": self._direction_error(energy),
            "covariance_percent": float(100 * covariance[self._active].mean()),
            "colouration_db": float(levels[self._active].std()),
            "sdr_db": self._signal_to_distortion(heard),
            "level_db": float(10 * np.log10(gain)),
        }
        for seat, ears in self._ears.items():
            found = cues(ears @ heard, self._bands)
            errors = cue_errors(found, self._cues[seat], self._bands.centres, self._active)
            values |= {f"{seat}_{name}": error for name, error in errors.items()}
        return Score(values, (energy.sum(axis=(0, 2)) / (energy.sum() + _TINY)).tolist())

    def _misplaced(self, energy: Array) -> float | None:
        """What is not in the right place is misplaced, so a gap in the output is too."""
        right = np.minimum(_shares(energy), _shares(self._energy)).sum(axis=1)
        return band_mean(100 * np.maximum(1 - right, 0), self._weights)

    def _direction_error(self, energy: Array) -> float | None:
        heard, true = (_shares(e).swapaxes(1, 2) @ self._directions for e in (energy, self._energy))
        across = np.linalg.norm(np.cross(heard, true), axis=2)
        angle = np.degrees(np.arctan2(across, (heard * true).sum(axis=2)))
        angle[~heard.any(axis=2)] = 90  # silence points nowhere, which is no better than chance
        # A short energy vector has no direction to get right.
        return band_mean(angle, self._weights * np.linalg.norm(true, axis=2))

    def _field_covariances(self, feeds: Array) -> Array:
        """Per band, of the N3D field at the centre, with unit trace."""
        encoder = harmonics(ORDER, self._directions) * n3d_scale(ORDER)[:, None]
        between_feeds = self._bands.sums(feeds @ feeds.conj().swapaxes(1, 2)).real
        field = encoder @ between_feeds @ encoder.T
        return field / (np.trace(field, axis1=1, axis2=2)[:, None, None] + _TINY)

    def _signal_to_distortion(self, heard: Array) -> float:
        """One filter for all loudspeakers is forgiven: colouration already counts that."""
        true = self._spectra
        cross = (heard * true.conj()).sum(axis=(1, 2), dtype=complex)
        gains = cross / (power(true).sum(axis=(1, 2), dtype=float) + _TINY)
        signal = true * gains.astype(np.complex64)[:, None, None]
        ratio = power(signal).sum(dtype=float) / (power(heard - signal).sum(dtype=float) + _TINY)
        return float(np.clip(10 * np.log10(ratio + _TINY), -SDR_LIMIT_DB, SDR_LIMIT_DB))


def _shares(energy: Array) -> Array:
    return energy / (energy.sum(axis=1, keepdims=True) + _TINY)
