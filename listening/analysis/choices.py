"""Exact binomial tests for ABX, forced choice and finding the hidden reference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from .descriptive import UNKNOWN, Interval
from .significance import at_least, hochberg, sign_p
from .study import Choice, natural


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
        misses = trials - hits
        low = float(special.betaincinv(hits, misses + 1, 0.025)) if hits else 0.0
        high = float(special.betaincinv(hits + 1, misses, 0.975)) if misses else 1.0
        tally.share, tally.ci95 = hits / trials, (low, high)
        tally.p_two_sided = sign_p(hits, trials)
        tally.p = tally.p_two_sided if tally.preferred else at_least(hits, trials)
    return tally


def count_choices(choices: Sequence[Choice]) -> dict[str, list[Tally]]:
    """For each pair in all, and by each factor that has several levels. Each list is a family."""
    families = {}
    for factor in ("condition", "item", "group", "playback", "listener"):
        levels = ["" if factor == "condition" else getattr(c, factor) for c in choices]
        if len(order := natural(levels)) < (1 if factor == "condition" else 2):
            continue
        cells: dict[tuple[str, str], list[Choice]] = {}
        for choice, level in zip(choices, levels, strict=True):
            cells.setdefault((choice.condition, level), []).append(choice)
        names = natural(choice.condition for choice in choices)
        family = [_tally(cells[n, v], v) for n in names for v in order if (n, v) in cells]
        for tally, p in zip(family, hochberg([tally.p for tally in family]), strict=True):
            tally.p_hochberg = p
        families[factor] = family
    return families
