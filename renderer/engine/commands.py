"""How changes reach the audio thread: as batches of stores, which it applies between quanta."""

from __future__ import annotations

import contextlib
import struct
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array, Ints2, zeros
from ...dsp.native.state import Processor, State
from ...dsp.native.system import Counter, observe, poke, publish

_CAPACITY = 1 << 16
_PATIENCE_SECONDS = 5.0
_DOUBLE, _INT64 = struct.Struct("=d"), struct.Struct("=q")
_FLOAT, _INT32 = struct.Struct("=f"), struct.Struct("=i")


class Batch:
    """Changes that take effect together."""

    def __init__(self) -> None:
        self.stores: list[tuple[int, int, int]] = []
        self.kept: list[Any] = []  # alive until the audio thread is done with them

    def set(self, state: State, name: str, value: float | State) -> None:
        """Sets a field that holds a number or another State."""
        self.kept.append(state)
        if isinstance(value, State):
            self.kept += [vars(state).get(name), value]
            vars(state)[name], bits = value, value.address
        elif isinstance(getattr(state, name), float):
            bits = _INT64.unpack(_DOUBLE.pack(value))[0]
        else:
            bits = int(value)
        self.stores.append((state.locate(name), bits, 8))

    def put(self, state: State, name: str, index: int, value: float) -> None:
        """Sets one element of a float32 or int64 array field. The index counts through all rows."""
        array: Array = getattr(state, name)
        if not 0 <= index < array.size:
            raise IndexError(f"{name} has no element {index}")
        self.kept.append(state)
        size = array.itemsize
        bits = _INT32.unpack(_FLOAT.pack(value))[0] if size == 4 else int(value)
        self.stores.append((state.data_address(name) + index * size, bits, size))


class Commands(Processor):
    """A ring with one writer, which calls `post` under its own lock, and one reader."""

    ring: Ints2
    posted: Counter
    applied: Counter

    def __init__(self) -> None:
        self.ring = zeros(_CAPACITY, 3, dtype="int64")
        self.posted, self.applied = Counter(), Counter()
        self._kept: deque[tuple[int, list[Any]]] = deque()
        self._stranded: list[Batch] = []

    def check(self) -> None:
        if self._stranded:
            raise EsferaError("the audio thread has stopped taking changes. Restart Esfera.")

    @contextlib.contextmanager
    def batch(self) -> Iterator[Batch]:
        """Posts even after an error, so that the engine and the references to it stay in step."""
        self.check()
        batch = Batch()
        try:
            yield batch
        finally:
            self.post(batch)

    def post(self, batch: Batch) -> None:
        start, count = self.posted.value, len(batch.stores)
        if not count:
            return
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._stranded or start + count - self.release() > _CAPACITY:
            if self._stranded or time.monotonic() > deadline:
                # The engine still points to what this batch replaced, so that is never freed.
                self._stranded.append(batch)
                self.check()
            time.sleep(0.002)
        self._kept.append((start + count, batch.kept))
        first = start % _CAPACITY
        fitting = min(count, _CAPACITY - first)
        self.ring[first : first + fitting] = batch.stores[:fitting]
        if fitting < count:
            self.ring[: count - fitting] = batch.stores[fitting:]
        self.posted.publish(start + count)

    def release(self) -> int:
        """Frees what applied batches replaced, and returns how many stores have been applied."""
        applied = self.applied.observe()
        while self._kept and self._kept[0][0] <= applied:
            self._kept.popleft()
        return applied

    def process(self) -> None:
        ring, posted = self.ring, observe(self.posted)
        for index in range(self.applied.value, posted):
            at = index & (_CAPACITY - 1)
            poke(ring[at, 0], ring[at, 1], ring[at, 2])
        publish(self.applied, posted)
