"""What an audio file says about its own channels, which soundfile does not pass on."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.harmonics import order_of
from ..dsp.native.arrays import Array
from .containers import chunks_in

_AMBIX_IDS = (bytes.fromhex("1ad318c300e55576be2d0dca2460bc89"), b"IEM.AT/AMBIX/XML")
_LARGEST_MATRIX_BYTES = 1 << 20
_EXTENSIBLE = b"\xfe\xff"
_B_FORMAT = bytes.fromhex("2107d3118644c8c1ca000000")  # the end of the subformat's GUID
# In the order of the bits of a WAV file's channel mask.
_MASK = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR"
# The orders that a container lays down, where they differ from BS.2051's. Opus follows Vorbis.
_FIXED_ORDERS = {
    ("OGG", 3): "FL FC FR",
    ("OGG", 5): "FL FC FR BL BR",
    ("OGG", 6): "FL FC FR BL BR LFE",
    ("OGG", 8): "FL FC FR SL SR BL BR LFE",
    ("FLAC", 8): "FL FR FC LFE BL BR SL SR",
}


class Markings(NamedTuple):
    fuma: bool = False
    adaptor: Array | None = None  # of extended AmbiX: (full set, stored channels)
    speakers: tuple[str, ...] = ()  # many programs stamp these on anything, so they prove nothing


def read_markings(file: BinaryIO, path: Path, container: str, channels: int) -> Markings:
    """`container` is as soundfile names it."""
    fuma = path.suffix.lower() == ".amb"
    for kind, size in chunks_in(file):
        if kind == b"uuid" and size >= 16 and file.read(16) in _AMBIX_IDS:
            data = file.read(min(size - 16, _LARGEST_MATRIX_BYTES))
            return Markings(adaptor=_adaptor(path, data, channels))
        if kind == b"fmt " and size >= 40 and (data := file.read(40)).startswith(_EXTENSIBLE):
            mask = int.from_bytes(data[20:24], "little")
            speakers = tuple(name for bit, name in enumerate(_MASK.split()) if mask >> bit & 1)
            return Markings(fuma or data.endswith(_B_FORMAT), None, speakers)
    return Markings(fuma, None, tuple(_FIXED_ORDERS.get((container, channels), "").split()))


def _adaptor(path: Path, data: bytes, channels: int) -> Array:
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
