"""Tables of loudspeakers, as people type them and spreadsheets export them."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ..dsp.geometry import angles
from ..dsp.native.arrays import Array
from ..files.tables import Row, Table, parse_number, parse_table
from .columns import METRES, Column, meant_as, parse_axes, role_of, words_of
from .draft import Draft, Kind, is_on
from .layout import MOST_OUTPUTS, Layout

_HEADER = "Start the table with a line such as: channel,azimuth,elevation,distance"
_UNIT = re.compile(r"(?<=[0-9]) ?(°|º|deg|db|m|cm|mm|ft)$", re.IGNORECASE)
_SUBWOOFER = re.compile(r"(lfe|sub|subwoofer|sw)[ _-]*([0-9]*|[lr])", re.IGNORECASE)
_ANGLES = ("azimuth", "elevation", "colatitude")
_UNCLEAR = {"theta", "phi", "zenith", "polar"}
_MOST_ROWS, _MOST_COLUMNS = 8 * MOST_OUTPUTS, 200


def _bare(cell: str) -> str:
    return _UNIT.sub("", cell)


def _has_numbers(row: Row) -> bool:
    return any(parse_number(_bare(cell)) is not None for cell in row.cells)


def _headings(row: Row, table: Table) -> list[str]:
    if table.separator != " ":
        return [row.cells[0].removeprefix("# "), *row.cells[1:]]
    # Spaces also part a heading from its unit, and a comment mark from the first heading.
    cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row.cells))
    return cells[1:] if cells[0] == "#" and len(cells) > len(table.rows[-1].cells) else cells


class _Sheet:
    def __init__(self, table: Table, axes: str | None) -> None:
        self.draft, self.columns = Draft(table.path), dict[str, Column]()
        rows = sorted([*table.rows, *table.comments])
        if len(rows) > _MOST_ROWS or max(len(row.cells) for row in rows) > _MOST_COLUMNS:
            raise self.draft.error(
                f"it has over {_MOST_ROWS} rows or {_MOST_COLUMNS} columns, and a layout has at "
                f"most {MOST_OUTPUTS} loudspeakers. Check that it is the right file."
            )
        headers = [row for row in rows if self._is_header(row, table)]
        data = [row for row in table.rows if not row.cells[0].startswith(("#", "%", "//"))]
        if headers:
            # A title can name the columns too. The header is the last such line above the data.
            below = [row for row in data if row.line > headers[0].line and _has_numbers(row)]
            header = [row for row in headers if not below or row.line < below[0].line][-1]
            data = [row for row in data if row.line > header.line]
            self._read_header(_headings(header, table), header.line, below)
            if data and not _has_numbers(data[0]):
                self._read_units(data[0])
        self.rows = [row for row in data if _has_numbers(row)]
        if not self.rows:
            raise self.draft.error("it has no row of numbers. Give each loudspeaker a row.")
        for row in data:
            # Among the data, a full row without one number is a mistake, not a remark.
            if not _has_numbers(row) and 1 < len(row.cells) == len(self.rows[0].cells):
                if not headers and row.line < self.rows[0].line:
                    raise self.draft.error(f"no column is called azimuth. {_HEADER}", row.line)
                if row.line > self.rows[0].line and row not in headers:
                    raise self.draft.error("this row has no numbers. Complete it.", row.line)
        if not headers:
            self._infer_columns(axes)

    @staticmethod
    def _is_header(row: Row, table: Table) -> bool:
        roles = {role_of(words_of(cell)) for cell in _headings(row, table)}
        return not _has_numbers(row) and ("azimuth" in roles or {"x", "y"} <= roles)

    def _read_header(self, headings: list[str], line: int, rows: list[Row]) -> None:
        for row in rows:
            if len(row.cells) > len(headings):
                raise self.draft.error(
                    f"{len(row.cells)} values stand under {len(headings)} headings. Write decimals "
                    "with a point, or name every column.",
                    row.line,
                )
        for place, heading in enumerate(headings):
            words, shown = words_of(heading), heading[:40]
            role = role_of(words)
            values = [parse_number(self._cell(row, Column(place))) for row in rows]
            if role == "number" and None in values:
                role = "label"
            if role is None and (meant := meant_as(words)):
                raise self.draft.error(f"unknown column '{shown}'. Did you mean '{meant}'?", line)
            if role is None and _UNCLEAR & {*words} and "x" not in self.columns:
                problem = f"'{shown}' could be counted from the horizon or from above."
                raise self.draft.error(f"{problem} Call it elevation or colatitude.", line)
            if role is None and words and any(values):
                self.draft.warn(f"the column '{shown}' is not used.", line)
            if role in self.columns and role not in ("label", "number", "type"):
                raise self.draft.error(f"'{shown}' is a second {role} column. Remove one.", line)
            if role:
                self.columns.setdefault(role, Column(place, words))

    def _read_units(self, row: Row) -> None:
        """A row under the headings goes on with them."""
        for role, column in self.columns.items():
            units = words_of(self._cell(row, column))
            self.columns[role] = column._replace(words=column.words + units)

    def _infer_columns(self, axes: str | None) -> None:
        """Without a header, only what cannot well be anything else is read."""
        width = len(self.rows[0].cells)
        for row in self.rows:
            if len(row.cells) != width:
                problem = f"{len(row.cells)} values follow a row of {width}."
                raise self.draft.error(f"{problem} {_HEADER}", row.line)
        roles = []
        first = [parse_number(_bare(row.cells[0])) for row in self.rows]
        if not any(value is not None for value in first):
            roles = ["label"]
        elif width > 2 + bool(axes) and (width == 4 or first == list(range(1, len(first) + 1))):
            roles = ["channel"]
        roles += ["x", "y", "z"] if axes else ["azimuth", "elevation", "distance"]
        self.columns = {role: Column(place) for place, role in enumerate(roles[:width])}
        if width > len(roles) or not self.columns.keys() & {"azimuth", "y"}:
            raise self.draft.error(f"its columns have no names. {_HEADER}")
        if not axes:
            widest = max(abs(self.value(row, "azimuth")) for row in self.rows)
            distances = [self.value(row, "distance", 1) for row in self.rows]
            if widest < 30 or not 0 < min(distances) <= max(distances) < 30:
                raise self.draft.error(
                    f"its columns have no names, and could be angles or x, y, z. {_HEADER}. "
                    f"For x, y, z: {self.conversion}"
                )
        self.draft.warn(f"it has no header, so it is read as {', '.join(self.columns)}.")

    @property
    def conversion(self) -> str:
        return (
            f'convert it once with \'esfera layout "{self.draft.path}" --axes right,front,up -o '
            "layout.yaml', naming where x, y and z point, and use that file."
        )

    @staticmethod
    def _cell(row: Row, column: Column | None) -> str:
        return row.cells[column.place] if column and column.place < len(row.cells) else ""

    def text(self, row: Row, role: str) -> str:
        return self._cell(row, self.columns.get(role))

    def value(self, row: Row, role: str, default: float | None = None) -> float:
        """In degrees, metres or decibels. `default` stands in for a column that is not there."""
        if role not in self.columns and default is not None:
            return default
        cell = self.text(row, role)
        number = self.draft.number(_bare(cell) or None, f"the {role}", row.line)
        if role in ("x", "y", "z", "distance"):
            unit = cell[len(_bare(cell)) :].strip().lower()
            return number * METRES.get(unit, self.columns[role].metres)
        return number * self.columns[role].degrees if role in _ANGLES else number

    def kind(self, row: Row) -> Kind:
        named = self.text(row, "type").lower()
        if is_on(self.text(row, "imaginary")) or named.startswith("imag"):
            return "imaginary"
        labelled = any(_SUBWOOFER.fullmatch(name) for name in (named, self.text(row, "label")))
        return "subwoofers" if labelled or is_on(self.text(row, "subwoofer")) else "speakers"

    def axes(self, stated: str | None) -> Array | None:
        """None if the table gives angles."""
        if "azimuth" in self.columns:
            return None
        sides = [self.columns[axis].side if axis in self.columns else "up" for axis in "xyz"]
        if not stated and not all(sides):
            raise self.draft.error(
                f"x, y and z do not say which way is front, and programs differ. To state it, "
                f"{self.conversion}"
            )
        return parse_axes(stated or ",".join(sides))

    def place(self, row: Row, axes: Array | None) -> dict[str, float]:
        if axes is None:
            up = self.value(row, "elevation", 90 - self.value(row, "colatitude", 90))
            place = self.value(row, "azimuth"), up, self.value(row, "distance", 1)
        else:
            position = np.clip([self.value(row, axis, 0) for axis in "xyz"], -1e9, 1e9) @ axes
            azimuth, elevation = angles(position)
            place = float(azimuth), float(elevation), math.hypot(*position)
        keys = ("azimuth", "elevation", "distance")
        return {key: round(value, 4) + 0.0 for key, value in zip(keys, place, strict=True)}

    def subwoofer_place(self, row: Row, axes: Array | None) -> dict[str, float]:
        """A subwoofer needs none, so its cells may be empty or hold a dash."""
        roles = "xyz" if axes is not None else ("azimuth", "elevation", "distance")
        given = [role for role in roles if self.text(row, role).strip("-\N{EN DASH}")]
        if axes is not None:
            return self.place(row, axes) if given else {}
        return {role: round(self.value(row, role), 4) for role in given}

    def gain_db(self, row: Row) -> float:
        if not (cell := self.text(row, "gain")):
            return 0.0
        gain, words = self.value(row, "gain"), {*self.columns["gain"].words}
        if words & {"db", "trim"} or cell.lower().endswith("db"):
            return gain
        if words & {"lin", "linear"}:
            return 20 * math.log10(max(gain, 1e-9))
        given = {
            parse_number(self.text(r, "gain")) for r in self.rows if self.kind(r) == "speakers"
        }
        if given - {None} not in ({0}, {1}):
            problem = "the gains could be decibels or factors."
            raise self.draft.error(f"{problem} Head the column 'gain (dB)' or 'gain (linear)'.")
        return 0.0

    def channels(self, rows: list[Row]) -> list[float]:
        role = next((role for role in ("channel", "number") if role in self.columns), None)
        if role is None:
            return list(range(1, len(rows) + 1))
        channels = [self.value(row, role) for row in rows]
        if 0 in channels and role == "channel":
            line = rows[channels.index(0)].line
            raise self.draft.error("there is a channel 0. Count outputs from 1.", line)
        if 0 in channels:
            self.draft.warn("the loudspeakers are numbered from 0, so number 0 is output 1.")
        return [channel + (0 in channels) for channel in channels]


def read_tabular(text: str, path: Path, axes: str | None = None) -> Layout:
    sheet = _Sheet(parse_table(text, path), axes)
    draft, frame = sheet.draft, sheet.axes(axes)
    real = [row for row in sheet.rows if sheet.kind(row) != "imaginary"]
    for row, channel in zip(real, sheet.channels(real), strict=True):
        kind = sheet.kind(row)
        place = (sheet.place if kind == "speakers" else sheet.subwoofer_place)(row, frame)
        label, gain = sheet.text(row, "label"), sheet.gain_db(row)
        draft.add(kind, row.line, channel=channel, label=label, gain=gain, **place)
    for row in sheet.rows:
        if sheet.kind(row) == "imaginary":
            place = sheet.place(row, frame)
            draft.add("imaginary", row.line, azimuth=place["azimuth"], elevation=place["elevation"])
    turns = [max(abs(s["azimuth"]), abs(s["elevation"])) for s in draft.keys["speakers"]]
    if frame is None and len(turns) > 1 and max(turns) < 6.3:
        raise draft.error("the angles look like radians. Head them 'azimuth (rad)', and so on.")
    return draft.finish()
