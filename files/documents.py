"""YAML and JSON documents: bounded reading, errors with a line, versions, and atomic saving."""

from __future__ import annotations

import contextlib
import json
import re
import typing
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from ..dsp.errors import EsferaError, suggest
from .atomic import write_text
from .folders import Folders
from .text import read_text

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

_DEEPEST = 20
_MOST_VALUES = 400_000
_LETTERS_PER_VALUE = 32  # a long text counts as many values, since aliases can multiply it
_MOST_FAULTS = 25_000  # past this, even listing them takes too much memory
_SURROGATE_PAIR = re.compile(r"\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_NULLS = ("", "~", "null", "Null", "NULL")


class Document(NamedTuple):
    """Every scalar is text or None: the model decides what `no`, `010` or `1e3` means."""

    data: Any
    path: Path
    lines: dict[Place, int]

    def place(self, location: Place = ()) -> str:
        """The file and the line nearest to a location in the data."""
        parts = tuple(str(part).strip().lower() for part in location)
        while parts and parts not in self.lines:
            parts = parts[:-1]
        return f"{self.path}, line {self.lines[parts]}" if parts else str(self.path)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Anchor(NamedTuple):
    value: Any
    size: int  # in values
    depth: int


class _Reader:
    """Builds the data from the parser's events, so that depth and size are refused early."""

    def __init__(self, text: str, path: Path) -> None:
        self._events: Any = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._path, self._values, self._depth = path, 0, 0
        self._anchors: dict[str, _Anchor] = {}
        self.lines: dict[Place, int] = {}

    def _refuse(self, event: Any, problem: str) -> EsferaError:
        return EsferaError(f"{self._path}, line {_line(event)}: {problem}")

    def read(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), ())
                if data is not None and value is not None:
                    raise self._refuse(event, "a second document starts here. Remove the '---'.")
                data = data if value is None else value
        return data

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values, self._depth = self._values + values, max(self._depth, depth)
        if depth > _DEEPEST:
            raise self._refuse(event, f"nested over {_DEEPEST} levels deep. Check the brackets.")
        if self._values > _MOST_VALUES:
            raise self._refuse(event, f"more than {_MOST_VALUES} values. Make the file smaller.")

    def _value(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if not (anchor := self._anchors.get(name := str(event.anchor))):
                problem = f"*{name[:60]} is not defined above. Define or quote it."
                raise self._refuse(event, problem)
            self._count(event, anchor.size, len(place) + anchor.depth)
            return anchor.value
        values_before, depth_before, self._depth = self._values, self._depth, 0
        self._count(event, 1, len(place))
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, len(event.value) // _LETTERS_PER_VALUE, 0)
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(place)
        else:
            value = self._mapping(place)
        if event.anchor:
            size, depth = self._values - values_before, self._depth - len(place)
            self._anchors[event.anchor] = _Anchor(value, size, depth)
        self._depth = max(self._depth, depth_before)
        return value

    def _list(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
            inside = (*place, str(len(items)))
            self.lines[inside] = _line(item)
            items.append(self._value(item, inside))
        return items

    def _mapping(self, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._refuse(key, "a key must be a plain word. Check the brackets.")
            if key.value in mapping:
                raise self._refuse(key, f"'{key.value[:60]}' is given twice. Remove one.")
            self._count(key, len(key.value) // _LETTERS_PER_VALUE, 0)
            inside = (*place, key.value.strip().lower())
            self.lines[inside] = _line(key)
            mapping[key.value] = self._value(next(self._events), inside)
        merged, inherited = mapping.pop("<<", []), {}
        for defaults in reversed(merged) if isinstance(merged, list) else [merged]:
            inherited.update(defaults if isinstance(defaults, dict) else {})
        return inherited | mapping


def _whole_characters(text: str) -> str:
    """JSON escapes a rare character as two halves, which is all that YAML cannot read of it."""
    return _SURROGATE_PAIR.sub(
        lambda found: found[0] if len(found[0]) == 2 else json.loads(f'"{found[0]}"'), text
    )


def _remedy(error: yaml.YAMLError, text: str, path: Path) -> str:
    if path.suffix.lower() == ".json":
        return "Check the commas, brackets and quotes, or export it again"
    if re.search("^ *\t", text, re.MULTILINE):
        return "Indent with spaces, not tabs"
    if "double-quoted" in str(error) or "quoted scalar" in str(error):
        return "Close every quote, and write Windows paths with / or without double quotes"
    if path.suffix.lower() in (".html", ".csv"):
        return "Name the .yaml file"
    if re.search("^```", text, re.MULTILINE):
        return "Remove the lines with ```"
    return "Check the indentation, brackets and quotes"


def parse_document(text: str, path: Path) -> Document:
    """JSON is read as the YAML that it also is, and so gets the same limits and line numbers."""
    kind = "JSON" if path.suffix.lower() == ".json" else "YAML"
    spaced = re.sub(r"^[ \t]+", lambda indent: indent[0].expandtabs(4), text, flags=re.MULTILINE)
    reader = _Reader(_whole_characters(spaced) if kind == "JSON" else spaced, path)
    try:
        return Document(reader.read(), path, reader.lines)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        raise EsferaError(
            f"{path}{line}: not valid {kind} ({problem}). {_remedy(error, text, path)}."
        ) from None


def read_document(path: Path) -> Document:
    return parse_document(read_text(path), path)


def _known_keys(hint: Any, location: Place) -> list[str]:
    """The keys that a model allows at a location."""
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        names = [part for part in location if str(part).isidentifier()]
        if not names:
            return list(hint.model_fields)
        field = hint.model_fields.get(str(names[0]))
        return _known_keys(field.annotation, tuple(names[1:])) if field else []
    return [key for inner in typing.get_args(hint) for key in _known_keys(inner, location)]


def explain(error: ValidationError, model: Any = None) -> tuple[Place, str]:
    """Where the first fault is, and its cause and remedy in words."""
    if error.error_count() > _MOST_FAULTS:
        return (), f"it has {error.error_count()} faults. Check that it is the right file."
    faults = error.errors(include_url=False)
    # A misspelt key also shows up as a missing one, and is the better thing to report.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    location, given = fault["loc"], fault["input"]
    if fault["type"] == "extra_forbidden":
        key = str(location[-1])[:60]
        if key.isdigit() and given is None:
            return location, f"a stray '{key}' follows a comma. Write decimals with a point."
        return location, f"unknown key '{key}'. {suggest(key, _known_keys(model, location[:-1]))}"
    if fault["type"] == "missing":
        return location, "this is missing. Add it."
    if fault["type"] == "value_error":
        return location, fault["msg"].removeprefix("Value error, ").rstrip(".") + "."
    if fault["type"] == "too_long":
        most = fault["ctx"]["max_length"]
        return location, f"it may have at most {most} entries, and has more. Remove some."
    shown = "an empty value" if given is None else f"{str(given)[:60]!r}"
    rule = re.sub(r"^(Input|Value|String|Tuple|List) should", "It should", fault["msg"])
    rule = re.sub(r"a valid dictionary.*", "a group of 'key: value' lines", rule)
    rule = re.sub(r"a valid tuple", "a list", rule)
    rule = re.sub(r"(, unable to .*| after validation.*)", "", rule)
    return location, f"{shown} is not allowed. {rule}."


def validate(model: type[Model], document: Document, folders: Folders | None = None) -> Model:
    """The document as a model. Its paths start from its own folder."""
    context = Folders(document.path.parent, folders.allowed if folders else None)
    try:
        return model.model_validate(document.data, context=context)
    except ValidationError as error:
        location, problem = explain(error, model)
        inside = location[:-1] if problem.startswith(("unknown key", "a stray")) else location
        words = [str(p + 1) if isinstance(p, int) else p for p in inside if "[" not in str(p)]
        where = f"{'.'.join(words)}: " if words else ""
        raise EsferaError(f"{document.place(location)}: {where}{problem}") from None


def take_version(document: Document, newest: int) -> int:
    """Removes `version` from the data and returns it. A file without one is version 1."""
    if not isinstance(document.data, dict):
        found = (
            "it is empty" if document.data is None else "it has no 'key: value' lines at the top"
        )
        raise EsferaError(f"{document.path}: {found}. See the manual for an example.")
    key = next((key for key in document.data if key.strip().lower() == "version"), None)
    text = str(document.data.pop(key, "1")).strip().removesuffix(".0")
    if text not in map(str, range(1, newest + 1)):
        raise EsferaError(
            f"{document.place(('version',))}: version {text[:20]} is not one that this Esfera "
            f"reads. Write 'version: {newest}', or upgrade Esfera if a newer one saved the file."
        )
    return int(text)


def check_replaceable(path: Path, model: type[BaseModel], kind: str) -> None:
    """Scenes, layouts, calibrations and tests all end in .yaml, and none may replace another."""
    if not path.is_file():
        return
    with contextlib.suppress(EsferaError):
        data, known = read_document(path).data or {}, {"version", *model.model_fields}
        if isinstance(data, dict) and {key.strip().lower() for key in data} <= known:
            return
    raise EsferaError(f"{path}: it exists and is not a {kind}, so it stays. Use another name.")


def save_document(path: Path, data: dict[str, Any], version: int) -> None:
    text = yaml.safe_dump(
        {"version": version, **data},
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )
    write_text(path, text)
