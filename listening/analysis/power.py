"""The power of a two-sided paired t test, and the panel that it needs (BS.1534-3, 9.2)."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .comparisons import Contrast
from .study import ALPHA

WANTED_POWER = 0.8
_MOST_LISTENERS = 1_000_000


def power(effect_size: float, listeners: int, alpha: float = ALPHA) -> float:
    critical = stats.t.isf(alpha / 2, listeners - 1)
    shift = min(abs(effect_size) * math.sqrt(listeners), 1e4)  # scipy gives NaN far beyond this
    return float(stats.nct.sf(critical, listeners - 1, [shift, -shift]).sum().clip(0, 1))


def listeners_needed(effect_size: float, alpha: float = ALPHA) -> int | None:
    sizes = range(2, _MOST_LISTENERS)
    index = bisect.bisect(sizes, False, key=lambda n: power(effect_size, n, alpha) >= WANTED_POWER)
    return sizes[index] if index < len(sizes) else None


@dataclass
class SampleSize:
    difference: float  # that the test should detect
    sd: float  # of listeners' differences: the median over the comparisons
    effect_size: float
    listeners: int
    power: float  # with those listeners
    needed: int | None
    comparisons: int
    needed_for_all: int | None  # at the level divided among the comparisons


def estimate_sample_size(contrasts: Sequence[Contrast], difference: float) -> SampleSize | None:
    usable = [contrast for contrast in contrasts if math.isfinite(contrast.tests["t"].p)]
    if not usable:
        return None
    sd = float(np.median([contrast.sd for contrast in usable]))
    n, size = int(np.median([contrast.tests["t"].n for contrast in usable])), difference / sd
    needed, for_all = listeners_needed(size), listeners_needed(size, ALPHA / len(usable))
    return SampleSize(difference, sd, size, n, power(size, n), needed, len(usable), for_all)
