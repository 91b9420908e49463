"""Ambisonic decoders: their design, their figures of merit, and the steps that play them."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .allrad import allrad
from .filters import Biquads, crossover
from .geometry import angles, even_directions, unit_vectors
from .harmonics import MAX_ORDER, channel_count, degrees_of, harmonics, n3d_scale, order_of
from .mixing import Matrix
from .native.arrays import Array, Floats2, bus
from .native.state import Processor
from .vbap import Mesh

Method = Literal["allrad", "epad", "sampling", "mode-matching"]
Weights = Literal["basic", "max-re", "in-phase"]

_RING_HEIGHT = np.sin(np.radians(10))
_PROBES = 2000
_EVEN_DB = 1.0  # from the softest direction to the loudest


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


def channel_weights(kind: Weights, order: int) -> Array:
    return degree_weights(kind, order)[degrees_of(order)]


def is_ring(speakers: Array) -> bool:
    return bool(np.abs(speakers[:, 2]).max() < _RING_HEIGHT)


def covered_directions(speakers: Array) -> Array:
    """Even directions over the part of the sphere that a layout is meant to play."""
    heights = speakers[:, 2]
    if is_ring(speakers):
        azimuths = np.sort(angles(speakers)[0])
        gaps = np.diff(azimuths, append=azimuths[0] + 360)
        if gaps.max() <= 180:
            return unit_vectors(np.arange(0.5, 360), 0)
        return unit_vectors(azimuths[gaps.argmax()] - np.linspace(0, 360 - gaps.max(), 180), 0)
    directions = even_directions(_PROBES)
    lowest = -1 if heights.min() < -0.6 else min(heights.min(), 0)
    highest = 1 if heights.max() > 0.4 else max(heights.max(), 0)
    return directions[(directions[:, 2] >= lowest) & (directions[:, 2] <= highest)]


def _unweighted(method: Method, speakers: Array, order: int) -> Array:
    """The designs that sample the harmonics at the loudspeakers themselves."""
    scale = n3d_scale(order)
    sampled = harmonics(order, speakers).T * scale
    if method == "sampling":
        return sampled * scale
    left, values, right = np.linalg.svd(sampled, full_matrices=False)
    if method == "epad":
        return (left * (values > 1e-3 * values[0])) @ right * scale
    # Harmonics that the layout barely reaches are damped, not boosted without bound.
    floor = 0.25 * values[0]
    return (left * values / np.maximum(values, floor) ** 2) @ right * scale


def _spread_db(matrix: Array, speakers: Array) -> float:
    return float(np.ptp(merit(matrix, speakers, covered_directions(speakers)).energy_db))


def resolved_order(speakers: Array) -> int:
    """The highest order that these loudspeakers are enough and evenly placed for; at least 1."""
    share = len(covered_directions(speakers)) / _PROBES
    for order in range(2, MAX_ORDER + 1):
        # Of the harmonics, a hemisphere tells apart only those that are even in height.
        distinct = 2 * order + 1 if is_ring(speakers) else (order + 1) * (1 + order * share)
        matrix = _unweighted("epad", speakers, order) * channel_weights("max-re", order)
        if distinct > len(speakers) or _spread_db(matrix, speakers) > _EVEN_DB:
            return order - 1
    return MAX_ORDER


def played_order(matrix: Array) -> int:
    """The highest degree that reaches any loudspeaker."""
    return math.isqrt(int(np.flatnonzero(matrix.any(axis=0)).max(initial=0)))


def _level(matrix: Array, directions: Array) -> float:
    """The root of the mean energy of plane waves from these directions."""
    gains = matrix @ harmonics(order_of(matrix.shape[1]) or 0, directions)
    return float(np.sqrt(np.mean(np.sum(gains**2, axis=0))))


def _for_order(matrix: Array, order: int) -> Array:
    """Cut, or widened with zeros."""
    return np.pad(matrix, ((0, 0), (0, channel_count(order))))[:, : channel_count(order)]


def design_decoder(
    mesh: Mesh,
    order: int,
    method: Method = "allrad",
    weights: Weights = "max-re",
    crossover_hz: float | None = None,
) -> Decoder:
    """A decoder of unit energy in each band. Below a crossover, the weights are basic.

    Only AllRAD stays even past the `resolved_order`, so the others leave higher degrees out.
    """
    if method == "allrad":
        taper = channel_weights(weights, order)
        low = allrad(mesh, order, taper)
        high = low * taper
        # Bands that share a matrix play twice as fast, so they part only where they must.
        if crossover_hz and _spread_db(low, mesh.directions) > _EVEN_DB / 2:
            low = allrad(mesh, order, np.ones_like(taper))
    else:
        used = min(order, resolved_order(mesh.directions))
        low = _unweighted(method, mesh.directions, used)
        high = low * channel_weights(weights, used)
    covered = covered_directions(mesh.directions)
    low, high = (_for_order(band / _level(band, covered), order) for band in (low, high))
    return Decoder(high if crossover_hz is None else low, high, crossover_hz)


def adopt_decoder(given: Decoder, speakers: Array, order: int, weights: Weights) -> Decoder:
    """Someone else's matrices at this order, with unit energy and their own balance of bands."""
    used, bands = min(order, order_of(given.high.shape[1]) or 0), (given.low, given.high)
    low, high = (_for_order(band, used) * channel_weights(weights, used) for band in bands)
    level = max(_level(high, covered_directions(speakers)), 1e-12)
    low, high = (_for_order(band / level, order) for band in (low, high))
    return Decoder(low, high, given.crossover_hz)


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
