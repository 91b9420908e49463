"""Exact binomial tests for ABX, forced choice and finding the hidden reference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import stats

from .comparisons import hochberg
from .descriptive import UNKNOWN, Interval
from .panel import natural
from .study import Choice, grouped


@dataclass
class Tally:
    condition: str
    level: str  # the item, listener, group or playback; empty for all together
    preferred: str  # what `hits` chose; empty where they are correct answers
    hits: int
    trials: int
    undecided: int
    share: float = math.nan
    ci95: Interval = UNKNOWN  # Clopper-Pearson
    p: float = math.nan  # one-sided for correct answers, two-sided for a preference
    p_two_sided: float = math.nan
    p_hochberg: float = math.nan


def _tally(choices: Sequence[Choice], level: str) -> Tally:
    hits = sum(choice.hit is True for choice in choices)
    trials = sum(choice.hit is not None for choice in choices)
    first = choices[0]
    tally = Tally(first.condition, level, first.preferred, hits, trials, len(choices) - trials)
    if trials:
        result = stats.binomtest(hits, trials)
        low, high = result.proportion_ci()
        tally.share, tally.ci95 = hits / trials, (float(low), float(high))
        tally.p = tally.p_two_sided = float(result.pvalue)
        if not tally.preferred:
            tally.p = float(stats.binom.sf(hits - 1, trials, 0.5))
    return tally


def count_choices(choices: Sequence[Choice]) -> dict[str, list[Tally]]:
    """For each pair in all, and by each factor that has several levels. Each list is a family."""
    families = {}
    for factor in ("condition", "item", "group", "playback", "listener"):
        levels = {c: "" if factor == "condition" else getattr(c, factor) for c in choices}
        if not choices or (factor != "condition" and len(set(levels.values())) < 2):
            continue
        cells = grouped(choices, lambda c: (c.condition, levels[c]))  # noqa: B023
        names, order = natural(c.condition for c in choices), natural(levels.values())
        family = [_tally(cells[n, v], v) for n in names for v in order if (n, v) in cells]
        for tally, p in zip(family, hochberg([tally.p for tally in family]), strict=True):
            tally.p_hochberg = p
        families[factor] = family
    return families
