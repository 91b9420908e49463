"""What a source's channels mean, and how they become objects or an ACN/SN3D field."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp.errors import EsferaError, suggest
from ...dsp.harmonics import channel_count, n3d_scale, order_of
from ...dsp.mixing import Matrix
from ...dsp.native.arrays import Array, Floats2, bus
from ...files.audio import AudioFile, Sound
from ...files.folders import names_a_file
from ...layouts.builtin import BUILT_IN
from ...layouts.layout import Layout, output_count
from ...layouts.loading import load_layout
from ..engine.branches import Stage
from ..model.sources import Source

_FIELD_FORMATS = ("ambix", "n3d", "fuma")
# For each FuMa channel: its ACN number, and the factor to SN3D.
_FUMA_ACN = (0, 3, 1, 2, 6, 7, 5, 8, 4, 12, 13, 11, 14, 10, 15, 9)
_FUMA_GAINS = np.sqrt([2, 1, 1, 1, 1, *[3 / 4] * 4, 1, *np.repeat([32 / 45, 5 / 9, 5 / 8], 2)])


class Format(NamedTuple):
    """A field if it has an order. Otherwise objects: a bed if it has places, else one to move."""

    convert: Callable[[Floats2, int], Stage]  # from the raw channels and the rate
    order: int = 0
    places: tuple[tuple[float, float], ...] = ()  # azimuth and elevation


def open_sound(source: Source) -> Sound:
    assert source.file
    return AudioFile(Path(source.file))


def input_channels(source: Source) -> int:
    """How many device inputs a source takes."""
    if source.channels or source.format in (None, "mono"):
        return source.channels or 1
    return 4 if source.format in _FIELD_FORMATS else output_count(_bed_layout(source.format))


def _unchanged(block: Floats2, rate: int) -> Stage:
    return Stage([], block)


def _through(matrix: Array) -> Callable[[Floats2, int], Stage]:
    def convert(block: Floats2, rate: int) -> Stage:
        out = bus(len(matrix))
        return Stage([Matrix(matrix, block, out)], out)

    return convert


def _bed_layout(name: str) -> Layout:
    if not names_a_file(name) and name not in BUILT_IN:
        known = ["mono", *_FIELD_FORMATS, *BUILT_IN]
        raise EsferaError(f"no format is called '{name}'. {suggest(name, known)}")
    return load_layout(name)


def interpret(source: Source, channels: int, origin: str, sound: Sound | None = None) -> Format:
    """`origin` names the source in messages. `sound` is there if it is a file."""
    name = source.format or {1: "mono", 2: "stereo"}.get(channels, "ambix")

    def wrong_count(expected: object) -> EsferaError:
        return EsferaError(
            f"{origin}: it has {channels} channel{'s' * (channels > 1)}, but {name} has "
            f"{expected}. Name its true format with --format, or with 'format' in a scene."
        )

    if name == "mono":
        if channels != 1:
            raise wrong_count(1)
        return Format(_unchanged)
    if name in _FIELD_FORMATS:
        order = order_of(channels)
        if order is None or (name == "fuma" and order > 3):
            raise wrong_count("4, 9 or 16" if name == "fuma" else "4, 9, 16, 25, 36, 49 or 64")
        if name == "fuma":
            reorder = np.eye(channel_count(order))[:, _FUMA_ACN[:channels]]
            return Format(_through(reorder * _FUMA_GAINS[:channels]), order)
        if name == "n3d":
            return Format(_through(np.diag(1 / n3d_scale(order))), order)
        return Format(_unchanged, order)
    layout = _bed_layout(name)
    if channels != output_count(layout):
        raise wrong_count(output_count(layout))
    used = np.eye(channels)[[speaker.channel - 1 for speaker in layout.speakers]]
    return Format(_through(used), places=tuple((s.azimuth, s.elevation) for s in layout.speakers))
