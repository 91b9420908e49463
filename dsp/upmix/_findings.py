"""Gathers a frame's many direction estimates into the few findings that displays show."""

from __future__ import annotations

import numpy as np

from ..native.arrays import Array, Floats1, Floats2, zeros
from ..native.compiler import inner
from ..native.lanes import lane_numbers, largest, load, store, where
from ..native.state import Processor
from ._method import FINDINGS, POWER, X
from ._two_waves import dot, load_vector, moved, scaled, store_vector, unit

_SECONDS = 0.1
_REACH = np.cos(np.radians(15))


class Clusters(Processor):
    """Give it each frame's estimates with `gather`, then run it to update `findings`."""

    findings: Floats2
    places: Floats2  # x, y, z and energy, one lane per finding
    memory: float
    to_mean_square: float

    def __init__(self, findings: Array, size: int, rate: int) -> None:
        self.findings, self.places = findings, zeros(4, FINDINGS)
        self.memory = np.exp(-size / 2 / rate / _SECONDS)
        self.to_mean_square = (1 - self.memory) * 4 / size**2

    def process(self) -> None:
        places = self.places
        for row in range(FINDINGS):  # two that have drifted together are one source
            for other in range(row):
                fit = 0.0
                for axis in range(3):
                    fit += places[axis, row] * places[axis, other]
                if fit > _REACH and places[3, row] > 0:
                    share = places[3, row] / (places[3, row] + places[3, other])
                    for axis in range(3):
                        places[axis, other] += (places[axis, row] - places[axis, other]) * share
                    places[3, other] += places[3, row]
                    places[3, row] = 0
        store_vector(places, 0, unit(load_vector(places, 0)))
        for row in range(FINDINGS):
            for axis in range(3):
                self.findings[row, X + axis] = self.places[axis, row]
            self.findings[row, POWER] = self.places[3, row] * self.to_mean_square
            self.places[3, row] *= self.memory


@inner
def gather(clusters: Clusters, directions: Floats2, energies: Floats1) -> None:
    """Each estimate joins the nearest finding, or else replaces the weakest if it is stronger."""
    places, held = load_vector(clusters.places, 0), load(clusters.places, 3, 0)
    for k in range(len(energies)):
        energy = energies[k]
        if not energy > 1e-20:
            continue
        direction = directions[0, k], directions[1, k], directions[2, k]
        fit = where(held > 0, dot(places, direction), 0.0)
        joins = largest(fit) > _REACH
        if not joins:
            fit = -held
            if energy < -largest(fit):
                continue
        chosen = lane_numbers() == largest(where(fit == largest(fit), lane_numbers(), -1.0))
        if not joins:
            held = where(chosen, 0.0, held)
        held += where(chosen, energy, 0.0)
        share = where(chosen, energy / held, 0.0)
        places = moved(scaled(places, 1 - share), direction, share)
    store_vector(clusters.places, 0, places)
    store(clusters.places, 3, 0, held)
