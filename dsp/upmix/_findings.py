"""Gathers a frame's many direction estimates into the few findings that displays show."""

from __future__ import annotations

import numpy as np

from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, zeros
from ..native.compiler import inline, inner
from ..native.lanes import (
    Lanes,
    accumulate,
    any_lane,
    lane,
    load,
    maximum,
    splat,
    store,
    total,
    where,
)
from ..native.state import Processor
from ..spectral.stft import decay
from ._method import FINDINGS, POWER, X
from ._two_waves import Vector, dot, load_vector, store_vector, unit

_SECONDS = 0.1
_FAINTEST = 1e-20
_REACH = np.cos(np.radians(15))


class Clusters(Processor):
    """Give it each frame's estimates with `gather`, then run it to update `findings`."""

    findings: Floats2
    places: Floats2  # x, y, z and energy, one lane per finding
    joined: Floats3  # (FINDINGS, 4, LANES): sums of what has joined each in this frame
    memory: float
    to_mean_square: float

    def __init__(self, findings: Array, size: int, rate: int) -> None:
        self.findings, self.places = findings, zeros(4, FINDINGS)
        self.joined = zeros(FINDINGS, 4, LANES)
        self.memory = decay(_SECONDS, size, rate)
        self.to_mean_square = (1 - self.memory) * 4 / size**2

    def process(self) -> None:
        places, joined = self.places, self.joined
        for row in range(FINDINGS):
            held, energy = places[3, row], total(load(joined, row, 3, 0))
            if energy > 0:
                places[3, row] = held + energy
                for axis in range(3):
                    pull = total(load(joined, row, axis, 0))
                    places[axis, row] = (places[axis, row] * held + pull) / (held + energy)
            for column in range(4):
                store(joined, row, column, 0, 0.0)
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
    """Each estimate joins the nearest finding. The strongest that has none may found one."""
    places, joined = clusters.places, clusters.joined
    stray, strongest = (splat(0.0), splat(0.0), splat(0.0)), splat(_FAINTEST)
    for k in range(0, len(energies), LANES):
        direction, energy = load_vector(directions, k), load(energies, k)
        best, nearest = splat(_REACH), splat(-1.0)
        for row in range(FINDINGS):
            if places[3, row] > 0:
                fit = dot(direction, (places[0, row], places[1, row], places[2, row]))
                best, nearest = maximum(fit, best), where(fit > best, row, nearest)
        for row in range(FINDINGS):
            if any_lane(nearest == row):
                share = where((nearest == row) & (energy > _FAINTEST), energy, 0.0)
                for axis in range(3):
                    accumulate(joined, row, axis, 0, direction[axis] * share)
                accumulate(joined, row, 3, 0, share)
        louder = (nearest < 0) & (energy > strongest)
        x, y = where(louder, direction[0], stray[0]), where(louder, direction[1], stray[1])
        stray, strongest = (
            (x, y, where(louder, direction[2], stray[2])),
            where(louder, energy, strongest),
        )
    _found(places, stray, strongest)


@inline
def _found(places: Floats2, strays: Vector, energies: Lanes) -> None:
    """The strongest of 16 strays takes the place of the weakest finding, if it is stronger."""
    weakest, best = 0, 0
    for index in range(LANES):
        weakest = index if places[3, index] < places[3, weakest] else weakest
        best = index if lane(energies, index) > lane(energies, best) else best
    if lane(energies, best) > max(places[3, weakest], 2 * _FAINTEST):
        for axis in range(3):
            places[axis, weakest] = lane(strays[axis], best)
        places[3, weakest] = lane(energies, best)
