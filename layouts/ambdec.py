"""AmbDec presets, version 3."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp.conventions import to_ambix
from ..dsp.harmonics import channel_count, degrees_of
from ..dsp.native.arrays import Array
from .draft import Draft, is_on
from .layout import Layout

_HIGHEST_ORDER = 3
_SCALES = {  # against SN3D, by ACN channel
    theirs: 1 / to_ambix(ours, 16).sum(axis=1)
    for theirs, ours in (("sn3d", "ambix"), ("n3d", "n3d"), ("fuma", "fuma"))
}


class _Line(NamedTuple):
    number: int
    words: list[str]


def is_ambdec(text: str) -> bool:
    return bool(re.search(r"^[ \t]*/(dec/|speakers/)", text, re.MULTILINE | re.IGNORECASE))


class _Preset:
    def __init__(self, text: str, path: Path) -> None:
        self.draft = Draft(path)
        self.options: dict[str, _Line] = {}
        self.blocks: dict[str, list[_Line]] = {}
        block: list[_Line] | None = None
        for number, line in enumerate(text.split("\n"), 1):
            if not (words := line.partition("#")[0].split()):
                continue
            keyword = words[0].lower()
            if keyword.endswith("/{"):
                block = self.blocks[keyword.strip("/{")] = []
            elif keyword == "/}":
                block = None
            elif block is not None:
                block.append(_Line(number, [keyword, *words[1:]]))
            else:
                self.options[keyword] = _Line(number, words[1:])
        if block is not None:
            raise self.draft.error("it ends before a closing '/}'. Copy the whole file again.")

    def word(self, keyword: str, default: str | None = None) -> str:
        if keyword in self.options and self.options[keyword].words:
            return self.options[keyword].words[0].lower()
        if default is None:
            raise self.draft.error(f"the line {keyword} is missing. Add it.")
        return default

    def refuse(self, keyword: str, allowed: str) -> Exception:
        problem = f"{keyword} is {self.word(keyword)[:20]}, but Esfera reads {allowed}."
        return self.draft.error(f"{problem} Save it with AmbDec 0.5.", self.options[keyword].number)

    def numbers(self, line: _Line, count: int, first: int = 1) -> list[float]:
        if len(line.words) < first + count:
            raise self.draft.error(f"this line needs {count} numbers. Complete it.", line.number)
        return [self.draft.number(w, "a value", line.number) for w in line.words[first:][:count]]

    def matrix(self, name: str) -> Array:
        """For SN3D input, with the orders' gains applied."""
        mask = self.word("/dec/chan_mask").removeprefix("0x")
        if not re.fullmatch("0*[0-9a-f]{1,4}", mask) or int(mask, 16) < 2:
            raise self.refuse("/dec/chan_mask", "masks from 2 to ffff")
        if (scale := _SCALES.get(self.word("/dec/coeff_scale"))) is None:
            raise self.refuse("/dec/coeff_scale", ", ".join(_SCALES))
        used = [channel for channel in range(16) if int(mask, 16) >> channel & 1]
        order = int(degrees_of(_HIGHEST_ORDER)[used[-1]])
        gains, rows = np.ones(order + 1), []
        for line in self.blocks.get(name, []):
            if line.words[0] == "order_gain":
                gains = np.array(self.numbers(line, order + 1))
            elif line.words[0] == "add_row" and len(line.words) == len(used) + 1:
                rows.append(self.numbers(line, len(used)))
            else:
                problem = f"expected add_row with the {len(used)} values of /dec/chan_mask."
                raise self.draft.error(f"{problem} Correct one of the two.", line.number)
        if not rows:
            raise self.draft.error(f"the block /{name}/ is missing. Check /dec/freq_bands.")
        matrix = np.zeros((len(rows), channel_count(order)))
        matrix[:, used] = rows
        with np.errstate(over="ignore", invalid="ignore"):  # the layout refuses what overflows
            return matrix * gains[degrees_of(order)] * scale[: channel_count(order)]


def _channels(lines: list[_Line]) -> list[int]:
    """The numbers of the JACK ports if all are of one kind, such as system:playback_3."""
    ports = [re.fullmatch(r"(.*[^0-9])([0-9]{1,3})", "".join(line.words[5:])) for line in lines]
    numbers = [int(port[2]) for port in ports if port]
    if len(numbers) == len(lines) and len({port[1] for port in ports if port}) == 1:
        return [number + (0 in numbers) for number in numbers]
    return list(range(1, len(lines) + 1))


def read_ambdec(text: str, path: Path) -> Layout:
    preset = _Preset(text, path)
    draft, lines = preset.draft, preset.blocks.get("speakers", [])
    if preset.word("/version") != "3":
        raise preset.refuse("/version", "version 3")
    if draft.number(preset.word("/dec/speakers"), "/dec/speakers") != len(lines):
        problem = f"/dec/speakers differs from the {len(lines)} that are listed. Correct it."
        raise draft.error(problem, preset.options["/dec/speakers"].number)
    for channel, line in zip(_channels(lines), lines, strict=True):
        distance, azimuth, elevation = preset.numbers(line, 3, 2)
        place = {"distance": distance, "azimuth": azimuth, "elevation": elevation}
        draft.add("speakers", line.number, channel=channel, label=line.words[1], **place)
    if preset.word("/dec/freq_bands") == "1":
        draft.keys["decoder"] = {"matrix": preset.matrix("matrix").tolist()}
    else:
        ratio_db = draft.number(preset.word("/opt/xover_ratio", "0"), "/opt/xover_ratio")
        if abs(ratio_db) > 60:
            raise preset.refuse("/opt/xover_ratio", "up to 60 dB")
        draft.keys["decoder"] = {
            "matrix": (preset.matrix("hfmatrix") * 10 ** (ratio_db / 40)).tolist(),
            "low_matrix": (preset.matrix("lfmatrix") / 10 ** (ratio_db / 40)).tolist(),
            "crossover": draft.number(preset.word("/opt/xover_freq"), "/opt/xover_freq"),
        }
    draft.keys["name"] = " ".join(preset.options.get("/description", _Line(0, [])).words)[:200]
    draft.keys["align_delays"] = is_on(preset.word("/opt/delay_comp", "on"))
    draft.keys["align_levels"] = is_on(preset.word("/opt/level_comp", "on"))
    return draft.finish()
