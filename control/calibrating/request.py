"""The options of `esfera calibrate`, checked before any sound is made."""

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

_MODES = ("sound_level", "write_signal", "recording", "readings", "meter", "walk", "jack_room")
_REFERENCES = ("full_scale_spl", "calibrator", "meter_reading")
_LISTENING = ("microphone", "recording", "sound_level")
_ONLY_IN = {
    "calibration": ("write_signal", "recording"),
    "eq": ("microphone", "recording"),
    "simulate": ("microphone", "meter", "walk", "sound_level"),
    "meter_reading": ("microphone", "recording"),
    "calibrator": _LISTENING,
    "mic_file": _LISTENING,
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass
class Request:
    output: Path
    to: str
    target: float
    tolerance: float
    meter: bool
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
    jack_room: bool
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
        self.meter |= self.web
        modes = [
            m for m in _MODES if getattr(self, m) and not (m == "recording" and self.sound_level)
        ]
        for names in (modes, [name for name in _REFERENCES if getattr(self, name)]):
            if len(names) > 1:
                raise EsferaError(
                    f"{' and '.join(map(_flag, names))} exclude each other. Give one."
                )
        self.mode = modes[0] if modes else "microphone"
        for name, allowed in _ONLY_IN.items():
            if getattr(self, name) and self.mode not in allowed:
                mode = _flag(self.mode) if modes else "a microphone"
                raise EsferaError(f"{_flag(name)} has no use with {mode}. Leave it out.")
        if self.fault and not (self.simulate or self.jack_room):
            raise EsferaError("--fault is for the simulated room. Add --simulate.")
        if self.calibrator_recording and not self.calibrator:
            raise EsferaError("--calibrator-recording needs the tone's level. Add --calibrator 94.")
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

    def room(self, rate: int | None = None) -> SimulatedRoom:
        faults = parse_faults(self.fault or [], self.layout)
        ambisonic = bool(self.mic_format) or any(kind == "swapped" for kind, _ in faults)
        return SimulatedRoom(self.layout, rate or self.rate or RATE, faults, ambisonic)
