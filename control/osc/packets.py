"""OSC 1.0 packets.

python-osc builds them, but does not read them: its parser takes a missing float for 0.0 and loses
its place after an unknown type, and a malformed packet must change nothing.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

from pythonosc.osc_message_builder import OscMessageBuilder

from ...dsp.errors import EsferaError

MOST_BYTES = 65_535
_LARGEST_FLOAT = 3e38
_DEEPEST = 8
_LONGEST_ADDRESS = 256
_NTP_TO_UNIX = 2_208_988_800
_NUMBERS = {tag: struct.Struct(">" + code) for tag, code in zip("ifhd", "ifqd", strict=True)}
_CONSTANTS = {"T": True, "F": False}


class Received(NamedTuple):
    address: str
    args: tuple[Any, ...]
    time: float = 0.0  # of its bundle, in Unix seconds


def _malformed(problem: str) -> EsferaError:
    return EsferaError(f"malformed packet: {problem}. Check that the sender writes OSC 1.0.")


def _string(data: bytes, at: int) -> tuple[str, int]:
    end = data.find(b"\0", at)
    if end < 0:
        raise _malformed("a string has no end")
    try:
        return data[at:end].decode(), (end + 4) & ~3
    except UnicodeDecodeError:
        raise _malformed("a string is not UTF-8") from None


def _message(data: bytes, time: float) -> Received:
    address, at = _string(data, 0)
    if not address.startswith("/") or len(address) > _LONGEST_ADDRESS:
        raise _malformed(f"an address starts with / and has {_LONGEST_ADDRESS} letters at most")
    tags, at = _string(data, at) if at < len(data) else (",", at)
    if not tags.startswith(","):
        raise _malformed("the types are missing")
    args: list[Any] = []
    for tag in tags[1:]:
        if number := _NUMBERS.get(tag):
            if at + number.size > len(data):
                raise _malformed("an argument is cut short")
            args.append(number.unpack_from(data, at)[0])
            at += number.size
        elif tag in "sS":
            text, at = _string(data, at)
            args.append(text)
        elif tag in _CONSTANTS:
            args.append(_CONSTANTS[tag])
        elif tag not in "NI[]":  # a bang is no argument, and an array is its elements
            raise _malformed(f"the type {tag!r} is not a number or text")
    if at != len(data):
        raise _malformed("there is more data than the types announce")
    return Received(address, tuple(args), time)


def parse(data: bytes, time: float = 0.0, depth: int = 0) -> list[Received]:
    """All messages in a packet, in order, or an error if any part of it is malformed."""
    if len(data) % 4:
        raise _malformed("its size is not a multiple of 4")
    if not data.startswith(b"#bundle\0"):
        return [_message(data, time)]
    if len(data) < 16 or depth >= _DEEPEST:
        raise _malformed(f"a bundle is cut short, or nested over {_DEEPEST} deep")
    time = max(time, int.from_bytes(data[8:16]) / 2**32 - _NTP_TO_UNIX)
    messages, at = [], 16
    while at < len(data):
        start, at = at + 4, at + 4 + int.from_bytes(data[at : at + 4])
        if at > len(data):
            raise _malformed("a bundle's element is cut short")
        messages += parse(data[start:at], time, depth + 1)
    return messages


def build(address: str, args: Iterable[Any] = ()) -> bytes:
    """With the types i, f and s alone, which every receiver knows."""
    builder = OscMessageBuilder(address)
    for arg in args:
        if isinstance(arg, int):
            builder.add_arg(int(arg) if abs(arg) < 2**31 else float(arg))
        elif isinstance(arg, float):
            builder.add_arg(min(max(float(arg), -_LARGEST_FLOAT), _LARGEST_FLOAT))
        else:
            builder.add_arg(str(arg).encode(errors="replace").decode().replace("\0", ""), "s")
    return builder.build().dgram
