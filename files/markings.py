"""What an audio file says about its own channels, which libsndfile does not pass on."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.harmonics import order_of
from ..dsp.native.arrays import Array

_AMBIX_IDS = (bytes.fromhex("1ad318c300e55576be2d0dca2460bc89"), b"IEM.AT/AMBIX/XML")
_MOST_CHUNKS, _LARGEST_MATRIX_BYTES = 1000, 1 << 20
# In the order of the bits of a WAV file's channel mask.
_MASK = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR"
_VORBIS = {3: "FL FC FR", 5: "FL FC FR BL BR", 6: "FL FC FR BL BR LFE"}
_VORBIS[8] = "FL FC FR SL SR BL BR LFE"


class Markings(NamedTuple):
    fuma: bool = False
    adaptor: Array | None = None  # of extended AmbiX: (full set, stored channels)
    speakers: tuple[str, ...] = ()  # many programs stamp these on anything, so they prove nothing


def read_markings(path: Path, container: str, channels: int, log: str) -> Markings:
    """`container` and `log` are as libsndfile gives them."""
    if container == "CAF":
        return Markings(adaptor=_adaptor(path, channels))
    if container == "OGG":
        return Markings(speakers=tuple(_VORBIS.get(channels, "").split()))
    found = re.search(r"Channel Mask\s*: 0x([0-9A-Fa-f]+)", log)
    mask = int(found[1], 16) if found else 0
    speakers = tuple(name for bit, name in enumerate(_MASK.split()) if mask >> bit & 1)
    return Markings("Ambisonic B" in log or path.suffix.lower() == ".amb", None, speakers)


def _caf_chunks(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Each chunk's kind and size, with the file at its content. The last may have the size -1."""
    position = 8
    for _ in range(_MOST_CHUNKS):
        file.seek(position)
        if len(header := file.read(12)) < 12:
            return
        kind, size = struct.unpack(">4sq", header)
        yield kind, size
        if not 0 <= size < 1 << 42:
            return
        position += 12 + size


def _adaptor(path: Path, channels: int) -> Array | None:
    with path.open("rb") as file:
        for kind, size in _caf_chunks(file):
            if kind == b"uuid" and size >= 16 and file.read(16) in _AMBIX_IDS:
                return _matrix(path, file.read(min(size - 16, _LARGEST_MATRIX_BYTES)), channels)
    return None


def _matrix(path: Path, data: bytes, channels: int) -> Array:
    """Programs write it in either byte order. Only one of them gives sizes that fit."""
    for order in "><":
        rows, columns = struct.unpack(f"{order}II", data[:8].ljust(8, b"\0"))
        if order_of(rows) and 1 <= columns <= channels and 8 + 4 * rows * columns <= len(data):
            matrix = np.frombuffer(data, f"{order}f4", rows * columns, 8)
            if np.isfinite(matrix).all() and np.abs(matrix).max() < 1e3:
                return matrix.astype(float).reshape(rows, columns)
    raise EsferaError(
        f"{path}: its extended AmbiX matrix is damaged, or does not turn its {channels} channels "
        "into a field of order 1 to 7. Export it again, as basic AmbiX."
    )
