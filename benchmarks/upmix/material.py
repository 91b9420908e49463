"""Reading the sounds that scenes are made of."""

from __future__ import annotations

import contextlib
import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files.audio import AudioFile
from ...renderer.inputs.formats import interpret
from ...renderer.offline import Rendering, scene_for
from .sphere import RATE

log = logging.getLogger("esfera")

SHORTEST_SECONDS, LONGEST_SECONDS = 1.0, 30.0
_SEARCHED_SECONDS = 60
_SOURCE_RMS = 0.05
_SILENT = 1e-7
_FADE = RATE // 200


class Recording(NamedTuple):
    path: Path
    field: Array  # ACN/SN3D


def faded(audio: Array) -> Array:
    """A cut would click, and a click is an easy source for an upmixer."""
    frames = np.arange(audio.shape[-1], dtype=np.float32)
    return audio * np.minimum(np.minimum(frames, frames[::-1]) / _FADE, 1)


def load_sound(path: Path, seconds: float) -> Array:
    """Mono, without the silence at its ends, cut or repeated to length, and at a set level."""
    with contextlib.closing(AudioFile(path)) as file:
        if file.channels > 2:
            raise EsferaError(
                f"{path}: it has {file.channels} channels, and a source is mono or stereo. "
                "If it is Ambisonic, give it with --recording."
            )
        if file.channels == 2:
            log.info("%s: its two channels are mixed to one source.", path)
        mono = file.read(0, min(file.frames, _SEARCHED_SECONDS * file.rate)).mean(axis=0)
    if (peak := np.abs(mono).max(initial=0)) < _SILENT:
        raise EsferaError(
            f"{path}: it is silent, in its first {_SEARCHED_SECONDS} s at least. Give another."
        )
    first, last = np.flatnonzero(np.abs(mono) > peak / 300)[[0, -1]]
    if last - first < file.rate / 20:
        raise EsferaError(f"{path}: it sounds for under 50 ms. Give a longer sound.")
    trimmed = faded(soxr.resample(mono[first : last + 1], file.rate, RATE))
    sound = faded(np.resize(trimmed, round(seconds * RATE)))
    return sound * np.float32(_SOURCE_RMS / np.sqrt(np.mean(sound**2)))


def load_recording(path: Path, format: str | None, start: float, seconds: float) -> Recording:
    """At most `seconds` of it, in any format that `esfera render` turns into a field."""
    settings: dict[str, object] = {"source.1.format": format} if format else {}
    with contextlib.closing(AudioFile(path)) as file:
        order = interpret(
            scene_for(path, settings).sources[0], file.channels, str(path), file
        ).order
    if order < 2:
        raise EsferaError(
            f"{path}: it is {'first order' if order else 'not Ambisonic'}, so it holds no truth "
            "to compare an upmix with. Give a recording of order 2 or more, in one file; "
            "a dry source goes with --sound."
        )
    length = file.frames / file.rate
    if length - start < SHORTEST_SECONDS / 2:
        raise EsferaError(
            f"{path}: it lasts {length:.2f} s, which leaves under {SHORTEST_SECONDS / 2:g} s after "
            f"--start {start:g}. Start earlier, or give a longer recording."
        )
    settings |= {"layout": f"ambix{order}", "duration": min(start + seconds, length)}
    kept, to_skip = [], round(start * RATE)
    for piece in Rendering(scene_for(path, settings), RATE).pieces():
        kept.append(piece[:, max(to_skip, 0) :].copy())
        to_skip -= piece.shape[1]
    field = np.concatenate(kept, axis=1)
    if np.abs(field[0]).max() < _SILENT:
        raise EsferaError(f"{path}: it is silent from {start:g} s on. Choose another --start.")
    return Recording(path, field)
