"""OSC 1.0 packets.

python-osc writes their fields, but does not read them: its parser takes a missing float for 0.0 and
loses its place after an unknown type, and a malformed packet must change nothing. Its message
builder parses all that it builds, which would double the cost of the meters.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from pythonosc.parsing.osc_types import write_float, write_int, write_string

from ...dsp.errors import EsferaError

MOST_BYTES = 65_535
LARGEST_FLOAT = 3e38
_DEEPEST = 8
_LONGEST_ADDRESS, _MOST_ARGUMENTS, _LONGEST_MESSAGE = 256, 256, 8192
_NTP_TO_UNIX = 2_208_988_800
_NUMBERS = {tag: struct.Struct(">" + code) for tag, code in zip("ifhd", "ifqd", strict=True)}
_CONSTANTS = {"T": True, "F": False}

Args = tuple[Any, ...]


class Received(NamedTuple):
    address: str
    args: Args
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
    if len(tags) > _MOST_ARGUMENTS + 1 or len(data) > _LONGEST_MESSAGE:
        raise EsferaError(
            f"a message may have {_MOST_ARGUMENTS} arguments and {_LONGEST_MESSAGE} bytes. "
            "Send less in each."
        )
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


def build(address: str, args: Args = ()) -> bytes:
    """With the types i, f and s alone, which every receiver knows."""
    tags, fields = ",", b""
    for arg in args:
        if isinstance(arg, str):
            tag, field = "s", _text_field(arg)
        elif isinstance(arg, int) and abs(arg) < 2**31:
            tag, field = "i", write_int(arg)
        else:
            tag, field = "f", write_float(min(max(arg, -LARGEST_FLOAT), LARGEST_FLOAT))
        tags, fields = tags + tag, fields + field
    return _text_field(address) + write_string(tags) + fields


def _text_field(text: str) -> bytes:
    return write_string(text.encode(errors="replace").decode().replace("\0", ""))


def _word(arg: str | float) -> str:
    if isinstance(arg, str):
        return arg
    return f"{arg:.0f}" if abs(arg) < 1e16 and arg == int(arg) else f"{arg:g}"


def as_text(args: Args) -> str:
    """Max and Pure Data split unquoted text at its spaces, and turn digits into numbers."""
    return " ".join(map(_word, args))


def shown(args: Args) -> str:
    """The first few, for a person to read."""
    return " ".join(repr(arg[:80]) if isinstance(arg, str) else _word(arg) for arg in args[:8])
