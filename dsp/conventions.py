"""Ambisonic conventions as matrices to ACN/SN3D."""

from __future__ import annotations

import numpy as np

from .harmonics import MAX_ORDER, channel_count, n3d_scale
from .native.arrays import Array

_FUMA_LETTERS = "WXYZRSTUVKLMNOPQ"
# For each FuMa channel: its ACN number, and the factor to SN3D.
_FUMA_ACN = (0, 3, 1, 2, 6, 7, 5, 8, 4, 12, 13, 11, 14, 10, 15, 9)
_FUMA_GAINS = np.sqrt([2, 1, 1, 1, 1, *[3 / 4] * 4, 1, *np.repeat([32 / 45, 5 / 9, 5 / 8], 2)])
_FUMA_SETS = "W WXY WXYZ WXYUV WXYZUV WXYUVPQ WXYZUVPQ WXYZRSTUV WXYZRSTUVPQ " + _FUMA_LETTERS
_FUMA = {len(letters): letters for letters in _FUMA_SETS.split()}
_ACN_COUNTS = (3, *map(channel_count, range(1, MAX_ORDER + 1)))

COUNTS = {"ambix": _ACN_COUNTS, "n3d": _ACN_COUNTS, "fuma": tuple(_FUMA)}
"""The numbers of channels that each convention can have. Three are horizontal first order."""


def to_ambix(convention: str, channels: int) -> Array:
    """Shape (full set, channels). What a mixed order leaves out stays zero."""
    if convention == "fuma":
        stored = [_FUMA_LETTERS.index(letter) for letter in _FUMA[channels]]
        rows, gains = np.take(_FUMA_ACN, stored), _FUMA_GAINS[stored]
    else:
        rows = np.array([0, 1, 3]) if channels == 3 else np.arange(channels)
        gains = 1 / n3d_scale(MAX_ORDER)[rows] if convention == "n3d" else np.ones(channels)
    return np.eye(channel_count(max(int(np.sqrt(rows.max())), 1)))[:, rows] * gains
