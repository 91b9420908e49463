"""Directions whose harmonics lie in a signal subspace (MUSIC, Schmidt 1986), 16 bands at once."""

from __future__ import annotations

import numpy as np

from ..geometry import even_directions
from ..harmonics import harmonics, n3d_scale, store_harmonics
from ..native.arrays import LANES, Floats1, Floats2, Floats3, Ints2, floats, ints, zeros
from ..native.compiler import inner
from ..native.lanes import Lanes, load, maximum, minimum, splat, sqrt, store, where
from ..native.state import Processor
from ._two_waves import (
    Vector,
    find_chord,
    load_vector,
    moved,
    scaled,
    store_vector,
    unit,
    velocity,
)

_GRID = 256
_PROBES = (0.1, 0.03)  # radians: the spacing of each round of refinement
_LEAST_FIT = 0.5


class Music(Processor):
    """Fill `subspace` with N3D vectors, zero where unused, and run it.

    `found` then has x, y, z for each source, and 1 or 0 for whether there is one.
    """

    order: int
    subspace: Floats3  # (sources, channels, LANES)
    found: Floats3  # (sources, 4, LANES)
    to_n3d: Floats1
    grid: Floats2
    grid_harmonics: Floats2
    neighbours: Ints2
    fits: Floats3  # over the grid: the fit, then the same at the peaks only
    probe: Floats2
    plane: Floats3

    def __init__(self, order: int, sources: int) -> None:
        grid, channels = even_directions(_GRID), (order + 1) ** 2
        self.order, self.to_n3d = order, floats(n3d_scale(order))
        self.subspace, self.found = zeros(sources, channels, LANES), zeros(sources, 4, LANES)
        self.grid, self.grid_harmonics = floats(grid), floats(harmonics(order, grid).T)
        self.neighbours = ints(np.argsort(-grid @ grid.T, axis=1)[:, 1:7])
        self.fits, self.probe = zeros(2, _GRID, LANES), zeros(channels, LANES)
        self.plane = zeros(4, 2, LANES)

    def process(self) -> None:
        if self.order == 1:
            _solve(self)
        else:
            _orthonormalise(self)
            _scan(self)
            for source in range(len(self.found)):
                _pick(self, source)


@inner
def _solve(self: Music) -> None:
    """First order needs no search: two sources are the two-wave solution, and one is a vector."""
    plane, found = self.plane, self.found
    for source in range(2):
        size = splat(0.0)
        for row in range(4):
            value = load(self.subspace, source, row, 0) / self.to_n3d[row]
            store(plane, row, source, 0, value)
            size += abs(value)
        store(found, source, 3, 0, where(size > 0, 1.0, 0.0))
    middle, axis, half = find_chord(plane, 0)
    lone, pair = scaled(velocity(plane, 0, 0), load(plane, 0, 0, 0)), load(found, 1, 3, 0)
    first = moved(scaled(lone, 1 - pair), moved(middle, axis, half), pair)
    store_vector(found[0], 0, unit(first))
    store_vector(found[1], 0, unit(moved(middle, axis, -half)))


@inner
def _orthonormalise(self: Music) -> None:
    """Then rescales, so that a product with SN3D harmonics is the cosine of an angle."""
    vectors, channels = self.subspace, self.subspace.shape[1]
    for source in range(len(vectors)):
        for other in range(source + 1):
            product = splat(0.0)
            for row in range(channels):
                product += load(vectors, source, row, 0) * load(vectors, other, row, 0)
            own = 1 / sqrt(product + 1e-30) if other == source else splat(1.0)
            shared = splat(0.0) if other == source else product
            for row in range(channels):
                value = load(vectors, source, row, 0) * own - load(vectors, other, row, 0) * shared
                store(vectors, source, row, 0, value)
        store(self.found, source, 3, 0, where(product > 0, 1.0, 0.0))
    for source in range(len(vectors)):
        for row in range(channels):
            scale = self.to_n3d[row] / (self.order + 1)
            store(vectors, source, row, 0, load(vectors, source, row, 0) * scale)


@inner
def _scan(self: Music) -> None:
    vectors, table, fits = self.subspace, self.grid_harmonics, self.fits
    for point in range(0, _GRID, 4):  # four at a time share each load
        fit0 = fit1 = fit2 = fit3 = splat(0.0)
        for source in range(len(vectors)):
            a = b = c = d = splat(0.0)
            for row in range(vectors.shape[1]):
                value = load(vectors, source, row, 0)
                a, b = a + value * table[point, row], b + value * table[point + 1, row]
                c, d = c + value * table[point + 2, row], d + value * table[point + 3, row]
            fit0, fit1, fit2, fit3 = fit0 + a * a, fit1 + b * b, fit2 + c * c, fit3 + d * d
        for offset, fit in enumerate((fit0, fit1, fit2, fit3)):
            store(fits, 0, point + offset, 0, fit)
    for point in range(_GRID):
        around = splat(_LEAST_FIT)
        for other in self.neighbours[point]:
            around = maximum(load(fits, 0, other, 0), around)
        fit = load(fits, 0, point, 0)
        store(fits, 1, point, 0, where(fit >= around, fit, 0.0))


@inner
def _pick(self: Music, source: int) -> None:
    """Takes the highest peak that is left, and refines it between the grid's points."""
    peaks, grid, found = self.fits[1], self.grid, self.found[source]
    best, x, y, z = splat(0.0), splat(1.0), splat(0.0), splat(0.0)
    for point in range(_GRID):
        better = load(peaks, point, 0) > best
        best, x = maximum(load(peaks, point, 0), best), where(better, grid[point, 0], x)
        y, z = where(better, grid[point, 1], y), where(better, grid[point, 2], z)
    for point in range(_GRID):
        store(peaks, point, 0, where(load(peaks, point, 0) == best, 0.0, load(peaks, point, 0)))
    store(found, 3, 0, where(best > 0, load(found, 3, 0), 0.0))
    store_vector(found, 0, (x, y, z))
    east = unit((-y, x, splat(0.0)))
    north = (-z * east[1], z * east[0], x * east[1] - y * east[0])
    for spacing in _PROBES:
        for tangent in (east, north):
            here = load_vector(found, 0)
            before = _fit(self, moved(here, tangent, splat(-spacing)))
            after = _fit(self, moved(here, tangent, splat(spacing)))
            bend = maximum(2 * _fit(self, here) - before - after, 1e-6)
            step = minimum(maximum((after - before) / (2 * bend), -1.5), 1.5)
            store_vector(found, 0, unit(moved(here, tangent, step * spacing)))


@inner
def _fit(self: Music, direction: Vector) -> Lanes:
    """The share of a plane wave's energy that lies in the subspace."""
    x, y, z = unit(direction)
    store_harmonics(self.order, x, y, z, self.probe, 0)
    fit = splat(0.0)
    for source in range(len(self.subspace)):
        product = splat(0.0)
        for row in range(len(self.probe)):
            product += load(self.subspace, source, row, 0) * load(self.probe, row, 0)
        fit += product * product
    return fit
