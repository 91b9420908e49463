"""Meter readings from a table: a row per loudspeaker, with its channel and its dBA."""

from __future__ import annotations

import re
from pathlib import Path

from ...dsp.errors import EsferaError
from ...files.tables import Row, Table, parse_number, read_table
from ...layouts.layout import Layout
from .goal import Findings, Goal, channels_of, conclude, judged, layout_delays_ms
from .handheld import HIGHEST_DBA, LOWEST_DBA, NO_DELAYS, parse_reading
from .result import Calibration, Output

_HEADINGS = {
    "channel": r"^(ch|chan|channel|output|speaker|loudspeaker|canal|altavoz)\b",
    "gain": r"^(gain|trim|ganancia)\b",
    "level": r"\b(dba?|spl|level|reading|laeq|las|nivel|lectura)\b",
}
_DEAD_DB = 30.0  # under the median: the meter showed the background


def _columns(table: Table) -> tuple[dict[str, int], list[Row]]:
    """The columns by meaning, and the rows below any title and header."""
    for index, row in enumerate(table.rows):
        if parse_number(row.cells[0]) is not None and len(row.cells) > 1:
            if all(len(later.cells) <= 2 for later in table.rows[index:]):
                return {"channel": 0, "level": 1}, table.rows[index:]
            break
        found: dict[str, list[int]] = {}
        for column, cell in enumerate(row.cells):
            words = re.sub(r"[\W_]+", " ", cell.lower()).strip()
            if meanings := [m for m, pattern in _HEADINGS.items() if re.search(pattern, words)]:
                found.setdefault(meanings[0], []).append(column)
        if {"channel", "level"} <= found.keys():
            if len(levels := found["level"]) > 1:
                names = " and ".join(repr(row.cells[column][:30]) for column in levels[:2])
                raise EsferaError(
                    f"{table.path}, line {row.line}: {names} could both be the reading. Keep one."
                )
            firsts = {meaning: columns[0] for meaning, columns in found.items()}
            return firsts, table.rows[index + 1 :]
    raise EsferaError(
        f"{table.path}: its columns cannot be told apart. Head them 'channel' and 'dba'."
    )


def _untrimmed(table: Table, row: Row, columns: dict[str, int]) -> float | None:
    cells = dict(enumerate(row.cells))
    text = cells.get(columns["level"], "")
    if text.lower() == "dead":
        return None
    level = parse_reading(text)
    if level is None:
        raise EsferaError(
            f"{table.path}, line {row.line}: the reading {text[:40]!r} is not a level from "
            f"{LOWEST_DBA} to {HIGHEST_DBA} dBA. Write it as, say, 81.5, or write dead."
        )
    gain = (
        table.number(row, columns["gain"], "the gain") if cells.get(columns.get("gain", -1)) else 0
    )
    if not -60 <= gain <= 18:
        raise EsferaError(f"{table.path}, line {row.line}: write a gain from -60 to 18 dB.")
    return level - gain


def read_readings(path: Path, layout: Layout) -> dict[int, float | None]:
    """Each loudspeaker's dBA at alignment level, or None for one that is marked dead."""
    table, channels = read_table(path), channels_of(layout)
    columns, rows = _columns(table)
    width = max([2, *(len(row.cells) for row in table.rows[: len(table.rows) - len(rows)])])
    readings: dict[int, float | None] = {}
    for row in rows:
        channel = table.number(row, columns["channel"], "the channel")
        place = f"{path}, line {row.line}"
        if len(row.cells) > width and row.cells[-1].isdigit():
            raise EsferaError(f"{place}: a comma splits a number. Write decimals with a point.")
        if channel in readings:
            raise EsferaError(f"{place}: channel {channel:g} is listed twice. Keep one reading.")
        if channel in [subwoofer.channel for subwoofer in layout.subwoofers]:
            continue
        if channel not in channels:
            raise EsferaError(
                f"{place}: '{layout.name}' has no loudspeaker on channel {channel:g}. "
                "Count from 1, and name the layout with --to."
            )
        readings[int(channel)] = _untrimmed(table, row, columns)
    if missing := [str(channel) for channel in channels if channel not in readings]:
        raise EsferaError(
            f"{path}: there is no reading for channel {', '.join(missing)} of '{layout.name}'. "
            "Add a row for each, or name another layout with --to."
        )
    return readings


def calibrate_from_readings(path: Path, layout: Layout, goal: Goal) -> Calibration:
    readings, delays = read_readings(path, layout), layout_delays_ms(layout)
    levels = sorted(level for level in readings.values() if level is not None) or [0.0]
    outputs: dict[int, Output] = {}
    for channel, level in readings.items():
        findings, values = Findings(), {"delay_ms": delays[channel]}
        if level is None or level < levels[len(levels) // 2] - _DEAD_DB:
            findings["dead"] = "It made next to no sound. Check its amplifier and cable."
        else:
            trim = goal.trim_for(level, findings)
            values |= {"trim_db": trim, "level_dba": level + trim, "untrimmed_dba": level}
        outputs[channel] = judged(channel, findings, **values)
    notes = [
        "The levels are predicted from one reading each. To prove them, use --handheld.",
        NO_DELAYS,
    ]
    return conclude(layout, goal, "readings", outputs, notes, level_reference="a hand-held meter")
