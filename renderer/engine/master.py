"""The gain of every output: master level, trims, mutes, the fade at the start, and panic."""

from __future__ import annotations

import numpy as np

from ...dsp.mixing import GLIDE_SECONDS, quanta, ramp
from ...dsp.native.arrays import LANES, QUANTUM, Array, Floats1, Floats2, floats
from ...dsp.native.lanes import load, store
from ...dsp.native.state import Processor
from ...dsp.native.system import Counter, observe
from .commands import Batch

_START_SECONDS = 0.1
_PANIC_SECONDS = 0.012


class Master(Processor):
    """Scales `block` in place.

    A panic skips the command ring: any thread may raise `panics`, and the output stays shut until
    `answered` has caught up, which the session does along with muting the master.
    """

    block: Floats2
    goals: Floats1
    gains: Floats1
    remaining: int
    panics: Counter
    answered: int
    pause: int  # quanta to stay shut after that, until the mute has landed
    opening: float  # from 0, shut, to 1
    rise: float
    fall: float

    def __init__(self, block: Floats2, rate: int) -> None:
        self.block, self._rate = block, rate
        self.goals, self.gains = floats(np.ones(len(block))), floats(np.ones(len(block)))
        self.panics, self.opening = Counter(), 1.0
        self.rise, self.fall = 1 / quanta(_START_SECONDS, rate), 1 / quanta(_PANIC_SECONDS, rate)

    def glide(self, batch: Batch, gains: Array, seconds: float = GLIDE_SECONDS) -> None:
        """With no time to take, the gains jump."""
        for row, gain in enumerate(gains.tolist()):
            batch.put(self, "goals", row, gain)
            if not seconds:
                batch.put(self, "gains", row, gain)
        batch.set(self, "remaining", quanta(seconds, self._rate))

    def answer(self, batch: Batch, panics: int) -> None:
        batch.set(self, "answered", panics)
        batch.set(self, "pause", quanta(GLIDE_SECONDS, self._rate))

    def process(self) -> None:
        block, was_open = self.block, self.opening
        if observe(self.panics) > self.answered:
            self.opening = max(was_open - self.fall, 0.0)
        elif self.pause:
            self.opening, self.pause = max(was_open - self.fall, 0.0), self.pause - 1
        else:
            self.opening = min(was_open + self.rise, 1.0)
        before, after = was_open**2 * (3 - 2 * was_open), self.opening**2 * (3 - 2 * self.opening)
        lag = (self.remaining - 1) / self.remaining if self.remaining else 0.0
        self.remaining = max(self.remaining - 1, 0)
        for row in range(len(block)):
            old = self.gains[row] * before
            self.gains[row] = self.goals[row] + (self.gains[row] - self.goals[row]) * lag
            new = self.gains[row] * after
            for frame in range(0, QUANTUM, LANES):
                store(
                    block, row, frame, load(block, row, frame) * (ramp(frame) * (new - old) + old)
                )
