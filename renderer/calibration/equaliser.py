"""Gentle equalisation: one broad peaking filter per octave."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...dsp.native.arrays import Array
from ...dsp.settings import Number, Settings, setting
from ...dsp.sound_level import sections_power

BANDS = 1000 * 10 ** (np.arange(-16, 13) / 10)
"""Centres of the third-octave bands in which responses are given: 25 Hz to 16 kHz."""
MOST_CUT_DB = 6.0
_CENTRES = (125, 250, 500, 1000, 2000, 4000, 8000)
_FITTED = (BANDS > 95) & (BANDS < 10_500)
_Q = 1.2
_STIFFNESS = 0.3  # keeps neighbouring filters from working against each other


class Peak(Settings):
    frequency_hz: Number = setting(..., "Centre", 20, 20_000, "Hz")
    gain_db: Number = setting(..., "At the centre", -12, 6, "dB")
    q: Number = setting(_Q, "Sharpness", 0.1, 10)


def peak_sections(peaks: Sequence[Peak], rate: int) -> tuple[tuple[float, ...], ...]:
    """Biquads in scipy's "sos" form. Peaks above what the rate can carry have nothing to act on."""
    sections = []
    for peak in peaks:
        if peak.frequency_hz < 0.48 * rate:
            turn, root = 2 * math.pi * peak.frequency_hz / rate, 10 ** (peak.gain_db / 40)
            width, middle = math.sin(turn) / (2 * peak.q), -2 * math.cos(turn)
            zeros, poles = ((1 + w, middle, 1 - w) for w in (width * root, width / root))
            sections.append(tuple(value / poles[0] for value in (*zeros, *poles)))
    return tuple(sections)


def curve_db(peaks: Sequence[Peak], frequencies: Array = BANDS, rate: int = 48_000) -> Array:
    return 10 * np.log10(sections_power(peak_sections(peaks, rate), frequencies, rate))


def flatten(response_db: Array, most_boost_db: float) -> tuple[Peak, ...]:
    """Filters that bring a response in `BANDS` towards flat. Together they keep to the limits."""
    from scipy.optimize import lsq_linear

    error = np.median(response_db[_FITTED]) - response_db[_FITTED]
    shapes = np.transpose([curve_db([Peak(frequency_hz=f, gain_db=1)])[_FITTED] for f in _CENTRES])
    gains = lsq_linear(
        np.vstack([shapes, _STIFFNESS * np.eye(len(_CENTRES))]),
        np.r_[np.clip(error, -MOST_CUT_DB, most_boost_db), np.zeros(len(_CENTRES))],
        (-MOST_CUT_DB, most_boost_db),
    ).x
    while True:
        peaks = tuple(
            Peak(frequency_hz=frequency, gain_db=round(gain, 1))
            for frequency, gain in zip(_CENTRES, gains.tolist(), strict=True)
            if abs(gain) >= 0.2
        )
        curve = curve_db(peaks, np.geomspace(50, 16_000, 200))
        if curve.max() > most_boost_db + 1e-6:
            gains[gains > 0] *= 0.95
        elif curve.min() < -MOST_CUT_DB:
            gains[gains < 0] *= 0.95
        else:
            return peaks
