"""Works out what the columns of a table of loudspeakers mean."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array

# The first role that one of a heading's words names is the column's.
_NAMES = {
    "x": "x",
    "y": "y",
    "z": "z",
    "azimuth": "azimuth azimuths azimut acimut azimute azim azi az",
    "elevation": "elevation elevations elevacion elevacao elevazione elev ele el",
    "colatitude": "colatitude inclination",
    "distance": "distance distances distancia distanza distanz abstand dist radius radio rayon r",
    "gain": "gain trim ganancia",
    "imaginary": "imaginary isimaginary",
    "subwoofer": "subwoofer sub lfe",
    "type": "type kind tipo typ",
    "channel": "channel channels chan ch canal canale kanal output out salida",
    "label": "label name nombre etiqueta nom",
    "number": "speaker loudspeaker spk spkr ls altavoz parlante lautsprecher id index number no nr "
    "num numero n #",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_LENGTHS = {
    1.0: "m",
    0.01: "cm centimetres centimeters centimetros",
    0.001: "mm millimetres millimeters milimetros",
    0.3048: "ft feet",
    0.0254: "inch inches",
}
METRES = {name: metres for metres, names in _LENGTHS.items() for name in names.split()}
_SIDES = {
    **dict.fromkeys(("front", "forward", "f"), (1, 0, 0)),
    **dict.fromkeys(("back", "rear", "b"), (-1, 0, 0)),
    **dict.fromkeys(("left", "l"), (0, 1, 0)),
    **dict.fromkeys(("right", "r"), (0, -1, 0)),
    **dict.fromkeys(("up", "u"), (0, 0, 1)),
    **dict.fromkeys(("down", "d"), (0, 0, -1)),
}


class Column(NamedTuple):
    place: int
    words: tuple[str, ...] = ()  # of its heading, which may state a unit or a direction

    @property
    def metres(self) -> float:
        """In one of its units."""
        units = [METRES[word] for word in self.words if word in METRES]
        return units[0] if units else 0.0254 if self.words[-1:] == ("in",) else 1.0

    @property
    def degrees(self) -> float:
        """In one of its units; negative if it counts clockwise."""
        unit = 180 / math.pi if {"rad", "radian", "radians", "radianes"} & {*self.words} else 1.0
        reversed_ = {"anti", "counter"} & {*self.words}
        return -unit if {"cw", "clockwise"} & {*self.words} and not reversed_ else unit

    @property
    def side(self) -> str:
        """Where its axis points, if the heading names one side."""
        sides = [word for word in self.words if word in _SIDES and len(word) > 1]
        return sides[0] if len(sides) == 1 else ""


def words_of(heading: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200])
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return tuple(re.findall(r"[a-z]+|#", plain.lower()))


def role_of(words: tuple[str, ...]) -> str | None:
    roles = {_ROLES.get(word) for word in words}
    return next((role for role in _NAMES if role in roles), None)


def meant_as(words: tuple[str, ...]) -> str | None:
    """The heading that this one would be, if it is misspelt."""
    known = ("azimuth", "elevation", "distance", "channel")
    return next(iter(difflib.get_close_matches(words[0], known, 1, 0.75)), None) if words else None


def parse_axes(text: str) -> Array:
    """Where x, y and z point, as rows in Esfera's frame, from "right,front,up" or "rfu"."""
    words = [word for word in words_of(text.lower()) if word not in ("x", "y", "z")]
    sides = [_SIDES.get(word, (0, 0, 0)) for word in (words[0] if len(words) == 1 else words)]
    if len(sides) != 3 or abs(np.linalg.det(sides)) < 0.5:
        raise EsferaError(
            f"'{text[:60]}' does not name three axes. Say where x, y and z point, as in "
            "--axes right,front,up, with one each of front or back, left or right, up or down."
        )
    return np.array(sides, float)
