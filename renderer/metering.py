"""Loudness of a file or an array, by the same meter that watches the live outputs."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.harmonics import channel_count
from ..dsp.loudness import Loudness, measure
from ..dsp.native.arrays import Array
from ..files.audio import AudioArray, AudioFile, Sound, chunks
from ..layouts.layout import loudness_weights
from ..layouts.loading import load_layout

# What a file of so many channels is taken to be, where no layout is named.
_USUAL = {5: "5.0", 6: "5.1", 24: "jaulab"}
EQUAL_WEIGHTS = "equal weights"


class LoudnessReport(NamedTuple):
    programme: Loudness
    channels: list[Loudness]
    weights: list[float]  # of each channel in the programme
    layout: str  # where the weights came from
    seconds: float


def _weights(sound: Sound, layout: str | os.PathLike[str] | None) -> tuple[str, list[float]]:
    if not (name := layout or _USUAL.get(sound.channels)):
        return EQUAL_WEIGHTS, [1.0] * sound.channels
    if order := re.fullmatch("ambix([1-7])", str(name).lower()):
        # As for a live Ambisonic output: W alone carries the pressure at the listener.
        name, weights = order[0], np.eye(channel_count(int(order[1])))[0].tolist()
    else:
        found = load_layout(name)
        name, weights = found.name, loudness_weights(found).tolist()
    if len(weights) != sound.channels:
        raise EsferaError(
            f"{sound.name}: it has {sound.channels} channels, but {name} has {len(weights)}. "
            "Name the layout that the file was made for."
        )
    return name, weights


def measure_sound(
    sound: Sound,
    layout: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> LoudnessReport:
    name, weights = _weights(sound, layout)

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
    layout: str | os.PathLike[str] | None = None,
) -> LoudnessReport:
    """Measures a file, or floats of shape (channels, frames) at `rate`, as `esfera meter` does."""
    if isinstance(audio, str | os.PathLike):
        with contextlib.closing(AudioFile(Path(audio))) as file:
            return measure_sound(file, layout)
    if rate is None:
        raise EsferaError("an array has no sample rate of its own. Pass the rate too.")
    return measure_sound(AudioArray(np.asarray(audio), rate), layout)
