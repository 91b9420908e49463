"""A look-ahead limiter: the last thing that live sound passes."""

from __future__ import annotations

import math

from .mixing import finite, quanta, ramp
from .native.arrays import LANES, QUANTUM, Floats2, bus
from .native.lanes import largest, load, maximum, minimum, splat, store
from .native.state import Processor

LATENCY = QUANTUM
_HOLD_SECONDS = 0.05  # a whole period at 20 Hz, so that bass is turned down and not distorted
_RELEASE_SECONDS = 0.15


class Limiter(Processor):
    """Keeps every sample of `block` finite and within the ceiling, in place, one quantum late.

    All channels share one gain, so limiting does not move the image. Under the ceiling, samples
    pass unchanged.
    """

    block: Floats2
    waiting: Floats2
    ceiling: float
    gain: float
    allowed: float  # the highest gain that suits the waiting quantum
    hold: int
    held: int
    release: float

    def __init__(self, block: Floats2, ceiling_db: float, rate: int) -> None:
        self.block, self.waiting = block, bus(len(block))
        self.ceiling = 10 ** (ceiling_db / 20) * (1 - 2**-23)  # float32 must not round it up
        self.gain = self.allowed = 1.0
        self.hold = quanta(_HOLD_SECONDS, rate)
        self.release = math.exp(QUANTUM / (_RELEASE_SECONDS * rate))

    def process(self) -> None:
        block, waiting, ceiling, old = self.block, self.waiting, self.ceiling, self.gain
        peaks = splat(1e-9)
        for row in range(len(block)):
            row_peaks = splat(0.0)
            for frame in range(0, QUANTUM, LANES):
                row_peaks = maximum(abs(finite(load(block, row, frame))), row_peaks)
            peaks = maximum(row_peaks, peaks)
        allowed = min(ceiling / largest(peaks), 1.0)
        self.held = self.hold if allowed < min(old * 1.02, 1.0) else max(self.held - 1, 0)
        # The gain moves while the waiting quantum plays, so it must suit that one and the next.
        self.gain = new = min(allowed, self.allowed, old if self.held else old * self.release)
        self.allowed = allowed
        for frame in range(0, QUANTUM, LANES):
            rise = ramp(frame)
            gain = old + (new - old) * rise * rise * (3 - 2 * rise)
            for row in range(len(block)):
                limited = minimum(maximum(load(waiting, row, frame) * gain, -ceiling), ceiling)
                store(waiting, row, frame, finite(load(block, row, frame)))
                store(block, row, frame, limited)
