"""Plays one of several stimuli at a time, switching and looping as BS.1534-3 (section 5.3) asks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..dsp.native.arrays import QUANTUM, Array, Floats1, Floats2, Floats3, bus, floats
from ..dsp.native.state import Processor
from ..renderer.engine.branches import Branch, Stage
from ..renderer.engine.commands import Batch
from ..renderer.model.sources import amplitude
from ..renderer.session import Session

FADE_SECONDS = 0.005
SILENCE = -1


class Player(Processor):
    """One envelope serves all stimuli, so two can never sound together.

    Every request fades fully out and in, even between equal sounds: a missing dip would give the
    hidden reference away. The position runs on through the fades.
    """

    sounds: Floats3  # (stimuli, channels, frames)
    block: Floats2
    ramp: Floats1
    wanted: int
    requests: int
    start: int  # of the loop
    end: int
    served: int
    playing: int
    position: int
    step: int  # along the ramp
    falling: int

    def __init__(self, sounds: Array, rate: int) -> None:
        fade = round(FADE_SECONDS * rate)
        if sounds.shape[2] < 2 * fade:
            raise ValueError("the stimuli are shorter than their fades")
        self.sounds, self.block, self.end = sounds, bus(sounds.shape[1]), sounds.shape[2]
        self.ramp = floats(0.5 - 0.5 * np.cos(np.pi * np.arange(fade + 1) / fade))
        self.wanted = self.playing = SILENCE

    def process(self) -> None:
        sounds, block, fade = self.sounds, self.block, len(self.ramp) - 1
        for frame in range(QUANTUM):
            if self.step == 0:
                outside = self.position < self.start or self.position + 2 * fade > self.end
                if outside or self.playing == SILENCE or self.wanted == SILENCE:
                    self.position = self.start
                self.playing, self.served, self.falling = self.wanted, self.requests, 0
            elif self.step == fade:
                outside = self.position < self.start or self.position + fade >= self.end
                self.falling = outside or self.served != self.requests
            if self.playing == SILENCE:
                for row in range(len(block)):
                    block[row, frame] = 0
                continue
            gain = self.ramp[self.step]
            for row in range(len(block)):
                block[row, frame] = sounds[self.playing, row, self.position] * gain
            self.position += 1
            self.step = self.step - 1 if self.falling else min(self.step + 1, fade)


class Deck:
    """Hangs a Player in a session, ahead of calibration, limiter and meters, and works it."""

    def __init__(
        self,
        session: Session,
        rows: Sequence[int],
        onward: Callable[[Floats2], Stage] = lambda block: Stage([], block),
    ) -> None:
        """`onward` takes the stimuli's channels to these rows of the engine's feeds."""
        self._session, self._rate = session, session.engine.rate
        self._rows, self._onward = rows, onward
        self._loaded: tuple[Player, Branch] | None = None
        self._requests, self._gain = 0, 1.0

    @property
    def position(self) -> float:
        return self._loaded[0].position / self._rate if self._loaded else 0.0

    def load(self, sounds: Array) -> None:
        """Takes float32 (stimuli, channels, frames)."""
        self.unload()
        engine, player = self._session.engine, Player(sounds, self._rate)
        stage = self._onward(player.block)
        stage = stage._replace(steps=[player, *stage.steps])
        branch = Branch(stage, engine.feeds, self._rows, engine.uptime, self._rate)
        branch.start_at(self._gain)
        self._session.edit(lambda batch: engine.paths.change(batch, [branch]))
        self._loaded = player, branch

    def unload(self) -> None:
        """The session's sweep frees the stimuli once the player has fallen silent."""
        if self._loaded:
            self.play(SILENCE)
            branch, self._loaded = self._loaded[1], None
            hold = round(4 * FADE_SECONDS * self._rate / QUANTUM) + 1
            self._session.edit(lambda batch: branch.fade_out(batch, FADE_SECONDS, hold))

    def _set(self, **fields: int) -> None:
        if not self._loaded:
            return
        player = self._loaded[0]

        def make(batch: Batch) -> None:
            for name, value in fields.items():
                batch.set(player, name, value)

        self._session.edit(make)

    def play(self, index: int) -> None:
        if self._loaded and not SILENCE <= index < len(self._loaded[0].sounds):
            raise IndexError(f"there is no stimulus {index}")
        self._requests += 1
        self._set(wanted=index, requests=self._requests)

    def loop(self, start: float, end: float) -> None:
        """In seconds."""
        assert self._loaded
        player = self._loaded[0]
        first, last = round(start * self._rate), round(end * self._rate)
        if not 0 <= first <= last - 2 * len(player.ramp) or last > player.sounds.shape[2]:
            raise ValueError(f"{start} to {end} s is no loop in these stimuli")
        self._set(start=first, end=last)

    def set_level(self, decibels: float) -> None:
        self._gain = amplitude(decibels)
        if self._loaded:
            branch = self._loaded[1]
            self._session.edit(lambda batch: branch.glide(batch, self._gain))
