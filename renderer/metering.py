"""Loudness of a file or an array, by the same meter that watches the live outputs."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.loudness import Loudness, measure
from ..dsp.native.arrays import Array
from ..files.audio import AudioArray, AudioFile, Sound, chunks
from .inputs.formats import programme_weights

# What a file of so many channels is taken to be, where no format is named.
_USUAL = {5: "5.0", 6: "5.1", 24: "jaulab"}


class LoudnessReport(NamedTuple):
    programme: Loudness
    channels: list[Loudness]
    weights: list[float]  # of each channel in the programme
    format: str | None  # where the weights came from; without one they are equal
    seconds: float


def measure_sound(
    sound: Sound,
    format: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> LoudnessReport:
    name = os.fspath(format) if format else _USUAL.get(sound.channels)
    weights = programme_weights(sound, name).tolist() if name else [1.0] * sound.channels

    def pieces() -> Iterator[Array]:
        done = 0
        for piece in chunks(sound):
            yield piece
            done += piece.shape[1]
            if progress:
                progress(done / sound.frames)

    tally = measure(pieces(), weights, sound.rate)
    channels = [tally.summary(channel) for channel in range(sound.channels)]
    return LoudnessReport(tally.summary(), channels, weights, name, sound.frames / sound.rate)


def measure_loudness(
    audio: Array | str | os.PathLike[str],
    rate: int | None = None,
    *,
    format: str | os.PathLike[str] | None = None,
) -> LoudnessReport:
    """Measures a file, or floats of shape (channels, frames) at `rate`, as `esfera meter` does."""
    if isinstance(audio, str | os.PathLike):
        with contextlib.closing(AudioFile(Path(audio))) as file:
            return measure_sound(file, format)
    if rate is None:
        raise EsferaError("an array has no sample rate of its own. Pass the rate too.")
    return measure_sound(AudioArray(np.asarray(audio), rate), format)
