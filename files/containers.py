"""The framing of audio files. libsndfile plays what it finds, and does not say if that is all."""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

_MOST_CHUNKS = 1000
_LONGEST_OGG_PAGE = 66_000


class _Framing(NamedTuple):
    start: int
    header: str  # of a chunk: its kind and size
    alignment: int
    counted: int = 0  # the bytes of that header which the size includes


# By a file's first bytes: WAV in both byte orders, RF64, W64, AIFF and CAF.
_FRAMINGS = {
    b"RIFF": _Framing(12, "<4sI", 2),
    b"RIFX": _Framing(12, ">4sI", 2),
    b"RF64": _Framing(12, "<4sI", 2),
    b"riff": _Framing(40, "<4s12xq", 8, 24),
    b"FORM": _Framing(12, ">4sI", 2),
    b"caff": _Framing(8, ">4sq", 1),
}


class Extent(NamedTuple):
    """Of a file's samples, in bytes."""

    missing: int = 0  # promised by the header, and not there
    uncounted: int = 0  # there, but past what the header promises


def chunks_in(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Each chunk's kind and stated size, with the file at its content."""
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    if not (framing := _FRAMINGS.get(file.read(4))):
        return
    position, length, large_size = framing.start, struct.calcsize(framing.header), None
    for _ in range(_MOST_CHUNKS):
        if position + length > end:
            return
        file.seek(position)
        kind, size = struct.unpack(framing.header, file.read(length))
        if kind == b"ds64":
            large_size = int.from_bytes(file.read(16)[8:], "little")
        size = large_size if kind == b"data" and large_size else size - framing.counted
        file.seek(position + length)
        yield kind, size
        if size < 0:
            return
        position += length + size + -size % framing.alignment


def _is_placeholder(size: int) -> bool:
    """What programs write for the size when they stream to a pipe."""
    return not 0 <= size < 1 << 60 or size == 0xFFFF_FFFF or size >> 16 == 0x7FFF


def sample_extent(file: BinaryIO) -> Extent:
    end, chunks = file.seek(0, os.SEEK_END), chunks_in(file)
    size = next((size for kind, size in chunks if kind in (b"data", b"SSND")), None)
    if size is None:
        return Extent()
    after = end - file.tell() - size
    if after <= 0:
        return Extent(missing=0 if _is_placeholder(size) else -after)
    kind, size = next(chunks, (b"", 0))
    is_metadata = re.fullmatch(b"[ -~]{4}", kind) and size <= after
    return Extent(uncounted=0 if is_metadata or kind.startswith(b"ID3") else after)


def ogg_ends(file: BinaryIO) -> bool:
    """Whether the file ends with the last page of its first stream, and that page is whole."""
    file.seek(14)
    serial = re.escape(file.read(4))
    file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_OGG_PAGE, 0))
    tail = file.read()
    for page in re.finditer(b"(?s)OggS\0[\4-\7].{8}" + serial + b".{9}", tail):
        table = tail[page.end() : page.end() + page[0][-1]]
        page_end = page.end() + page[0][-1] + sum(table)
        if page_end <= len(tail) and not tail.startswith(b"OggS", page_end):
            return True
    return False


def mp3_states_length(file: BinaryIO) -> bool:
    """Whether the first frame, after any ID3 tags, is the one in which encoders count the rest."""
    start = 0
    for _ in range(_MOST_CHUNKS):
        file.seek(start)
        if not (head := file.read(4096)).startswith(b"ID3"):
            break
        start += 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))
    return bool(re.search(b"(Xing|Info)\0\0\0", head))
