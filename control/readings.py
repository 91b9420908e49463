"""What clients can watch: meters, status, tracked sources, and the settings as they change."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..dsp.geometry import angles
from ..renderer.inspection import current_value, upmixer_findings
from ..renderer.live import Live, Status
from ..renderer.model.editing import POSITION
from ..renderer.model.keys import KEYS, Key
from ..renderer.model.scene import NO_SOURCE
from ..renderer.model.sources import Source
from ..renderer.session import Session

SILENCE = -200.0
MEASURES = {
    "momentary": ("Loudness over 0.4 s", "LUFS"),
    "short_term": ("Loudness over 3 s", "LUFS"),
    "integrated": ("Gated loudness since the last reset", "LUFS"),
    "lra": ("Loudness range since the last reset", "LU"),
    "true_peak": ("Highest true peak since the last reset", "dBTP"),
}


def meter_value(session: Session, measure: str, channel: int | None) -> float:
    """Of an output counted from 0, or of the programme."""
    assert session.engine.meter
    value = getattr(session.engine.meter.tally, measure)(channel)
    return (0.0 if measure == "lra" else SILENCE) if value is None else value


class Reading(NamedTuple):
    about: str
    kind: str  # its OSC type
    read: Callable[[Live, Status], float | str]


def _limiting(live: Live, status: Status) -> float:
    limiter = live.session.engine.limiter
    return abs(20 * math.log10(limiter.gain)) if limiter else 0.0


def _recording(live: Live, status: Status) -> str:
    recorder = live.session.recorder
    return str(recorder.path) if recorder and recorder.running else ""


def _hrtf(live: Live, status: Status) -> str:
    session = live.session
    return (session.scene.binaural.hrtf or "KU100") if session.wires.recipe.routing.ears else ""


STATUS = {
    "blocks": Reading("Device blocks played", "i", lambda _, status: status.blocks),
    "dropouts": Reading("Blocks that were late", "i", lambda _, status: status.dropouts),
    "load": Reading("Share of the block period in use, 0 to 1", "f", lambda _, status: status.load),
    "latency": Reading("In samples, beyond the device's", "i", lambda _, status: status.latency),
    "rate": Reading("Sample rate in Hz", "i", lambda live, _: live.session.engine.rate),
    "device": Reading("The sound card's name", "s", lambda _, status: status.device),
    "device_lost": Reading("1 while the card is away", "i", lambda _, status: int(status.lost)),
    "limiting": Reading("The limiter's gain reduction in dB", "f", _limiting),
    "dba": Reading(
        "Estimated level at the listener, slow; -200 without a calibration",
        "f",
        lambda live, _: live.sound_level.dba if live.sound_level else SILENCE,
    ),
    "capping": Reading(
        "The gain reduction in dB that --max-dba causes",
        "f",
        lambda live, _: live.sound_level.reduction_db if live.sound_level else 0.0,
    ),
    "hrtf": Reading("The HRTF set in use, or nothing without headphones", "s", _hrtf),
    "running": Reading(
        "1 while the transport runs", "i", lambda live, _: int(live.session.running)
    ),
    "position": Reading(
        "The transport's time in seconds", "f", lambda live, _: live.session.position
    ),
    "recording": Reading("The file being recorded, or nothing", "s", _recording),
}


def status_values(live: Live) -> dict[str, float | str]:
    status = live.status
    return {name: reading.read(live, status) for name, reading in STATUS.items()}


def findings(session: Session) -> list[tuple[int, float, float, float]]:
    """Identity, azimuth, elevation and level in dBFS of what the upmixer hears."""
    rows = upmixer_findings(session)
    azimuths, elevations = angles(rows[:, 1:4])
    return [
        (int(row[0]), float(azimuth), float(elevation), 10 * math.log10(row[4]))
        for row, azimuth, elevation in zip(rows, azimuths, elevations, strict=True)
    ]


def _settings(numbered: str | None) -> list[Key]:
    """The keys with plain stored values: of each source, of each output, or of neither."""
    return [
        key
        for key in KEYS.values()
        if key.stored
        and "list" not in key.kinds
        and (key.path[0] == numbered if numbered else "N" not in key.path)
    ]


class Watcher:
    """Follows a session's settings by key name. Sources appear once they have been touched."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._general, self._of_output = _settings(None), _settings("output")
        self._of_source = {key.path[2] for key in _settings("source")} - {*POSITION, "panner"}
        self._sources: dict[int, Source] = {}
        self._outputs: object = None
        self.state: dict[str, Any] = {}

    def poll(self) -> dict[str, Any]:
        """What has changed since the last call."""
        session, scene = self._session, self._session.scene
        now = {key.name: current_value(session, key) for key in self._general}
        if scene.outputs is not self._outputs:
            self._outputs = scene.outputs
            for number in range(1, len(session.engine.outputs) + 1):
                for key in self._of_output:
                    now[f"output.{number}.{key.path[2]}"] = current_value(session, key, number)
        for number, source in enumerate(scene.sources, 1):
            if source is not NO_SOURCE or number in self._sources:
                for name, value in self._candidates(number, source).items():
                    now[f"source.{number}.{name}"] = value
        changed = dict(item for item in now.items() if item not in self.state.items())
        self.state.update(changed)
        return changed

    def _candidates(self, number: int, source: Source) -> dict[str, Any]:
        """The values that may have changed. Position and panner can, while the source stays."""
        before, self._sources[number] = self._sources.get(number), source
        place = current_value(self._session, KEYS["source.N.aed"], number)
        values = dict(zip(POSITION, place, strict=True))
        values["panner"] = current_value(self._session, KEYS["source.N.panner"], number)
        if source is not before:
            old = vars(before) if before else {}
            for name, value in vars(source).items():
                if name in self._of_source and (not old or value != old[name]):
                    values[name] = value
        return values
