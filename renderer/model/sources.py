"""The settings of one source."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...dsp.settings import Number, Settings, Spelt, setting
from ...dsp.signals import Signal
from ...files.audio import MOST_CHANNELS
from ...files.folders import FilePath, NameOrPath
from ...layouts.layout import Azimuth

SOURCES = 64
SILENT_DB, LOUDEST_DB = -120.0, 24.0
FARTHEST = 200.0
LONGEST_SECONDS = 7 * 86_400
CONTENTS = ("file", "input", "signal")
"""A source has at most one of these."""


class Waypoint(Settings):
    """A coordinate that is left out stays as it was."""

    time: Number = setting(..., "On the transport's clock", 0, LONGEST_SECONDS, "s")
    azimuth: Number | None = setting(
        None, "Not wrapped: 0 to 360 is a whole turn", -1e6, 1e6, "deg"
    )
    elevation: Number | None = setting(None, "Above the horizon", -90, 90, "deg")
    distance: Number | None = setting(None, "From the listener", 0, FARTHEST, "m")


class Trajectory(Settings):
    speed: Number = setting(0.0, "Of a steady circle, anticlockwise", -1440, 1440, "deg/s")
    points: tuple[Waypoint, ...] = Field(default=(), max_length=20_000, fail_fast=True)
    loop: bool = setting(False, "Repeat the points")

    @model_validator(mode="before")
    @classmethod
    def _list_means_points(cls, data: Any) -> Any:
        return {"points": data} if isinstance(data, list | tuple) else data

    @model_validator(mode="after")
    def _playable(self) -> Self:
        if self.speed and self.points:
            raise ValueError("a trajectory has a speed or points, not both; remove one")
        for first, second in pairwise(self.points):
            if second.time < first.time:
                raise ValueError(f"time {second.time:g} follows {first.time:g}; put them in order")
        return self


def _few(files: Any) -> Any:
    """Counts before any path is looked up, which is slow."""
    if isinstance(files, list | tuple) and len(files) >= MOST_CHANNELS:
        raise ValueError(f"at most {MOST_CHANNELS - 1} files may follow the first; join some")
    return files


class Source(Settings):
    name: Annotated[str, Field(max_length=128)] = setting("", "A label")
    file: FilePath | None = setting(None, "An audio file to play")
    more_files: Annotated[Sequence[FilePath], BeforeValidator(_few), AfterValidator(tuple)] = (
        setting((), "The rest of a sound that is split over files, in channel order")
    )
    input: int | None = setting(None, "The first device input to play", 1, MOST_CHANNELS)
    signal: Annotated[Signal, Spelt] | None = setting(None, "A test signal, at -21 dBFS RMS")
    frequency: Number = setting(1000.0, "Of the sine", 1, 20_000, "Hz")
    channels: int | None = setting(
        None, "Device inputs to take, if not the format's fewest", 1, MOST_CHANNELS
    )
    format: NameOrPath | None = setting(
        None, "What the channels mean; by default, their count says"
    )
    noise_gain: Number = setting(
        20.0, "The most that a microphone array's filters may raise its noise", 10, 60, "dB"
    )
    lfe_gain: Number = setting(
        SILENT_DB, "Of a bed's LFE where there is no subwoofer", SILENT_DB, LOUDEST_DB, "dB"
    )
    panner: Annotated[Literal["ambisonic", "vbap", "nearest"], Spelt] | None = setting(
        None, "By default ambisonic for a mono source, and vbap for a channel bed"
    )
    azimuth: Azimuth = setting(0.0, "Anticlockwise from the front; wraps", unit="deg")
    elevation: Number = setting(0.0, "Above the horizon", -90, 90, "deg")
    distance: Number | None = setting(
        None, "By default the layout's radius; attenuates only beyond it", 0, FARTHEST, "m"
    )
    reference_distance: Number | None = setting(
        None, "Attenuates only beyond this; by default the layout's radius", 0.01, 1000, "m"
    )
    spread: Number = setting(0.0, "The full angle that the source covers", 0, 360, "deg")
    gain: Number = setting(0.0, "Level; the lowest is silence", SILENT_DB, LOUDEST_DB, "dB")
    mute: bool = setting(False, "Silence this source")
    solo: bool = setting(False, "Silence all sources that are not soloed")
    loop: bool = setting(False, "Repeat the file without a gap")
    playing: bool = setting(True, "Off, the source is loaded and waits for play")
    side_chain: bool = setting(False, "Analyse this field in place of the others, unheard")
    trajectory: Trajectory | None = None

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file, *self.more_files) if self.file else ()

    @model_validator(mode="before")
    @classmethod
    def _list_means_parts(cls, data: Any) -> Any:
        keys = {str(key).strip().lower(): key for key in data} if isinstance(data, dict) else {}
        parts = data[keys["file"]] if "file" in keys else None
        if not parts or not isinstance(parts, list | tuple):
            return data
        if data.get("more_files"):
            raise ValueError("file is a list, and there is more_files too; remove one")
        return {**data, keys["file"]: parts[0], "more_files": parts[1:]}

    @model_validator(mode="after")
    def _one_content(self) -> Self:
        if len(given := [name for name in CONTENTS if getattr(self, name) is not None]) > 1:
            raise ValueError(f"a source has {given[0]} or {given[1]}, not both; remove one")
        if self.more_files and not self.file:
            raise ValueError("there is more_files but no file; give the first part as file")
        return self


def amplitude(decibels: float) -> float:
    return 0.0 if decibels <= SILENT_DB else 10 ** (decibels / 20)
