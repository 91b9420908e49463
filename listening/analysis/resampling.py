"""Bootstrap intervals, and the permutation test of ITU-R BS.1534-3, Attachment 3."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .descriptive import UNKNOWN, Interval, scores_of
from .study import Rating

_BATCH_VALUES = 2_000_000


def _batches(resamples: int, width: int) -> Iterator[int]:
    size = max(1, _BATCH_VALUES // width)
    for done in range(0, resamples, size):
        yield min(size, resamples - done)


def _weighted_medians(levels: np.ndarray, below: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`below[level, listener]` counts ratings up to a level; each row of weights is a panel."""
    total = weights @ below[-1]
    middles = []
    for rank in ((total + 1) // 2, total // 2 + 1):
        low, high = np.zeros(len(total), int), np.full(len(total), len(levels) - 1)
        for _ in range(len(levels).bit_length()):
            probe = (low + high) // 2
            reached = np.einsum("ij,ij->i", below[probe], weights) >= rank
            low, high = np.where(reached, low, probe + 1), np.where(reached, probe, high)
        middles.append(levels[high])
    return (middles[0] + middles[1]) / 2


def bootstrap(ratings: Sequence[Rating], resamples: int, seed: int) -> tuple[Interval, Interval]:
    """95% percentile intervals of the mean and the median. Whole listeners are resampled."""
    names, who = np.unique([rating.listener for rating in ratings], return_inverse=True)
    if (listeners := len(names)) < 2:
        return UNKNOWN, UNKNOWN
    values = scores_of(ratings)
    levels, level = np.unique(values, return_inverse=True)
    below = np.zeros((len(levels), listeners), np.int32)
    np.add.at(below, (level, who), 1)
    np.cumsum(below, 0, out=below)
    sums, random = np.bincount(who, values), np.random.default_rng(seed)
    means, medians = [], []
    for size in _batches(resamples, listeners):
        drawn = random.integers(listeners, size=(size, listeners))
        drawn += listeners * np.arange(size)[:, None]
        weights = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
        means.append(weights @ sums / (weights @ below[-1]))
        medians.append(_weighted_medians(levels, below, weights))

    def interval(estimates: list[np.ndarray]) -> Interval:
        low, high = np.percentile(np.concatenate(estimates), (2.5, 97.5))
        return float(low), float(high)

    return interval(means), interval(medians)


def _medians(levels: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    below = counts.cumsum(1)
    lower, upper = ((below < rank).sum(1) for rank in ((size + 1) // 2, size // 2 + 1))
    return (levels[lower] + levels[upper]) / 2


def permutation_p(first: np.ndarray, second: np.ndarray, resamples: int, seed: int) -> float:
    """Two-sided, for the difference of medians when the pooled ratings are dealt out again.

    A deal that equals the observed difference counts as reaching it. Ratings tie often, and
    counting only larger ones would make two identical samples differ significantly.
    """
    observed = abs(np.median(first) - np.median(second))
    if observed == 0:
        return 1.0
    pooled = np.sort(np.concatenate([first, second]))
    # Only ranks near the middle can become a median, so the tails beyond eight standard
    # deviations are merged, and a deal is just how many of each value the first sample gets.
    smaller, larger = sorted((len(first), len(second)))
    reach, middle = math.ceil(4 * math.sqrt(len(pooled) * larger / smaller)), len(pooled) // 2
    ends = pooled[max(middle - reach, 0)], pooled[min(middle + reach, len(pooled) - 1)]
    levels, counts = np.unique(pooled.clip(*ends), return_counts=True)
    random, reached = np.random.default_rng(seed), 0
    for size in _batches(resamples, len(levels)):
        dealt = random.multivariate_hypergeometric(counts, len(first), size)
        gap = _medians(levels, dealt, len(first)) - _medians(levels, counts - dealt, len(second))
        reached += int((np.abs(gap) >= observed - 1e-9).sum())
    return (reached + 1) / (resamples + 1)
