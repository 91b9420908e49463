"""Array types that a State can hold, and aligned storage for them."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

LANES = 16
"""Floats in one vector. LLVM splits it where the processor's registers are narrower."""
QUANTUM = 64
"""Frames that every processor handles per call, whatever the device's block size."""

Floats1 = Annotated[NDArray[np.float32], "float32", 1]
Floats2 = Annotated[NDArray[np.float32], "float32", 2]
Floats3 = Annotated[NDArray[np.float32], "float32", 3]
Floats4 = Annotated[NDArray[np.float32], "float32", 4]
Doubles1 = Annotated[NDArray[np.float64], "float64", 1]
Doubles2 = Annotated[NDArray[np.float64], "float64", 2]
Doubles3 = Annotated[NDArray[np.float64], "float64", 3]
Ints1 = Annotated[NDArray[np.int64], "int64", 1]
Ints2 = Annotated[NDArray[np.int64], "int64", 2]
Array = NDArray[Any]


def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def zeros(*shape: int, dtype: DTypeLike = np.float32) -> Array:
    """Zeros aligned to a cache line, with every page touched so that none faults later."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.full(size + 64, 0, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def floats(values: ArrayLike, *shape: int) -> Array:
    """An aligned float32 copy of `values`, padded with zeros to `shape` if one is given."""
    source = np.asarray(values)
    result = zeros(*(shape or source.shape))
    result[tuple(map(slice, source.shape))] = source
    return result


def ints(values: ArrayLike) -> Array:
    return np.array(values, np.int64, order="C")


def bus(channels: int) -> Array:
    """One quantum of silence, shape (channels, QUANTUM)."""
    return zeros(channels, QUANTUM)
