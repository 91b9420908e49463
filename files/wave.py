"""Writing sound: float WAV that stays readable while it grows, and other containers."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import soundfile

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from .atomic import replacing

WAVE_ENDINGS = (".wav", ".rf64")
_OTHER_ENDINGS = {".caf": "CAF", ".w64": "W64", ".aif": "AIFF", ".aiff": "AIFF"}
_FLOAT_GUID = bytes.fromhex("0300000000001000800000aa00389b71")
_HEADER_BYTES = 116
_RIFF_LIMIT = 0xFFFF_FFFF


class WaveWriter:
    """A float32 WAV that becomes RF64 past 4 GB.

    The header is brought up to date after every write, so a killed process leaves a valid file.
    libsndfile does neither through soundfile, and stamps a loudspeaker mask on 4 channels.
    """

    def __init__(self, path: Path, channels: int, rate: int, mode: str = "wb") -> None:
        self._channels, self._rate, self.frames = channels, rate, 0
        self._file = path.open(mode, buffering=0)
        try:
            self._links = os.fstat(self._file.fileno()).st_nlink  # some file systems count none
            self._write_all(0, self._header())
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def _header(self) -> bytes:
        stride = 4 * self._channels
        data = self.frames * stride
        riff = data + _HEADER_BYTES - 8
        large = riff >= _RIFF_LIMIT
        sizes = (riff, data, self.frames) if large else (0, 0, 0)
        riff, data, frames = (_RIFF_LIMIT,) * 3 if large else (riff, data, self.frames)
        shape = (self._channels, self._rate, self._rate * stride, stride)
        return b"".join(
            [
                struct.pack("<4sI4s", b"RF64" if large else b"RIFF", riff, b"WAVE"),
                struct.pack("<4sIQQQI", b"ds64" if large else b"JUNK", 28, *sizes, 0),
                struct.pack("<4sIHHIIHHHHI", b"fmt ", 40, 0xFFFE, *shape, 32, 22, 32, 0),
                _FLOAT_GUID,
                struct.pack("<4sII4sI", b"fact", 4, frames, b"data", data),
            ]
        )

    def _write_all(self, offset: int, data: bytes | memoryview) -> None:
        self._file.seek(offset)
        while len(data):
            data = data[self._file.write(data) :]

    def _end(self) -> int:
        return _HEADER_BYTES + self.frames * 4 * self._channels

    def write(self, samples: Array) -> None:
        """Appends (channels, frames). If that fails, the file keeps all earlier frames."""
        try:
            interleaved = np.ascontiguousarray(samples.T, "<f4")
            self._write_all(self._end(), interleaved.reshape(-1).view(np.uint8).data)
        except OSError:
            self._file.truncate(self._end())
            raise
        self.frames += samples.shape[1]
        self._write_all(0, self._header())

    @property
    def deleted(self) -> bool:
        """Outside Windows an open file can be, and writing to it goes on unnoticed."""
        return self._links > 0 and os.fstat(self._file.fileno()).st_nlink == 0

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())


def write_audio(path: Path, pieces: Iterable[Array], channels: int, rate: int) -> None:
    """Writes float32 in the container that the name's ending asks for, whole or not at all."""
    ending = path.suffix.lower()
    if ending not in (*WAVE_ENDINGS, *_OTHER_ENDINGS):
        raise EsferaError(
            f"{path}: Esfera writes 32-bit float, which '{ending}' cannot be trusted to hold. "
            "End the name in .wav, .caf, .w64 or .aiff."
        )
    with replacing(path) as partial:
        if ending in WAVE_ENDINGS:
            writer = WaveWriter(partial, channels, rate)
            try:
                for piece in pieces:
                    writer.write(piece)
            finally:
                writer.close()
            return
        try:
            kind = _OTHER_ENDINGS[ending]
            with soundfile.SoundFile(partial, "w", rate, channels, "FLOAT", format=kind) as file:
                for piece in pieces:
                    if kind == "AIFF" and (file.tell() + piece.shape[1]) * channels > 5e8:
                        raise EsferaError(f"{path}: AIFF holds only 2 GB. End the name in .wav.")
                    file.write(piece.T)
        except (soundfile.SoundFileError, AssertionError) as error:  # it asserts on a short write
            raise OSError(str(error) or "the disk is full") from None
