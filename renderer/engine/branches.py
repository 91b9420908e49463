"""Parts of the signal flow that come and go while sound plays, always under a fade."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...dsp.mixing import GLIDE_SECONDS, add_ramped, quanta
from ...dsp.native.arrays import QUANTUM, Floats2, Ints1, ints
from ...dsp.native.state import Chain, Processor, run
from ...dsp.native.system import Counter
from .commands import Batch

FADE_SECONDS = 0.01


class Stage(NamedTuple):
    """Processors that fill `block`, this many frames late."""

    steps: list[Processor]
    block: Floats2
    latency: int = 0


class Transport(Processor):
    """A clock that can stop. It fades over the last moments before it does."""

    running: int
    clock: Counter  # frames played, to the end of this quantum
    level: float  # from 0, stopped, to 1
    moving: int
    step: float

    def __init__(self, rate: int) -> None:
        self.running, self.level, self.clock = 1, 1.0, Counter()
        self.step = 1 / quanta(FADE_SECONDS, rate)

    def process(self) -> None:
        self.moving = self.running != 0 or self.level > 0
        self.level = min(max(self.level + (self.step if self.running else -self.step), 0.0), 1.0)
        self.clock.value += QUANTUM * self.moving


class Branch(Processor):
    """Runs a stage while its transport does, and adds the result to some rows of a bus."""

    steps: Processor
    block: Floats2
    out: Floats2
    rows: Ints1
    transport: Transport
    goal: float  # the gain, reached in `remaining` quanta
    gain: float
    remaining: int
    presence: float  # from 0, faded out, to 1
    change: float  # of the presence, per quantum
    hold: int  # quanta to wait before the presence changes
    applied: float

    def __init__(
        self, stage: Stage, out: Floats2, rows: ArrayLike, transport: Transport, rate: int
    ) -> None:
        self.steps, self.block, self.latency = Chain(stage.steps), stage.block, stage.latency
        self.out, self.rows, self.transport, self._rate = out, ints(rows), transport, rate
        if len(self.rows) != len(self.block) or not all(0 <= row < len(out) for row in self.rows):
            raise ValueError(f"rows {self.rows} do not place {len(self.block)} channels on the bus")
        self.presence = 1.0
        self.start_at(1.0)

    def start_at(self, gain: float) -> None:
        """Only before the branch runs. Likewise for `fade_in`."""
        self.goal = self.gain = gain
        self.applied = gain * self.presence

    def fade_in(self, seconds: float, hold: int = 0) -> None:
        self.presence = self.applied = 0.0
        self.change, self.hold = 1 / quanta(seconds, self._rate), hold

    def fade_out(self, batch: Batch, seconds: float, hold: int = 0) -> None:
        batch.set(self, "change", -1 / quanta(seconds, self._rate))
        batch.set(self, "hold", hold)

    def glide(self, batch: Batch, gain: float, seconds: float = GLIDE_SECONDS) -> None:
        batch.set(self, "goal", gain)
        batch.set(self, "remaining", quanta(seconds, self._rate))

    @property
    def gone(self) -> bool:
        return self.change < 0 and self.presence == 0 and self.applied == 0

    def process(self) -> None:
        if self.remaining:
            self.remaining -= 1
            self.gain = self.goal + (self.gain - self.goal) * self.remaining / (self.remaining + 1)
        if self.hold:
            self.hold -= 1
        else:
            self.presence = min(max(self.presence + self.change, 0.0), 1.0)
        old, fade = self.applied, self.presence * self.transport.level
        self.applied = new = self.gain * (1.0 if fade == 1 else math.sin(fade * math.pi / 2) ** 2)
        if not self.transport.moving or (self.change < 0 and self.presence == 0 and old == 0):
            return
        run(self.steps)
        if old != 0 or new != 0:
            for row in range(len(self.block)):
                add_ramped(self.block, row, old, new, self.out, self.rows[row])


class Rack(Processor):
    """A list of processors that can change while it runs."""

    chain: Chain

    def __init__(self, steps: Iterable[Processor] = ()) -> None:
        self.chain = Chain(steps)

    def change(
        self, batch: Batch, add: Iterable[Processor] = (), remove: Iterable[Processor] = ()
    ) -> None:
        removed = set(remove)
        steps = [step for step in self.chain.steps if step not in removed] + list(add)
        if steps != self.chain.steps:
            batch.set(self, "chain", Chain(steps))

    def sweep(self, batch: Batch) -> list[Branch]:
        """Removes the branches that have faded out, and returns them."""
        gone = [step for step in self.chain.steps if isinstance(step, Branch) and step.gone]
        self.change(batch, remove=gone)
        return gone

    def process(self) -> None:
        run(self.chain)
