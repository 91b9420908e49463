"""Rotation of an Ambisonic field while it plays."""

from __future__ import annotations

import functools

import numpy as np

from .geometry import even_directions
from .harmonics import MAX_ORDER, channel_count, field_order, harmonics, store_harmonics
from .mixing import GLIDE_SECONDS, copy, mix, mix_ramped, quanta
from .native.arrays import LANES, Array, Floats2, Floats3, Ints1, floats, ints, zeros
from .native.compiler import inner
from .native.lanes import load, splat, store
from .native.state import Processor, State

_PROBES = 2 * LANES


class Orientation(State):
    """A rotation that several processors follow. Change `version` along with the matrix."""

    matrix: Floats2
    version: int

    def __init__(self) -> None:
        self.matrix = floats(np.eye(3))


@functools.cache
def _probes() -> tuple[Array, Array]:
    """Probe directions, and for each degree the inverse of its harmonics at them.

    The harmonics of the rotated probes, times that inverse, are the degree's rotation matrix.
    """
    directions = even_directions(_PROBES)
    sampled = harmonics(MAX_ORDER, directions)
    inverses = zeros(MAX_ORDER + 1, _PROBES, LANES)
    for n in range(MAX_ORDER + 1):
        inverses[n, :, : 2 * n + 1] = np.linalg.pinv(sampled[n * n : channel_count(n)])
    return floats(directions.T), inverses


class Rotator(Processor):
    """out = the field in `source`, turned by `orientation`. The two buses differ."""

    orientation: Orientation
    source: Floats2
    out: Floats2
    order: int
    probes: Floats2
    inverses: Floats3
    turned: Floats2
    goal: Floats2  # each channel's row of its own degree's matrix
    old: Floats2
    new: Floats2
    columns: Ints1
    version: int
    identity: int
    remaining: int
    glide: int

    def __init__(self, orientation: Orientation, source: Floats2, out: Floats2, rate: int) -> None:
        self.orientation, self.source, self.out = orientation, source, out
        self.order = field_order(source)
        self.probes, self.inverses = _probes()
        self.turned = zeros(len(source), _PROBES)
        self.goal, self.old, self.new = (zeros(len(source), LANES) for _ in range(3))
        self.columns = ints(range(LANES))
        self.version, self.glide = -1, quanta(GLIDE_SECONDS, rate)

    def process(self) -> None:
        source, out, goal, old, new = self.source, self.out, self.goal, self.old, self.new
        if self.version != self.orientation.version:
            _aim(self)
            if self.version < 0:
                copy(goal, new)
            else:
                self.remaining = self.glide
            self.version = self.orientation.version
        moving = self.remaining > 0
        if moving:
            copy(new, old)
            for row in range(len(source)):
                gains = load(old, row, 0)
                store(new, row, 0, gains + (load(goal, row, 0) - gains) * (1 / self.remaining))
            self.remaining -= 1
        elif self.identity:
            copy(source, out)
            return
        for n in range(self.order + 1):
            a, b = n * n, (n + 1) * (n + 1)
            if moving:
                mix_ramped(old[a:b], new[a:b], self.columns[: b - a], source[a:b], out[a:b])
            else:
                mix(new[a:b], source[a:b], out[a:b])


@inner
def _aim(self: Rotator) -> None:
    m, probes, turned = self.orientation.matrix, self.probes, self.turned
    self.identity = m[0, 0] == 1 and m[1, 1] == 1 and m[2, 2] == 1
    for column in range(0, _PROBES, LANES):
        x, y, z = load(probes, 0, column), load(probes, 1, column), load(probes, 2, column)
        store_harmonics(
            self.order,
            m[0, 0] * x + m[0, 1] * y + m[0, 2] * z,
            m[1, 0] * x + m[1, 1] * y + m[1, 2] * z,
            m[2, 0] * x + m[2, 1] * y + m[2, 2] * z,
            turned,
            column,
        )
    for n in range(self.order + 1):
        for row in range(n * n, (n + 1) * (n + 1)):
            gains = splat(0.0)
            for probe in range(_PROBES):
                gains += turned[row, probe] * load(self.inverses, n, probe, 0)
            store(self.goal, row, 0, gains)
