"""Records the outputs: the audio thread fills a ring, and another thread empties it to disk."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from pathlib import Path

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import LANES, QUANTUM, Floats2, zeros
from ..dsp.native.lanes import load, store
from ..dsp.native.state import Processor
from ..dsp.native.system import Counter, observe, publish
from ..files.atomic import unwritable
from ..files.wave import WAVE_ENDINGS, WaveWriter

_RING_SECONDS = 4.0
_WRITE_SECONDS = 0.1


class Tap(Processor):
    """Copies a bus into a ring. What does not fit is counted in `lost`."""

    block: Floats2
    ring: Floats2
    written: Counter
    taken: Counter
    lost: int

    def __init__(self, block: Floats2, frames: int) -> None:
        self.block, self.ring = block, zeros(len(block), -(-frames // QUANTUM) * QUANTUM)
        self.written, self.taken = Counter(), Counter()

    def process(self) -> None:
        block, ring, written = self.block, self.ring, self.written.value
        if written + QUANTUM - observe(self.taken) > ring.shape[1]:
            self.lost += QUANTUM
            return
        at = written % ring.shape[1]
        for row in range(len(block)):
            for frame in range(0, QUANTUM, LANES):
                store(ring, row, at + frame, load(block, row, frame))
        publish(self.written, written + QUANTUM)

    def drain(self, take: Callable[[Floats2], object]) -> None:
        """Hands over all that is waiting, in one or two views of the ring."""
        end = self.written.observe()
        while (taken := self.taken.value) < end:
            at = taken % self.ring.shape[1]
            piece = self.ring[:, at : at + end - taken]
            take(piece)
            self.taken.publish(taken + piece.shape[1])


def _exists(path: Path) -> EsferaError:
    return EsferaError(f"{path}: it exists, and a recording never replaces a file. Use a new name.")


def check_recordable(path: Path) -> None:
    if path.suffix.lower() not in WAVE_ENDINGS:
        raise EsferaError(f"{path}: recordings are WAV, and RF64 past 4 GB. End the name in .wav.")
    if os.path.lexists(path):
        raise _exists(path)


class Recorder:
    """The file is valid at every moment, and about 0.1 s behind the sound."""

    def __init__(
        self, path: Path, block: Floats2, rate: int, report: Callable[[str], None]
    ) -> None:
        check_recordable(path)
        self.path, self._rate, self._report = path, rate, report
        self.tap = Tap(block, round(_RING_SECONDS * rate))
        try:
            self._writer = WaveWriter(path, len(block), rate, "xb")
        except FileExistsError:  # another server was quicker
            raise _exists(path) from None
        except OSError as error:
            raise unwritable(path, error) from None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="esfera-recorder")
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def _write(self) -> None:
        try:
            try:
                self._follow()
            finally:
                self._writer.close()
        except OSError as error:
            kept = self._writer.frames / self._rate
            self._report(f"{unwritable(self.path, error)} The first {kept:.1f} s are safe.")

    def _follow(self) -> None:
        reported, last = 0, False
        while not last:
            last = self._closing.wait(_WRITE_SECONDS) or not threading.main_thread().is_alive()
            self.tap.drain(self._writer.write)
            if self._writer.deleted:
                self._report(f"{self.path}: it was deleted or moved to another disk. Record anew.")
                return
            if (lost := self.tap.lost) > reported:
                self._report(
                    f"{self.path}: {(lost - reported) / self._rate:.2f} s are missing, "
                    "because the disk fell behind. Record to a faster disk."
                )
                reported = lost

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
