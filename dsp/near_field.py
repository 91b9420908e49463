"""Compensates the curved wavefronts of loudspeakers at a finite distance (Daniel 2003)."""

from __future__ import annotations

import numpy as np

from .harmonics import degrees_of
from .native.arrays import Array

SPEED_OF_SOUND = 343.0
PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)
"""A biquad that changes nothing."""


def near_field_filters(order: int, radius: float, rate: float) -> Array:
    """Biquads (channels, sections, 6) that undo the bass lift which nearness gives each degree."""
    from scipy import signal

    filters = np.tile(PASS_THROUGH, (order + 1, (order + 1) // 2, 1))
    for degree in range(1, order + 1):
        # A point source's radial term has the zeros that a Bessel low-pass has as poles.
        poles = signal.besselap(degree, norm="delay")[1] * SPEED_OF_SOUND / radius
        sections = signal.zpk2sos(*signal.bilinear_zpk(np.zeros(degree), poles, 1.0, rate))
        filters[degree, : len(sections)] = sections
    return filters[degrees_of(order)]
