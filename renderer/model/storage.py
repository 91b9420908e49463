"""Scene files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...dsp.errors import EsferaError
from ...files.documents import (
    check_replaceable,
    read_document,
    save_document,
    take_version,
    validate,
)
from ...files.folders import Folders
from .keys import START_UP_ONLY, Change, parse_change
from .scene import NO_SOURCE, Event, Scene

VERSION = 1
ENDINGS = (".yaml", ".yml")
_NOT_IN_EVENTS = ("scene", "record", "layout", "duration")
_OTHER_KINDS = {
    "items": "a listening test. Give it to esfera listen",
    "pages": "a webMUSHRA test. Give it to esfera listen",
    "speakers": "a layout. Give it as --to",
    "capsules": "a microphone array. Give it as --format",
    "target_dba": "a calibration. Give it as --calibration",
}


def event_changes(event: Event, folders: Folders | None = None) -> list[Change]:
    changes = [parse_change(name, value, folders) for name, value in event.set.items()]
    for change in changes:
        key = change.key
        if key.path[0] in _NOT_IN_EVENTS or key.name in (*START_UP_ONLY, "transport.seek"):
            raise EsferaError(f"an event cannot set {change.name}. Remove it.")
    return changes


def _event_data(event: Event, given: Folders | None, stored: Folders | None) -> dict[str, Any]:
    values = {
        name: key.adapter.dump_python(value, mode="json", context=stored) if key.hint else True
        for name, (key, _, value) in zip(event.set, event_changes(event, given), strict=True)
    }
    return {"time": event.time, "set": values}


def load_scene(path: Path, folders: Folders | None = None) -> Scene:
    """Paths in the scene come back absolute, and its events checked and in order."""
    document = read_document(path)
    take_version(document, VERSION)
    for key in document.data:
        if other := _OTHER_KINDS.get(key.strip().lower()):
            raise EsferaError(f"{path}: it has '{key}', so it is not a scene but {other}.")
    scene, events = validate(Scene, document, folders), []
    beside = Folders(path.parent, folders.allowed if folders else None)
    for number, event in enumerate(scene.events):
        try:
            events.append(Event(**_event_data(event, beside, None)))
        except EsferaError as error:
            raise EsferaError(f"{document.place(('events', number))}: {error}") from None
    return scene.model_copy(update={"events": tuple(sorted(events, key=lambda e: e.time))})


def save_scene(scene: Scene, path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise EsferaError(f"{path}: a scene is saved as YAML. End the name in .yaml.")
    check_replaceable(path, Scene, "scene")
    beside = Folders(path.parent)
    used = max((n for n, source in enumerate(scene.sources, 1) if source != NO_SOURCE), default=0)
    data = scene.model_dump(mode="json", exclude_defaults=True, context=beside)
    data = {"layout": scene.layout, **data, "sources": data.get("sources", [])[:used]}
    if scene.events:
        data["events"] = [_event_data(event, None, beside) for event in scene.events]
    save_document(path, data, VERSION)
