"""Checks of what the analysis of variance assumes (BS.1534-3, 9.3.3 and Attachment 4, 2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from .descriptive import shape, varies
from .panel import Panel, mean_of_present


@dataclass
class Normality:
    """Of the residuals. A cell is one condition with one item."""

    cells: int  # whose residuals vary
    cells_skewed: int  # beyond 0.5
    cells_very_skewed: int  # beyond 1
    skewness: float
    excess_kurtosis: float
    shapiro_p: float
    mardia_skewness: float = math.nan  # these four are of the contrasts between conditions
    mardia_skewness_p: float = math.nan
    mardia_kurtosis: float = math.nan
    mardia_kurtosis_p: float = math.nan


def mardia(values: np.ndarray) -> tuple[float, float, float, float]:
    """Multivariate skewness and kurtosis of (listener, variable), each with its asymptotic p."""
    n, width = values.shape
    centred = values - values.mean(0)
    if not width or n < width + 2 or np.linalg.matrix_rank(centred, tol=1e-6) < width:
        return math.nan, math.nan, math.nan, math.nan
    distances = centred @ np.linalg.solve(centred.T @ centred / n, centred.T)
    skewness, kurtosis = float((distances**3).mean()), float((distances.diagonal() ** 2).mean())
    z = (kurtosis - width * (width + 2)) / math.sqrt(8 * width * (width + 2) / n)
    skewness_p = stats.chi2.sf(n * skewness / 6, width * (width + 1) * (width + 2) / 6)
    return skewness, float(skewness_p), kurtosis, float(2 * stats.norm.sf(abs(z)))


def check_normality(residuals: np.ndarray) -> Normality:
    """`residuals` is (listener, condition, ...)."""
    skews = np.abs([shape(cell)[0] for cell in residuals.reshape(len(residuals), -1).T])
    pooled = residuals.ravel()
    # Shapiro and Wilk's p is only known up to 5000 values.
    sample = np.random.default_rng(0).permutation(pooled)[:5000]
    shapiro = (
        float(stats.shapiro(sample).pvalue) if len(sample) > 3 and varies(sample) else math.nan
    )
    by_condition = residuals.reshape(*residuals.shape[:2], -1).mean(2)
    return Normality(
        int(np.isfinite(skews).sum()),
        int((skews > 0.5).sum()),
        int((skews > 1).sum()),
        *shape(pooled)[:2],
        shapiro,
        *mardia(by_condition @ linalg.helmert(by_condition.shape[1]).T),
    )


def brown_forsythe_p(values: np.ndarray, labels: Sequence[str]) -> float:
    """Whether groups of listeners differ in variance."""
    groups = [values[np.array(labels) == label] for label in sorted(set(labels))]
    if len(groups) < 2 or not any(varies(np.abs(g - np.median(g))) for g in groups):
        return math.nan
    return float(stats.levene(*groups, center="median").pvalue)


def cronbach_alpha(panel: Panel) -> float:
    """How far listeners use one scale, over the stimuli that all of them rated."""
    scores = panel.scores.reshape(len(panel.listeners), -1)
    scores = scores[:, np.isfinite(scores).all(0)]
    if (n := len(scores)) < 2 or not varies(scores.sum(0)):
        return math.nan
    return float(n / (n - 1) * (1 - scores.var(1, ddof=1).sum() / scores.sum(0).var(ddof=1)))


def agreement(panel: Panel) -> dict[str, float]:
    """The correlation of each listener's ratings with the mean of all the others."""
    scores = panel.scores.reshape(len(panel.listeners), -1)
    counts, means = np.isfinite(scores).sum(0), mean_of_present(scores, 0)
    correlations = {}
    for listener, own in zip(panel.listeners, scores, strict=True):
        shared = np.isfinite(own) & (counts > 1)
        others = (means[shared] * counts[shared] - own[shared]) / (counts[shared] - 1)
        usable = shared.sum() > 2 and varies(own[shared]) and varies(others)
        correlations[listener] = float(np.corrcoef(own[shared], others)[0, 1] if usable else np.nan)
    return correlations
