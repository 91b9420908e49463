"""Reading sound in pieces, with faults named."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import numpy as np
import soundfile

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from .text import file_size

MOST_CHANNELS = 128
RATES = (8_000, 384_000)
_LARGEST_SAMPLE = 1e6
_SHORT_DATA = re.compile(
    r"^\s*(?:data|SSND|riff|Riff size)\s*: (\d+) \(should be (\d+)\)", flags=re.MULTILINE
)
_UNKNOWN_SIZES = 0x7FFF_0000, 0xFFFF_FFFF  # what programs write when they stream to a pipe


class Sound(Protocol):
    name: str
    channels: int
    rate: int
    frames: int

    def read(self, start: int, count: int) -> Array:
        """Exactly `count` finite frames that lie inside the sound, as (channels, count)."""

    def close(self) -> None: ...


def _check_shape(sound: Sound) -> None:
    if not 1 <= sound.channels <= MOST_CHANNELS:
        raise EsferaError(
            f"{sound.name}: {sound.channels} channels, where the limit is {MOST_CHANNELS}. "
            "Split the file, or pass an array as (channels, frames)."
        )
    if not RATES[0] <= sound.rate <= RATES[1]:
        raise EsferaError(
            f"{sound.name}: the rate {sound.rate} Hz is outside {RATES[0]} to {RATES[1]} Hz. "
            "Resample it."
        )


def _checked(sound: Sound, start: int, samples: Array) -> Array:
    if samples.size and not -_LARGEST_SAMPLE < samples.min() <= samples.max() < _LARGEST_SAMPLE:
        frame, channel = np.argwhere(~(np.abs(samples.T) < _LARGEST_SAMPLE))[0]
        value = samples[channel, frame]
        raise EsferaError(
            f"{sound.name}: channel {channel + 1} holds {'NaN' if np.isnan(value) else value} at "
            f"{(start + frame) / sound.rate:.3f} s, which is not a usable sample. "
            "Export the sound again."
        )
    return samples


class AudioFile:
    """Any file that libsndfile reads."""

    def __init__(self, path: Path) -> None:
        self.path, self.name, size = path, str(path), file_size(path)
        try:
            self._file = soundfile.SoundFile(path)
        except (soundfile.SoundFileError, TypeError) as error:
            cause = str(getattr(error, "error_string", error)).rstrip(".")
            raise EsferaError(
                f"{path}: not readable as audio ({cause}); it may be truncated or of another "
                "kind. Export it as WAV, CAF, FLAC or Ogg."
            ) from None
        self.channels, self.rate = self._file.channels, self._file.samplerate
        self.frames, self.log = self._file.frames, self._file.extra_info
        self._position = 0
        try:
            _check_shape(self)
            self._check_length(size)
        except EsferaError:
            self.close()
            raise

    def _check_length(self, size: int) -> None:
        """libsndfile quietly shortens a file to what is there, and says so only in its log."""
        for promised, present in (map(int, pair) for pair in _SHORT_DATA.findall(self.log)):
            streamed = promised == _UNKNOWN_SIZES[1] or 0 <= promised - _UNKNOWN_SIZES[0] <= 0xFFFF
            if promised > present + 8 and not streamed:
                raise self._truncated(f"its header promises {promised} bytes and it has {present}")
        if self.frames >= 2**62 or (self._file.format == "OGG" and not self._ogg_ends(size)):
            raise self._truncated("its end is missing")

    def _ogg_ends(self, size: int) -> bool:
        with self.path.open("rb") as file:
            file.seek(max(size - 66_000, 0))
            return re.search(b"OggS\0[\4\5]", file.read()) is not None

    def _truncated(self, evidence: str) -> EsferaError:
        return EsferaError(
            f"{self.name}: the file is truncated or damaged: {evidence}. Copy or export it again."
        )

    def read(self, start: int, count: int) -> Array:
        try:
            if start != self._position:
                self._file.seek(start)
            samples = self._file.read(count, dtype="float32", always_2d=True).T
        except (soundfile.SoundFileError, OSError) as error:
            raise self._truncated(
                f"reading failed after {start / self.rate:.1f} s ({error})"
            ) from None
        self._position = start + samples.shape[1]
        if samples.shape[1] < count:
            raise self._truncated(f"it ends early, at {self._position / self.rate:.1f} s")
        return _checked(self, start, samples)

    def close(self) -> None:
        self._file.close()


class AudioArray:
    """Sound in memory, as (channels, frames) or (frames,)."""

    def __init__(self, samples: Array, rate: int, name: str = "the array") -> None:
        self._samples = np.atleast_2d(samples)
        if self._samples.ndim != 2 or self._samples.dtype.kind != "f":
            raise EsferaError(f"{name}: give floats, with the shape (channels, frames).")
        self.name, self.rate = name, rate
        self.channels, self.frames = self._samples.shape
        _check_shape(self)

    def read(self, start: int, count: int) -> Array:
        return _checked(self, start, self._samples[:, start : start + count]).astype(np.float32)

    def close(self) -> None:
        pass


def chunks(sound: Sound, frames: int = 32_768) -> Iterator[Array]:
    for start in range(0, sound.frames, frames):
        yield sound.read(start, min(frames, sound.frames - start))
