"""Says which of a scene's timed events are due."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

from ..dsp.native.arrays import QUANTUM
from .model.keys import Change
from .model.scene import Event
from .model.storage import event_changes


def _rewires(change: Change) -> bool:
    return change.key.path[0] in ("upmix", "decoder", "binaural") or change.name == "field.order"


class Timeline:
    """Changes to the paths wait out a crossfade that is under way, and then apply together."""

    def __init__(self, events: Sequence[Event], rate: int) -> None:
        self._rate = rate
        self.cue(events, 0.0)

    def cue(self, events: Sequence[Event], seconds: float) -> None:
        """Skips the events before this time."""
        self._upcoming = list(events[bisect.bisect_left(events, seconds, key=lambda e: e.time) :])
        self._upcoming.reverse()
        self._waiting: list[Change] = []

    def _frame_of(self, event: Event) -> int:
        return round(event.time * self._rate / QUANTUM) * QUANTUM

    def next_frame(self, crossfade_ends: int) -> int | None:
        frames = [self._frame_of(event) for event in self._upcoming[-1:]]
        if self._waiting:
            frames.append(-(-crossfade_ends // QUANTUM) * QUANTUM)
        return min(frames, default=None)

    def take(self, now: int, crossfading: bool) -> list[Change] | None:
        """The next changes to apply together, or None if none is due at this frame."""
        if self._waiting and not crossfading:
            changes, self._waiting = self._waiting, []
            return changes
        if not self._upcoming or self._frame_of(self._upcoming[-1]) > now:
            return None
        changes = event_changes(self._upcoming.pop())
        if crossfading:
            self._waiting += filter(_rewires, changes)
            return [change for change in changes if not _rewires(change)]
        return changes
