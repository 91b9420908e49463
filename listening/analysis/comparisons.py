"""Contrasts between conditions, and rank tests, each family corrected by Hochberg's method."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...dsp.errors import EsferaError, suggest
from .descriptive import UNKNOWN, Interval, t_interval, varies
from .panel import Panel, mean_of_present, natural
from .resampling import permutation_p
from .study import Plan, Rating, grouped

MOST_CONDITIONS_PAIRED = 16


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


def _settled(values: np.ndarray) -> np.ndarray:
    """Means that are equal must tie in rank, whatever order they were added in."""
    return values.round(9)


def signed_rank(subject: str, differences: np.ndarray) -> Test:
    """Wilcoxon's test. Zeros are dropped; the effect size is the rank-biserial correlation."""
    values = _settled(differences)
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
    statistic, p = stats.friedmanchisquare(*_settled(means).T)
    size = float(statistic) / (n * (k - 1))
    return Test("condition", "friedman", n, float(statistic), float(p), (k - 1,), size)


def independent_ranks(subject: str, samples: Sequence[np.ndarray]) -> Test | None:
    """Mann-Whitney with the rank-biserial correlation, or Kruskal-Wallis with epsilon squared."""
    samples = [_settled(s[np.isfinite(s)]) for s in samples if np.isfinite(s).any()]
    n = sum(map(len, samples))
    if len(samples) < 2 or not varies(np.concatenate(samples)):
        return None
    if len(samples) == 2:
        u, p = map(float, stats.mannwhitneyu(*samples))
        return Test(subject, "mann-whitney", n, u, p, (), 2 * u / math.prod(map(len, samples)) - 1)
    h, p = map(float, stats.kruskal(*samples))
    return Test(subject, "kruskal-wallis", n, h, p, (len(samples) - 1,), h / (n - 1))


@dataclass
class Contrast:
    """The mean of some conditions less the mean of others, with one value for each listener."""

    first: list[str]
    second: list[str]  # none to compare with zero
    difference: float
    sd: float
    ci95: Interval
    tests: dict[str, Test]  # t (with Cohen's dz), wilcoxon, sign and permutation

    @property
    def name(self) -> str:
        return f"{', '.join(self.first)} vs {', '.join(self.second) or '0'}"


def _contrast(panel: Panel, first: list[str], second: list[str]) -> Contrast | None:
    means = panel.matched_means([panel.conditions.index(name) for name in first + second])
    if (n := len(means)) < 2:
        return None
    values = means[:, : len(first)].mean(1) - (means[:, len(first) :].mean(1) if second else 0)
    values = _settled(values)
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    contrast = Contrast(first, second, mean, sd, UNKNOWN, {})
    t = size = p = math.nan
    if varies(values):
        size, t = mean / sd, mean / sd * math.sqrt(n)
        p = 2 * float(stats.t.sf(abs(t), n - 1))
        contrast.ci95 = t_interval(mean, sd / math.sqrt(n), n - 1)
    above, decided = int((values > 0).sum()), int((values != 0).sum())
    sign_p = min(1.0, 2 * float(stats.binom.cdf(min(above, decided - above), decided, 0.5)))
    contrast.tests = {
        "t": Test(contrast.name, "t", n, t, p, (n - 1,), size),
        "wilcoxon": signed_rank(contrast.name, values),
        "sign": Test(contrast.name, "sign", decided, above, sign_p),
    }
    return contrast


def contrast_family(panel: Panel, sides: Sequence[tuple[list[str], list[str]]]) -> list[Contrast]:
    family = [contrast for pair in sides if (contrast := _contrast(panel, *pair))]
    for kind in ("t", "wilcoxon", "sign"):
        corrected([contrast.tests[kind] for contrast in family])
    return family


def compare_pairs(
    panel: Panel, ratings: Sequence[Rating], reference: str | None, plan: Plan
) -> list[Contrast]:
    """Every pair, or with many conditions only each against the reference."""
    pairs = list(itertools.combinations(panel.conditions, 2))
    if len(panel.conditions) > MOST_CONDITIONS_PAIRED:
        pairs = [pair for pair in pairs if reference in pair]
    family = contrast_family(panel, [([first], [second]) for first, second in pairs])
    given = grouped(ratings, lambda rating: rating.condition)
    for contrast in family:
        both = given[contrast.first[0]], given[contrast.second[0]]
        shared = set.intersection(*({(r.item, r.playback) for r in side} for side in both))
        first, second = (
            np.array([r.score for r in side if (r.item, r.playback) in shared]) for side in both
        )
        contrast.tests["permutation"] = Test(
            contrast.name,
            "permutation",
            len(first) + len(second),
            float(np.median(first) - np.median(second)),
            permutation_p(first, second, plan.resamples, plan.seed),
        )
    corrected([contrast.tests["permutation"] for contrast in family])
    return family


def parse_contrast(text: str, conditions: Sequence[str]) -> tuple[list[str], list[str]]:
    """From `new vs old1, old2`."""
    spelt = {name.casefold(): name for name in conditions} | {name: name for name in conditions}

    def side(words: str) -> list[str]:
        whole = words.strip().casefold() in spelt
        names = [name.strip() for name in ([words] if whole else words.split(","))]
        return [spelt.get(name, spelt.get(name.casefold(), name)) for name in names]

    # A condition's own name may hold " vs ", so each place to cut is tried.
    cuts = re.finditer(r"\s+vs\.?\s+", text, re.IGNORECASE)
    readings = [(side(text[: cut.start()]), side(text[cut.end() :])) for cut in cuts]
    if not readings:
        raise EsferaError(f"--contrast {text}: there is no ' vs '. Write, say, 'new vs old1,old2'.")
    first, second = max(readings, key=lambda sides: {*sides[0], *sides[1]} <= set(conditions))
    for name in first + second:
        if name not in conditions:
            raise EsferaError(
                f"--contrast {text}: there is no condition '{name}'. {suggest(name, conditions)}"
            )
    if len({*first, *second}) < len(first + second):
        raise EsferaError(f"--contrast {text}: a condition is named twice. Remove one.")
    return first, second


def compare_groups(panel: Panel) -> tuple[list[Test], list[Test]]:
    """For each condition: all groups together, and where there are over two, each pair."""
    names, labels = natural(group for group in panel.groups if group), np.array(panel.groups)
    overall, pairs = [], []
    for condition, means in zip(panel.conditions, panel.listener_means().T, strict=True):
        overall.append(independent_ranks(condition, [means[labels == name] for name in names]))
        for a, b in itertools.combinations(names, 2) if len(names) > 2 else ():
            subject = f"{condition}: {a} vs {b}"
            pairs.append(independent_ranks(subject, [means[labels == a], means[labels == b]]))
    return corrected([t for t in overall if t]), corrected([t for t in pairs if t])


def compare_playbacks(panel: Panel) -> list[Test]:
    """For each condition: paired if most listeners heard both playbacks, else independent."""
    tests: list[Test | None] = []
    for a, b in itertools.combinations(range(len(panel.playbacks)), 2):
        for c, condition in enumerate(panel.conditions):
            subject = f"{condition}: {panel.playbacks[a]} vs {panel.playbacks[b]}"
            scores = panel.scores[..., c][:, [a, b]]
            scores = scores[..., np.isfinite(scores).any(0).all(0)]
            means = mean_of_present(scores, 2)
            differences = mean_of_present(scores[:, 0] - scores[:, 1], 1)
            both = np.isfinite(differences)
            if 2 * both.sum() > np.isfinite(means).any(1).sum():
                tests.append(signed_rank(subject, differences[both]))
            else:
                tests.append(independent_ranks(subject, list(means[~both].T)))
    return corrected([test for test in tests if test])
