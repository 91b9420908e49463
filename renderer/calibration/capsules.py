"""Picks the microphone's channels out of a recording, and encodes an array's capsules."""

from __future__ import annotations

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.harmonics import order_of
from ...dsp.native.arrays import QUANTUM, Array, bus
from ...dsp.native.state import Chain
from ...files.audio import Sound, markings_of
from ..inputs.formats import input_channels, interpret
from ..model.editing import with_source
from ..model.scene import Scene

_LOWEST_RATE, _LONGEST_SECONDS = 32_000, 3600


class _Sum:
    """Of an array's capsules, since any one of them faces away from some loudspeaker."""

    def __init__(self, sound: Sound, rows: slice) -> None:
        self._sound, self._rows, self.channels = sound, rows, 1
        self.name, self.rate, self.frames = sound.name, sound.rate, sound.frames

    def read(self, start: int, count: int) -> Array:
        return self._sound.read(start, count)[self._rows].sum(axis=0, keepdims=True)

    def close(self) -> None:
        pass


class Recording:
    """A Sound that holds the pressure, followed by Y, Z and X if the microphone is Ambisonic."""

    def __init__(self, sound: Sound, channel: int | None = None, format: str | None = None) -> None:
        """`channel` is the microphone's first, from 1."""
        self._sound, self.name = sound, sound.name
        self.rate, self.frames = sound.rate, sound.frames
        if sound.rate < _LOWEST_RATE:
            raise EsferaError(
                f"{sound.name}: at {sound.rate} Hz much of the noise is missing. "
                "Record at 44100 Hz or more."
            )
        if sound.frames > _LONGEST_SECONDS * sound.rate:
            raise EsferaError(f"{sound.name}: it is over an hour long. Cut out the test signal.")
        if not 1 <= (channel or 1) <= sound.channels:
            raise EsferaError(
                f"{sound.name}: there is no channel {channel}. "
                f"Give --mic-channel from 1 to {sound.channels}."
            )
        self._first, self._format = (channel or 1) - 1, None
        if format is None and channel is None and order_of(sound.channels):
            format = "fuma" if markings_of(sound).fuma else "ambix"
        self.capsules = self._omnis = self.channels = 1
        if format:
            source = with_source(Scene(), 1, format=format).sources[0]
            field = source.format in ("ambix", "n3d", "fuma")
            self.capsules = min(sound.channels - self._first, input_channels(source))
            meaning = interpret(source, self.capsules, sound.name)
            if not meaning.order:
                raise EsferaError(f"--mic-format {format} is not Ambisonic. Use, say, ambix.")
            self._omnis = 1 if field else self.capsules
            self._format, self.channels = None if source.format == "ambix" else meaning, 4

    def pressure(self) -> Sound:
        """One channel that is quick to read, and good enough to find and time the signal."""
        return _Sum(self._sound, slice(self._first, self._first + self._omnis))

    def read(self, start: int, count: int) -> Array:
        rows = slice(self._first, self._first + self.capsules)
        if self._format is None:
            return self._sound.read(start, count)[rows]
        block = bus(self.capsules)
        stage = self._format.convert(block, self.rate)
        chain, early = Chain(stage.steps), min(start, self.rate // 20)  # for filters to settle
        wanted = early + count + stage.latency
        raw = self._sound.read(start - early, min(wanted, self.frames - start + early))[rows]
        raw = np.pad(raw, ((0, 0), (0, wanted + -wanted % QUANTUM - raw.shape[1])))
        out = np.empty((4, raw.shape[1]), np.float32)
        for frame in range(0, raw.shape[1], QUANTUM):
            block[:] = raw[:, frame : frame + QUANTUM]
            chain.run()
            out[:, frame : frame + QUANTUM] = stage.block[:4]
        return out[:, wanted - count : wanted]

    def close(self) -> None:
        self._sound.close()
