"""What an OSC address is, and how its arguments are read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ...dsp.errors import EsferaError
from ...renderer.model.keys import KEYS, Change, check
from .packets import Args, shown

Ranges = tuple[dict[str, Any], ...]


class Endpoint(NamedTuple):
    """One address, or one for each number if it has an N. The callables get that number."""

    address: str
    about: str
    types: str  # OSC type tags; none for a trigger
    write: Callable[[int, Args], list[Change]] | None = None
    read: Callable[[int], Args] | None = None
    numbers: Iterable[int] = (0,)
    section: str = ""  # of the scene, that a query must wait for; by default the first word
    ranges: Ranges = ()  # for each argument: MIN and MAX, or VALS
    unit: str = ""
    clamps: bool = False
    coalesce: bool = True  # whether a newer message makes an older one pointless

    @property
    def writable(self) -> bool:
        """One that neither reads nor writes the scene asks for a service, such as /sync."""
        return bool(self.write or not self.read)


def span(low: float, high: float, count: int = 1) -> Ranges:
    return ({"MIN": low, "MAX": high},) * count


def numbers(args: Args, count: int) -> list[float]:
    if len(args) != count or any(isinstance(a, str) or not math.isfinite(a) for a in args):
        wanted = "one finite number" if count == 1 else f"{count} finite numbers"
        raise EsferaError(f"it takes {wanted}, not {shown(args) or 'none'}.")
    return [float(arg) for arg in args]


def number(args: Args) -> float:
    return numbers(args, 1)[0]


def fires(args: Args) -> bool:
    return not args or number(args) != 0


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def change(name: str, index: int = 0, value: Any = None) -> Change:
    """For a key's name with N in it. A function is checked when it is applied."""
    return Change(KEYS[name], index, value) if callable(value) else check(KEYS[name], index, value)


def with_part(place: int, value: float) -> Callable[[Args], Args]:
    """A change to one part of a position or a rotation."""
    return lambda found: (*found[:place], value, *found[place + 1 :])
