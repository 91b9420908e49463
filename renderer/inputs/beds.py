"""Channel beds: which channel stands where, and the downmixes of ITU-R BS.775."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp.native.arrays import Array
from ...dsp.objects import LFE_ROWS
from ...layouts.layout import Layout, output_count, outputs_of
from ..model.sources import Source, amplitude

log = logging.getLogger("esfera")

Place = tuple[float, float]  # azimuth and elevation

_HALF_POWER = math.sqrt(0.5)
# Roles by the size of the azimuth: centre, front pair, surround pair, and single surround.
_ROLES = {"C": (0, 5), "F": (20, 47), "S": (85, 150), "B": (175, 180)}
_EAR_LEVEL = 15
# For each of the standard's arrangements: the loudspeaker that takes a role, and the gain. A
# centre or back that is not there is a phantom, which gives each of a pair 0.7071.
_DOWNMIXES: dict[str, dict[str, tuple[str, float]]] = {
    "C": {"F": ("C", _HALF_POWER), "S": ("C", 0.5), "B": ("C", _HALF_POWER)},
    "FF": {"S": ("F", _HALF_POWER), "B": ("C", _HALF_POWER)},
    "CFF": {"S": ("F", _HALF_POWER), "B": ("C", _HALF_POWER)},
    "BFF": {"S": ("B", _HALF_POWER)},
    "BCFF": {"S": ("B", _HALF_POWER)},
    "FFSS": {},
    "CFFSS": {},
}
_SEVEN = "CFFSSSS"
# What WAV and Vorbis call the channels of BS.2051. Where there are two names, either may be used.
_FILE_NAMES = {
    "M+000": "FC", "LFE1": "LFE",
    "M+030": "FL", "M+090": "SL", "M+110": "SL BL", "M+135": "BL",
    "M-030": "FR", "M-090": "SR", "M-110": "SR BR", "M-135": "BR",
    "U+030": "TFL", "U+045": "TFL", "U+110": "TBL", "U+135": "TBL",
    "U-030": "TFR", "U-045": "TFR", "U-110": "TBR", "U-135": "TBR",
}  # fmt: skip


class Bed(NamedTuple):
    """An object for each place. With `lfe`, the last is the LFE, for where no subwoofer is."""

    places: tuple[Place, ...]
    lfe: bool


def unpack(layout: Layout, stored: Sequence[str], origin: str) -> tuple[Bed, Array]:
    """The bed, and the matrix from its channels to its objects followed by LFE1 and LFE2.

    `stored` are the names that the file gives its channels, if it does.
    """
    channels = channel_order(layout, stored, origin)
    rows = [channels[speaker.channel - 1] for speaker in layout.speakers]
    places = tuple((speaker.azimuth, speaker.elevation) for speaker in layout.speakers)
    if not layout.subwoofers:
        return Bed(places, False), np.array(rows)
    lfe = np.zeros((LFE_ROWS, len(channels)))
    for subwoofer in layout.subwoofers:
        lfe[int(subwoofer.label.upper() == "LFE2")] += channels[subwoofer.channel - 1]
    return Bed((*places, (0.0, 0.0)), True), np.array([*rows, lfe.sum(axis=0), *lfe])


def channel_order(layout: Layout, stored: Sequence[str], origin: str) -> Array:
    """The matrix to the layout's order from the file's, if that names the same channels."""
    same = np.eye(output_count(layout))
    outputs = sorted(outputs_of(layout), key=lambda output: output.channel)
    names = [_FILE_NAMES.get(output.label, "").split() for output in outputs]
    found = np.array([[name in possible for name in stored] for possible in names], float)
    if found.shape != same.shape or not np.array_equal(found @ found.T, same):
        return same
    if not np.array_equal(found, same):
        log.info("%s: taking its channels in the order it states, %s.", origin, " ".join(stored))
    return found


def _role(place: Place) -> str:
    """'?' off ear level, and between the roles."""
    level = abs(place[1]) <= _EAR_LEVEL
    return next((r for r, (a, b) in _ROLES.items() if level and a <= abs(place[0]) <= b), "?")


def _arrangement(places: Sequence[Place]) -> str:
    """The roles in alphabetical order, or '?' if the pairs are not left and right."""
    sides = {
        side: sorted(_role(p) for p in places if _role(p) in "FS" and p[0] * side > 0)
        for side in (1, -1)
    }
    return "".join(sorted(map(_role, places))) if sides[1] == sides[-1] else "?"


def _downmix(places: Sequence[Place], layout: Layout) -> list[tuple[Place, float]]:
    """Where both are arrangements of BS.775, each channel goes to the loudspeaker of its role."""
    speakers = [(speaker.azimuth, speaker.elevation) for speaker in layout.speakers]
    target = _arrangement(speakers)
    given = _arrangement([place for place in places if abs(place[1]) <= _EAR_LEVEL])
    # Both surround pairs of 7.1 fold down as one, but are panned where there is a pair to do so.
    covered = given in _DOWNMIXES or (given == _SEVEN and "S" not in target)
    if target not in _DOWNMIXES or not covered:
        return [(place, 1.0) for place in places]

    def moved(place: Place) -> tuple[Place, float]:
        role, gain = _DOWNMIXES[target].get(_role(place), (_role(place), 1.0))
        for speaker in speakers:
            if _role(speaker) == role and (role in "CB" or speaker[0] * place[0] > 0):
                return speaker, gain
        if role == "C":  # midway, even if the pair stands a little askew
            pair = [speaker for speaker in speakers if _role(speaker) == "F"]
            return ((pair[0][0] + pair[1][0]) / 2, (pair[0][1] + pair[1][1]) / 2), gain
        return place, gain

    return list(map(moved, places))


def placement(bed: Bed, source: Source, layout: Layout | None) -> tuple[list[Place], list[float]]:
    """The place and gain of each of a bed's objects, before the source's own turn."""
    places = bed.places[: -1 if bed.lfe else None]
    placed = [(place, 1.0) for place in places]
    turned = source.azimuth or source.elevation or source.trajectory
    if layout and not turned and source.panner in (None, "vbap"):
        placed = _downmix(places, layout)
    if bed.lfe:
        gain = 0.0 if layout and layout.subwoofers else amplitude(source.lfe_gain)
        placed.append((bed.places[-1], gain))
    return [place for place, _ in placed], [gain for _, gain in placed]
