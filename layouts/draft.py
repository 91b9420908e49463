"""What the readers of other programs' files share: a layout under construction."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any, Literal

from ..dsp.errors import EsferaError
from ..files.documents import Document, Place, validate
from ..files.tables import parse_number
from .layout import MOST_OUTPUTS, Layout

log = logging.getLogger("esfera")
Kind = Literal["speakers", "subwoofers", "imaginary"]


class Draft:
    """Collects a layout's keys, and remembers the line of each entry for the messages."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.keys: dict[str, Any] = {"speakers": [], "subwoofers": [], "imaginary": []}
        self._lines: dict[Place, int] = {}

    def _place(self, line: int | None) -> str:
        return f"{self.path}, line {line}" if line else str(self.path)

    def error(self, problem: str, line: int | None = None) -> EsferaError:
        return EsferaError(f"{self._place(line)}: {problem}")

    def warn(self, remark: str, line: int | None = None) -> None:
        log.warning("%s: %s", self._place(line), remark)

    def number(self, value: object, what: str, line: int | None = None) -> float:
        if value is None:
            raise self.error(f"{what} is missing. Add it.", line)
        if (number := parse_number(str(value))) is None:
            raise self.error(f"{what} is {str(value)[:40]!r}. Write a number, such as 12.5.", line)
        return number

    def add(self, kind: Kind, line: int | None, **entry: object) -> None:
        entries = self.keys[kind]
        if len(entries) == MOST_OUTPUTS:
            raise self.error(f"more than {MOST_OUTPUTS} loudspeakers. Remove some.", line)
        if line:
            self._lines[kind, str(len(entries))] = line
        entries.append(entry)

    def finish(self) -> Layout:
        if not self.keys["speakers"]:
            raise self.error("it lists no full-range loudspeaker. Check that it is a layout.")
        return validate(Layout, Document(self.keys, self.path, self._lines))


def fields_of(value: object) -> dict[str, Any]:
    """A mapping with its keys in lower case. Anything else has no fields."""
    items = value.items() if isinstance(value, dict) else ()
    return {key.strip().lower(): inner for key, inner in items}


def is_on(value: object) -> bool:
    return str(value).strip().lower() in ("true", "1", "1.0", "yes", "on", "x")
