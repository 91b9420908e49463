"""What a source's channels mean, and how they become objects or an ACN/SN3D field."""

from __future__ import annotations

import functools
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp import convolution
from ...dsp.arrays import MicrophoneArray, design_encoding, latency_at
from ...dsp.conventions import COUNTS, to_ambix
from ...dsp.errors import EsferaError, suggest
from ...dsp.harmonics import order_of
from ...dsp.mixing import Matrix
from ...dsp.native.arrays import Array, Floats2, bus
from ...files.audio import AudioFile, Sound, SplitSound, markings_of
from ...files.folders import names_a_file
from ...layouts.builtin import BUILT_IN, built_in
from ...layouts.layout import Layout, loudness_weights, output_count
from ...layouts.loading import load_layout
from ..engine.branches import Stage
from ..model.sources import Source
from .beds import Bed, Place, channel_order, unpack
from .microphones import ARRAYS, read_array

log = logging.getLogger("esfera")

_COMMON_BEDS = (
    "stereo", "3.0", "quad", "5.0", "5.1", "7.0", "7.1", "5.1.4", "7.1.4", "22.2", "jaulab"
)  # fmt: skip


class Format(NamedTuple):
    """A field if it has an order. Otherwise objects: those of a bed, or else one to move."""

    convert: Callable[[Floats2, int], Stage]  # from the raw channels and the rate
    order: int = 0
    bed: Bed | None = None
    convention: str | None = None  # what the content can be checked against

    @property
    def places(self) -> tuple[Place, ...]:
        return self.bed.places if self.bed else ()


def open_sound(source: Source) -> Sound:
    paths = [Path(file) for file in source.files]
    return SplitSound(paths) if len(paths) > 1 else AudioFile(paths[0])


def input_channels(source: Source) -> int:
    """How many device inputs a source takes."""
    if source.channels or source.format in (None, "mono"):
        return source.channels or 1
    return 4 if source.format in COUNTS else _width(_geometry(source.format))


def encoding_latency(rate: int) -> int:
    """Of every microphone array, in frames. It is a whole number of quanta."""
    return latency_at(rate) + convolution.LATENCY


def _unchanged(block: Floats2, rate: int) -> Stage:
    return Stage([], block)


def _through(matrix: Array, block: Floats2, rate: int) -> Stage:
    if np.array_equal(matrix, np.eye(len(block))):
        return Stage([], block)
    out = bus(len(matrix))
    return Stage([Matrix(matrix, block, out)], out)


def _encoded(array: MicrophoneArray, noise_gain: float, block: Floats2, rate: int) -> Stage:
    matrix, filters = design_encoding(array, rate, noise_gain)
    mixed = Stage([], block) if matrix is None else _through(matrix, block, rate)
    out = bus(len(filters))
    steps = [*mixed.steps, convolution.Convolver(filters, mixed.block, out)]
    return Stage(steps, out, encoding_latency(rate))


def _geometry(name: str) -> MicrophoneArray | Layout:
    if names_a_file(name):
        return read_array(Path(name)) or load_layout(name)
    if found := ARRAYS.get(name) or built_in(name):
        return found
    known = ["mono", *COUNTS, *ARRAYS, *BUILT_IN]
    remedy = suggest(name, known)
    if re.search("sn3d|acn|b.?format|[fht]oa", name):  # the nearest spelling is another format
        remedy = "Use ambix for ACN/SN3D, n3d for ACN/N3D, or fuma for W, X, Y, Z B-format."
    raise EsferaError(f"no format is called '{name}'. {remedy}")


def _width(geometry: MicrophoneArray | Layout) -> int:
    return output_count(geometry) if isinstance(geometry, Layout) else len(geometry.capsules)


def _either(choices: Sequence[object]) -> str:
    *others, last = map(str, choices)
    return f"{', '.join(others)} or {last}" if others else last


def _check_count(origin: str, channels: int, name: str, counts: Sequence[int]) -> None:
    if channels in counts:
        return
    possible = ["mono"] * (channels == 1)
    possible += [fit for fit in (*_COMMON_BEDS, *ARRAYS) if _width(_geometry(fit)) == channels]
    possible += [fit for fit in COUNTS if channels in COUNTS[fit] and channels > 1]
    remedy = "Name its true format with --format, or with 'format' in a scene"
    if possible:
        remedy += f": it could be {_either(possible)}"
    if channels < max(counts) and (channels % 8 == 0 or re.search(r"\d-\d+ch", origin)):
        remedy += ". If it is one part of a recording, give all the parts, in order"
    raise EsferaError(
        f"{origin}: it has {channels} channel{'s' * (channels > 1)}, but {name} has "
        f"{_either(counts)}. {remedy}."
    )


def _field(matrix: Array, convention: str | None) -> Format:
    return Format(functools.partial(_through, matrix), order_of(len(matrix)) or 0, None, convention)


def _extended(adaptor: Array, channels: int, origin: str) -> Format:
    if extra := channels - adaptor.shape[1]:
        log.warning(
            "%s: its last %d channel(s) are not Ambisonic, and are left out.", origin, extra
        )
    return _field(np.pad(adaptor, [(0, 0), (0, extra)]), None)


def interpret(source: Source, channels: int, origin: str, sound: Sound | None = None) -> Format:
    """`origin` names the source in messages. `sound` is there if it is a file."""
    markings = markings_of(sound)
    marked = "fuma" if markings.fuma else None if markings.adaptor is None else "ambix"
    name = source.format or marked or {1: "mono", 2: "stereo"}.get(channels, "ambix")
    if marked and name != marked:
        log.warning("%s: it is marked as %s, and is read as %s as asked.", origin, marked, name)
    if name == "ambix" and markings.adaptor is not None:
        return _extended(markings.adaptor, channels, origin)
    if name == "mono":
        _check_count(origin, channels, name, [1])
        return Format(_unchanged)
    if name in COUNTS:
        # Three channels are too many other things to be taken for a field unasked.
        asked = source.format or marked
        _check_count(origin, channels, name, [n for n in COUNTS[name] if asked or n > 3])
        return _field(to_ambix(name, channels), name)
    geometry = _geometry(name)
    _check_count(origin, channels, name, [_width(geometry)])
    if isinstance(geometry, Layout):
        bed, matrix = unpack(geometry, markings.speakers, origin)
        return Format(functools.partial(_through, matrix), bed=bed)
    convert = functools.partial(_encoded, geometry, source.noise_gain)
    return Format(convert, geometry.order, convention=name if name == "a-format" else None)


def programme_weights(sound: Sound, format: str) -> Array:
    """Each channel's weight in the loudness. Of a field, W alone is the pressure that is heard."""
    name, markings = format if names_a_file(format) else format.strip().lower(), markings_of(sound)
    if name == "ambix" and markings.adaptor is not None:
        return np.pad(markings.adaptor[0], (0, sound.channels - markings.adaptor.shape[1])) ** 2
    if name in COUNTS:
        _check_count(sound.name, sound.channels, name, COUNTS[name])
        return np.round(to_ambix(name, sound.channels)[0] ** 2, 9)
    if not isinstance(layout := _geometry(name), Layout):
        raise EsferaError(
            f"{sound.name}: the capsules of an array have no loudness together. Render it --to "
            "ambix1, and measure that with --format ambix."
        )
    _check_count(sound.name, sound.channels, name, [output_count(layout)])
    return loudness_weights(layout) @ channel_order(layout, markings.speakers, sound.name)
