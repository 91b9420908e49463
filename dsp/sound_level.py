"""Frequency and time weightings of IEC 61672-1. Levels are in dB re a full-scale sine."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .native.arrays import Array

WEIGHTINGS = ("A", "C", "Z")
FAST_SECONDS, SLOW_SECONDS = 0.125, 1.0
FLOOR_DB = -200.0
_F1, _F2, _F3, _F4 = 20.598997, 107.65265, 737.86223, 12194.217
_HIGH_PASS_POLES = {"A": ((_F1, _F1), (_F2, _F3)), "C": ((_F1, _F1),)}


class Levels(NamedTuple):
    leq: float
    fast_max: float
    slow_max: float


def decibels(mean_square: float) -> float:
    return max(10 * math.log10(2 * mean_square), FLOOR_DB) if mean_square > 0 else FLOOR_DB


def weighting_power(weighting: str, frequencies: ArrayLike) -> Array:
    """The squared magnitude that the standard defines, 1 at 1 kHz."""
    squares = np.square(np.asarray(frequencies, float))
    if weighting == "Z":
        return np.ones_like(squares)

    def shape(f2: Array | float) -> Array:
        poles = np.ravel(_HIGH_PASS_POLES[weighting])
        return np.prod([f2 / (f2 + pole**2) for pole in poles], axis=0) / (f2 + _F4**2) ** 2

    return shape(squares) / shape(1e6)


def _low_pass(rate: int) -> Array:
    """The double pole at 12.2 kHz, with zeros fitted: a bilinear one reads 6 dB low at 16 kHz."""
    pole = math.exp(-2 * math.pi * _F4 / rate)
    frequencies = np.linspace(0, min(0.45 * rate, 20_000), 64)
    turns = 2 * np.pi * frequencies / rate
    wanted = (1 - 2 * pole * np.cos(turns) + pole**2) ** 2 / (1 + (frequencies / _F4) ** 2) ** 2
    basis = np.stack([np.ones(len(turns)), 2 * np.cos(turns)], 1)
    middle, side = np.linalg.lstsq(basis / wanted[:, None], np.ones(len(turns)))[0]
    at_dc, at_nyquist = math.sqrt(middle + 2 * side), math.sqrt(max(middle - 2 * side, 0))
    return np.array([(at_dc + at_nyquist) / 2, (at_dc - at_nyquist) / 2, 0, 1, -2 * pole, pole**2])


def sections_power(sections: ArrayLike, frequencies: ArrayLike, rate: float) -> Array:
    """The squared magnitude of a cascade of biquads in scipy's "sos" form."""
    sos = np.reshape(sections, (-1, 6))
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), np.asarray(frequencies)) / rate)
    return np.prod(np.abs(sos[:, :3] @ delays / (sos[:, 3:] @ delays)) ** 2, axis=0)


def weighting_sections(weighting: str, rate: int) -> Array:
    """The weighting as biquads in scipy's "sos" form."""
    if weighting == "Z":
        return np.array([[1.0, 0, 0, 1, 0, 0]])
    rows = [_low_pass(rate)]
    for pair in _HIGH_PASS_POLES[weighting]:
        half_turns = np.pi * np.array(pair) / rate
        rows.append(np.r_[1, -2, 1, np.poly((1 - half_turns) / (1 + half_turns))])
    sections = np.array(rows)
    sections[0, :3] /= np.sqrt(sections_power(sections, [1000], rate))
    return sections


def sound_levels(pieces: Iterable[Array], rate: int) -> dict[str, Levels]:
    """The levels of one channel, given in consecutive pieces, under each weighting."""
    from scipy.signal import lfilter, sosfilt

    filters = [weighting_sections(weighting, rate) for weighting in WEIGHTINGS]
    states = [np.zeros((len(sections), 2)) for sections in filters]
    decays = [math.exp(-1 / (seconds * rate)) for seconds in (FAST_SECONDS, SLOW_SECONDS)]
    averages = np.zeros((len(decays), len(filters), 1))
    found, frames = np.zeros((3, len(filters))), 0
    for piece in pieces:
        squares = np.empty((len(filters), len(piece)))
        for row, sections in enumerate(filters):
            squares[row], states[row] = sosfilt(sections, piece, zi=states[row])
        squares **= 2
        found[0] += squares.sum(axis=1)
        frames += len(piece)
        for row, decay in enumerate(decays):
            running, averages[row] = lfilter([1 - decay], [1, -decay], squares, zi=averages[row])
            found[row + 1] = np.maximum(found[row + 1], running.max(axis=1))
    found[0] /= max(frames, 1)
    return {name: Levels(*map(decibels, found[:, n])) for n, name in enumerate(WEIGHTINGS)}
