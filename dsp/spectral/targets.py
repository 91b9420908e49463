"""Targets say what a direction means, so that a method is written once for every kind of output."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..decoders import degree_weights
from ..geometry import even_directions
from ..harmonics import channel_count, degrees_of, fill_harmonics, harmonics
from ..mixing import clear
from ..native.arrays import LANES, Array, Floats1, Floats2, Floats3, Floats4, floats, zeros
from ..native.compiler import inner
from ..native.lanes import accumulate, load, splat
from ..native.state import Processor, State
from ..panners import energy_shares
from ..vbap import Mesh, find_triangles, place


class Steering(State):
    """Turns unit vectors into gains: fill `directions`, call `run(steering.steer)`, read `gains`.

    Column k is taken to lie at `frequencies[k]`, so columns can be bins, bands or sources.
    """

    directions: Floats2  # (3, columns)
    gains: Floats3  # (1 or 2, channels, columns): real parts, then any imaginary ones
    steer: Processor

    def __init__(self, channels: int, columns: int, parts: int = 1) -> None:
        self.directions, self.gains = zeros(3, columns), zeros(parts, channels, columns)
        self.directions[0] = 1


class Target(Protocol):
    """Matrices here are real (outputs, inputs), or complex (outputs, inputs, frequencies)."""

    channels: int
    energy_weights: Array
    """Loudness goes with the sum over channels of these times the channel's power."""

    def steering(self, frequencies: Array) -> Steering:
        """`frequencies` has one entry in Hz per column, in whole vectors."""

    def linear(self, order: int, frequencies: Array) -> Array:
        """The plain rendering of a field, with unit energy for a plane wave."""

    def beams(self, order: int) -> Array:
        """Real beams (spokes, field channels) all round the listener, of unit energy together."""

    def spokes(self, frequencies: Array) -> Array | None:
        """The rendering of each beam's direction, or None if the beams are the channels."""


class LoudspeakerTarget:
    """VBAP gains. `decoder` is the matrix for the field that the method will be given."""

    def __init__(self, mesh: Mesh, decoder: Array) -> None:
        self._mesh, self._decoder = mesh, decoder
        self.channels, self.energy_weights = mesh.count, np.ones(mesh.count)

    def steering(self, frequencies: Array) -> Steering:
        steering = Steering(self.channels, len(frequencies))
        steering.steer = _Pan(self._mesh, steering.directions, steering.gains[0])
        return steering

    def linear(self, order: int, frequencies: Array) -> Array:
        return self.beams(order)

    def beams(self, order: int) -> Array:
        return self._decoder[:, : channel_count(order)]

    def spokes(self, frequencies: Array) -> None:
        return None


class FieldTarget:
    """Harmonics of some order. Energy is what a max-rE decoder of that order would play."""

    def __init__(self, order: int) -> None:
        self.order, self.channels = order, channel_count(order)
        self.energy_weights = energy_shares("max-re", order)[degrees_of(order)]
        self._directions = even_directions(min(max(24, 2 * self.channels), 96))

    def steering(self, frequencies: Array) -> Steering:
        steering = Steering(self.channels, len(frequencies))
        steering.steer = _Encode(self.order, steering.directions, steering.gains[0])
        return steering

    def linear(self, order: int, frequencies: Array) -> Array:
        kept = energy_shares("max-re", self.order)[: order + 1].sum()
        return np.eye(self.channels, channel_count(order)) / np.sqrt(kept)

    def beams(self, order: int) -> Array:
        return max_re_beams(order, self._directions)

    def spokes(self, frequencies: Array) -> Array:
        return harmonics(self.order, self._directions)


def max_re_beams(order: int, directions: Array) -> Array:
    """Beams toward evenly spread directions, of unit energy together."""
    degrees = degrees_of(order)
    beams = harmonics(order, directions).T * (2 * degrees + 1)
    beams *= degree_weights("max-re", order)[degrees]
    return beams / np.sqrt(np.sum(beams**2 / (2 * degrees + 1)))


class _Pan(Processor):
    mesh: Mesh
    directions: Floats2
    gains: Floats2
    flat: Floats1

    def __init__(self, mesh: Mesh, directions: Floats2, gains: Floats2) -> None:
        self.mesh, self.directions, self.gains, self.flat = mesh, directions, gains, gains.ravel()

    def process(self) -> None:
        directions, columns = self.directions, self.gains.shape[1]
        clear(self.gains)
        for k in range(0, columns, LANES):
            x, y, z = load(directions, 0, k), load(directions, 1, k), load(directions, 2, k)
            found = find_triangles(self.mesh, x, y, z)
            for index in range(LANES):
                place(self.mesh, found, index, self.flat[k + index :], columns)


class _Encode(Processor):
    order: int
    directions: Floats2
    gains: Floats2

    def __init__(self, order: int, directions: Floats2, gains: Floats2) -> None:
        self.order, self.directions, self.gains = order, directions, gains

    def process(self) -> None:
        fill_harmonics(self.order, self.directions, self.gains)


@inner
def add_steered(gains: Floats3, spectrum: Floats2, out: Floats3) -> None:
    """Adds one signal to every channel of `out`, under a Steering's gains for each bin."""
    for channel in range(len(out)):
        for k in range(0, out.shape[2], LANES):
            re, im, gain = load(spectrum, 0, k), load(spectrum, 1, k), load(gains, 0, channel, k)
            out_re, out_im = re * gain, im * gain
            if len(gains) == 2:
                gain = load(gains, 1, channel, k)
                out_re, out_im = out_re - im * gain, out_im + re * gain
            accumulate(out, channel, 0, k, out_re)
            accumulate(out, channel, 1, k, out_im)


class SpectralMatrix(Processor):
    """Adds matrix @ source to `out`, for either kind of matrix that a Target gives."""

    flat: Floats2
    per_bin: Floats4  # (outputs, inputs, 2, bins), or empty
    source: Floats3
    out: Floats3

    def __init__(self, matrix: Array, source: Floats3, out: Floats3) -> None:
        if matrix.shape[:2] != (len(out), len(source)):
            raise ValueError(f"a matrix {matrix.shape} does not map {len(source)} to {len(out)}")
        self.source, self.out = source, out
        if matrix.ndim == 2:
            self.flat = floats(matrix.T, len(source), len(out) + 1)
        else:
            self.per_bin = floats(np.stack([matrix.real, matrix.imag], axis=2))

    def process(self) -> None:
        per_bin, source, out = self.per_bin, self.source, self.out
        if len(self.flat):
            _add_product(self.flat, source, out)
        for to in range(len(per_bin)):
            for k in range(0, out.shape[2], LANES):
                re, im = splat(0.0), splat(0.0)
                for row in range(len(source)):
                    x, y = load(source, row, 0, k), load(source, row, 1, k)
                    a, b = load(per_bin, to, row, 0, k), load(per_bin, to, row, 1, k)
                    re, im = re + (x * a - y * b), im + (x * b + y * a)
                accumulate(out, to, 0, k, re)
                accumulate(out, to, 1, k, im)


@inner
def _add_product(matrix: Floats2, source: Floats3, out: Floats3) -> None:
    """Two outputs at a time share each load. The matrix is transposed, and padded for that."""
    for k in range(0, out.shape[2], LANES):
        for first in range(0, len(out), 2):
            a = b = c = d = splat(0.0)
            p, q = np.uint64(first), np.uint64(first + 1)
            for row in range(len(source)):
                x, y, gains = load(source, row, 0, k), load(source, row, 1, k), matrix[row]
                a, b, c, d = a + x * gains[p], b + y * gains[p], c + x * gains[q], d + y * gains[q]
            accumulate(out, first, 0, k, a)
            accumulate(out, first, 1, k, b)
            if first + 1 < len(out):
                accumulate(out, first + 1, 0, k, c)
                accumulate(out, first + 1, 1, k, d)
