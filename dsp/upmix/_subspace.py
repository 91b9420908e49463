"""The main components of small real covariance matrices, 16 matrices at a time.

These are inlined, so that a caller's constant `size` unrolls their loops.
"""

from __future__ import annotations

from ..native.arrays import Floats2, Floats3
from ..native.compiler import inline
from ..native.lanes import Lanes, load, maximum, splat, sqrt, store, where

_TINY = 1e-30


@inline
def copy_normalised(covariance: Floats3, column: int, matrix: Floats3, size: int) -> Lanes:
    """Fills `matrix` from a lower triangle, scaled to unit trace. Returns the trace it had."""
    trace = splat(_TINY)
    for i in range(size):
        trace += load(covariance, i, i, column)
    scale = 1 / trace
    for i in range(size):
        for j in range(size):
            store(matrix, i, j, 0, load(covariance, max(i, j), min(i, j), column) * scale)
    return trace


@inline
def take_strongest(
    matrix: Floats3, size: int, rounds: int, vector: Floats2, spare: Floats2
) -> Lanes:
    """Takes the main component out of `matrix` and into `vector`, and returns its energy.

    This is power iteration from the largest column. Each call lowers the rank by one however far
    it has converged, so K calls span a matrix of rank K exactly.
    """
    best, strength = splat(1e-6), splat(0.0)  # anything less is rounding
    for i in range(size):
        store(vector, i, 0, 0.0)
    for j in range(size):
        better = load(matrix, j, j, 0) > best
        best = maximum(load(matrix, j, j, 0), best)
        for i in range(size):
            store(vector, i, 0, where(better, load(matrix, i, j, 0), load(vector, i, 0)))
    scale = 1 / best
    for _ in range(rounds):
        for i in range(size):
            store(spare, i, 0, load(vector, i, 0) * scale)
        strength = splat(_TINY)
        for i in range(size):
            value = splat(0.0)
            for j in range(size):
                value += load(matrix, i, j, 0) * load(spare, j, 0)
            store(vector, i, 0, value)
            strength += value * load(spare, i, 0)
    scale, energy = where(strength > 1e-8, 1 / sqrt(strength), 0.0), splat(0.0)
    for i in range(size):
        value = load(vector, i, 0) * scale
        store(vector, i, 0, value)
        energy += value * value
        for j in range(i + 1):
            rest = load(matrix, i, j, 0) - value * load(vector, j, 0)
            store(matrix, i, j, 0, rest)
            store(matrix, j, i, 0, rest)
    return energy
