"""The addresses of IEM's and SPARTA's plug-ins and of head trackers, each with its own signs.

These senders may give one value at a time, so the last of each is kept.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ...dsp.geometry import angles, rotation_matrix, unit_vectors, wrap_degrees, yaw_pitch_roll
from ...dsp.native.arrays import Array
from ...renderer.live import Live
from ...renderer.model.editing import quaternion_matrix
from ...renderer.model.keys import Change
from ...renderer.model.sources import SILENT_DB, SOURCES
from .endpoints import Endpoint, change, clamp, number, numbers
from .packets import Args

_ANGLES, _QUATERNION = ("yaw", "pitch", "roll"), ("qw", "qx", "qy", "qz")


class _Parameters:
    """A plug-in's parameters. `result` turns all of them into changes after each message."""

    def __init__(self, prefix: str, about: str, result: Callable[[_Parameters], list[Change]]):
        self._prefix, self._about, self._result = prefix, about, result
        self.values: dict[str, float] = defaultdict(float, qw=1.0, rotationSequence=1.0)
        self.by_quaternion = False

    def get(self, *names: str) -> Array:
        return np.array([self.values[name] for name in names])

    def quaternion(self) -> Array:
        """Sent part by part, it may pass through zero."""
        parts = self.get(*_QUATERNION)
        return quaternion_matrix(parts.tolist()) if np.linalg.norm(parts) > 1e-5 else np.eye(3)

    def _write(self, names: tuple[str, ...], n: int, args: Args) -> list[Change]:
        given = numbers(args, len(names))
        if names == _QUATERNION:
            quaternion_matrix(given)
        self.values.update(zip(names, np.clip(given, -1e6, 1e6).tolist(), strict=True))
        if names[0] in (*_QUATERNION, *_ANGLES, "azimuth", "elevation"):
            self.by_quaternion = names[0] in _QUATERNION
        return self._result(self)

    def endpoints(self, *alone: str, **groups: tuple[str, ...]) -> Iterator[Endpoint]:
        for name, names in {**{name: (name,) for name in alone}, **groups}.items():
            write = functools.partial(self._write, names)
            yield Endpoint(f"{self._prefix}/{name}", self._about, "f" * len(names), write)


def _ignored(address: str) -> Endpoint:
    return Endpoint(address, "Accepted and ignored", "f", lambda n, args: [])


def _right_handed(yaw: float, pitch: float, roll: float) -> Array:
    """Rz Ry Rx, in which positive pitch lowers the front."""
    return rotation_matrix(yaw, -pitch, roll)


def _aim(source: int, vector: Array) -> list[Change]:
    azimuth, elevation = map(float, angles(vector))
    return [change("source.N.aed", source, lambda found: (azimuth, elevation, found[2]))]


def _stereo_encoder(plugin: _Parameters) -> list[Change]:
    """Source 1 is the left channel. Source 2 is the right, once there has been a width."""
    if plugin.by_quaternion:
        centre = plugin.quaternion()
    else:
        centre = rotation_matrix(*plugin.get("azimuth", "elevation", "roll"))
    half = plugin.values["width"] / 2
    plugin.values["paired"] = plugin.values["paired"] or half
    left, right = unit_vectors([half, -half], 0) @ centre.T
    return _aim(1, left) + (_aim(2, right) if plugin.values["paired"] else [])


def _scene_rotation(plugin: _Parameters) -> Array:
    if plugin.by_quaternion:
        return plugin.quaternion().T if plugin.values["invertQuaternion"] else plugin.quaternion()
    signs = np.where(plugin.get("invertYaw", "invertPitch", "invertRoll"), -1, 1)
    turns = plugin.get(*_ANGLES) * signs
    return _right_handed(*turns) if plugin.values["rotationSequence"] else _right_handed(*-turns).T


def _multi_encoder() -> Iterator[Endpoint]:
    over_the_pole: set[int] = set()

    def azimuth(n: int, args: Args) -> list[Change]:
        return [change("source.N.azimuth", n + 1, number(args) + 180 * (n in over_the_pole))]

    def elevation(n: int, args: Args) -> list[Change]:
        degrees = wrap_degrees(number(args))
        crossed = (abs(degrees) > 90) != (n in over_the_pole)
        over_the_pole.symmetric_difference_update([n] * crossed)
        folded = np.copysign(180, degrees) - degrees if abs(degrees) > 90 else degrees
        return [change("source.N.aed", n + 1, lambda at: (at[0] + 180 * crossed, folded, at[2]))]

    def gain(n: int, args: Args) -> list[Change]:
        decibels = clamp(number(args), -60, 10)  # the plug-in's lowest setting is silence
        return [change("source.N.gain", n + 1, decibels if decibels > -60 else SILENT_DB)]

    def switch(name: str, n: int, args: Args) -> list[Change]:
        return [change(f"source.N.{name}", n + 1, number(args) >= 0.5)]

    writers: dict[str, Callable[[int, Args], list[Change]]] = {
        "azimuth": azimuth,
        "elevation": elevation,
        "gain": gain,
        "mute": functools.partial(switch, "mute"),
        "solo": functools.partial(switch, "solo"),
    }
    for name, write in writers.items():
        address, about = f"/MultiEncoder/{name}N", "Of source N + 1; this N starts at 0"
        yield Endpoint(
            address, about, "f", write, None, range(SOURCES), coalesce=name != "elevation"
        )
    masters = ("masterAzimuth", "masterElevation", "masterRoll", "lockedToMaster")
    yield from (_ignored(f"/MultiEncoder/{name}") for name in ("inputSetting", *masters))


def plugin_endpoints(live: Live, head_only: bool) -> Iterator[Endpoint]:
    """With `head_only`, every rotation is taken to come from a head tracker."""

    def head(matrix: Array) -> Change:
        return change("listener.ypr", 0, yaw_pitch_roll(matrix))

    def field(matrix: Array) -> Change:
        return head(matrix.T) if head_only else change("field.ypr", 0, yaw_pitch_roll(matrix))

    def sparta(plugin: _Parameters) -> list[Change]:
        turn = (
            plugin.quaternion().T if plugin.by_quaternion else _right_handed(*plugin.get(*_ANGLES))
        )
        headphones = head_only or live.session.wires.recipe.routing.ears
        return [head(turn)] if headphones else [head(turn), field(turn.T)]

    def opentrack(n: int, args: Args) -> list[Change]:
        w, right, up, back = numbers(args, 4)
        return [head(quaternion_matrix((w, -back, -right, up)))]

    stereo = _Parameters("/StereoEncoder", "Places sources 1 and 2", _stereo_encoder)
    yield from stereo.endpoints(
        "azimuth", "elevation", "roll", "width", *_QUATERNION, quaternions=_QUATERNION
    )
    yield from _multi_encoder()
    rotator = _Parameters("/SceneRotator", "Turns the field", lambda p: [field(_scene_rotation(p))])
    switches = ("invertYaw", "invertPitch", "invertRoll", "invertQuaternion", "rotationSequence")
    yield from rotator.endpoints(
        *_ANGLES, *_QUATERNION, *switches, ypr=_ANGLES, quaternions=_QUATERNION
    )
    for plugin in ("StereoEncoder", "MultiEncoder", "SceneRotator"):
        yield from (_ignored(f"/{plugin}/{name}") for name in ("orderSetting", "useSN3D"))
    about = "The head, as SPARTA takes it; without headphones, the field turns against it"
    yield from _Parameters("", about, sparta).endpoints(
        *_ANGLES, *_QUATERNION, ypr=_ANGLES, quaternion=_QUATERNION
    )
    yield Endpoint("/bridge/quat", "The head, as opentrack sends it", "ffff", opentrack)
