"""Takes changes from any remote client to the session, in order, without making anyone wait.

Quick changes apply at once on the caller's thread. Those that open files, design or compile go to
a worker. A later change waits only if it touches the same part of the scene as one that is still
waiting, so sources keep moving while an upmixer compiles.
"""

from __future__ import annotations

import itertools
import logging
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from ..dsp.errors import EsferaError
from ..renderer.model.keys import KEYS, Change, Key
from ..renderer.session import Session

log = logging.getLogger("esfera")

_MOST_WAITING = 16_384  # changes and questions
_CROWDED = 64
_EVERYTHING = ("scene", 0)
_PLACING = ("azimuth", "elevation", "distance", "reference_distance", "aed", "xyz", "move")
_QUICK_SOURCE = {
    KEYS[f"source.N.{name}"] for name in (*_PLACING, "spread", "gain", "mute", "solo", "loop")
}
_QUICK = {
    key
    for name, key in KEYS.items()
    if key.path[0] in ("master", "output", "listener", "panic", "meter")
    or name in ("field.ypr", "transport.play", "transport.stop")
    or key in _QUICK_SOURCE
}

Part = tuple[str, int]


def _part_of(key: Key, index: int) -> Part:
    """The part of the scene that a key belongs to."""
    if key.path[0] == "record":  # a take must hold what was asked for after its start
        return _EVERYTHING
    return ("master", 0) if key.name == "panic" else (key.path[0], index)


def cause_of(error: Exception) -> str:
    """What a client is told. A fault of Esfera's own must not end remote control."""
    if isinstance(error, EsferaError):
        return str(error)
    log.error("A remote command failed unexpectedly", exc_info=error)
    return f"internal error ({error!r}). Please report it."


class Message(NamedTuple):
    changes: list[Change]
    refuse: Callable[[str], None]
    tag: Hashable = None  # of two waiting messages with the same tag, only the newer matters


class Question(NamedTuple):
    """Answered once earlier changes to its part are in; with no part, once all of them are."""

    answer: Callable[[], None]
    part: Part | None


Job = list[Message] | Question
"""The messages of a list take effect in the same block."""


def _parts(job: Job) -> set[Part]:
    if isinstance(job, Question):
        return {job.part} if job.part else set()
    return {_part_of(key, index) for message in job for key, index, _ in message.changes}


def _size(job: Job) -> int:
    return 1 if isinstance(job, Question) else sum(len(message.changes) for message in job)


def _quick(job: Job) -> bool:
    return isinstance(job, Question) or all(c.key in _QUICK for m in job for c in m.changes)


class Dispatcher:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._state = threading.Condition()
        self._waiting: OrderedDict[Hashable, Job] = OrderedDict()
        self._held: Counter[Part] = Counter()  # by jobs that wait or are being worked on
        self._unfinished = 0  # the size of those jobs
        self._numbers, self._era = itertools.count(), 0
        self._closed = False
        threading.Thread(target=self._work, name="esfera-changes", daemon=True).start()

    def message(
        self, changes: list[Change], refuse: Callable[[str], None], tag: Hashable
    ) -> Message:
        """A panic among the changes shuts the outputs now, so the result must be submitted."""
        changes = [self._session.panic() if c.key.name == "panic" else c for c in changes]
        return Message(changes, refuse, tag)

    def submit(self, jobs: Iterable[Job]) -> None:
        together: list[Message] = []
        for job in jobs:
            if not _quick(job) or self._must_wait(job):
                self._apply(together)
                together = []
                self._queue(job)
            elif isinstance(job, Question):
                self._apply(together)
                together = []
                job.answer()
            else:
                together += job
        self._apply(together)

    def _must_wait(self, job: Job) -> bool:
        if not self._unfinished:
            return False
        parts = _parts(job)
        if isinstance(job, Question) and job.part == ("status", 0):
            return False
        return not parts or any(self._held[part] for part in (*parts, _EVERYTHING))

    def _queue(self, job: Job) -> None:
        with self._state:
            name: Hashable = next(self._numbers)
            messages = [] if isinstance(job, Question) else job
            tags = tuple(message.tag for message in messages)
            # A name that turns out wrong should be reported, so those are kept while there is room.
            named = any("text" in c.key.kinds for message in messages for c in message.changes)
            if tags and all(tags) and (not named or len(self._waiting) > _CROWDED):
                name = self._era, tags
            else:
                self._era += 1  # nothing is coalesced across what might notice it
            if name in self._waiting:
                self._finish(self._waiting.pop(name))
            panic = any(c.key.name == "panic" for message in messages for c in message.changes)
            if self._unfinished >= _MOST_WAITING * (1 + panic):
                for message in messages:
                    message.refuse("too many changes are waiting. Send them more slowly.")
                return
            self._waiting[name] = job
            self._held.update(_parts(job))
            self._unfinished += _size(job)
            self._state.notify()

    def _finish(self, job: Job) -> None:
        self._held.subtract(_parts(job))
        self._unfinished -= _size(job)

    def _work(self) -> None:
        while True:
            with self._state:
                self._state.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                job = self._waiting.popitem(last=False)[1]
            try:
                if isinstance(job, Question):
                    job.answer()
                else:
                    self._apply(job)
            except Exception:
                log.exception("An answer could not be sent")
            with self._state:
                self._finish(job)

    def _apply(self, messages: list[Message]) -> None:
        """All together if that works. Otherwise one by one, so that only the faulty are refused."""
        if not messages:
            return
        try:
            self._session.apply(change for message in messages for change in message.changes)
        except Exception as error:
            if len(messages) == 1:
                messages[0].refuse(cause_of(error))
            else:
                for message in messages:
                    self._apply([message])

    def close(self) -> None:
        with self._state:
            self._closed = True
            self._state.notify()
