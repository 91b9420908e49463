"""A short memory of what arrived over OSC, and why anything was refused."""

from __future__ import annotations

import itertools
import logging
import time
from collections import deque
from typing import NamedTuple

from .packets import Args, shown

log = logging.getLogger("esfera")

_KEPT = 200
_LOGGED_PER_SECOND = 5


class Entry(NamedTuple):
    number: int
    time: float
    sender: str
    address: str
    args: Args
    refusal: str

    def __str__(self) -> str:
        verdict = f"  refused: {self.refusal}" if self.refusal else ""
        return f"{self.sender}  {self.address} {shown(self.args)}{verdict}"


class Monitor:
    def __init__(self) -> None:
        self._numbers, self.refused = itertools.count(1), 0
        # Kept apart, so that a stream of good messages does not push a refusal out of sight.
        self._arrivals: deque[Entry] = deque(maxlen=_KEPT)
        self._refusals: deque[Entry] = deque(maxlen=_KEPT)
        self._logged: deque[float] = deque([0.0] * _LOGGED_PER_SECOND, maxlen=_LOGGED_PER_SECOND)

    def note(self, sender: str, address: str, args: Args, refusal: str = "") -> None:
        entry = Entry(next(self._numbers), time.time(), sender, address, args[:8], refusal)
        if not refusal:
            self._arrivals.append(entry)
            return
        self._refusals.append(entry)
        self.refused += 1
        if entry.time - self._logged[0] > 1:
            self._logged.append(entry.time)
            log.warning("OSC from %s", entry)

    def since(self, number: int, most: int) -> list[Entry]:
        """The newest arrivals and the newest refusals after the entry of this number."""
        kinds = (self._arrivals.copy(), self._refusals.copy())
        return sorted(e for kind in kinds for e in list(kind)[-most:] if e.number > number)
