"""What clients can watch: meters, status, tracked sources, and the settings as they change."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..dsp.geometry import angles
from ..renderer.inspection import current_value, upmixer_findings
from ..renderer.live import Live
from ..renderer.model.keys import KEYS, Key
from ..renderer.model.scene import NO_SOURCE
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
    read: Callable[[Live], float | str]


def _limiting(live: Live) -> float:
    limiter = live.session.engine.limiter
    return abs(20 * math.log10(limiter.gain)) if limiter else 0.0


def _recording(live: Live) -> str:
    recorder = live.session.recorder
    return str(recorder.path) if recorder and recorder.running else ""


def _hrtf(live: Live) -> str:
    session = live.session
    return (session.scene.binaural.hrtf or "KU100") if session.wires.recipe.routing.ears else ""


STATUS = {
    "blocks": Reading("Device blocks played", "i", lambda live: live.status.blocks),
    "dropouts": Reading("Blocks that were late", "i", lambda live: live.status.dropouts),
    "load": Reading("Share of the block period in use, 0 to 1", "f", lambda live: live.status.load),
    "latency": Reading("In samples, beyond the device's", "i", lambda live: live.status.latency),
    "rate": Reading("Sample rate in Hz", "i", lambda live: live.session.engine.rate),
    "device": Reading("The sound card's name", "s", lambda live: live.status.device),
    "device_lost": Reading("1 while the card is away", "i", lambda live: int(live.status.lost)),
    "limiting": Reading("The limiter's gain reduction in dB", "f", _limiting),
    "dba": Reading(
        "Estimated level at the listener, slow; -200 without a calibration",
        "f",
        lambda live: live.sound_level.dba if live.sound_level else SILENCE,
    ),
    "capping": Reading(
        "The gain reduction in dB that --max-dba causes",
        "f",
        lambda live: live.sound_level.reduction_db if live.sound_level else 0.0,
    ),
    "hrtf": Reading("The HRTF set in use, or nothing without headphones", "s", _hrtf),
    "running": Reading("1 while the transport runs", "i", lambda live: int(live.session.running)),
    "position": Reading("The transport's time in seconds", "f", lambda live: live.session.position),
    "recording": Reading("The file being recorded, or nothing", "s", _recording),
}


def findings(session: Session) -> list[tuple[int, float, float, float]]:
    """Identity, azimuth, elevation and level in dBFS of what the upmixer hears."""
    rows = upmixer_findings(session)
    azimuths, elevations = angles(rows[:, 1:4])
    return [
        (int(row[0]), float(azimuth), float(elevation), 10 * math.log10(row[4]))
        for row, azimuth, elevation in zip(rows, azimuths, elevations, strict=True)
    ]


def _settings(numbered: str | None) -> list[Key]:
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
        self._keys = {section: _settings(section) for section in (None, "source", "output")}
        self._positions = [
            KEYS[f"source.N.{name}"] for name in ("azimuth", "elevation", "distance")
        ]
        self._sources = [NO_SOURCE] * len(session.scene.sources)
        self._moving: set[int] = set()
        self._scene: Any = None
        self.state: dict[str, Any] = {}

    def poll(self) -> dict[str, Any]:
        """What has changed since the last call."""
        session, scene = self._session, self._session.scene
        wanted: list[tuple[Key, int]] = []
        if scene is not self._scene:
            wanted += [(key, 0) for key in self._keys[None]]
            if self._scene is None or scene.outputs is not self._scene.outputs:
                outputs = range(1, len(session.engine.outputs) + 1)
                wanted += [(key, number) for number in outputs for key in self._keys["output"]]
        moving = {s for s in range(len(scene.sources)) if session.players.motion.under_way(s)}
        for slot, source in enumerate(scene.sources):
            if source is not self._sources[slot]:
                wanted += [(key, slot + 1) for key in self._keys["source"]]
            elif slot in moving or slot in self._moving:
                wanted += [(key, slot + 1) for key in self._positions]
        self._scene, self._sources, self._moving = scene, list(scene.sources), moving
        changed = {}
        for key, index in wanted:
            name, value = key.name.replace(".N.", f".{index}."), current_value(session, key, index)
            if self.state.get(name, ...) != value:
                self.state[name] = changed[name] = value
        return changed
