"""Ambisonic decoders: their design, their figures of merit, and the steps that play them."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .filters import Biquads, crossover
from .geometry import even_directions, quadrature, unit_vectors
from .harmonics import degrees_of, harmonics, n3d_scale, order_of
from .mixing import Matrix
from .native.arrays import Array, Floats2, bus
from .native.state import Processor
from .vbap import Mesh

Method = Literal["allrad", "epad", "sampling", "mode-matching"]
Weights = Literal["basic", "max-re", "in-phase"]

_RING_HEIGHT = np.sin(np.radians(10))


class Decoder(NamedTuple):
    """Matrices (loudspeakers, ACN/SN3D channels) for each band. One band has no crossover."""

    low: Array
    high: Array
    crossover_hz: float | None = None


class Merit(NamedTuple):
    """Per direction of a plane wave: total energy, length of rE, and rE's error in degrees."""

    energy_db: Array
    re_length: Array
    error_deg: Array


def degree_weights(kind: Weights, order: int) -> Array:
    """One weight per degree (Daniel 2000), for loudspeakers all around."""
    if kind == "max-re":
        return legendre.legvander(legendre.leggauss(order + 1)[0].max(), order)[0]
    degree = np.arange(1, order + 1)
    if kind == "in-phase":
        return np.cumprod(np.r_[1, (order - degree + 1) / (order + degree + 1)])
    return np.ones(order + 1)


def covered_directions(speakers: Array) -> Array:
    """Even directions over the part of the sphere that a layout is meant to play."""
    heights = speakers[:, 2]
    if np.abs(heights).max() < _RING_HEIGHT:
        return unit_vectors(np.arange(0.5, 360), 0)
    directions = even_directions(2000)
    lowest = -1 if heights.min() < -0.6 else min(heights.min(), 0)
    highest = 1 if heights.max() > 0.4 else max(heights.max(), 0)
    return directions[(directions[:, 2] >= lowest) & (directions[:, 2] <= highest)]


def _unweighted(method: Method, mesh: Mesh, order: int) -> Array:
    scale = n3d_scale(order)
    if method == "allrad":
        directions, weights = quadrature(48)
        virtual = harmonics(order, directions).T * scale * weights[:, None]
        return mesh.gains(directions).T @ virtual * scale
    sampled = harmonics(order, mesh.directions).T * scale
    if method == "sampling":
        return sampled * scale
    left, values, right = np.linalg.svd(sampled, full_matrices=False)
    if method == "epad":
        return (left * (values > 1e-3 * values[0])) @ right * scale
    # Harmonics that the layout barely reaches are damped, not boosted without bound.
    floor = 0.25 * values[0]
    return (left * values / np.maximum(values, floor) ** 2) @ right * scale


def with_unit_energy(matrix: Array, directions: Array) -> Array:
    """The matrix scaled so that plane waves from these directions give unit energy on average."""
    gains = matrix @ harmonics(order_of(matrix.shape[1]) or 0, directions)
    return matrix / np.sqrt(np.mean(np.sum(gains**2, axis=0)))


def design_decoder(
    mesh: Mesh,
    order: int,
    method: Method = "allrad",
    weights: Weights = "max-re",
    crossover_hz: float | None = None,
) -> Decoder:
    """A decoder of unit energy in each band. Below a crossover, the weights are basic."""
    matrix, covered = _unweighted(method, mesh, order), covered_directions(mesh.directions)
    high = with_unit_energy(matrix * degree_weights(weights, order)[degrees_of(order)], covered)
    if crossover_hz is None:
        return Decoder(high, high)
    return Decoder(with_unit_energy(matrix, covered), high, crossover_hz)


def merit(matrix: Array, speakers: Array, directions: Array) -> Merit:
    energies = (matrix @ harmonics(order_of(matrix.shape[1]) or 0, directions)) ** 2
    energy = energies.sum(axis=0) + 1e-30
    vectors = energies.T @ speakers / energy[:, None]
    length = np.linalg.norm(vectors, axis=1)
    off_axis = np.linalg.norm(np.cross(vectors, directions), axis=1)
    error = np.arctan2(off_axis, np.sum(vectors * directions, axis=1))
    return Merit(10 * np.log10(energy), length, np.degrees(error))


def decoding_steps(decoder: Decoder, field: Floats2, out: Floats2, rate: int) -> list[Processor]:
    """Processors that overwrite `out` with the decoded `field`."""
    if decoder.crossover_hz is None:
        return [Matrix(decoder.high, field, out)]
    low, high = crossover(decoder.crossover_hz, rate)
    ratios = np.sum(decoder.low * decoder.high, 0) / (np.sum(decoder.high**2, 0) + 1e-30)
    if np.allclose(decoder.high * ratios, decoder.low, atol=1e-6):
        # Bands that differ by one factor per channel need only a shelf before a single matrix.
        shelves = np.tile(high, (len(field), 1, 1))
        shelves[:, 0, :3] += ratios[:, None] * low[:3]
        shelved = bus(len(field))
        return [Biquads(shelves, field, shelved), Matrix(decoder.high, shelved, out)]
    bands = bus(2 * len(field))
    return [
        Biquads([low], field, bands[: len(field)]),
        Biquads([high], field, bands[len(field) :]),
        Matrix(np.hstack([decoder.low, decoder.high]), bands, out),
    ]
