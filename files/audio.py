"""Reading sound in pieces, with faults named."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np
import soundfile

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from .containers import mp3_states_length, ogg_ends, sample_extent
from .markings import Markings, read_markings
from .text import file_size, unreadable

log = logging.getLogger("esfera")

MOST_CHANNELS = 128
RATES = (8_000, 384_000)
_LARGEST_SAMPLE = 1e6
_LONGEST_OGG_PAGE = 255 * 1024  # frames
_MP3_RUN_UP = 65_536  # frames: an MP3 frame keeps part of its data in those before it
_SIZE_SLACK, _PADDING = 8, 4096  # bytes by which careless writers fall short and run over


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


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, and each seek garbles an MP3."""
        return False


class AudioFile:
    """Any file that libsndfile reads. Only one thread at a time may use it."""

    def __init__(self, path: Path) -> None:
        self.path, self.name, self._position = path, str(path), 0
        file_size(path)
        with contextlib.ExitStack() as on_failure:
            try:
                with path.open("rb") as raw:
                    self._file = on_failure.enter_context(self._open())
                    self.channels, self.rate = self._file.channels, self._file.samplerate
                    self.frames = self._file.frames
                    _check_shape(self)
                    self._check_length(raw)
                    self.markings = read_markings(raw, path, self._file.format, self.channels)
            except OSError as error:
                raise unreadable(path, error) from None
            on_failure.pop_all()

    def _open(self) -> _Decoder:
        try:
            # Windows needs the name as text. Elsewhere, only bytes hold one that is not UTF-8.
            file = _Decoder(self.name if os.name == "nt" else os.fsencode(self.path))
        except (soundfile.SoundFileError, TypeError) as error:
            cause = str(getattr(error, "error_string", error)).rstrip(".")
            raise EsferaError(
                f"{self.name}: not readable as audio ({cause}); it may be truncated or of another "
                "kind. Export it as WAV, CAF, FLAC or Ogg."
            ) from None
        if not soundfile.SoundFile.seekable(file):
            file.close()
            raise EsferaError(f"{self.name}: its encoding allows no seeking. Export it as PCM.")
        return file

    def _check_length(self, raw: BinaryIO) -> None:
        kind, (missing, uncounted) = self._file.format, sample_extent(raw)
        if missing > _SIZE_SLACK:
            raise self._truncated(f"its header promises {missing} bytes more than it has")
        if kind == "MP3" and not mp3_states_length(raw):
            raise EsferaError(
                f"{self.name}: this MP3 does not state its length, so part of it could be lost. "
                "Convert it to WAV or FLAC."
            )
        if kind == "OGG" and not ogg_ends(raw):
            raise self._truncated("its end is missing, or another stream follows the first")
        if self.frames >= 2**62 or (kind in ("FLAC", "MP3") and not self._last_frame_reads()):
            raise self._truncated("its end is missing")
        # An AIFF file that was streamed states no samples, and libsndfile reads them all.
        if uncounted > _PADDING and not (kind == "AIFF" and self.frames):
            log.warning(
                "%s: its header covers %.1f s, and the %.1f MB after that are left out. If the "
                "recording was interrupted or passed WAV's 4 GB, repair it in an audio editor.",
                *(self.name, self.frames / self.rate, uncounted / 1e6),
            )

    def _last_frame_reads(self) -> bool:
        try:
            self._seek(max(self.frames - 1, 0))
            return len(self._file.read(1)) == min(self.frames, 1) and self._file.seek(0) == 0
        except soundfile.SoundFileError:
            return False

    def _seek(self, start: int) -> None:
        """Where libsndfile's own seek is not exact, this lands earlier and decodes from there."""
        landing = start
        if self._file.subtype.startswith("MPEG"):
            landing = max(start - _MP3_RUN_UP, 0)
        elif self._file.format == "OGG":  # exact only before the last page, and from the start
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


def markings_of(sound: Sound | None) -> Markings:
    return sound.markings if isinstance(sound, AudioFile) else Markings()


def chunks(sound: Sound, frames: int = 32_768) -> Iterator[Array]:
    for start in range(0, sound.frames, frames):
        yield sound.read(start, min(frames, sound.frames - start))
