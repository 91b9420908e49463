"""Renders objects to an Ambisonic field, or straight to loudspeakers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .decoders import Decoder, Weights, degree_weights
from .harmonics import degrees_of, field_order, store_harmonics
from .mixing import add_ramped, clear, copy, mix_ramped
from .native.arrays import LANES, QUANTUM, Array, Floats1, Floats2, Ints1, floats, padded, zeros
from .native.compiler import inner
from .native.lanes import Lanes, any_lane, lane, load, maximum, splat, sqrt, store, where
from .native.state import Processor
from .objects import DIRECT, NEAREST, SPREAD, VBAP, Objects, cosine
from .vbap import Mesh, find_triangles, place, widen


def energy_shares(weights: Weights, order: int) -> Array:
    """What each degree gives to a plane wave's decoded energy. The shares sum to 1."""
    energies = (2 * np.arange(order + 1) + 1) * degree_weights(weights, order) ** 2
    return energies / energies.sum()


class Shaping(NamedTuple):
    """How a decoder shares energy among the degrees, above and below its crossover."""

    high: Array
    low: Array
    crossover: float = 0.0  # in cycles per frame


def shaping_of(decoder: Decoder, rate: int) -> Shaping:
    def shares(matrix: Array) -> Array:
        degrees = degrees_of(field_order(matrix.T))
        energies = np.bincount(degrees, np.sum(matrix**2, axis=0) / (2 * degrees + 1))
        return energies / energies.sum()

    return Shaping(shares(decoder.high), shares(decoder.low), (decoder.crossover_hz or 0) / rate)


class Encoder(Processor):
    """Overwrites the field `out` with the objects, weighted by one row of their amounts.

    Spread lowers the upper degrees, as a spherical cap does. What that costs in loudness depends
    on the decoder's weights, so it is made up for each of the decoder's bands.
    """

    objects: Objects
    amounts: Floats1
    out: Floats2
    order: int
    shares: Floats2  # of the energy per degree, above and below the crossover
    goal: Floats2
    old: Floats2
    new: Floats2
    rows: Ints1
    started: int
    bass_goal: Floats1  # extra gain below the crossover, less 1
    bass: Floats2  # that gain as it stands, and the shelf's state
    pole: float
    shelved: Floats2

    def __init__(
        self,
        objects: Objects,
        send: int,
        out: Floats2,
        shaping: Shaping | None = None,
    ) -> None:
        """Without `shaping`, the field is taken to meet an ideal max-rE decoder."""
        self.objects, self.amounts, self.out = objects, objects.amounts[send], out
        self.order = order = field_order(out)
        ideal = energy_shares("max-re", order)
        high, low, crossover = shaping or Shaping(ideal, ideal)
        self.shares, self.pole = floats([high, low]), 1 - math.exp(-2 * math.pi * crossover)
        capacity = len(objects.block)
        self.goal = zeros(len(out), LANES)
        self.old, self.new = zeros(len(out), capacity), zeros(len(out), capacity)
        self.rows = zeros(capacity, dtype=np.int64)
        self.bass_goal, self.bass = zeros(LANES), zeros(2, capacity)
        self.shelved = zeros(capacity, QUANTUM)

    def process(self) -> None:
        objects, goal, old, new = self.objects, self.goal, self.old, self.new
        directions, rows = objects.directions, self.rows
        count, source = 0, objects.block
        for first in range(0, objects.count, LANES):
            amount = load(self.amounts, first)
            sounding = amount + load(new, 0, first)
            if not any_lane(sounding > 0):
                continue
            x, y = load(directions, 0, first), load(directions, 1, first)
            store_harmonics(self.order, x, y, load(directions, 2, first), goal, 0)
            pace = load(objects.pace, first) if self.started else splat(1.0)
            spread = load(objects.places, SPREAD, first)
            if any_lane((spread > 0) | (abs(load(self.bass, 0, first)) > 0)):
                amount = amount * _blur(self, spread)
                if source.ctypes.data != self.shelved.ctypes.data:
                    copy(source, self.shelved[: objects.count])
                    source = self.shelved
                _shelve(self, first, pace)
            for channel in range(len(goal)):
                wanted = load(goal, channel, 0) * amount
                gain = load(new, channel, first) if self.started else wanted
                store(old, channel, first, gain)
                store(new, channel, first, wanted + (gain - wanted) * (1 - pace))
            for index in range(LANES):
                rows[count] = first + index
                count += lane(sounding, index) > 0
        self.started = 1
        mix_ramped(old, new, rows[:count], source, self.out)


@inner
def _blur(self: Encoder, spread: Lanes) -> Lanes:
    """Weights each degree of the goal for its spread, and returns the gain that makes up for it."""
    c = cosine(spread * 0.5)
    high, low = splat(self.shares[0, 0]), splat(self.shares[1, 0])
    before, legendre, slope = splat(1.0), c, splat(1.0)
    for n in range(1, self.order + 1):
        weight = where(spread > 0, (1 + c) * slope * (1 / (n * (n + 1))), 1.0)
        for channel in range(n * n, (n + 1) * (n + 1)):
            store(self.goal, channel, 0, load(self.goal, channel, 0) * weight)
        high += weight * weight * self.shares[0, n]
        low += weight * weight * self.shares[1, n]
        slope = c * slope + (n + 1) * legendre
        before, legendre = legendre, ((2 * n + 1) * c * legendre - n * before) * (1 / (n + 1))
    store(self.bass_goal, 0, where(spread > 0, sqrt(high / low) - 1, 0.0))
    return 1 / sqrt(maximum(high, 1e-6))


@inner
def _shelve(self: Encoder, first: int, pace: Lanes) -> None:
    bass, block, pole = self.bass, self.shelved, np.float32(self.pole)
    for index in range(LANES):
        row, wanted = first + index, self.bass_goal[index]
        gain, low = bass[0, row] if self.started else wanted, bass[1, row]
        bass[0, row] = wanted + (gain - wanted) * (1 - lane(pace, index))
        step = (bass[0, row] - gain) / np.float32(QUANTUM)
        if gain != 0 or step != 0:
            for frame in range(QUANTUM):
                before, gain = low, gain + step
                low += (block[row, frame] - low) * pole
                block[row, frame] += (low + before) * np.float32(0.5) * gain
            bass[1, row] = low


class DirectPanner(Processor):
    """Overwrites the feeds `out` with the objects that ask for VBAP or the nearest loudspeaker."""

    objects: Objects
    mesh: Mesh
    out: Floats2
    gains: Floats2
    goal: Floats1
    closest: Ints1
    remaining: Ints1  # of the glide to a new nearest loudspeaker
    sounding: Floats1
    started: int

    def __init__(self, objects: Objects, mesh: Mesh, out: Floats2) -> None:
        self.objects, self.mesh, self.out = objects, mesh, out
        capacity = len(objects.block)
        self.gains, self.goal = zeros(capacity, mesh.count), zeros(padded(mesh.count))
        self.closest, self.remaining = (zeros(capacity, dtype=np.int64) for _ in range(2))
        self.sounding = zeros(capacity)

    def process(self) -> None:
        objects, mesh, goal, gains, out = self.objects, self.mesh, self.goal, self.gains, self.out
        directions, amounts, block = objects.directions, objects.amounts, objects.block
        clear(out)
        for first in range(0, objects.count, LANES):
            sounding = load(amounts, DIRECT, first) + load(self.sounding, first)
            if not any_lane(sounding > 0):
                continue
            x, y = load(directions, 0, first), load(directions, 1, first)
            z = load(directions, 2, first)
            found = find_triangles(mesh, x, y, z)
            for index in range(LANES):
                if lane(sounding, index) == 0:
                    continue
                row = first + index
                for speaker in range(0, len(goal), LANES):
                    store(goal, speaker, 0.0)
                place(mesh, found, index, goal, 1)
                if objects.places[SPREAD, row] > 0:
                    spread = objects.places[SPREAD, row]
                    widen(mesh, lane(x, index), lane(y, index), lane(z, index), spread, goal)
                pace, amount = objects.pace[row], amounts[VBAP, row]
                if amounts[NEAREST, row] > 0:
                    pace, amount = min(pace, _snap(self, row)), amounts[NEAREST, row]
                lag, total = np.float32(1) - pace, np.float32(0)
                for speaker in range(len(out)):
                    wanted = goal[speaker] * amount
                    old = gains[row, speaker] if self.started else wanted
                    if old != 0 or wanted != 0:
                        gains[row, speaker] = new = wanted + (old - wanted) * lag
                        add_ramped(block, row, old, new, out, speaker)
                        total += new
                self.sounding[row] = total
        self.started = 1


@inner
def _snap(self: DirectPanner, row: int) -> np.float32:
    """Makes the nearest loudspeaker the whole goal, and returns the pace of the glide to it."""
    speakers, directions = self.mesh.speakers, self.objects.directions
    best, closest = -2.0, 0
    for speaker in range(self.mesh.count):
        self.goal[speaker] = 0
        closeness = 0.0
        for axis in range(3):
            closeness += speakers[axis, speaker] * directions[axis, row]
        if closeness > best + 1e-6:
            best, closest = closeness, speaker
    self.goal[closest] = 1
    if closest != self.closest[row]:
        self.closest[row], self.remaining[row] = closest, self.objects.glide + 1
    self.remaining[row] = max(self.remaining[row] - 1, 1)
    return np.float32(1 / self.remaining[row])
