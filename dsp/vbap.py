"""Vector-base amplitude panning (Pulkki 1997) with unit energy in every direction."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .native.arrays import LANES, Array, Floats1, Floats2, Ints1, floats, ints, padded, zeros
from .native.compiler import inline, inner, kernel
from .native.lanes import (
    Lanes,
    lane,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    total,
    where,
)
from .native.state import State
from .triangulation import triangulate

_SPREAD_EDGE = 20.0  # degrees over which a spread source's rim fades


class Mesh(State):
    """Loudspeaker triangles, ready for panning. Read-only once built."""

    count: int
    speakers: Floats2  # (3, padded count) unit vectors
    present: Floats1  # 1 for each loudspeaker, 0 for the padding
    inverses: Floats2  # (triangles, 9): direction to the gains of the three corners
    starts: Ints1  # each triangle's range in `players` and `shares`
    players: Ints1  # the loudspeakers that sound for a triangle
    shares: Floats2  # what each of them takes of the three corners

    def __init__(
        self, directions: ArrayLike, imaginary: ArrayLike | None = None, kept: ArrayLike = ()
    ) -> None:
        """`kept` is the share of each imaginary loudspeaker's signal that AllRAD plays."""
        self.directions = np.reshape(directions, (-1, 3)).astype(float)
        extra = None if imaginary is None else np.asarray(imaginary, float)
        self.triangulation = triangulate(self.directions, extra)
        self.kept = np.asarray(kept, float)
        vertices, triangles, corners, downmix = self.triangulation
        self.count = len(self.directions)
        self.speakers = floats(self.directions.T, 3, padded(self.count))
        self.present = floats(np.ones(self.count), padded(self.count))
        self.inverses = floats(np.linalg.inv(vertices[triangles].transpose(0, 2, 1)).reshape(-1, 9))
        shares = (corners @ downmix)[triangles].transpose(0, 2, 1)
        triangle, player = np.nonzero(shares.any(axis=2))
        self.starts = ints(np.searchsorted(triangle, np.arange(len(triangles) + 1)))
        self.players, self.shares = ints(player), floats(shares[triangle, player])

    def gains(self, directions: ArrayLike, spread_deg: float = 0.0) -> Array:
        """Gains (n, loudspeakers) for unit vectors (n, 3)."""
        vectors = np.reshape(directions, (-1, 3))
        columns = floats(vectors.T, 3, padded(len(vectors)))
        out = zeros(len(vectors), padded(self.count))
        _pan_all(self, columns, float(spread_deg), out)
        return out[:, : self.count].astype(float)


@inner
def find_triangles(mesh: Mesh, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For 16 directions: the number of the triangle that holds each, and its corners' gains."""
    inverses = mesh.inverses
    best, found = splat(-1e30), splat(0.0)
    first = second = third = splat(0.0)
    for t in range(len(inverses)):
        a = inverses[t, 0] * x + inverses[t, 1] * y + inverses[t, 2] * z
        b = inverses[t, 3] * x + inverses[t, 4] * y + inverses[t, 5] * z
        c = inverses[t, 6] * x + inverses[t, 7] * y + inverses[t, 8] * z
        least = minimum(minimum(a, b), c)
        better = least > best
        best, found = maximum(least, best), where(better, t, found)
        first, second = where(better, a, first), where(better, b, second)
        third = where(better, c, third)
    return found, _above_rounding(first), _above_rounding(second), _above_rounding(third)


@inline
def _above_rounding(gain: Lanes) -> Lanes:
    """So that a source on a loudspeaker leaves the others exactly silent."""
    return where(gain > 4e-6, gain, 0.0)


@inline
def place(
    mesh: Mesh, found: tuple[Lanes, Lanes, Lanes, Lanes], index: int, out: Floats1, stride: int
) -> None:
    """Writes the non-zero gains for one lane of `found`, at out[loudspeaker * stride]."""
    triangle = np.uint64(lane(found[0], index))
    a, b, c = lane(found[1], index), lane(found[2], index), lane(found[3], index)
    shares, players = mesh.shares, mesh.players
    start, stop = np.uint64(mesh.starts[triangle]), np.uint64(mesh.starts[triangle + np.uint64(1)])
    energy = np.float32(1e-30)
    for k in range(start, stop):
        gain = shares[k, 0] * a + shares[k, 1] * b + shares[k, 2] * c
        energy += gain * gain
    scale = np.float32(1) / np.sqrt(energy)
    for k in range(start, stop):
        gain = shares[k, 0] * a + shares[k, 1] * b + shares[k, 2] * c
        out[np.uint64(players[k] * stride)] = gain * scale


@inline
def cosines(mesh: Mesh, x: float, y: float, z: float, first: int) -> Lanes:
    """Of the angles between one direction and 16 loudspeakers."""
    speakers = mesh.speakers
    return (
        load(speakers, 0, first) * x + load(speakers, 1, first) * y + load(speakers, 2, first) * z
    )


@inner
def widen(mesh: Mesh, x: float, y: float, z: float, spread_deg: float, gains: Floats1) -> None:
    """Shares a point source's energy with the loudspeakers inside a cone of this full angle."""
    half = spread_deg / 2
    edge = min(half, _SPREAD_EDGE)
    outside = math.cos(math.radians(half + edge))
    outside = outside if half + edge < 180 else -2 - outside  # falls on, past the opposite pole
    inside = math.cos(math.radians(min(half - edge * (1 - half / 180), 180.0)))
    energy = splat(0.0)
    for first in range(0, len(gains), LANES):
        within = (cosines(mesh, x, y, z, first) - outside) / max(inside - outside, 1e-6)
        within = minimum(maximum(within, 0.0), 1.0) * load(mesh.present, first)
        point = load(gains, first)
        share = point * point * (1 - half / 180) + within * within * (edge / _SPREAD_EDGE)
        store(gains, first, share)
        energy += share
    scale = 1 / total(energy)
    for first in range(0, len(gains), LANES):
        store(gains, first, sqrt(load(gains, first) * scale))


@kernel
def _pan_all(mesh: Mesh, directions: Floats2, spread_deg: float, out: Floats2) -> None:
    for first in range(0, len(out), LANES):
        x, y, z = load(directions, 0, first), load(directions, 1, first), load(directions, 2, first)
        found = find_triangles(mesh, x, y, z)
        for index in range(min(LANES, len(out) - first)):
            gains = out[first + index]
            place(mesh, found, index, gains, 1)
            if spread_deg > 0:
                widen(mesh, lane(x, index), lane(y, index), lane(z, index), spread_deg, gains)
