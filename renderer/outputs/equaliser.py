"""The route to a pair of headphones, and the filters that equalise them."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...dsp.binaural.levels import resampled
from ...dsp.binaural.preparation import headphone_inverse
from ...dsp.convolution import Convolver
from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array, bus
from ...files.audio import AudioFile
from ...files.designs import Stamped
from ...files.sofa import read_sofa
from ..engine.branches import Stage
from ..engine.engine import EARS, Engine

_LONGEST_SECONDS = 2.0
_MOST_MEASUREMENTS = 500


@dataclass(frozen=True)
class HeadphoneRoute:
    rows: tuple[int, int]
    equaliser: Stamped | None

    def carry(self, engine: Engine) -> Stage:
        ears = engine.feeds[EARS.start : EARS.stop]
        if not self.equaliser:
            return Stage([], ears)
        path, out = self.equaliser.path, bus(2)
        read = _inverted_measurement if path.suffix.lower() == ".sofa" else _filter
        return Stage([Convolver(read(path, engine.rate), ears, out, at_once=True)], out)


def _inverted_measurement(path: Path, rate: int) -> Array:
    file = read_sofa(path)
    if "Headphone" not in file.convention:
        raise EsferaError(
            f"{path}: this file is {file.convention}, not a measurement of headphones. "
            "Give SimpleHeadphoneIR, or a filter as an audio file."
        )
    if len(file.responses) > _MOST_MEASUREMENTS:
        raise EsferaError(
            f"{path}: {len(file.responses)} measurements of headphones, where the limit is "
            f"{_MOST_MEASUREMENTS}. Keep fewer."
        )
    _check_ears(path, file.responses.swapaxes(0, 1))
    return headphone_inverse(file.responses, file.rate, rate)


def _filter(path: Path, rate: int) -> Array:
    with contextlib.closing(AudioFile(path)) as sound:
        if sound.channels > 2 or not 0 < sound.frames <= _LONGEST_SECONDS * sound.rate:
            raise EsferaError(
                f"{path}: {sound.channels} channels of {sound.frames / sound.rate:.1f} s are not a "
                f"headphone filter. Give one or two of at most {_LONGEST_SECONDS:g} s."
            )
        filters = resampled(sound.read(0, sound.frames), sound.rate, rate, lead=24)
    _check_ears(path, filters)
    return np.broadcast_to(filters, (2, filters.shape[1]))


def _check_ears(path: Path, ears: Array) -> None:
    if not all(ear.any() for ear in ears):
        raise EsferaError(f"{path}: the response of an ear is silent. Export it again.")
