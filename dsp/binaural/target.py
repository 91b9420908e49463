"""Lets every upmixer render straight to the ears: a direction means its HRTF."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..geometry import even_directions
from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, Ints1, floats, ints, zeros
from ..native.lanes import lane, load, store, transpose
from ..native.state import Processor
from ..objects import cosine
from ..spectral.targets import Steering, max_re_beams
from .grid import grid_directions, locate, sharpen
from .interpolation import Hrirs
from .levels import fft_size

_CELLS = 48  # about 4 degrees apart
_STEP_HERTZ = 94.0  # at most, between the table's frequencies
_ENTRY = 6  # left and right gain as real and imaginary part, then the two onsets
_SPOKES = 24


class HrtfTable(NamedTuple):
    entries: Array  # (corners, frequencies times _ENTRY, and a vector to spare)
    step: Array  # in Hz


def hrtf_table(hrirs: Hrirs, rate: int) -> HrtfTable:
    size = fft_size(max(rate / _STEP_HERTZ, hrirs.taps))
    directions, bins = grid_directions(_CELLS), min(int(24_000 * size / rate), size // 2) + 1
    entries = zeros(len(directions), bins * _ENTRY + LANES)
    cells, delays = entries[:, :-LANES].reshape(len(entries), bins, _ENTRY), zeros(len(entries), 2)
    for rows, spectra, onsets in hrirs.aligned(directions, size):
        gains, delays[rows] = spectra[..., :bins].mT, onsets
        cells[rows, :, 0:4:2], cells[rows, :, 1:4:2] = gains.real, gains.imag
    sharpen(entries, _CELLS)
    cells[..., 4:] = delays[:, None]
    return HrtfTable(entries, np.array(rate / size))


class HrtfTarget:
    """`filters` gives the filters (ears, channels, taps) that render a field of some order."""

    def __init__(self, table: HrtfTable, filters: Callable[[int], Array], rate: int) -> None:
        self._table, self._filters, self._rate = table, filters, rate
        self.channels, self.energy_weights = 2, np.ones(2)

    def steering(self, frequencies: Array) -> Steering:
        steering = Steering(2, len(frequencies), parts=2)
        steering.steer = _Look(self._table, frequencies, self._rate, steering)
        return steering

    def linear(self, order: int, frequencies: Array) -> Array:
        filters = self._filters(order)
        seconds = np.arange(filters.shape[2]) / self._rate
        return filters @ np.exp(-2j * np.pi * np.outer(seconds, frequencies))

    def beams(self, order: int) -> Array:
        return max_re_beams(order, even_directions(_SPOKES))

    def spokes(self, frequencies: Array) -> Array:
        steering, columns = self.steering(frequencies), []
        for direction in even_directions(_SPOKES):
            steering.directions[:] = direction[:, None]
            steering.steer.run()
            columns.append(steering.gains[0] + 1j * steering.gains[1])
        return np.stack(columns, axis=1)


class _Look(Processor):
    entries: Floats2
    offsets: Ints1  # of each column's frequency in a row of entries
    turns: Floats1  # degrees of phase for a frame of delay
    directions: Floats2
    gains: Floats3
    tile: Floats2
    rows: Floats2

    def __init__(self, table: HrtfTable, frequencies: Array, rate: int, steering: Steering) -> None:
        self.entries, self.directions, self.gains = (
            table.entries,
            steering.directions,
            steering.gains,
        )
        last = (table.entries.shape[1] - LANES) // _ENTRY - 1
        self.offsets = ints(np.clip(np.round(frequencies / table.step), 0, last) * _ENTRY)
        self.turns = floats(-360 * np.asarray(frequencies) / rate)
        self.tile, self.rows = zeros(LANES, LANES), zeros(LANES, LANES)

    def process(self) -> None:
        entries, directions, gains, rows = self.entries, self.directions, self.gains, self.rows
        for k in range(0, gains.shape[2], LANES):
            x, y, z = load(directions, 0, k), load(directions, 1, k), load(directions, 2, k)
            first, down, across = locate(_CELLS, x, y, z)
            for index in range(LANES):
                corner, at, v = (
                    int(lane(first, index)),
                    self.offsets[k + index],
                    lane(across, index),
                )
                a, b = load(entries, corner, at), load(entries, corner + 1, at)
                c, d = (
                    load(entries, corner + _CELLS + 1, at),
                    load(entries, corner + _CELLS + 2, at),
                )
                a, c = a + (b - a) * v, c + (d - c) * v
                store(self.tile, index, 0, a + (c - a) * lane(down, index))
            transpose(self.tile, 0, 0, rows, 0, 0)
            for ear in range(2):
                re, im = load(rows, 2 * ear, 0), load(rows, 2 * ear + 1, 0)
                phase = load(rows, 4 + ear, 0) * load(self.turns, k)
                along, aside = cosine(phase), cosine(phase - 90)
                store(gains, 0, ear, k, re * along - im * aside)
                store(gains, 1, ear, k, re * aside + im * along)
