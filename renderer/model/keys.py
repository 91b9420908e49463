"""Every key that can be set and every action that can be asked for, found by walking the model."""

from __future__ import annotations

import functools
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from ...dsp.errors import EsferaError, suggest
from ...dsp.settings import Number, Settings
from ...files.documents import explain
from ...files.folders import FilePath, Folders
from ...layouts.layout import MOST_OUTPUTS, Azimuth
from .scene import Output, Scene
from .sources import FARTHEST, LONGEST_SECONDS, SOURCES, Source

COUNTS = {"source": SOURCES, "output": MOST_OUTPUTS}
"""Sections that are numbered. In a key's name, N stands for the number."""
START_UP_ONLY = ("master.ceiling",)

Kind = Literal["float", "int", "bool", "text", "trigger", "list"]


@dataclass(frozen=True, eq=False)
class Key:
    name: str
    about: str
    hint: Any  # the type that a value must fit
    stored: bool = False  # a setting of the scene, as opposed to an action or a derived value
    readable: bool = False
    default: Any = None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    path: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", tuple(self.name.split(".")))

    @functools.cached_property
    def _bare(self) -> Any:
        return _unwrap(self.hint)

    @functools.cached_property
    def choices(self) -> tuple[str, ...]:
        return typing.get_args(self._bare) if typing.get_origin(self._bare) is Literal else ()

    @functools.cached_property
    def kinds(self) -> tuple[Kind, ...]:
        """One for each argument."""
        if typing.get_origin(self._bare) is tuple:
            return tuple(_kind(_unwrap(part)) for part in typing.get_args(self._bare))
        return (_kind(self._bare),)

    @functools.cached_property
    def adapter(self) -> TypeAdapter[Any]:
        own_rules = isinstance(self.hint, type) and issubclass(self.hint, Settings)
        return TypeAdapter(self.hint, config=None if own_rules else ConfigDict(allow_inf_nan=False))


class Change(NamedTuple):
    """A checked value for a key. `index` is the number of the source or output, or 0.

    For a position or a rotation, the value may be a function from the value that it finds.
    """

    key: Key
    index: int  # type: ignore[assignment]
    value: Any

    @property
    def name(self) -> str:
        return self.key.name.replace(".N.", f".{self.index}.")


def _unwrap(hint: Any) -> Any:
    while typing.get_origin(hint) in (Annotated, typing.Union, types.UnionType):
        hint = typing.get_args(hint)[0]
    return hint


def _kind(hint: Any) -> Kind:
    if typing.get_origin(hint) is Literal:
        return "text"
    kinds: dict[Any, Kind] = {
        float: "float",
        int: "int",
        bool: "bool",
        str: "text",
        None: "trigger",
    }
    return kinds.get(hint, "list")


def _limit(info: FieldInfo, name: str) -> float | None:
    return next((getattr(m, name) for m in info.metadata if hasattr(m, name)), None)


def _walk(model: type[Settings], prefix: str) -> Iterator[Key]:
    for name, info in model.model_fields.items():
        if isinstance(info.annotation, type) and issubclass(info.annotation, Settings):
            yield from _walk(info.annotation, f"{prefix}{name}.")
        elif prefix or name in ("layout", "duration"):
            unit = str(typing.cast(dict[str, str], info.json_schema_extra or {}).get("unit", ""))
            low, high = _limit(info, "ge"), _limit(info, "le")
            if unit == "deg" and low is None:
                low, high = -180, 180
            hint = Annotated[(info.annotation, *info.metadata, None)]  # type: ignore[name-defined]
            about = info.description or ""
            yield Key(prefix + name, about, hint, True, True, info.default, low, high, unit)


def _within(low: float, high: float) -> Any:
    return Annotated[Number, Field(ge=low, le=high)]


def _actions() -> Iterator[Key]:
    elevation, distance = _within(-90, 90), _within(0, FARTHEST)
    metres, seconds = _within(-FARTHEST, FARTHEST), _within(0, LONGEST_SECONDS)
    unit = _within(-1e3, 1e3)
    derived = [
        ("source.N.aed", "Azimuth, elevation and distance", (Azimuth, elevation, distance)),
        ("source.N.xyz", "Position in metres: front, left, up", (metres,) * 3),
        ("listener.quaternion", "The head as w, x, y, z", (unit,) * 4),
    ]
    for name, about, parts in derived:
        yield Key(name, about, types.GenericAlias(tuple, parts), readable=True)
    move = types.GenericAlias(tuple, (Azimuth, elevation, distance, seconds))
    yield Key("source.N.move", "Go to azimuth, elevation and distance in so many seconds", move)
    yield Key("source.N.play", "Play from the start", None)
    yield Key("source.N.stop", "Stop until the next play", None)
    yield Key("listener.recenter", "Take the way the head faces now as the front", None)
    yield Key("transport.play", "Run files, signals, trajectories and events", None)
    yield Key("transport.stop", "Pause them; device inputs go on", None)
    yield Key("transport.seek", "Put every file at this time", seconds, unit="s")
    yield Key("scene.load", "Load a scene file; unchanged sources play on", FilePath)
    recall = types.GenericAlias(tuple, (FilePath, _within(0, 600)))
    yield Key("scene.recall", "Load a scene file, fading to it in so many seconds", recall)
    yield Key("scene.save", "Save the scene to a .yaml file", FilePath)
    yield Key("record.start", "Record the outputs to a new .wav file", FilePath)
    yield Key("record.stop", "Finish the recording", None)
    yield Key("meter.reset", "Start all loudness measures afresh", None)
    yield Key("panic", "Mute the master at once; set master.mute to 0 to resume", None)


KEYS = {
    key.name: key
    for key in (
        *_walk(Scene, ""),
        *_walk(Source, "source.N."),
        *_walk(Output, "output.N."),
        *_actions(),
    )
}


def find_key(name: str) -> tuple[Key, int]:
    """The key for a name such as "source.3.gain", and its number."""
    parts, index = name.strip().lower().replace("-", "_").split("."), 0
    if len(parts) > 2 and (section := parts[0].removesuffix("s")) in COUNTS:
        index = int(parts[1]) if parts[1].isdecimal() and len(parts[1]) < 9 else 0
        if not 1 <= index <= COUNTS[section]:
            raise EsferaError(
                f"there is no {section} '{parts[1][:20]}'. Use 1 to {COUNTS[section]}."
            )
        parts[:2] = section, "N"
    if key := KEYS.get(".".join(parts)):
        return key, index
    known = [key.replace(".N.", f".{index or 1}.") for key in KEYS]
    raise EsferaError(f"no key is called '{name[:100]}'. {suggest(name, known)}")


def check(key: Key, index: int, value: Any, folders: Folders | None = None) -> Change:
    if key.hint is None:
        return Change(key, index, None)
    if value in ("", "none") and key.stored and key.default is None:
        value = None
    try:
        return Change(key, index, key.adapter.validate_python(value, context=folders))
    except ValidationError as error:
        problem = explain(error, key.hint)[1]
        if len(key.kinds) > 1 and (
            not isinstance(value, list | tuple) or len(value) != len(key.kinds)
        ):
            problem = f"it takes {len(key.kinds)} values. {key.about}."
        raise EsferaError(f"{Change(key, index, None).name}: {problem}") from None


def parse_change(name: str, value: Any, folders: Folders | None = None) -> Change:
    return check(*find_key(name), value, folders)
