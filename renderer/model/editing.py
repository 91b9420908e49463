"""Reading and changing a scene by key. Scenes are immutable, and share what did not change."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from scipy.spatial.transform import Rotation

from ...dsp.errors import EsferaError
from ...dsp.geometry import angles, unit_vectors, yaw_pitch_roll
from ...dsp.native.arrays import Array
from ...dsp.settings import Settings
from ...files.folders import Folders
from .keys import Change, Key, parse_change
from .scene import Output, Scene
from .sources import CONTENTS, FARTHEST, Source

S = TypeVar("S", bound=Settings)
Position = tuple[float, float, float]
POSITION = ("azimuth", "elevation", "distance")
NO_OUTPUT = Output()


def stored_value(scene: Scene, key: Key, index: int) -> Any:
    value: Any = scene
    if index:
        numbered = key.path[0] == "source"
        value = scene.sources[index - 1] if numbered else scene.outputs.get(index, NO_OUTPUT)
    for name in key.path[2 if index else 0 :]:
        value = getattr(value, name)
    return value


def position_as(name: str, place: Position) -> Any:
    """A position as the value of the key azimuth, elevation, distance, aed or xyz."""
    if name == "xyz":
        return tuple((unit_vectors(*place[:2]) * place[2]).tolist())
    return place if name == "aed" else place[POSITION.index(name)]


def _with(section: S, path: tuple[str, ...], value: Any) -> S:
    if len(path) > 1:
        value = _with(getattr(section, path[0]), path[1:], value)
    return section.model_copy(update={path[0]: value})


def with_source(scene: Scene, index: int, **update: Any) -> Scene:
    source = scene.sources[index - 1].model_copy(update=update)
    sources = (*scene.sources[: index - 1], source, *scene.sources[index:])
    return scene.model_copy(update={"sources": sources})


def _source_update(name: str, value: Any, source: Source, now: Position | None) -> dict[str, Any]:
    if name == "xyz":
        length = math.hypot(*value)
        direction = map(float, angles(value)) if length else (source.azimuth, source.elevation)
        name, value = "aed", (*direction, min(length, FARTHEST))
    if name in ("aed", "move"):
        return {**dict(zip(POSITION, value, strict=False)), "trajectory": None}
    if name in POSITION:  # takes over from a trajectory, wherever that has got to
        return {**dict(zip(POSITION, now or (), strict=False)), name: value, "trajectory": None}
    if name in ("play", "stop"):
        return {"playing": name == "play"}
    if name in CONTENTS and value is not None:
        return {**dict.fromkeys(CONTENTS), "more_files": (), name: value, "playing": True}
    return {name: value, "more_files": ()} if name == "file" else {name: value}


def quaternion_matrix(quaternion: Sequence[float]) -> Array:
    """From w, x, y, z of any length."""
    if math.hypot(*quaternion) < 1e-6:
        raise EsferaError("a quaternion of zeros is no rotation. Send 1 0 0 0 for straight ahead.")
    return Rotation.from_quat(quaternion, scalar_first=True).as_matrix()


def changed(scene: Scene, change: Change, now: Position | None = None) -> Scene:
    """The scene after a change. `now` is where its source is, if that is moving."""
    key, index, value = change
    if key.path[0] == "source":
        update = _source_update(key.path[2], value, scene.sources[index - 1], now)
        return with_source(scene, index, **update)
    if key.path[0] == "output":
        output = _with(scene.outputs.get(index, NO_OUTPUT), key.path[2:], value)
        return scene.model_copy(update={"outputs": {**scene.outputs, index: output}})
    if key.name == "listener.quaternion":
        return _with(scene, ("listener", "ypr"), yaw_pitch_roll(quaternion_matrix(value)))
    if key.name == "panic":
        return _with(scene, ("master", "mute"), True)
    return _with(scene, key.path, value) if key.stored else scene


def with_settings(
    scene: Scene, settings: Mapping[str, Any], folders: Folders | None = None
) -> Scene:
    for name, value in settings.items():
        change = parse_change(name, value, folders)
        if not change.key.readable:
            raise EsferaError(f"{name} is an action, not a setting. Put it in a scene's events.")
        scene = changed(scene, change)
    return scene
