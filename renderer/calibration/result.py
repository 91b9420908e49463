"""A calibration, and the file that holds it."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...dsp.settings import Number, Settings, Spelt, setting
from ...files.documents import read_document, save_document, take_version, validate
from ...layouts.layout import MOST_OUTPUTS, Layout, outputs_of
from .equaliser import Peak

VERSION = 1
LOWEST_TRIM_DB, HIGHEST_TRIM_DB = -80.0, 18.0
LONGEST_DELAY_MS = 500.0

Method = Literal["microphone", "recording", "handheld", "readings"]
Fault = Literal[
    "dead",
    "inverted",
    "clipping",
    "noisy",
    "swapped",
    "weak",
    "off-target",
    "timing",
    "unmeasured",
]


class Output(Settings):
    """Only the trim, delay, inversion and equaliser change the sound. The rest is evidence."""

    channel: int = setting(..., "The output", 1, MOST_OUTPUTS)
    trim_db: Number = setting(0.0, "Gain", LOWEST_TRIM_DB, HIGHEST_TRIM_DB, "dB")
    delay_ms: Number = setting(0.0, "Delay", 0, LONGEST_DELAY_MS, "ms")
    invert: bool = False
    eq: tuple[Peak, ...] = Field(default=(), max_length=16)
    result: Annotated[Literal["pass", "fail"], Spelt] | None = None
    faults: tuple[Annotated[Fault, Spelt], ...] = ()
    advice: str = ""
    verified: bool = setting(False, "The level was measured with these settings, not predicted")
    level_dba: Number | None = setting(None, "Of alignment noise, with these settings", -300, 300)
    level_dbc: Number | None = None
    level_dbz: Number | None = None
    untrimmed_dba: Number | None = setting(None, "Of alignment noise, uncorrected", -300, 300)
    signal_to_noise_db: Number | None = None
    arrival_ms: Number | None = setting(None, "After the earliest loudspeaker, uncorrected")
    polarity: Annotated[Literal["normal", "inverted"], Spelt] | None = None
    direction_deg: tuple[Number, Number] | None = setting(
        None, "Azimuth and elevation, as measured"
    )
    response_db: tuple[Number, ...] = setting((), "Uncorrected, in third octaves from 25 Hz")


class Calibration(Settings):
    date: str = ""
    method: Annotated[Method, Spelt] | None = None
    layout: str = ""
    fingerprint: str
    target_dba: Number = setting(78.0, "Of each loudspeaker, at alignment level", 40, 100)
    tolerance_db: Number = 0.25
    level_reference: str = setting("", "Where the absolute level comes from")
    estimate: bool = setting(False, "The absolute level rests on a microphone's stated sensitivity")
    simulated: bool = False
    complete: bool = True
    full_scale_spl: Number | None = None
    drift_ppm: Number | None = None
    background_db: dict[str, Number] = Field(default={})  # by IEC 61672's symbols, such as LAeq
    notes: tuple[str, ...] = ()
    outputs: tuple[Output, ...] = Field(min_length=1, max_length=MOST_OUTPUTS)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        channels = [output.channel for output in self.outputs]
        if twice := [channel for channel in channels if channels.count(channel) > 1]:
            raise ValueError(f"channel {twice[0]} is listed twice under outputs; remove one")
        return self

    @property
    def failures(self) -> list[Output]:
        return [output for output in self.outputs if output.faults]


def fingerprint(layout: Layout) -> str:
    """Of what stands where, on which output. Names, order and decoders do not count."""

    def steps(value: float, per_unit: int) -> int:
        return round(round(value * per_unit, 3))  # 11.25 and 11.2500001 are one place

    places = sorted(
        (
            o.channel,
            steps(o.azimuth, 10) % 3600,
            steps(o.elevation, 10),
            steps(o.distance or 0, 100),
        )
        for o in outputs_of(layout)
    )
    return "sha256-" + hashlib.sha256(repr(places).encode()).hexdigest()[:16]


def load_calibration(path: Path) -> Calibration:
    document = read_document(path)
    take_version(document, VERSION)
    return validate(Calibration, document)


def save_calibration(calibration: Calibration, path: Path) -> None:
    data = calibration.model_dump(mode="json", exclude_none=True)
    for output in data["outputs"]:
        for key in ("invert", "eq", "advice", "response_db"):
            if not output[key]:
                del output[key]
    save_document(path, data, VERSION)
