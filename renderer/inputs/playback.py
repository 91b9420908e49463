"""Gets samples to the audio thread: from a table in memory, from disk, or from the device."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable

import numpy as np
import soxr

from ...dsp.errors import EsferaError
from ...dsp.mixing import finite, ramp
from ...dsp.native.arrays import LANES, QUANTUM, Array, Floats2, bus, floats, zeros
from ...dsp.native.lanes import load, store
from ...dsp.native.state import Processor
from ...dsp.native.system import Counter, observe, publish
from ...files.audio import Sound

AHEAD_SECONDS = 2.0
"""How far reading runs ahead of playing, and so the longest stall of a disk that goes unheard."""
_PIECE_SECONDS = 0.25
_FOREVER = 1 << 62


class Reader(Processor):
    """Plays a ring that always holds the sound looped, so `loop` can change at any moment.

    If the ring runs dry, the reader fades out and keeps time, and fades in when data returns.
    """

    ring: Floats2
    block: Floats2
    written: Counter
    played: Counter
    loop: int
    length: float  # of one pass, in frames; not whole when the sound is resampled
    end: float  # of this pass
    dry: int
    gaps: int

    def __init__(self, ring: Floats2, length: float, loop: bool, start: int = 0) -> None:
        self.ring, self.block = ring, bus(len(ring))
        self.written, self.played = Counter(), Counter()
        self.played.value = self.written.value = start
        self.loop, self.length = loop, length
        self.end = (start // length + 1) * length if loop else length

    def process(self) -> None:
        ring, block, played = self.ring, self.block, self.played.value
        count, at = QUANTUM, played % ring.shape[1]
        if self.loop:
            self.end += max(math.ceil((played + QUANTUM - self.end) / self.length), 0) * self.length
        else:
            count = max(min(round(self.end) - played, QUANTUM), 0)
        dry = count > 0 and played + count > observe(self.written)
        for row in range(len(block)):
            if dry:
                last = block[row, QUANTUM - 1]
                for frame in range(0, QUANTUM, LANES):
                    store(block, row, frame, (1 - ramp(frame)) * last)
            elif count == QUANTUM and at + QUANTUM <= ring.shape[1]:
                for frame in range(0, QUANTUM, LANES):
                    samples = load(ring, row, at + frame)
                    store(block, row, frame, samples * ramp(frame) if self.dry else samples)
            else:
                for frame in range(QUANTUM):
                    sample = ring[row, (at + frame) % ring.shape[1]] if frame < count else 0
                    block[row, frame] = sample * (frame + 1) / QUANTUM if self.dry else sample
        self.gaps += dry and not self.dry
        self.dry = dry
        publish(self.played, played + count)


def table_reader(samples: Array, loop: bool = True, start: int = 0) -> Reader:
    """Plays (channels, frames) from memory."""
    reader = Reader(floats(samples), samples.shape[1], loop, start)
    reader.written.value = _FOREVER
    return reader


class Stream:
    """Keeps a Reader's ring filled from a sound, resampled if need be."""

    def __init__(self, sound: Sound, rate: int, loop: bool, start: int) -> None:
        self._sound, self._rate = sound, rate
        ring = zeros(sound.channels, round(AHEAD_SECONDS * rate / QUANTUM) * QUANTUM)
        self.reader = Reader(ring, sound.frames * rate / sound.rate, loop, start)
        self._resampler = None
        if sound.rate != rate:
            self._resampler = soxr.ResampleStream(sound.rate, rate, sound.channels)
        self._piece = round(_PIECE_SECONDS * sound.rate)
        self._tiled: Array | None = None
        if sound.frames < self._piece:
            self._tiled = np.tile(sound.read(0, sound.frames), self._piece // sound.frames + 2)
        self._go_to(start)
        self.failed = False
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def _go_to(self, frame: int) -> None:
        sound = self._sound
        self._position = round(frame * sound.rate / self._rate) % sound.frames
        self._pending = np.zeros((sound.channels, 0), np.float32)
        if self._resampler:
            self._resampler.clear()

    def _next_piece(self) -> Array:
        start, frames = self._position, self._sound.frames
        if self._tiled is None:
            piece = self._sound.read(start, min(self._piece, frames - start))
        else:
            piece = self._tiled[:, start : start + self._piece]
        self._position = (start + piece.shape[1]) % frames
        if self._resampler:
            return self._resampler.resample_chunk(np.ascontiguousarray(piece.T)).T
        return piece

    def fill(self, seconds: float = AHEAD_SECONDS) -> None:
        """Reads until this much lies ready, or the ring is full."""
        reader, capacity = self.reader, self.reader.ring.shape[1]
        wanted = min(round(seconds * self._rate), capacity)
        while (ready := reader.written.value - reader.played.observe()) < wanted:
            if ready < -capacity:  # after a long stall, reading all that was missed would add to it
                self._go_to(played := reader.played.observe())
                reader.written.publish(played)
                continue
            if not self._pending.size:
                self._pending = self._next_piece()
            at = reader.written.value % capacity
            count = min(self._pending.shape[1], capacity - ready, capacity - at)
            reader.ring[:, at : at + count] = self._pending[:, :count]
            self._pending = self._pending[:, count:]
            reader.written.publish(reader.written.value + count)

    def run_in_background(self, report: Callable[[str], None]) -> None:
        """Each stream has a thread, so that a stalled file holds up no other."""

        def keep_filled() -> None:
            try:
                while not self._closing.is_set():
                    self.fill(AHEAD_SECONDS - _PIECE_SECONDS)
                    self._closing.wait(_PIECE_SECONDS)
            except EsferaError as error:
                self.failed = True
                report(f"{error} The source falls silent there.")
            finally:
                self._sound.close()

        self._thread = threading.Thread(target=keep_filled, name="esfera-disk", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread is None:
            self._sound.close()


class LiveInput(Processor):
    source: Floats2
    block: Floats2

    def __init__(self, source: Floats2) -> None:
        self.source, self.block = source, bus(len(source))

    def process(self) -> None:
        source, block = self.source, self.block
        for row in range(len(block)):
            for frame in range(0, QUANTUM, LANES):
                store(block, row, frame, finite(load(source, row, frame)))
