"""Finds sources, follows them and forgets them.

Bins that hold a single wave from a new direction vote, and enough votes start a track. A Kalman
filter with velocity then follows the slope of the model's likelihood, so a track is steered by
the bins where its source stands clear, even while others sound.
"""

from __future__ import annotations

import numpy as np

from ...geometry import even_directions
from ...native.arrays import LANES, Doubles1, Doubles2, Floats1, Floats2, Ints1, floats, zeros
from ...native.compiler import inline, inner
from ...native.lanes import (
    accumulate,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    where,
)
from ...native.state import State
from .algebra import Vector, add_scaled, dot, load_triangle, load_vector, whiten
from .ballots import cast_ballots
from .grid import GRID
from .model import MARGIN, TRACKS, Model, wave

_CELLS = 256  # that collect votes, all round the sphere
_CELL_REACH, _RECALL, _SAME_PLACE = np.cos(np.radians([16, 18, 4])).tolist()
_SOON = 0.3  # seconds
_VOTES, _VOTING_SECONDS = 3.0, 0.15
_PROBATION, _LONGEST_SILENCE = 0.15, 4.0  # seconds
_NOURISHMENT = 0.004  # seconds of life for each bin of a frame that a source has to itself
_MERGING = 30  # how much faster the weaker of two tracks in one place ages
_TRUST = 0.3  # neighbouring bins and frames are not independent evidence
# The Kalman filter, in radians and seconds. A source that moves is expected to swerve more.
_WANDER, _SWERVE, _SWERVE_PER_SPEED = 2e-3, 3.0, 8.0
_FIRST_DOUBT, _FIRST_SPEED_DOUBT, _MOST_DOUBT = 0.005, 0.3, 0.01
_COASTING_SECONDS = 2.0


class Tracks(State):
    model: Model
    identities: Ints1  # 0 for a free slot
    births: int
    recalled: Ints1  # the frame in which each track was last moved by votes
    left: Floats2  # and where it was before
    life: Doubles1  # seconds that each track would last with no further support
    support: Doubles1  # the bins that each source has had to itself lately
    velocity: Doubles2  # radians per second, along the sphere
    doubt: Doubles2  # variance of direction, its covariance with velocity, variance of velocity
    ballots: Floats2  # per bin: a direction and its weight
    cells: Floats2
    votes: Floats1

    def __init__(self, model: Model) -> None:
        self.model = model
        self.identities, self.recalled = (zeros(TRACKS, dtype=np.int64) for _ in range(2))
        self.life, self.support = zeros(TRACKS, dtype=float), zeros(TRACKS, dtype=float)
        self.velocity, self.doubt = zeros(TRACKS, 3, dtype=float), zeros(TRACKS, 3, dtype=float)
        self.left = zeros(TRACKS, 3)
        self.ballots = zeros(4, model.heard_bins)
        self.cells, self.votes = floats(even_directions(_CELLS).T), zeros(_CELLS)


@inner
def _point(self: Tracks, slot: int, x: float, y: float, z: float) -> None:
    """Sets a track's direction, and keeps its velocity along the sphere."""
    direction, velocity = self.model.directions[slot], self.velocity[slot]
    scale = 1 / np.sqrt(x * x + y * y + z * z)
    direction[0], direction[1], direction[2] = x * scale, y * scale, z * scale
    outward = (velocity[0] * x + velocity[1] * y + velocity[2] * z) * scale
    for axis in range(3):
        velocity[axis] -= outward * direction[axis]


@inline
def _cosine(self: Tracks, first: int, second: int) -> float:
    a, b = self.model.directions[first], self.model.directions[second]
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _list_rows(self: Tracks) -> None:
    model = self.model
    model.count = GRID
    for slot in range(TRACKS):
        if self.identities[slot]:
            model.rows[model.count] = slot
            model.count += 1


@inner
def predict(self: Tracks) -> None:
    """Moves every track on by a frame, and ends those that have faded or met a stronger one."""
    model, hop, support = self.model, self.model.hop, self.support
    living, kept = model.rows[GRID : model.count], 1 - hop / _COASTING_SECONDS
    for slot in living:
        self.life[slot] = min(self.life[slot] - hop, _LONGEST_SILENCE)
        for other in living:
            if support[other] > support[slot] and _cosine(self, slot, other) > _SAME_PLACE:
                self.life[slot] -= _MERGING * hop
        if self.life[slot] <= 0:
            self.identities[slot] = 0
        at, velocity, doubt = model.directions[slot], self.velocity[slot], self.doubt[slot]
        x, y, z = velocity[0], velocity[1], velocity[2]
        velocity[0], velocity[1], velocity[2] = x * kept, y * kept, z * kept
        _point(self, slot, at[0] + x * hop, at[1] + y * hop, at[2] + z * hop)
        swerve = _SWERVE + _SWERVE_PER_SPEED * (x * x + y * y + z * z)
        doubt[0] += hop * (2 * doubt[1] + hop * doubt[2] + _WANDER)
        doubt[1] = (doubt[1] + hop * doubt[2]) * kept
        doubt[2] = doubt[2] * kept * kept + hop * swerve
        if doubt[0] > _MOST_DOUBT:
            doubt[0], doubt[1] = _MOST_DOUBT, doubt[1] * _MOST_DOUBT / doubt[0]
    _list_rows(self)


@inner
def discover(self: Tracks) -> None:
    """Counts this frame's votes, and starts at most one track."""
    model, ballots, cells, votes = self.model, self.ballots, self.cells, self.votes
    cast_ballots(model, ballots)
    for cell in range(0, _CELLS, LANES):
        store(votes, cell, load(votes, cell) * (1 - model.hop / _VOTING_SECONDS) + 1e-12)
    for k in range(model.heard_bins):
        if ballots[3, k] > 0:
            weight = ballots[3, k] / (1 - _CELL_REACH)
            for cell in range(0, _CELLS, LANES):
                cosine = load(cells, 0, cell) * ballots[0, k] + load(cells, 1, cell) * ballots[1, k]
                cosine += load(cells, 2, cell) * ballots[2, k]
                accumulate(votes, cell, maximum(cosine - _CELL_REACH, 0.0) * weight)
    best = 0
    for cell in range(_CELLS):
        if votes[cell] > votes[best]:
            best = cell
    if votes[best] < _VOTES:
        return
    x, y, z = cells[0, best], cells[1, best], cells[2, best]
    for _ in range(3):  # climb from the cell to the middle of this frame's voters
        sum_x, sum_y, sum_z = splat(0.0), splat(0.0), splat(0.0)
        for k in range(0, model.heard_bins, LANES):
            bx, by, bz = load(ballots, 0, k), load(ballots, 1, k), load(ballots, 2, k)
            pull = maximum(bx * x + by * y + bz * z - _CELL_REACH, 0.0) * load(ballots, 3, k)
            sum_x, sum_y, sum_z = sum_x + bx * pull, sum_y + by * pull, sum_z + bz * pull
        x, y, z = total(sum_x), total(sum_y), total(sum_z)
        length = np.sqrt(x * x + y * y + z * z)
        if length < 1e-6:
            return
        x, y, z = x / length, y / length, z / length
    for cell in range(0, _CELLS, LANES):
        cosine = load(cells, 0, cell) * x + load(cells, 1, cell) * y + load(cells, 2, cell) * z
        store(votes, cell, where(cosine > 0.9, 0.0, load(votes, cell)))
    _start(self, x, y, z)


@inner
def _start(self: Tracks, x: float, y: float, z: float) -> None:
    """Recalls a track that has strayed from here, or else starts one.

    If a recalled track is soon called back, there are two sources, and each gets its own.
    """
    model, slot, nearest = self.model, -1, _RECALL
    for other in model.rows[GRID : model.count]:
        at = model.directions[other]
        if at[0] * x + at[1] * y + at[2] * z > nearest:
            slot, nearest = other, at[0] * x + at[1] * y + at[2] * z
    left = self.left[max(slot, 0)]
    back = left[0] * x + left[1] * y + left[2] * z > nearest
    if slot >= 0 and not (back and (model.frames - self.recalled[slot]) * model.hop < _SOON):
        self.recalled[slot] = model.frames
        for axis in range(3):
            left[axis] = model.directions[slot, axis]
    else:
        slot = 0  # a free one, or else that of the track nearest its end
        for other in range(TRACKS):
            if self.life[other] < self.life[slot]:
                slot = other
        self.births += 1
        self.identities[slot], self.life[slot], self.support[slot] = self.births, _PROBATION, 0.0
        self.recalled[slot] = -1000
        for axis in range(3):
            self.velocity[slot, axis] = 0.0
    doubt = self.doubt[slot]
    doubt[0], doubt[1], doubt[2] = _FIRST_DOUBT, 0.0, _FIRST_SPEED_DOUBT
    _point(self, slot, x, y, z)
    for k in range(0, model.powers.shape[1], LANES):
        store(model.powers, slot, k, 0.2)
        store(model.usual, slot, MARGIN + k, 0.2)
    _list_rows(self)


@inner
def follow(self: Tracks, slot: int) -> None:
    """One step of Fisher scoring on a track's direction, weighed against its prediction."""
    a, doubt = wave(self.model, slot), self.doubt[slot]
    first, second = _tangents(a)
    support, slope1, slope2, f11, f12, f22 = _evidence(self.model, slot, first, second)
    f11, f22 = f11 + 1 / doubt[0], f22 + 1 / doubt[0]
    determinant = f11 * f22 - f12 * f12
    step1 = (f22 * slope1 - f12 * slope2) / determinant
    step2 = (f11 * slope2 - f12 * slope1) / determinant
    if not (step1 * step1 + step2 * step2 < 0.1 and determinant > 0):  # a leap, or a NaN
        return
    self.life[slot] += support * _NOURISHMENT
    self.support[slot] += (support - self.support[slot]) * self.model.hop / 0.3
    x, y = step1 * first[1] + step2 * second[1], step1 * first[2] + step2 * second[2]
    z = step1 * first[3] + step2 * second[3]
    velocity, gain = self.velocity[slot], min(doubt[1] / doubt[0], 0.2 / self.model.hop)
    velocity[0] += gain * x
    velocity[1] += gain * y
    velocity[2] += gain * z
    _point(self, slot, a[1] + x, a[2] + y, a[3] + z)
    left = 2 / ((f11 + f22) * doubt[0])
    doubt[2] -= (1 - left) * doubt[1] * doubt[1] / doubt[0]
    doubt[0], doubt[1] = doubt[0] * left, doubt[1] * left


@inline
def _tangents(a: Vector) -> tuple[Vector, Vector]:
    """How a wave changes as it turns in two ways square to each other."""
    sign = 1.0 if a[3] >= 0 else -1.0
    fold = -1 / (sign + a[3])
    shear = a[1] * a[2] * fold
    first = 0.0, 1 + sign * a[1] * a[1] * fold, sign * shear, -sign * a[1]
    return first, (0.0, shear, sign + a[2] * a[2] * fold, -1.0 * a[2])


@inner
def _evidence(model: Model, slot: int, first: Vector, second: Vector) -> tuple[float, ...]:
    """The bins that a source has to itself, and the likelihood's slope and curvature in turning."""
    support = slope1 = slope2 = curve11 = curve12 = curve22 = splat(0.0)
    for k in range(0, model.heard_bins, LANES):
        white, power = load_triangle(model.whitener, k), load(model.powers, slot, k)
        shape = whiten(white, wave(model, slot))
        due = dot(shape, shape)
        turn1, turn2 = whiten(white, first), whiten(white, second)
        turn1 = add_scaled(turn1, -dot(turn1, shape) / due, shape)
        turn2 = add_scaled(turn2, -dot(turn2, shape) / due, shape)
        re = whiten(white, load_vector(model.spectra, 0, k))
        im = whiten(white, load_vector(model.spectra, 1, k))
        source_re, source_im = dot(shape, re) * power, dot(shape, im) * power
        clear = minimum(power * due, 1.0)  # how surely the model tells this source from the rest
        clear *= clear
        clear *= clear
        support += clear * clear * minimum(power, 1.0)
        weight = clear * minimum(power, 1.0) * _TRUST / (load(model.energy, k) + 1e-20)
        slope1 += (source_re * dot(turn1, re) + source_im * dot(turn1, im)) * weight
        slope2 += (source_re * dot(turn2, re) + source_im * dot(turn2, im)) * weight
        weight *= source_re * source_re + source_im * source_im
        curve11 += dot(turn1, turn1) * weight
        curve12 += dot(turn1, turn2) * weight
        curve22 += dot(turn2, turn2) * weight
    f11, f12, f22 = np.float64(total(curve11)), np.float64(total(curve12)), total(curve22)
    return total(support), total(slope1), total(slope2), f11, f12, f22
