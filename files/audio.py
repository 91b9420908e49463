"""Reading sound in pieces, with faults named."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import soundfile

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from .markings import read_markings
from .text import file_size

MOST_CHANNELS = 128
RATES = (8_000, 384_000)
_LARGEST_SAMPLE = 1e6
_LONGEST_OGG_PAGE = 255 * 1024  # frames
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
            self.markings = read_markings(path, self._file.format, self.channels, self.log)
        except EsferaError:
            self.close()
            raise

    def _check_length(self, size: int) -> None:
        """libsndfile quietly shortens a file to what is there, and says so only in its log."""
        for promised, present in (map(int, pair) for pair in _SHORT_DATA.findall(self.log)):
            streamed = promised == _UNKNOWN_SIZES[1] or 0 <= promised - _UNKNOWN_SIZES[0] <= 0xFFFF
            if promised > present + 8 and not streamed:
                raise self._truncated(f"its header promises {promised} bytes and it has {present}")
        kind = self._file.format
        if (
            self.frames >= 2**62
            or (kind == "OGG" and not self._ogg_ends(size))
            or (kind == "FLAC" and self.frames and not self._flac_ends())
        ):
            raise self._truncated("its end is missing")

    def _ogg_ends(self, size: int) -> bool:
        """Whether the page that is flagged as the last is there, and whole."""
        with self.path.open("rb") as file:
            file.seek(max(size - 66_000, 0))
            tail = file.read()
        for page in re.finditer(b"(?s)OggS\0[\4-\7].{21}", tail):
            table = tail[page.end() : page.end() + page[0][-1]]
            if page.end() + page[0][-1] + sum(table) <= len(tail):
                return True
        return False

    def _flac_ends(self) -> bool:
        try:
            self._file.seek(self.frames - 1)
            return len(self._file.read(1)) == 1 and self._file.seek(0) == 0
        except soundfile.SoundFileError:
            return False

    def _seek(self, start: int) -> None:
        if self._file.format != "OGG":
            self._file.seek(start)
            return
        # libsndfile lands exactly only from the start of a Vorbis file, and before its last page.
        landing = max(min(start, self.frames - _LONGEST_OGG_PAGE), 0)
        if landing <= self._position <= start:
            landing = self._position
        else:
            self._file.seek(0)
            self._file.seek(landing)
        for at in range(landing, start, 16_384):
            self._file.read(min(16_384, start - at), dtype="float32")

    def _truncated(self, evidence: str) -> EsferaError:
        return EsferaError(
            f"{self.name}: the file is truncated or damaged: {evidence}. Copy or export it again."
        )

    def read(self, start: int, count: int) -> Array:
        try:
            if start != self._position:
                self._seek(start)
            samples = self._file.read(count, dtype="float32", always_2d=True).T
        except (soundfile.SoundFileError, OSError) as error:
            self._position = -1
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


class SplitSound:
    """Files side by side, as the channels of one sound."""

    def __init__(self, paths: Sequence[Path]) -> None:
        with contextlib.ExitStack() as on_failure:
            self._parts = [
                on_failure.enter_context(contextlib.closing(AudioFile(p))) for p in paths
            ]
            first = self._parts[0]
            self.name = f"{first.name} with {len(paths) - 1} more"
            self.rate, self.frames = first.rate, first.frames
            self.channels = sum(part.channels for part in self._parts)
            for part in self._parts:
                if (part.frames, part.rate) != (self.frames, self.rate):
                    raise EsferaError(
                        f"{part.name}: it has {part.frames} frames at {part.rate} Hz, and "
                        f"{first.name} has {self.frames} at {self.rate} Hz. The parts of one sound "
                        "must match; export them together."
                    )
            _check_shape(self)
            on_failure.pop_all()

    def read(self, start: int, count: int) -> Array:
        return np.concatenate([part.read(start, count) for part in self._parts])

    def close(self) -> None:
        for part in self._parts:
            part.close()


def chunks(sound: Sound, frames: int = 32_768) -> Iterator[Array]:
    for start in range(0, sound.frames, frames):
        yield sound.read(start, min(frames, sound.frames - start))
