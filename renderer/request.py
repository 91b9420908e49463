"""Folds a list of changes into the scene that they lead to, and the actions that go with it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..dsp.errors import EsferaError
from ..files.folders import Folders
from .inputs.motion import Motion
from .model.editing import changed, position_as, stored_value
from .model.keys import KEYS, START_UP_ONLY, Change, check
from .model.scene import Scene
from .model.sources import CONTENTS
from .model.storage import load_scene


@dataclass
class Request:
    scene: Scene
    restarts: set[int] = field(default_factory=set)  # slots that play from the start
    moves: dict[int, float] = field(default_factory=dict)  # seconds for a slot to get there
    fade: float = 0.0
    running: bool | None = None
    seek: float | None = None
    loaded: bool = False
    actions: dict[str, Any] = field(default_factory=dict)  # the rest, by key


def fold(
    scene: Scene,
    changes: Iterable[Change],
    motion: Motion,
    folders: Folders | None,
    pinned: Collection[str],
) -> Request:
    request = Request(scene)
    for change in changes:
        key, index, value = change
        if key.name in START_UP_ONLY:
            raise EsferaError(
                f"{key.name} is set only at start-up. Restart with --set {key.name}=..."
            )
        if key.path[0] == "source":
            placed = index - 1 in request.moves or request.loaded
            now = None if placed else motion.under_way(index - 1)
            if callable(value):
                place = now or motion.resting(request.scene.sources[index - 1])
                change = check(key, index, value(position_as(key.path[2], place)))
            request.scene = changed(request.scene, change, now)
            if key.path[2] == "play" or (key.path[2] in CONTENTS and value is not None):
                request.restarts.add(index - 1)
            elif key.path[2] == "move":
                request.moves[index - 1] = value[3]
            elif key.path[2] in ("azimuth", "elevation", "distance", "aed", "xyz"):
                request.moves[index - 1] = 0.0
        elif key.name in ("scene.load", "scene.recall"):
            path, request.fade = value if key.name == "scene.recall" else (value, 0.0)
            loaded = load_scene(Path(path), folders)
            request.scene, request.loaded = _adopted(loaded, request.scene, pinned), True
        elif key.name == "transport.seek":
            request.seek = value
        elif key.path[0] == "transport":
            request.running = key.path[1] == "play"
        else:
            if callable(value):
                change = check(key, index, value(stored_value(request.scene, key, index)))
            request.scene = changed(request.scene, change)
            if not key.readable:
                request.actions[key.name] = value
    return request


def _adopted(loaded: Scene, current: Scene, pinned: Collection[str]) -> Scene:
    """A loaded scene cannot lift the ceiling or a mute, and need not name the room or the head."""
    unnamed = {"layout", "binaural"} - loaded.model_fields_set
    scene = loaded.model_copy(update={n: getattr(current, n) for n in (*unnamed, "listener")})
    kept = [*pinned, *START_UP_ONLY, "binaural.outputs", *["master.mute"] * current.master.mute]
    for key in map(KEYS.__getitem__, kept):
        scene = changed(scene, Change(key, 0, stored_value(current, key, 0)))
    return scene
