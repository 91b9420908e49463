"""Where the loudspeakers stand, and which output feeds each."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, StringConstraints, model_validator

from ..dsp.decoders import Weights
from ..dsp.geometry import unit_vectors, wrap_degrees
from ..dsp.harmonics import MAX_ORDER, channel_count, order_of
from ..dsp.native.arrays import Array
from ..dsp.settings import Number, Settings, Spelt, setting
from ..dsp.vbap import Mesh

MOST_OUTPUTS = 128
NEAREST_METRES, FARTHEST_METRES = 0.1, 100
_LFE_LABELS = ("LFE1", "LFE2")
_SAME_PLACE = np.cos(np.radians(0.1))


def _on_one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


Azimuth = Annotated[Number, AfterValidator(wrap_degrees)]
Name = Annotated[str, StringConstraints(max_length=200), AfterValidator(_on_one_line)]
_Gain = Annotated[Number, Field(ge=-1e6, le=1e6)]
_Row = Annotated[tuple[_Gain, ...], Field(max_length=channel_count(MAX_ORDER), fail_fast=True)]
_Matrix = Annotated[tuple[_Row, ...], Field(min_length=1, max_length=MOST_OUTPUTS, fail_fast=True)]


class Speaker(Settings):
    channel: int = setting(..., "The output that feeds it", 1, MOST_OUTPUTS)
    azimuth: Azimuth = setting(..., "Anticlockwise from the front", unit="deg")
    elevation: Number = setting(0.0, "Above the horizon", -90, 90, "deg")
    distance: Number = setting(1.0, "From the listener", NEAREST_METRES, FARTHEST_METRES, "m")
    gain: Number = setting(0.0, "A fixed trim", -60, 12, "dB")
    label: Name = ""


class Subwoofer(Settings):
    """Plays LFE channels, and the bass of the loudspeakers if the layout has a crossover."""

    channel: int = setting(..., "The output that feeds it", 1, MOST_OUTPUTS)
    azimuth: Azimuth = setting(0.0, "Only for plots", unit="deg")
    elevation: Number = setting(-30.0, "Only for plots", -90, 90, "deg")
    distance: Number | None = setting(
        None, "By default that of the farthest loudspeaker", NEAREST_METRES, FARTHEST_METRES, "m"
    )
    gain: Number = setting(0.0, "A fixed trim", -60, 12, "dB")
    label: Name = ""


class Imaginary(Settings):
    """Closes a gap for panning. The real loudspeakers around it share its signal."""

    azimuth: Azimuth = setting(0.0, "Anticlockwise from the front", unit="deg")
    elevation: Number = setting(0.0, "Above the horizon", -90, 90, "deg")
    share: Number = setting(1.0, "How much of its signal AllRAD keeps; 0 drops it", 0, 10)


class StoredDecoder(Settings):
    """A row per loudspeaker, in the layout's order, and a column per ACN/SN3D channel."""

    weights: Annotated[Weights, Spelt] = setting("basic", "Still to be applied to the matrices")
    crossover: Number = setting(400.0, "Between `low_matrix` and `matrix`", 20, 5000, "Hz")
    matrix: _Matrix
    low_matrix: _Matrix | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for rows in filter(None, (self.matrix, self.low_matrix)):
            widths = {len(row) for row in (*self.matrix, *rows)}
            if len(widths) > 1 or not order_of(min(widths)):
                raise ValueError(
                    f"the matrix has rows of {' and '.join(map(str, sorted(widths)))} values; give "
                    "every row 4, 9, 16, 25, 36, 49 or 64"
                )
            if np.abs(np.array(rows)[:, :4]).max() < 1e-9:
                raise ValueError("the matrix is zero up to first order; export it again")
        return self


class Layout(Settings):
    """`speakers` are the real, full-range ones."""

    name: Name = ""
    speakers: tuple[Speaker, ...] = Field(min_length=1, max_length=MOST_OUTPUTS, fail_fast=True)
    subwoofers: tuple[Subwoofer, ...] = Field(default=(), max_length=MOST_OUTPUTS, fail_fast=True)
    subwoofer_crossover: Number | None = setting(None, "They get the bass below it", 20, 500, "Hz")
    imaginary: tuple[Imaginary, ...] = Field(default=(), max_length=MOST_OUTPUTS, fail_fast=True)
    align_delays: bool = setting(True, "Delay nearer loudspeakers to match the farthest")
    align_levels: bool = setting(True, "Attenuate nearer loudspeakers to match the farthest")
    estimated: bool = setting(False, "The directions are only inferred from the decoder")
    decoder: StoredDecoder | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        channels = [output.channel for output in outputs_of(self)]
        if twice := [channel for channel in channels if channels.count(channel) > 1]:
            raise ValueError(f"output {twice[0]} is listed twice; give each loudspeaker its own")
        directions = directions_of(self)
        for first, second in np.argwhere(np.triu(directions @ directions.T > _SAME_PLACE, 1)):
            raise ValueError(
                f"the loudspeakers on outputs {channels[first]} and {channels[second]} are in the "
                "same direction; correct or remove one"
            )
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.subwoofer_crossover and not self.subwoofers:
            raise ValueError("there is a crossover but no subwoofer; add one, or remove it")
        for rows in (self.decoder.matrix, self.decoder.low_matrix) if self.decoder else ():
            if rows is not None and len(rows) != len(self.speakers):
                raise ValueError(
                    f"the decoder has {len(rows)} rows for {len(self.speakers)} loudspeakers; "
                    "give it one row for each"
                )
        return self


def vectors_of(places: Sequence[Speaker | Subwoofer | Imaginary]) -> Array:
    return unit_vectors([p.azimuth for p in places], [p.elevation for p in places])


def directions_of(layout: Layout) -> Array:
    """Unit vectors (loudspeakers, 3)."""
    return vectors_of(layout.speakers)


def outputs_of(layout: Layout) -> tuple[Speaker | Subwoofer, ...]:
    """Everything that has a channel."""
    return (*layout.speakers, *layout.subwoofers)


def radius_of(layout: Layout) -> float:
    """The distance of the farthest loudspeaker, to which the others are aligned."""
    return max(speaker.distance for speaker in layout.speakers)


def output_count(layout: Layout) -> int:
    """The highest channel in use, subwoofers included."""
    return max(output.channel for output in outputs_of(layout))


def loudness_weights(layout: Layout) -> Array:
    """Each output's weight in the programme loudness. Subwoofers and unused outputs have none."""
    from ..dsp.loudness import position_weight

    weights = np.zeros(output_count(layout))
    for speaker in layout.speakers:
        weights[speaker.channel - 1] = position_weight(speaker.azimuth, speaker.elevation)
    return weights


def lfe_gains(layout: Layout) -> Array:
    """Gains (subwoofers, 2) for LFE1 and LFE2.

    Each goes to the subwoofers that carry its label, or else to all. Bass adds in amplitude, so
    the gains sum to 1.
    """
    labels = np.array([subwoofer.label.upper() for subwoofer in layout.subwoofers], str)
    plays = labels[:, None] == np.array(_LFE_LABELS)
    plays |= ~plays.any(axis=0)
    return plays / np.maximum(plays.sum(axis=0), 1)


@functools.lru_cache(maxsize=8)
def mesh_of(layout: Layout) -> Mesh:
    """An imaginary loudspeaker is left out where another one already stands."""
    points = vectors_of((*layout.speakers, *layout.imaginary))
    taken = np.triu(points @ points.T > _SAME_PLACE, 1).any(axis=0)[len(layout.speakers) :]
    needed = [place for place, spare in zip(layout.imaginary, taken, strict=True) if not spare]
    return Mesh(directions_of(layout), vectors_of(needed), [place.share for place in needed])


def imaginary_directions(layout: Layout) -> Array:
    """Unit vectors of the imaginary loudspeakers in use: the layout's, then those added to it."""
    mesh = mesh_of(layout)
    return mesh.triangulation.vertices[mesh.count : len(mesh.triangulation.downmix)]
