"""Gives each object the HRIRs of its direction, and follows it as it moves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..convolution import HOP, add_product
from ..geometry import even_directions
from ..mixing import clear, finite
from ..native.arrays import (
    LANES,
    QUANTUM,
    Array,
    Floats1,
    Floats2,
    Floats3,
    Floats4,
    Ints1,
    floats,
    padded,
    zeros,
)
from ..native.compiler import inner
from ..native.lanes import accumulate, any_lane, lane, lane_numbers, load, splat, store
from ..native.state import Processor
from ..objects import SPREAD, Objects
from ..spectral.fft import Fft, bin_count, forward, inverse
from .grid import grid_directions, locate, sharpen
from .interpolation import Hrirs, delaying
from .levels import fft_size, loudness_gain

_CELLS = 72  # about 2.8 degrees apart
_SIZE = 2 * HOP
_SINC, _PHASES = 16, 64
_AMOUNT, _SPREAD = 3, 4  # columns of `aimed`, after x, y and z


class HrirTable(NamedTuple):
    """Responses on the grid, all moved to one onset so that neighbours can be mixed."""

    responses: Array  # (corners, ears, taps and some more)
    shifts: Array  # (corners, ears): the tap at which each response really starts
    taps: Array
    blur_gain: Array  # makes up for the loudness lost in mixing all directions


def hrir_table(hrirs: Hrirs, rate: int) -> HrirTable:
    latest = hrirs.onsets.max() + _SINC / 2
    width = padded(int(hrirs.taps + latest - hrirs.onsets.min()) + _SINC)
    size = fft_size(max(width, 2 * hrirs.taps))
    directions, delay = grid_directions(_CELLS), delaying(np.array(latest), size)
    responses, shifts = zeros(len(directions), 2, width), zeros(len(directions), 2)
    for rows, spectra, onsets in hrirs.aligned(directions, size):
        responses[rows], shifts[rows] = np.fft.irfft(spectra * delay)[..., :width], latest - onsets
    sharpen(responses, _CELLS)
    blur_gain = loudness_gain(responses.mean(axis=0), rate) ** -0.5
    return HrirTable(responses, shifts, np.array(hrirs.taps), np.array(blur_gain))


def _fractional_delays() -> Array:
    offsets = np.arange(_SINC) - (_SINC // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(4 * np.sqrt(1 - (offsets / (_SINC / 2)) ** 2)) / np.i0(4)
    kernels = np.sinc(offsets) * window
    return kernels / kernels.sum(axis=1, keepdims=True)


class HrirPanner(Processor):
    """Adds the objects to the ears in `out`, as late as a Convolver would.

    Filters change once in a hop. The sum under the old filters and the sum of the changes are
    transformed apart, so all objects share one crossfade.
    """

    objects: Objects
    amounts: Floats1
    out: Floats2
    table: Floats3
    shifts: Floats2
    sincs: Floats2
    cloud: Floats2  # directions that a spread object is drawn out to
    blur_gain: float
    plan: Fft
    history: Floats2
    position: int
    lingering: Ints1  # quanta for which an object's last sound is still in its filter
    past: Floats4  # (objects, a ring of partitions, 2, bins)
    newest: int
    aimed: Floats2  # what the goal was made for
    goal: Floats4  # (objects, partitions times ears, 2, bins)
    filters: Floats4
    gliding: Ints1
    awake: Ints1
    fresh: Ints1  # 1 after silence, when a filter can jump
    rows: Ints1
    mixed: Floats2
    sums: Floats4  # (old or change, ears, 2, bins)
    results: Floats2

    def __init__(self, table: HrirTable, objects: Objects, send: int, out: Floats2) -> None:
        self.objects, self.amounts, self.out = objects, objects.amounts[send], out
        self.table, self.shifts = table.responses, table.shifts
        self.blur_gain = float(table.blur_gain)
        self.sincs, self.plan = floats(_fractional_delays()), Fft(_SIZE)
        half = even_directions(LANES)[: LANES // 2][:, [0, 2, 1]]
        self.cloud = floats(np.vstack([half, half * [1, -1, 1]]).T)
        capacity, parts, bins = len(objects.block), int(table.taps) // HOP, bin_count(_SIZE)
        self.history, self.past = zeros(capacity, _SIZE), zeros(capacity, parts, 2, bins)
        self.goal, self.filters = (zeros(capacity, 2 * parts, 2, bins) for _ in range(2))
        counters = zeros(5, capacity, dtype=np.int64)
        self.lingering, self.gliding, self.awake, self.fresh, self.rows = counters
        self.fresh[:] = 1
        self.aimed, self.mixed = zeros(capacity, 5), zeros(2, self.table.shape[2])
        self.sums, self.results = zeros(2, 2, 2, bins), zeros(2, HOP)

    def process(self) -> None:
        block, history, position = self.objects.block, self.history, self.position
        for row in range(self.objects.count):
            size = splat(0.0)
            for at in range(0, QUANTUM, LANES):
                samples = finite(load(block, row, at))
                store(history, row, position + at, samples)
                size += abs(samples)
            if any_lane(size > 0):
                self.lingering[row] = 2 * self.past.shape[1] + 4
            elif self.lingering[row]:
                self.lingering[row] -= 1
        self.position = (position + QUANTUM) & (_SIZE - 1)
        start = self.position & (HOP - 1)
        if start == 0:
            self.newest = (self.newest + 1) % self.past.shape[1]
            _render(self, _follow(self))
        for ear in range(2):
            for at in range(0, QUANTUM, LANES):
                accumulate(self.out, ear, at, load(self.results, ear, start + at))


@inner
def _follow(self: HrirPanner) -> int:
    """Renews the goals of the objects that changed, lists those that sound, and counts them."""
    objects, aimed, count = self.objects, self.aimed, 0
    directions = objects.directions
    for row in range(objects.count):
        amount = self.amounts[row]
        if not self.lingering[row]:
            self.awake[row], self.fresh[row] = 0, 1
            continue
        now = directions[0, row], directions[1, row], directions[2, row], amount
        changed = self.fresh[row] != 0 or aimed[row, _SPREAD] != objects.places[SPREAD, row]
        for column in range(4):
            changed |= aimed[row, column] != now[column]
        if self.fresh[row] or (changed and (amount != 0 or aimed[row, _AMOUNT] != 0)):
            for column in range(4):
                aimed[row, column] = now[column]
            aimed[row, _SPREAD], self.gliding[row] = objects.places[SPREAD, row], 1
            _design(self, row, self.filters[row] if self.fresh[row] else self.goal[row])
        if self.fresh[row]:
            self.fresh[row] = self.gliding[row] = 0
        if amount == 0 and not self.gliding[row]:
            self.awake[row] = 0
            continue
        if not self.awake[row]:
            self.awake[row] = 1
            for part in range(self.past.shape[1]):
                clear(self.past[row, part])
        self.rows[count] = row
        count += 1
    return count


@inner
def _design(self: HrirPanner, row: int, spectra: Floats3) -> None:
    table, mixed, aimed, pair = self.table, self.mixed, self.aimed[row], self.plan.pair
    x, y, z, points = splat(aimed[0]), splat(aimed[1]), splat(aimed[2]), 1
    level = aimed[_AMOUNT] / _SIZE
    if aimed[_SPREAD] > 0:
        reach, cloud, points = math.pi / 2 * (aimed[_SPREAD] / 360) ** 0.75, self.cloud, LANES
        near, far = math.cos(reach), math.sin(reach)
        x, y = x * near + load(cloud, 0, 0) * far, y * near + load(cloud, 1, 0) * far
        z = z * near + load(cloud, 2, 0) * far
        level *= 1 + (self.blur_gain - 1) * far
    first, down, across = locate(_CELLS, x, y, z)
    clear(mixed)
    left = right = 0.0
    for point in range(points):
        u, v = lane(down, point), lane(across, point)
        for side in range(4):
            corner = int(lane(first, point)) + (side >> 1) * (_CELLS + 1) + (side & 1)
            weight = (u if side >> 1 else 1 - u) * (v if side & 1 else 1 - v) / points
            left += weight * self.shifts[corner, 0]
            right += weight * self.shifts[corner, 1]
            gain = splat(weight * level)
            for ear in range(2):
                for at in range(0, mixed.shape[1], LANES):
                    accumulate(mixed, ear, at, load(table, corner, ear, at) * gain)
    for part in range(len(spectra) // 2):
        for ear in range(2):
            shift = right if ear else left
            sinc = self.sincs[int((shift - int(shift)) * _PHASES + 0.5)]
            start = part * HOP + int(shift) - (_SINC // 2 - 1)
            for at in range(0, HOP, LANES):
                taps = splat(0.0)
                for k in range(_SINC):
                    taps += load(mixed, ear, start + at + k) * sinc[k]
                store(pair, ear, at, taps)
                store(pair, ear, HOP + at, 0.0)
        forward(self.plan, spectra[2 * part], spectra[2 * part + 1])


@inner
def _render(self: HrirPanner, count: int) -> None:
    past, sums, pair, results = self.past, self.sums, self.plan.pair, self.results
    for index in range(0, count, 2):
        first, second = self.rows[index], self.rows[min(index + 1, count - 1)]
        for at in range(0, _SIZE, LANES):
            ring = (self.position + at) & (_SIZE - 1)
            store(pair, 0, at, load(self.history, first, ring))
            store(pair, 1, at, load(self.history, second, ring))
        forward(self.plan, past[first, self.newest], past[second, self.newest])
    layers = min(count, 1)
    for index in range(count):
        row = self.rows[index]
        pace = self.objects.pace[row]
        for n in range(self.filters.shape[1]):
            slot = self.newest - (n >> 1)
            sound, filter = past[row, slot + past.shape[1] * (slot < 0)], self.filters[row, n]
            add_product(sound, filter, sums[0, n & 1])
            if self.gliding[row]:
                _glide(sound, filter, self.goal[row, n], 2 * pace / (1 + pace), sums[1, n & 1])
                layers = 2
        self.gliding[row] &= pace < 1
    clear(results)
    for layer in range(layers):
        inverse(self.plan, sums[layer, 0], sums[layer, 1])
        for ear in range(2):
            clear(sums[layer, ear])
            for at in range(0, HOP, LANES):
                fade = (lane_numbers() + (at + 1)) * (1 / HOP) if layer else splat(1.0)
                accumulate(results, ear, at, load(pair, ear, HOP + at) * fade)


@inner
def _glide(sound: Floats2, filter: Floats2, goal: Floats2, share: float, out: Floats2) -> None:
    """Moves the filter a share of the way to its goal, and adds the sound under that change."""
    for k in range(0, out.shape[1], LANES):
        a, b = load(sound, 0, k), load(sound, 1, k)
        c = (load(goal, 0, k) - load(filter, 0, k)) * share
        d = (load(goal, 1, k) - load(filter, 1, k)) * share
        accumulate(filter, 0, k, c)
        accumulate(filter, 1, k, d)
        accumulate(out, 0, k, a * c - b * d)
        accumulate(out, 1, k, a * d + b * c)
