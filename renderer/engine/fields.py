"""The buses on which Ambisonic sources meet.

Each order has its own, because a first-order recording sounds right, and equally loud, only
through a first-order decoder or upmixer.
"""

from __future__ import annotations

from ...dsp.harmonics import MAX_ORDER, channel_count
from ...dsp.mixing import add, clear
from ...dsp.native.arrays import Floats2, Ints1, bus, ints
from ...dsp.native.state import Processor

_STARTS = ints([sum(map(channel_count, range(order))) for order in range(MAX_ORDER + 2)])


def field_rows(order: int) -> range:
    return range(_STARTS[order], _STARTS[order + 1])


class Fields(Processor):
    """Clears the buses whose entry in `used` is set."""

    block: Floats2
    used: Ints1

    def __init__(self) -> None:
        self.block, self.used = bus(_STARTS[-1]), ints([0] * (MAX_ORDER + 1))

    def process(self) -> None:
        for order in range(MAX_ORDER + 1):
            if self.used[order]:
                clear(self.block[_STARTS[order] : _STARTS[order + 1]])


class Gather(Processor):
    """Adds the buses of a range of orders to `out`, cut to its order."""

    fields: Fields
    lowest: int
    highest: int
    out: Floats2

    def __init__(self, fields: Fields, lowest: int, highest: int, out: Floats2) -> None:
        self.fields, self.lowest, self.highest, self.out = fields, lowest, highest, out

    def process(self) -> None:
        for order in range(self.lowest, self.highest + 1):
            if self.fields.used[order]:
                add(self.fields.block[_STARTS[order] : _STARTS[order + 1]], self.out)
