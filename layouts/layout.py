"""Where the loudspeakers stand, and which output feeds each."""

from __future__ import annotations

import functools
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ..dsp.geometry import unit_vectors, wrap_degrees
from ..dsp.native.arrays import Array
from ..dsp.settings import Number, Settings, setting
from ..dsp.vbap import Mesh

MOST_OUTPUTS = 128
_SAME_PLACE = np.cos(np.radians(0.5))

Azimuth = Annotated[Number, AfterValidator(wrap_degrees)]


class Speaker(Settings):
    channel: int = setting(..., "The output that feeds it", 1, MOST_OUTPUTS)
    azimuth: Azimuth = setting(..., "Anticlockwise from the front", unit="deg")
    elevation: Number = setting(0.0, "Above the horizon", -90, 90, "deg")
    distance: Number = setting(1.0, "From the listening position", 0.1, 100, "m")


class Layout(Settings):
    name: str = ""
    speakers: tuple[Speaker, ...] = Field(min_length=1, max_length=MOST_OUTPUTS)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        channels = [speaker.channel for speaker in self.speakers]
        if twice := [channel for channel in channels if channels.count(channel) > 1]:
            raise ValueError(f"output {twice[0]} is listed twice; give each loudspeaker its own")
        directions = directions_of(self)
        for first, second in np.argwhere(np.triu(directions @ directions.T > _SAME_PLACE, 1)):
            raise ValueError(
                f"the loudspeakers on outputs {channels[first]} and {channels[second]} are in the "
                "same direction; correct or remove one"
            )
        return self


def directions_of(layout: Layout) -> Array:
    """Unit vectors (loudspeakers, 3)."""
    return unit_vectors(*np.transpose([(s.azimuth, s.elevation) for s in layout.speakers]))


def radius_of(layout: Layout) -> float:
    """The distance of the farthest loudspeaker, to which the others are aligned."""
    return max(speaker.distance for speaker in layout.speakers)


def output_count(layout: Layout) -> int:
    """The highest channel in use."""
    return max(speaker.channel for speaker in layout.speakers)


def loudness_weights(layout: Layout) -> Array:
    """Each output's weight in the programme loudness. Unused outputs have none."""
    from ..dsp.loudness import position_weight

    weights = np.zeros(output_count(layout))
    for speaker in layout.speakers:
        weights[speaker.channel - 1] = position_weight(speaker.azimuth, speaker.elevation)
    return weights


@functools.lru_cache(maxsize=8)
def mesh_of(layout: Layout) -> Mesh:
    return Mesh(directions_of(layout))
