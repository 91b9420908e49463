"""Ratings as an array, and the parts of it in which nothing is missing."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dsp.errors import EsferaError
from .study import Rating, distinct

_MOST = {"listener": 2000, "playback": 20, "item": 1000, "condition": 200}
_MOST_GROUPS = 20
_MOST_CELLS = 5_000_000
_UUID = re.compile(r"[0-9a-f-]{36}")  # its digits are not numbers


def natural(names: Iterable[str]) -> list[str]:
    """Each once, sorted so that L2 comes before L10."""

    def key(name: str) -> tuple[str, str]:
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
        return (name if _UUID.fullmatch(name) else padded), name

    return sorted(set(names), key=key)


def mean_of_present(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    count = np.isfinite(values).sum(axis)
    return np.where(count > 0, np.nansum(values, axis) / np.maximum(count, 1), np.nan)


class Gap(NamedTuple):
    listener: str
    playback: str
    item: str
    condition: str


@dataclass(frozen=True)
class Panel:
    listeners: list[str]
    playbacks: list[str]
    items: list[str]
    conditions: list[str]
    groups: list[str]  # of each listener
    scores: np.ndarray  # on those four axes; repeats averaged, NaN where there is no rating

    def listener_means(self) -> np.ndarray:
        """(listener, condition)"""
        return mean_of_present(self.scores, (1, 2))

    def matched_means(self, conditions: Sequence[int]) -> np.ndarray:
        """(listener, condition), over only the trials in which all these conditions were rated.

        Otherwise a condition that met easier items would look better than it is.
        """
        scores = self.scores[..., list(conditions)]
        whole = np.isfinite(scores).all(-1, keepdims=True)
        means = mean_of_present(np.where(whole, scores, np.nan), (1, 2))
        return means[np.isfinite(means).all(1)]


def build_panel(ratings: Sequence[Rating], conditions: list[str] | None = None) -> Panel:
    levels = {axis: natural(getattr(r, axis) for r in ratings) for axis in _MOST}
    if conditions is not None:
        levels["condition"] = conditions
    group_of = {rating.listener: rating.group for rating in ratings}
    sizes = [(axis, len(levels[axis]), most) for axis, most in _MOST.items()]
    for axis, size, most in [*sizes, ("group", len(set(group_of.values())), _MOST_GROUPS)]:
        if size > most:
            raise EsferaError(
                f"{ratings[0].place}: the ratings name {size} {axis}s, and the limit is {most}. "
                f"Check that --{axis} names the right column."
            )
    shape = tuple(map(len, levels.values()))
    if math.prod(shape) > _MOST_CELLS:
        raise EsferaError(
            f"{ratings[0].place}: listeners, items and conditions make {math.prod(shape)} "
            f"combinations, and the limit is {_MOST_CELLS}. Analyse a part, with --only."
        )
    present = [rating for rating in ratings if rating.score is not None]
    where = []
    for axis, names in levels.items():
        index = {name: number for number, name in enumerate(names)}
        where.append(np.array([index[getattr(rating, axis)] for rating in present], int))
    sums, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(sums, tuple(where), np.array([rating.score for rating in present], float))
    np.add.at(counts, tuple(where), 1)
    listeners, playbacks, items, names = levels.values()
    scores = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return Panel(listeners, playbacks, items, names, [group_of[n] for n in listeners], scores)


def find_gaps(panel: Panel, ratings: Sequence[Rating]) -> list[Gap]:
    """Ratings left empty, and those that a listener lacks but others gave on that playback."""
    rated = np.isfinite(panel.scores)
    expected = rated.any(0, keepdims=True) & rated.any((2, 3), keepdims=True)
    gaps = [
        Gap(panel.listeners[n], panel.playbacks[p], panel.items[i], panel.conditions[c])
        for n, p, i, c in np.argwhere(expected & ~rated)
    ]
    blank = [Gap(r.listener, r.playback, r.item, r.condition) for r in ratings if r.score is None]
    return distinct([*gaps, *blank])


class Block(NamedTuple):
    """Conditions that were all presented with each of these items."""

    conditions: list[int]
    items: list[int]


def complete_blocks(panel: Panel) -> list[Block]:
    """The fully crossed parts of the design, the one with most comparisons first."""
    presented = np.isfinite(panel.scores).any((0, 1))
    blocks = [
        Block(np.flatnonzero(row).tolist(), np.flatnonzero(presented[:, row].all(1)).tolist())
        for row in np.unique(presented, axis=0)
        if row.any()
    ]
    return sorted(blocks, key=lambda b: (-(len(b.conditions) - 1) * len(b.items), -len(b.items)))
