"""An array's geometry as a table, turned into the same data as its YAML form."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ...dsp.errors import EsferaError
from ...files.documents import Document, Place
from ...files.tables import Row, Table, read_table

_MOST_BYTES = 250_000
_NUMBERING = ("capsule", "mic", "microphone", "sensor")
_SHORT = {"az": "azimuth", "azi": "azimuth", "el": "elevation", "elev": "elevation", "r": "radius"}
_COORDINATES = (("azimuth", "elevation", "radius"), ("x", "y", "z"), ("azimuth", "elevation"))
_OF_THE_ARRAY = ("version", "name", "baffle", "pattern", "radius", "order")
_UNIT = re.compile(r"[\s_]*[(\[]?(\b|_)(deg|degrees|m|metres|meters|°)[)\]]?$")


def _key(cell: str) -> str:
    """Other units stay in the key, so that the column is not taken for metres or degrees."""
    heading = cell[:60].lower()
    name = _UNIT.sub("", heading).strip(" :_([") or heading
    return _SHORT.get(name, name)


def _capsule(table: Table, row: Row, keys: list[str]) -> dict[str, float]:
    if len(row.cells) > len(keys):
        raise EsferaError(
            f"{table.path}, line {row.line}: {len(row.cells)} values under {len(keys)} headings. "
            "Write decimals with a point."
        )
    return {key: table.number(row, column, key) for column, key in enumerate(keys) if key}


def read_capsule_table(path: Path) -> Document | None:
    """None unless a column numbers capsules. Rows above its heading may set the array's keys."""
    table = read_table(path, _MOST_BYTES)
    rows = [(row, [_key(cell) for cell in row.cells]) for row in table.rows]
    headings = [n for n, (_, keys) in enumerate(rows) if len(keys) > 1 and {*keys} & {*_NUMBERING}]
    if not headings:
        return None
    data: dict[str, Any] = {"capsules": []}
    lines: dict[Place, int] = {}
    for row, keys in rows[: headings[0]]:
        if len(keys) == 2 and keys[0] in _OF_THE_ARRAY:
            data[keys[0]], lines[keys[0],] = row.cells[1], row.line
    heading, keys = rows[headings[0]]
    if "baffle" not in data:
        raise EsferaError(
            f"{path}, line {heading.line}: it does not say what the capsules sit on. Above this "
            "line, add a row with the two cells 'baffle' and 'rigid' or 'open'."
        )
    numbering = next(key for key in keys if key in _NUMBERING)
    wanted = next((names for names in _COORDINATES if set(names) <= set(keys)), None)
    if not wanted:
        raise EsferaError(
            f"{path}, line {heading.line}: no columns place the capsules. Head them azimuth and "
            "elevation, in degrees, or x, y and z, in metres."
        )
    keys = [key if key in (numbering, *wanted) else "" for key in keys]
    capsules = [(_capsule(table, row, keys), row.line) for row, _ in rows[headings[0] + 1 :]]
    capsules.sort(key=lambda entry: entry[0][numbering])
    first = 0 if capsules and capsules[0][0][numbering] == 0 else 1
    lines["capsules",] = heading.line
    for index, (capsule, line) in enumerate(capsules):
        if (number := capsule.pop(numbering)) != first + index:
            raise EsferaError(
                f"{path}, line {line}: capsule {number:g} stands where {first + index} is due. "
                "Give each channel one row."
            )
        data["capsules"].append(capsule)
        lines["capsules", str(index)] = line
    return Document(data, path, lines)
