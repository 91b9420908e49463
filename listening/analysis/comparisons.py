"""Comparisons of conditions, groups and playbacks, each family corrected by Hochberg's method."""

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
from .panel import Panel, mean_of_present
from .resampling import permutation_p
from .significance import Test, corrected, independent_ranks, settled, sign_p, signed_rank
from .study import Plan, Rating, grouped, natural

MOST_CONDITIONS_PAIRED = 16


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
    values = settled(values)
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    contrast = Contrast(first, second, mean, sd, UNKNOWN, {})
    t = size = p = math.nan
    if varies(values):
        size, t = mean / sd, mean / sd * math.sqrt(n)
        p = 2 * float(stats.t.sf(abs(t), n - 1))
        contrast.ci95 = t_interval(mean, sd / math.sqrt(n), n - 1)
    above, decided = int((values > 0).sum()), int((values != 0).sum())
    contrast.tests = {
        "t": Test(contrast.name, "t", n, t, p, (n - 1,), size),
        "wilcoxon": signed_rank(contrast.name, values),
        "sign": Test(contrast.name, "sign", decided, above, sign_p(above, decided)),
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
