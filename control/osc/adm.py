"""ADM-OSC 1.0. Its x is right and its y front, distance is 0 to 1, and values are clamped."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterator

from ...dsp.errors import EsferaError
from ...files.folders import Folders
from ...renderer.inspection import current_value
from ...renderer.live import Live
from ...renderer.model.keys import KEYS, Change, check
from ...renderer.model.sources import FARTHEST, LOUDEST_DB, SILENT_DB, SOURCES, amplitude
from ...renderer.model.storage import ENDINGS
from .endpoints import Endpoint, change, clamp, numbers, span, with_part
from .packets import Args, as_text

_LONGEST_TEXT = 128
_LARGEST_DMAX = 100.0
_NO_ATTENUATION = 1000.0
_UNIT, _SIGNED, _TURN, _TILT = (0.0, 1.0), (-1.0, 1.0), (-180.0, 180.0), (-90.0, 90.0)

Limits = tuple[float, float]


def _clamping(
    address: str,
    about: str,
    limits: list[Limits],
    write: Callable[..., list[Change]],
    read: Callable[[int], Args],
) -> Endpoint:
    def clamped(values: Args) -> Args:
        return tuple(clamp(v, *limit) for v, limit in zip(values, limits, strict=True))

    objects = "/N/" in address
    return Endpoint(
        address,
        about,
        "f" * len(limits),
        lambda n, args: write(n, *clamped(tuple(numbers(args, len(limits))))),
        lambda n: clamped(read(n)),
        range(1, SOURCES + 1) if objects else (0,),
        "source" if objects else "listener",
        tuple(span(*limit)[0] for limit in limits),
        clamps=True,
    )


class Adm:
    """Object n is source n. This keeps what ADM-OSC has and a scene has not."""

    def __init__(self, live: Live) -> None:
        self._live = live
        self._dmax: dict[int, float] = {}
        self._dref: dict[int, float] = {}
        self._listener: Args = (0.0, 0.0, 0.0)
        self._label = ""

    def _get(self, name: str, n: int) -> Args:
        value = current_value(self._live.session, KEYS[f"source.N.{name}"], n)
        return value if isinstance(value, tuple) else (value,)

    def _metres(self, n: int) -> float:
        """What distance 1 stands for."""
        return max(self._dmax.get(n, self._live.session.players.motion.radius), 1e-3)

    def _reference(self, n: int) -> Change:
        dref = self._dref.get(n, 1.0)  # at 1, not even the cube's corners are attenuated
        metres = _NO_ATTENUATION if dref == 1 else max(dref * self._metres(n), 0.01)
        return change("source.N.reference_distance", n, metres)

    def _placed(self, n: int, name: str, value: object) -> list[Change]:
        return [change(f"source.N.{name}", n, value), self._reference(n)]

    def _set_axes(self, axes: str, n: int, *values: float) -> list[Change]:
        given = {axis: value * self._metres(n) for axis, value in zip(axes, values, strict=True)}

        def moved(found: Args) -> Args:
            front, left, up = found
            return given.get("y", front), -given.get("x", -left), given.get("z", up)

        return self._placed(n, "xyz", moved)

    def _axes(self, axes: str, n: int) -> Args:
        front, left, up = self._get("xyz", n)
        found = {"x": -left, "y": front, "z": up}
        return tuple(round(found[axis] / self._metres(n), 7) + 0.0 for axis in axes)

    def _set_dmax(self, n: int, metres: float) -> list[Change]:
        before, self._dmax[n] = self._metres(n), metres
        ratio = self._metres(n) / before
        return self._placed(n, "distance", lambda found: min(found * ratio, FARTHEST))

    def _set_dref(self, n: int, share: float) -> list[Change]:
        self._dref[n] = share
        return [self._reference(n)]

    def _set_listener(self, n: int, *position: float) -> list[Change]:
        self._listener = position
        return []

    def _listener_axis(self, place: int, name: str, about: str) -> Endpoint:
        return _clamping(
            f"/adm/lis/{name}",
            about,
            [_SIGNED],
            lambda n, value: self._set_listener(n, *with_part(place, value)(self._listener)),
            lambda n: (self._listener[place],),
        )

    def _listener_angle(self, place: int, name: str) -> Endpoint:
        return _clamping(
            f"/adm/lis/{name}",
            "One angle of /listener/ypr",
            [_TURN],
            lambda n, value: [change("listener.ypr", 0, with_part(place, value))],
            lambda n: (self._live.session.scene.listener.ypr[place],),
        )

    def _change_scene(self, n: int, args: Args) -> list[Change]:
        label = as_text(args)[:_LONGEST_TEXT]
        folders = self._live.session.folders or Folders()
        name = label if label.lower().endswith(ENDINGS) else f"{label}.yaml"
        load = check(KEYS["scene.load"], 0, name, folders)
        if not os.path.isfile(load.value):  # noqa: PTH113 (pathlib raises if it is too long)
            raise EsferaError(f"there is no scene {name} in {folders.base}. Save one of that name.")
        self._label = label
        return [load]

    def _objects(self) -> Iterator[Endpoint]:
        def setter(name: str, scale: float = 1) -> Callable[[int, float], list[Change]]:
            return lambda n, value: [change(f"source.N.{name}", n, value * scale)]

        def set_gain(n: int, gain: float) -> list[Change]:
            decibels = 20 * math.log10(gain) if gain else SILENT_DB
            return [change("source.N.gain", n, clamp(decibels, SILENT_DB, LOUDEST_DB))]

        def aed(n: int) -> Args:
            azimuth, elevation, distance = self._get("aed", n)
            return azimuth, elevation, distance / self._metres(n)

        def entry(name: str, *rest: object) -> Endpoint:
            return _clamping(f"/adm/obj/N/{name}", *rest)  # type: ignore[arg-type]

        yield entry("azim", "Azimuth", [_TURN], setter("azimuth"), lambda n: aed(n)[:1])
        yield entry("elev", "Elevation", [_TILT], setter("elevation"), lambda n: aed(n)[1:2])
        yield entry(
            "dist",
            "Distance, as a share of dmax",
            [_UNIT],
            lambda n, share: self._placed(n, "distance", share * self._metres(n)),
            lambda n: aed(n)[2:],
        )
        yield entry(
            "aed",
            "The three together",
            [_TURN, _TILT, _UNIT],
            lambda n, a, e, d: self._placed(n, "aed", (a, e, d * self._metres(n))),
            aed,
        )
        for axes in ("x", "y", "z", "xy", "xyz"):
            write, read = (functools.partial(f, axes) for f in (self._set_axes, self._axes))
            yield entry(
                axes, "Position: x right, y front, z up", [_SIGNED] * len(axes), write, read
            )
        yield entry(
            "w",
            "Width; 1 is a spread of 360 degrees",
            [_UNIT],
            setter("spread", 360),
            lambda n: (self._get("spread", n)[0] / 360,),
        )
        yield entry(
            "gain",
            "Linear gain",
            [(0.0, round(amplitude(LOUDEST_DB), 2))],
            set_gain,
            lambda n: (amplitude(self._get("gain", n)[0]),),
        )
        yield entry(
            "dref",
            "Beyond this distance the level falls as 1/r",
            [_UNIT],
            self._set_dref,
            lambda n: (self._dref.get(n, 1.0),),
        )
        yield entry(
            "dmax",
            "Metres that distance 1 stands for; by default the layout's radius",
            [(0.0, _LARGEST_DMAX)],
            self._set_dmax,
            lambda n: (self._dmax.get(n, self._metres(n)),),
        )._replace(coalesce=False)
        yield entry(
            "mute",
            "Mute",
            [(0, 1)],
            lambda n, on: [change("source.N.mute", n, on != 0)],
            lambda n: self._get("mute", n),
        )._replace(types="i")

    def endpoints(self) -> Iterator[Endpoint]:
        yield from self._objects()
        yield Endpoint(
            "/adm/obj/N/name",
            "A label",
            "s",
            lambda n, args: [change("source.N.name", n, as_text(args)[:_LONGEST_TEXT])],
            lambda n: self._get("name", n),
            range(1, SOURCES + 1),
            "source",
        )
        yield _clamping(
            "/adm/lis/ypr",
            "The same as /listener/ypr",
            [_TURN] * 3,
            lambda n, *turn: [change("listener.ypr", 0, turn)],
            lambda n: self._live.session.scene.listener.ypr,
        )
        for place, name in enumerate(("yaw", "pitch", "roll")):
            yield self._listener_angle(place, name)
        about = "Kept and answered; the listener stays at the centre"
        for place, name in enumerate("xyz"):
            yield self._listener_axis(place, name, about)
        yield _clamping(
            "/adm/lis/xyz", about, [_SIGNED] * 3, self._set_listener, lambda n: self._listener
        )
        about = "Load the scene LABEL.yaml"
        yield Endpoint("/adm/env/change", about, "s", self._change_scene, lambda n: (self._label,))
