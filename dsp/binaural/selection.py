"""Picks from a file's measurements those that are used, and checks which ear is which."""

from __future__ import annotations

import numpy as np

from ..geometry import even_directions
from ..native.arrays import Array
from .interpolation import degrees_between

_SAME_SHELL = np.log(1.12)
_SAME_DIRECTION = np.radians(0.6)
_LEAST_IN_A_SHELL = 48
_MOST_DIRECTIONS = 6000


def one_per_direction(sources: Array, wanted_distance: float | None) -> Array:
    """Indices into positions (n, 3). The distance is by default the farthest well covered one."""
    from scipy.spatial import KDTree

    distances = np.linalg.norm(sources, axis=1)
    directions, logs = sources / distances[:, None], np.log(distances)
    ranked = np.sort(logs)
    if wanted_distance:
        shell = logs[np.argmin(np.abs(logs - np.log(wanted_distance)))]
    else:
        company = np.searchsorted(ranked, ranked + 0.02) - np.searchsorted(ranked, ranked - 0.02)
        shell = ranked[company >= 0.8 * company.max()][-1]
    away = np.abs(logs - shell)
    order = np.argsort(away, kind="stable")
    if (within := np.sum(away < _SAME_SHELL)) >= _LEAST_IN_A_SHELL:
        order = order[:within]
    order = order[np.sort(np.unique(directions[order].round(3), axis=0, return_index=True)[1])]
    if len(order) > _MOST_DIRECTIONS:
        nearest = KDTree(directions[order]).query(even_directions(4 * _MOST_DIRECTIONS))[1]
        if len(np.unique(nearest)) > _MOST_DIRECTIONS:
            nearest = KDTree(directions[order]).query(even_directions(_MOST_DIRECTIONS))[1]
        order = order[np.unique(nearest)]
    kept, tree = np.ones(len(order), bool), KDTree(directions[order])
    for index, direction in enumerate(tree.data):
        if kept[index]:
            kept[tree.query_ball_point(direction, _SAME_DIRECTION)] = False
            kept[index] = True
    return np.sort(order[kept])


def spread_out(directions: Array, count: int) -> Array:
    """Indices of so many directions, from the front on, each the farthest from those before."""
    chosen = [int(np.argmax(directions[:, 0]))]
    apart = np.full(len(directions), np.inf)
    while len(chosen) < count:
        apart = np.minimum(apart, degrees_between(directions, directions[chosen[-1]]))
        chosen.append(int(apart.argmax()))
    return np.sort(chosen)


def first_ear_advantage(directions: Array, energies: Array) -> float:
    """In dB, for a source on the left. It is negative if ears or azimuths are reversed."""
    levels = 10 * np.log10(energies)
    side = directions[:, 1] - directions[:, 1].mean()  # so that unequal microphones do not count
    return float(side @ (levels[:, 0] - levels[:, 1]) / max(side @ side, 0.1))
