"""Summaries of ratings, by the definitions of ITU-R BS.1534-3 and BS.1284-2."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .study import Rating, grouped

BIMODAL_ABOVE = 5 / 9
Interval = tuple[float, float]
UNKNOWN: Interval = (math.nan, math.nan)


@dataclass
class Summary:
    """NaN stands for what the ratings are too few or too alike to give."""

    n: int = 0
    listeners: int = 0
    mean: float = math.nan
    sd: float = math.nan
    median: float = math.nan
    q1: float = math.nan
    q3: float = math.nan
    iqr: float = math.nan
    mean_absolute_deviation: float = math.nan  # from the median
    ci95: Interval = UNKNOWN  # of the mean, with the listener as the unit
    ci95_pooled: Interval = UNKNOWN  # of the mean, as if all ratings were independent
    bootstrap_mean: Interval = UNKNOWN
    bootstrap_median: Interval = UNKNOWN
    skewness: float = math.nan
    excess_kurtosis: float = math.nan
    bimodality: float = math.nan


def scores_of(ratings: Sequence[Rating]) -> np.ndarray:
    return np.array([rating.score for rating in ratings], float)


def quartiles(values: np.ndarray) -> tuple[float, float, float]:
    """Medians of the lower half, the whole and the upper half. An odd middle is in both halves."""
    ordered, half = np.sort(values), (len(values) + 1) // 2

    def median(part: np.ndarray) -> float:
        return float(part[(len(part) - 1) // 2] + part[len(part) // 2]) / 2

    return median(ordered[:half]), median(ordered), median(ordered[-half:])


def fences(values: np.ndarray) -> Interval:
    q1, _, q3 = quartiles(values)
    return round(q1 - 1.5 * (q3 - q1), 9), round(q3 + 1.5 * (q3 - q1), 9)


def outlying(values: np.ndarray) -> np.ndarray:
    """Whether each is beyond a fence by more than rounding."""
    low, high = fences(values)
    return (values < low - 1e-8) | (values > high + 1e-8)


def varies(values: np.ndarray) -> bool:
    """By more than rounding."""
    return len(values) > 1 and bool(np.ptp(values) > 1e-9 * max(1.0, np.abs(values).max()))


def shape(values: np.ndarray) -> tuple[float, float, float]:
    """Skewness and excess kurtosis, corrected for the sample's size, and bimodality b."""
    n = len(values)
    if n < 4 or not varies(values):
        return math.nan, math.nan, math.nan
    z = (values - values.mean()) / values.std(ddof=1)
    normal = 3 * (n - 1) ** 2 / ((n - 2) * (n - 3))
    skewness = n / ((n - 1) * (n - 2)) * float((z**3).sum())
    kurtosis = n * (n + 1) / ((n - 1) * (n - 2) * (n - 3)) * float((z**4).sum()) - normal
    return skewness, kurtosis, (skewness**2 + 1) / (kurtosis + normal)


def t_interval(centre: float, error: float, freedom: int) -> Interval:
    half = float(special.stdtrit(freedom, 0.975)) * error
    return centre - half, centre + half


def summarize(ratings: Sequence[Rating]) -> Summary:
    if not ratings:
        return Summary()
    values = scores_of(ratings)
    _, who = np.unique([rating.listener for rating in ratings], return_inverse=True)
    n, listeners, mean = len(values), int(who.max()) + 1, float(values.mean())
    q1, median, q3 = quartiles(values)
    mad = float(np.abs(values - median).mean())
    summary = Summary(n, listeners, mean, math.nan, median, q1, q3, q3 - q1, mad)
    summary.skewness, summary.excess_kurtosis, summary.bimodality = shape(values)
    if n > 1:
        summary.sd = float(values.std(ddof=1))
        summary.ci95_pooled = t_interval(mean, summary.sd / math.sqrt(n), n - 1)
    if listeners > 1:
        # The cluster-robust error. With equal counts it is that of the listeners' means.
        totals = np.bincount(who, values - mean)
        error = math.sqrt(listeners / (listeners - 1) * (totals @ totals)) / n
        summary.ci95 = t_interval(mean, error, listeners - 1)
    return summary


class Outlier(NamedTuple):
    rating: Rating
    fences: Interval


def find_outliers(ratings: Sequence[Rating]) -> list[Outlier]:
    """Beyond 1.5 interquartile ranges from the quartiles of their condition and item."""
    found = []
    for cell in grouped(ratings, lambda r: (r.playback, r.item, r.condition)).values():
        values = scores_of(cell)
        ends = fences(values)
        found += [Outlier(cell[i], ends) for i in np.flatnonzero(outlying(values))]
    return found


def normalize(ratings: Sequence[Rating]) -> list[Rating]:
    """BS.1284-2, equation 1: each listener gets the mean and deviation of the whole session.

    Each playback counts as a session. A listener who gave one score throughout gets its mean.
    """
    result = list(ratings)
    values = scores_of(ratings)
    for session in grouped(range(len(ratings)), lambda i: ratings[i].playback).values():
        mean = values[session].mean()
        deviation = values[session].std(ddof=1) if len(session) > 1 else 0.0
        for own in grouped(session, lambda i: ratings[i].listener).values():
            given = values[own]
            z = (given - given.mean()) / given.std(ddof=1) if varies(given) else 0 * given
            for index, score in zip(own, z * deviation + mean, strict=True):
                result[index] = ratings[index]._replace(score=float(score))
    return result
