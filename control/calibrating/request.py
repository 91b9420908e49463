"""The options of `esfera calibrate`, and what they stand for."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from pathlib import Path

from ...dsp.errors import EsferaError
from ...files.audio import RATES
from ...layouts.layout import Layout
from ...layouts.loading import load_layout
from ...renderer.calibration.applying import CalibrationFile
from ...renderer.calibration.goal import Goal
from ...renderer.calibration.microphone import Microphone, read_microphone
from ...renderer.calibration.programme import RATE
from ...renderer.calibration.result import Output
from ...renderer.calibration.room import SimulatedRoom, parse_faults
from ...renderer.live import DeviceChoice
from ..options import device_choice


@dataclass
class Request:
    mode: str
    output: Path
    to: str
    target: float
    tolerance: float
    handheld: bool
    web: bool
    readings: Path | None
    write_signal: Path | None
    recording: Path | None
    calibration: Path | None
    walk: bool
    sound_level: bool
    seconds: float | None
    full_scale_spl: float | None
    calibrator: float | None
    calibrator_recording: Path | None
    meter_reading: str | None
    mic_file: Path | None
    mic_channel: int | None
    mic_format: str | None
    eq: bool
    max_boost: float
    max_trim: float
    start_level: float
    simulate: bool
    fault: list[str] | None
    device: str | None
    input_device: str | None
    channels: str | None
    rate: int | None
    block: int
    listen: str
    http_port: int
    token: str | None

    def __post_init__(self) -> None:
        if self.rate is not None and not 44_100 <= self.rate <= RATES[1]:
            raise EsferaError(
                f"--rate {self.rate} does not suit the noise. Use 44100 to {RATES[1]}."
            )

    @functools.cached_property
    def layout(self) -> Layout:
        if re.fullmatch(r"ambix\d*|binaural", self.to.lower()):
            raise EsferaError(f"'{self.to}' has no loudspeakers to calibrate. Give --to a layout.")
        return load_layout(self.to)

    @property
    def goal(self) -> Goal:
        boost = self.max_boost if self.eq else None
        return Goal(self.target, self.tolerance, self.max_trim, self.start_level, boost)

    @property
    def choice(self) -> DeviceChoice:
        device = "null" if self.simulate else self.device
        return device_choice(device, self.input_device, self.rate, self.block, self.channels)

    @functools.cached_property
    def microphone(self) -> Microphone:
        return read_microphone(self.mic_file) if self.mic_file else Microphone()

    def applied(self) -> dict[int, Output] | None:
        if self.calibration is None:
            return None
        file = CalibrationFile(self.calibration)
        file.check(self.layout)
        return {output.channel: output for output in file.calibration.outputs}

    def room(self) -> SimulatedRoom:
        faults = parse_faults(self.fault or [], self.layout)
        return SimulatedRoom(self.layout, self.rate or RATE, faults)
