"""Holds a device input back while a microphone array's filters hold back another."""

from __future__ import annotations

from ...dsp.mixing import GLIDE_SECONDS, Delay, copy, quanta, ramp
from ...dsp.native.arrays import LANES, QUANTUM, Floats2, bus
from ...dsp.native.lanes import load, store
from ...dsp.native.state import Processor, run


class Lag(Processor):
    """Delays `block` in place while that is `wanted`, and crossfades when this changes."""

    block: Floats2
    delay: Delay
    wanted: int
    share: float  # of the delayed sound
    step: float
    started: int

    def __init__(self, frames: int, block: Floats2, rate: int) -> None:
        self.block, self.delay = block, Delay(frames, bus(len(block)))
        self.step = 1 / quanta(GLIDE_SECONDS, rate)

    def process(self) -> None:
        block, late = self.block, self.delay.block
        copy(block, late)
        run(self.delay)
        old = self.share if self.started else float(self.wanted)
        self.share = new = min(max(old + (self.step if self.wanted else -self.step), 0.0), 1.0)
        self.started = 1
        for row in range(len(block) if old or new else 0):
            for frame in range(0, QUANTUM, LANES):
                share = ramp(frame) * (new - old) + old
                mixed = load(block, row, frame) * (1 - share) + load(late, row, frame) * share
                store(block, row, frame, mixed)
