"""Keeps slow designs on disk between runs. Whatever goes wrong with that only costs time."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from ..dsp.native.compiler import cache_folder
from .atomic import replacing
from .text import file_size, unreadable

log = logging.getLogger("esfera")

_MOST_BYTES = 1 << 30
_HASHED_PIECES, _PIECE_BYTES = 64, 1 << 20


class Stamped(NamedTuple):
    """A file, and a digest that changes when it does."""

    path: Path
    digest: str


def stamped(name: str | os.PathLike[str]) -> Stamped:
    """Of a very large file, its size and date stand for all but the start."""
    path, digest = Path(name), hashlib.sha256()
    size = file_size(path)
    try:
        with path.open("rb") as file:
            for _ in range(_HASHED_PIECES):
                digest.update(file.read(_PIECE_BYTES))
            if file.tell() < size:
                digest.update(f"{size} {path.stat().st_mtime_ns}".encode())
    except OSError as error:
        raise unreadable(path, error) from None
    return Stamped(path, digest.hexdigest())


def cached_design(key: object, make: Callable[[], Sequence[Array]]) -> list[Array]:
    """The arrays that `make` gives. The `repr` of the key must tell all that they depend on."""
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
    path = cache_folder("designs") / f"{name}.npz"
    # The archive's checksums catch damage, which shows as all kinds of exception.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        if stored["name"] == name:
            arrays = [stored[f"arr_{index}"] for index in range(int(stored["count"]))]
            with contextlib.suppress(OSError):
                os.utime(path)
            return arrays
    arrays = [np.asarray(array, order="C") for array in make()]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial, partial.open("wb") as out:
            np.savez(out, *arrays, name=name, count=len(arrays))
        _forget_the_oldest()
    except (OSError, EsferaError) as error:
        log.debug("A design was not cached: %s", error)
    return arrays


def _forget_the_oldest() -> None:
    entries = [(path.stat(), path) for path in cache_folder("designs").glob("*.npz")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
