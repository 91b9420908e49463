"""Ratings as an array, and the parts of it in which nothing is missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .study import Rating, distinct, natural

AXES = ("listener", "playback", "item", "condition")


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
    levels = {axis: natural(getattr(r, axis) for r in ratings) for axis in AXES}
    if conditions is not None:
        levels["condition"] = conditions
    group_of = {rating.listener: rating.group for rating in ratings}
    shape = tuple(map(len, levels.values()))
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
