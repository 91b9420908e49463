"""The tracked sources of the focus upmixer as signals of their own, for offline use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...native.arrays import LANES, QUANTUM, Array, bus
from ...native.lanes import load, store
from ...native.state import Processor, run
from ...spectral.stft import SYNTHESISE, Frame, Stft, frame_size
from .._method import no_findings
from .grid import GRID
from .model import TRACKS
from .separation import Separation


class Hop(NamedTuple):
    """One hop of sound. Row n of `sources` and of `findings` is the track in slot n."""

    field: Array
    sources: Array
    findings: Array  # as they stand at the end of the hop


class _Sources(Processor):
    frame: Frame
    separation: Separation

    def __init__(self, frame: Frame, separation: Separation) -> None:
        self.frame, self.separation = frame, separation

    def process(self) -> None:
        run(self.separation)
        if self.frame.step == SYNTHESISE:
            model, sources, out = self.separation.model, self.separation.sources, self.frame.out
            for slot in model.rows[GRID : model.count]:
                for k in range(0, out.shape[2], LANES):
                    store(out, slot, 0, k, load(sources, slot, 0, k))
                    store(out, slot, 1, k, load(sources, slot, 1, k))


class Splitter:
    """Takes a first-order field a hop at a time, and gives each hop back two hops later."""

    def __init__(self, rate: int) -> None:
        frame = Frame(frame_size(rate), 4, TRACKS)
        self.hop = frame.size // 2
        self._field, self._out, self._findings = bus(4), bus(TRACKS), no_findings()
        method = _Sources(frame, Separation(frame, self._findings, rate))
        self._stft = Stft(frame, method, self._field, self._out)
        self._waiting: list[Array] = []

    def push(self, field: Array) -> Hop | None:
        sources = np.empty((TRACKS, self.hop), np.float32)
        for start in range(0, self.hop, QUANTUM):
            self._field[:] = field[:, start : start + QUANTUM]
            self._stft.run()
            sources[:, start : start + QUANTUM] = self._out
        self._waiting.append(field)
        if len(self._waiting) <= 2:
            return None
        return Hop(self._waiting.pop(0), sources, self._findings[:TRACKS].copy())
