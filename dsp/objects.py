"""Point sources: where each one is, how it moves, and which panner takes it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .geometry import unit_vectors
from .mixing import GLIDE_SECONDS, clear, quanta
from .native.arrays import LANES, Doubles2, Floats1, Floats2, Ints1, bus, ints, zeros
from .native.compiler import inline
from .native.lanes import Lanes, floor, load, maximum, minimum, store, where
from .native.state import Processor
from .native.system import Counter

AZIMUTH, ELEVATION, DISTANCE, SPREAD, REFERENCE = range(5)
"""Rows of `Objects.places`, in degrees and metres. A REFERENCE of 0 stands for `radius`."""
AMBISONIC, VBAP, NEAREST, DIRECT = range(4)
"""Rows of `Objects.sends` and `Objects.amounts`. DIRECT is the sum of VBAP and NEAREST."""
LFE_ROWS = 2
"""The last rows of `Objects.block` have no place: they gather the beds' LFE1 and LFE2."""

_JUMP = math.cos(math.radians(3))  # more than this in one quantum is a jump, not motion


@inline
def cosine(degrees: Lanes) -> Lanes:
    turns = degrees * (1 / 360)
    x = (0.25 - abs(turns - floor(turns + 0.5))) * (2 * math.pi)
    xx = x * x
    series = 1 / 362880 - xx * (1 / 39916800)
    return x * (1 - xx * (1 / 6 - xx * (1 / 120 - xx * (1 / 5040 - xx * series))))


class Objects(Processor):
    """One row of `block` and one column of every table per object.

    The control side writes `places`, `sends` and `remaining`. Panners read the rest, and move
    their gains a share `pace` of the way to the goal in each quantum. Running this clears `block`,
    to which the sources then add.
    """

    block: Floats2
    lfe: Floats2  # a view of the end of `block`
    count: int  # objects past this one are unused
    radius: float  # sources are attenuated only beyond it
    places: Floats2
    sends: Floats2
    remaining: Floats1  # quanta until the gains must reach their goal
    directions: Floats2
    amounts: Floats2
    pace: Floats1
    glide: int
    started: int

    def __init__(self, capacity: int, rate: int) -> None:
        self.block = bus(capacity)
        self.lfe = self.block[-LFE_ROWS:]
        self.places = zeros(5, capacity)
        self.sends, self.amounts = zeros(4, capacity), zeros(4, capacity)
        self.remaining, self.pace = zeros(capacity), zeros(capacity)
        self.directions = zeros(3, capacity)
        self.radius, self.glide = 1.0, quanta(GLIDE_SECONDS, rate)

    def process(self) -> None:
        places, directions, sends, amounts = self.places, self.directions, self.sends, self.amounts
        for first in range(0, self.count, LANES):
            azimuth, elevation = load(places, AZIMUTH, first), load(places, ELEVATION, first)
            level = cosine(elevation)
            x, y, z = cosine(azimuth) * level, cosine(azimuth - 90) * level, cosine(elevation - 90)
            moved = x * load(directions, 0, first) + y * load(directions, 1, first)
            jumped = moved + z * load(directions, 2, first) < _JUMP
            store(directions, 0, first, x)
            store(directions, 1, first, y)
            store(directions, 2, first, z)

            reference = load(places, REFERENCE, first)
            reference = where(reference > 0, reference, self.radius)
            gain = minimum(reference / maximum(load(places, DISTANCE, first), 1e-6), 1.0)
            vbap, nearest = load(sends, VBAP, first) * gain, load(sends, NEAREST, first) * gain
            ambisonic = load(sends, AMBISONIC, first) * gain
            before = load(amounts, AMBISONIC, first) + load(amounts, DIRECT, first)
            jumped = jumped | (abs(ambisonic + vbap + nearest - before) > 0.05 * before)
            store(amounts, AMBISONIC, first, ambisonic)
            store(amounts, VBAP, first, vbap)
            store(amounts, NEAREST, first, nearest)
            store(amounts, DIRECT, first, vbap + nearest)

            remaining = where(jumped, self.glide, load(self.remaining, first)) * self.started
            store(self.pace, first, 1.0 / maximum(remaining, 1.0))
            store(self.remaining, first, maximum(remaining - 1, 0.0))
        self.started = 1
        clear(self.block[: self.count])
        clear(self.lfe)


class Trajectory(Processor):
    """Moves one object along straight lines in azimuth, elevation and distance.

    `points` has a row (frame, azimuth, elevation, distance) per corner, in rising time on
    `clock`. Before the first and after the last the object rests, unless the path loops.
    """

    objects: Objects
    row: int
    clock: Counter
    points: Doubles2
    loop: int
    cursor: int

    def __init__(
        self, objects: Objects, row: int, clock: Counter, points: ArrayLike, loop: bool
    ) -> None:
        self.objects, self.row, self.clock, self.loop = objects, row, clock, loop
        corners = np.array(points, float)
        self.points = corners if len(corners) > 1 else corners[[0, 0]]

    def process(self) -> None:
        points, last, index = self.points, len(self.points) - 1, self.cursor
        frame = float(self.clock.value)
        period = points[last, 0] - points[0, 0]
        if self.loop and period > 0 and frame > points[last, 0]:
            frame -= np.floor((frame - points[0, 0]) / period) * period
        if not points[index, 0] <= frame < points[index + 1, 0]:
            index, above = 0, last
            while above - index > 1:
                middle = (index + above) // 2
                index, above = (middle, above) if points[middle, 0] <= frame else (index, middle)
            self.cursor = index
        span = max(points[index + 1, 0] - points[index, 0], 1e-9)
        share = min(max((frame - points[index, 0]) / span, 0.0), 1.0)
        for axis in range(3):
            start, stop = points[index, axis + 1], points[index + 1, axis + 1]
            self.objects.places[axis, self.row] = start + (stop - start) * share


class Formation(Processor):
    """Keeps a bed's objects around a leader, turned and tilted as the leader is from the front."""

    objects: Objects
    leader: int
    rows: Ints1
    directions: Doubles2  # (rows, 3), with the leader in front

    def __init__(self, objects: Objects, leader: int, rows: ArrayLike, places: ArrayLike) -> None:
        self.objects, self.leader, self.rows = objects, leader, ints(rows)
        self.directions = unit_vectors(*np.transpose(places))

    def process(self) -> None:
        places, leader, directions = self.objects.places, self.leader, self.directions
        tilt = math.radians(places[ELEVATION, leader])
        level, lift = math.cos(tilt), math.sin(tilt)
        for index in range(len(self.rows)):
            x, y, z = directions[index, 0], directions[index, 1], directions[index, 2]
            x, z = x * level - z * lift, x * lift + z * level
            row = self.rows[index]
            places[AZIMUTH, row] = math.degrees(math.atan2(y, x)) + places[AZIMUTH, leader]
            places[ELEVATION, row] = math.degrees(math.atan2(z, math.hypot(x, y)))
            places[DISTANCE, row] = places[DISTANCE, leader]
