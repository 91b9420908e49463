"""The result of a test, Hochberg's correction, and the tests that assume no distribution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .descriptive import varies


@dataclass
class Test:
    subject: str
    test: str
    n: int
    statistic: float
    p: float  # two-sided
    df: tuple[float, ...] = ()
    effect_size: float = math.nan
    p_hochberg: float = math.nan


def hochberg(p_values: Sequence[float]) -> list[float]:
    """The least family-wise level at which each is significant. NaN is no test, and stays NaN."""
    p = np.array(p_values, float)
    falling = np.argsort(-p)[: np.isfinite(p).sum()]
    p[falling] = np.minimum.accumulate(p[falling] * np.arange(1, len(falling) + 1))
    return p.tolist()


def corrected(family: list[Test]) -> list[Test]:
    for test, p in zip(family, hochberg([test.p for test in family]), strict=True):
        test.p_hochberg = p
    return family


def settled(values: np.ndarray) -> np.ndarray:
    """Means that are equal must tie in rank, whatever order they were added in."""
    return values.round(9)


def at_least(hits: int, trials: int) -> float:
    """The chance of so many heads, or more, from a fair coin."""
    return float(special.bdtr(trials - hits, trials, 0.5)) if hits else 1.0


def sign_p(hits: int, trials: int) -> float:
    """The two-sided binomial test against one half."""
    return min(1.0, 2 * at_least(max(hits, trials - hits), trials))


def signed_rank(subject: str, differences: np.ndarray) -> Test:
    """Wilcoxon's test. Zeros are dropped; the effect size is the rank-biserial correlation."""
    values = settled(differences)
    values = values[values != 0]
    n, ranks = len(values), stats.rankdata(np.abs(values))
    if not n:
        return Test(subject, "wilcoxon", 0, 0.0, 1.0 if len(differences) else math.nan)
    positive, total = float(ranks[values > 0].sum()), float(ranks.sum())
    smaller = min(positive, total - positive)
    if n > 100:
        p = float(stats.wilcoxon(values, method="asymptotic").pvalue)
    else:
        # Ratings tie often, and scipy's exact test does not allow for ties. This one does.
        chances = np.zeros(round(2 * total) + 1)
        chances[0] = 1
        for rank in (2 * ranks).astype(int):
            chances = (chances + np.roll(chances, rank)) / 2
        p = min(1.0, 2 * float(chances[: round(2 * smaller) + 1].sum()))
    return Test(subject, "wilcoxon", n, smaller, p, (), 2 * positive / total - 1)


def friedman(means: np.ndarray) -> Test | None:
    """Of (listener, condition). The effect size is Kendall's W."""
    n, k = means.shape
    if k < 3 or not any(map(varies, means)):
        return None
    statistic, p = stats.friedmanchisquare(*settled(means).T)
    size = float(statistic) / (n * (k - 1))
    return Test("condition", "friedman", n, float(statistic), float(p), (k - 1,), size)


def independent_ranks(subject: str, samples: Sequence[np.ndarray]) -> Test | None:
    """Mann-Whitney with the rank-biserial correlation, or Kruskal-Wallis with epsilon squared."""
    samples = [settled(s[np.isfinite(s)]) for s in samples if np.isfinite(s).any()]
    n = sum(map(len, samples))
    if len(samples) < 2 or not varies(np.concatenate(samples)):
        return None
    if len(samples) == 2:
        u, p = map(float, stats.mannwhitneyu(*samples))
        return Test(subject, "mann-whitney", n, u, p, (), 2 * u / math.prod(map(len, samples)) - 1)
    h, p = map(float, stats.kruskal(*samples))
    return Test(subject, "kruskal-wallis", n, h, p, (len(samples) - 1,), h / (n - 1))
