"""Repeated-measures analysis of variance, by ITU-R BS.1534-3, Attachment 4.

Each within-listener effect is a set of orthonormal contrasts of a listener's ratings. Those are
tested in a linear model with one mean for each group, and sums of squares of type III.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

HUYNH_FELDT, MULTIVARIATE, APPROXIMATION = "huynh-feldt", "multivariate", "general-approximation"
UNIVARIATE = "univariate"  # one contrast, so there is no sphericity to correct for


class FTest(NamedTuple):
    F: float
    df1: float
    df2: float
    p: float


def f_test(ratio: float, df1: float, df2: float) -> FTest:
    return FTest(float(ratio), float(df1), float(df2), float(special.fdtrc(df1, df2, ratio)))


@dataclass
class Effect:
    """F, df1, df2 and p are univariate: p has both degrees of freedom times epsilon_hf."""

    F: float = math.nan
    df1: float = math.nan
    df2: float = math.nan
    epsilon_gg: float = math.nan
    epsilon_hf: float = math.nan
    p: float = math.nan
    partial_eta_squared: float = math.nan
    generalized_eta_squared: float = math.nan
    multivariate: FTest | None = None
    method: str | None = None  # the test that the standard prescribes for these data
    prescribed: FTest | None = None  # and its result


class Anova(NamedTuple):
    effects: dict[str, Effect]  # named like condition and condition:item
    r_squared: float
    residuals: np.ndarray


def _subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def _contrasts(levels: int, tested: bool) -> np.ndarray:
    """Orthonormal rows: the differences between levels, or else their average."""
    return linalg.helmert(levels) if tested else np.full((1, levels), levels**-0.5)


def is_balanced(sizes: Sequence[int] | np.ndarray) -> bool:
    return bool(10 * max(sizes) <= 11 * min(sizes))


class _Stratum:
    """One within-listener effect's contrasts: their group means, and what those leave over."""

    def __init__(self, values: np.ndarray, cell: np.ndarray) -> None:
        self.sizes = np.bincount(cell)
        self.means = np.array([values[cell == j].mean(0) for j in range(len(self.sizes))])
        self.residuals, self.cell = values - self.means[cell], cell
        self.width, self.freedom = values.shape[1], len(values) - len(self.sizes)
        self.error = float((self.residuals**2).sum())
        # Traces of products of covariances, without forming the (possibly huge) covariances.
        member = np.eye(len(self.sizes))[cell]
        self.products = member.T @ (self.residuals @ self.residuals.T) ** 2 @ member

    def epsilons(self) -> tuple[float, float]:
        """Greenhouse-Geisser, and Huynh-Feldt with Lecoutre's correction for groups."""
        rank = self.error**2 / self.products.sum()
        room = self.freedom - rank
        corrected = ((self.freedom + 1) * rank - 2) / room if room > 1e-9 else math.inf
        return rank / self.width, min(1.0, max(corrected, 1.0) / self.width)

    def multivariate(self, form: np.ndarray, df: int) -> FTest | None:
        """Pillai's trace, which is Hotelling's exact test when `df` is 1."""
        if (
            self.freedom < self.width
            or np.linalg.matrix_rank(self.residuals, rtol=1e-6) < self.width
        ):
            return None
        hypothesis = self.means.T @ form @ self.means
        trace = np.trace(
            np.linalg.solve(hypothesis + self.residuals.T @ self.residuals, hypothesis)
        )
        s = min(self.width, df)
        df1, df2 = self.width * df, s * (self.freedom - self.width + s)
        return f_test(trace / max(s - trace, 1e-15) * df2 / df1, df1, df2)

    def approximation(self, form: np.ndarray, df: int, square_sum: float) -> FTest | None:
        """For groups that differ in size and covariance, after Huynh's general approximation.

        The sum of squares is divided by its expectation under each group's own covariance, and
        the degrees of freedom match the variances of both, from unbiased estimates of the traces.
        """
        if self.sizes.min() < 3:
            return None
        v = self.sizes - 1.0
        traces = np.bincount(self.cell, (self.residuals**2).sum(1)) / v
        products, squares = self.products / np.outer(v, v), np.outer(traces, traces)
        own, unbias = products.diagonal().copy(), v / ((v + 2) * (v - 1))
        np.fill_diagonal(products, unbias * np.maximum(v * own - traces**2, 1e-12 * traces**2))
        np.fill_diagonal(squares, unbias * ((v + 1) * traces**2 - 2 * own))
        weights = form.diagonal() / self.sizes
        expected_squared = weights @ squares @ weights
        df1 = expected_squared / (form**2 / np.outer(self.sizes, self.sizes) * products).sum()
        df2 = expected_squared / (weights**2 * products.diagonal() / v).sum()
        return f_test(
            square_sum / (weights @ traces),
            np.clip(df1, 1, self.width * df),
            np.clip(df2, 1, self.width * self.freedom),
        )


def _effect(stratum: _Stratum, rows: np.ndarray, most_levels: int, all_error: float) -> Effect:
    form = rows.T @ np.linalg.solve(rows / stratum.sizes @ rows.T, rows)
    square_sum = max(float((stratum.means * (form @ stratum.means)).sum()), 0.0)
    df1, df2 = stratum.width * len(rows), stratum.width * stratum.freedom
    ratio = square_sum / df1 / (stratum.error / df2)
    greenhouse, huynh = stratum.epsilons()
    corrected = f_test(ratio, df1 * huynh, df2 * huynh)
    multivariate = stratum.multivariate(form, len(rows)) if stratum.width > 1 else None
    method, prescribed = HUYNH_FELDT if stratum.width > 1 else UNIVARIATE, corrected
    if not is_balanced(stratum.sizes):
        if approximation := stratum.approximation(form, len(rows), square_sum):
            method, prescribed = APPROXIMATION, approximation
    elif multivariate and not (huynh > 0.85 and stratum.sizes.sum() < most_levels + 30):
        method, prescribed = MULTIVARIATE, multivariate
    partial, generalized = (square_sum / (square_sum + e) for e in (stratum.error, all_error))
    return Effect(
        ratio,
        df1,
        df2,
        greenhouse,
        huynh,
        corrected.p,
        partial,
        generalized,
        multivariate,
        method,
        prescribed,
    )


def repeated_measures(
    scores: np.ndarray, within: Sequence[str], between: Mapping[str, Sequence[str]] | None = None
) -> Anova:
    """`scores` has an axis of listeners and one for each name in `within`, and no gaps.

    `between` gives each listener's level of each factor. Every combination of levels needs a
    listener, and one of them two. An effect on which all listeners agree exactly stays empty.
    """
    cell, counts = np.zeros(len(scores), int), {}
    for name, labels in (between or {}).items():
        levels, level = np.unique(labels, return_inverse=True)
        cell, counts[name] = cell * len(levels) + level, len(levels)
    means = np.array([scores[cell == j].mean(0) for j in range(cell.max() + 1)])
    residuals = scores - means[cell]
    all_error, total = float((residuals**2).sum()), float(((scores - scores.mean()) ** 2).sum())
    effects = {}
    for inside in _subsets([n for n, k in zip(within, scores.shape[1:], strict=True) if k > 1]):
        values = scores
        for name in within:
            values = np.tensordot(values, _contrasts(values.shape[1], name in inside), (1, 1))
        stratum = _Stratum(values.reshape(len(scores), -1), cell)
        testable = stratum.error > 1e-18 * float((scores**2).sum())
        for across in _subsets(list(counts)):
            if inside or across:
                parts = [_contrasts(levels, name in across) for name, levels in counts.items()]
                rows = functools.reduce(np.kron, parts) if parts else np.ones((1, 1))
                effects[":".join(inside + across)] = (
                    _effect(stratum, rows, max(scores.shape[1:]), all_error)
                    if testable
                    else Effect()
                )
    ordered = dict(
        sorted(effects.items(), key=lambda e: (e[0].count(":"), e[0].split(":")[0] not in within))
    )
    return Anova(ordered, 1 - all_error / total if total else math.nan, residuals)
