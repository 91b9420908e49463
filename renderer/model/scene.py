"""A scene: everything that decides what Esfera plays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field, create_model

from ...dsp.harmonics import MAX_ORDER
from ...dsp.settings import Number, Settings, Spelt, setting
from ...dsp.upmix import methods
from ...files.folders import NameOrPath
from ...layouts.layout import MOST_OUTPUTS, Azimuth
from .binaural import BinauralSettings
from .decoder import DecoderSettings
from .sources import LONGEST_SECONDS, LOUDEST_DB, SILENT_DB, SOURCES, Source

DEFAULT_LAYOUT = "jaulab"
DEFAULT_ORDER = 3
NO_SOURCE = Source()

Turn = tuple[Azimuth, Azimuth, Azimuth]
_LEVEL = (0.0, 0.0, 0.0)


class FieldSettings(Settings):
    order: int | None = setting(
        None,
        "Objects are encoded at this order, and higher files cut to it. By default that of an "
        "Ambisonic output, or of the highest file, and at least 3",
        1,
        MAX_ORDER,
    )
    ypr: Turn = setting(_LEVEL, "Turns the field: front to the left, front up, left up", unit="deg")


class Listener(Settings):
    ypr: Turn = setting(_LEVEL, "The head: turn left, look up, tilt right", unit="deg")
    invert_yaw: bool = setting(False, "Reverse the tracker's yaw")
    invert_pitch: bool = setting(False, "Reverse the tracker's pitch")
    invert_roll: bool = setting(False, "Reverse the tracker's roll")


class MasterSettings(Settings):
    gain: Number = setting(0.0, "Level of all outputs", SILENT_DB, LOUDEST_DB, "dB")
    mute: bool = setting(False, "Silence all outputs; a panic sets this")
    ceiling: Number = setting(-1.0, "No sample exceeds this. Set only at start-up", -60, 0, "dBFS")


class Output(Settings):
    trim: Number = setting(0.0, "Level of this output", -60, 12, "dB")
    mute: bool = setting(False, "Silence this output")
    solo: bool = setting(False, "Silence all outputs that are not soloed")


class Event(Settings):
    time: Number = setting(..., "On the transport's clock", 0, LONGEST_SECONDS, "s")
    set: dict[str, Any]


class _Upmix(Settings):
    method: str
    via_order: int = setting(0, "Upmix to this order and decode it; 0 pans directly", 0, MAX_ORDER)


if TYPE_CHECKING:
    UpmixSettings = _Upmix
else:  # each method adds its name to the choice, and its options as a section
    UpmixSettings = create_model(
        "UpmixSettings",
        __base__=_Upmix,
        method=(Annotated[Literal[("none", *methods())], Spelt], setting("none", "The upmixer")),
        **{name: (method.options, method.options()) for name, method in methods().items()},
    )


def _all_slots(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    return sources + (NO_SOURCE,) * (SOURCES - len(sources))


class Scene(Settings):
    layout: NameOrPath = setting(
        DEFAULT_LAYOUT, "A layout's name or file, ambix1 to ambix7, or binaural"
    )
    field: FieldSettings = FieldSettings()
    upmix: UpmixSettings = UpmixSettings.model_validate({})
    decoder: DecoderSettings = DecoderSettings()
    binaural: BinauralSettings = BinauralSettings()
    listener: Listener = Listener()
    master: MasterSettings = MasterSettings()
    sources: Annotated[
        tuple[Source, ...], Field(max_length=SOURCES, fail_fast=True), AfterValidator(_all_slots)
    ] = _all_slots(())
    outputs: dict[Annotated[int, Field(ge=1, le=MOST_OUTPUTS)], Output] = Field(default={})
    events: tuple[Event, ...] = Field(default=(), max_length=20_000, fail_fast=True)
    duration: Number | None = setting(
        None, "Where a render ends and the transport stops", 0, LONGEST_SECONDS, "s"
    )
