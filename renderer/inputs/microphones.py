"""Microphone arrays that have a name, and those that a user describes in a file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...dsp.arrays import MicrophoneArray, resolvable_order
from ...dsp.geometry import angles, unit_vectors
from ...dsp.harmonics import MAX_ORDER
from ...dsp.settings import Number, Settings, Spelt, setting
from ...files.audio import MOST_CHANNELS
from ...files.documents import Document, read_document, take_version, validate
from ...files.text import read_text
from ...layouts.builtin import TETRAHEDRON
from ...layouts.layout import Azimuth, Name
from .capsule_tables import read_capsule_table

VERSION = 1
_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.002, 0.5
_ONE_SPHERE = 0.05  # radii that differ by less than this share are taken as their mean
_MOST_FILTERS = 1024  # capsules times channels, where each pair needs a filter of its own
_PRESSURE_SHARES = {
    "omni": 1.0,
    "subcardioid": 0.7,
    "cardioid": 0.5,
    "supercardioid": 0.366,
    "hypercardioid": 0.25,
}

# fmt: off
_EM32 = [
    (0, 21), (32, 0), (0, -21), (328, 0), (0, 58), (45, 35), (69, 0), (45, -35),
    (0, -58), (315, -35), (291, 0), (315, 35), (91, 69), (90, 32), (90, -31), (89, -69),
    (180, 21), (212, 0), (180, -21), (148, 0), (180, 58), (225, 35), (249, 0), (225, -35),
    (180, -58), (135, -35), (111, 0), (135, 35), (269, 69), (270, 32), (270, -32), (271, -69),
]
_ZYLIA = [
    (0, 90), (0.2, 48.1), (120.1, 48.1), (-119.9, 48.2),
    *((azimuth, 19.4) for azimuth in (-82.2, -37.6, 37.9, 82.3, 157.9, -157.6)),
    *((azimuth, -19.4) for azimuth in (-142.1, -97.7, -22.1, 22.4, 97.8, 142.4)),
    (-179.8, -48.1), (-59.9, -48.1), (60.1, -48.2),
]
# fmt: on


def _on_sphere(
    places: Iterable[tuple[float, float]], radius: float
) -> tuple[tuple[float, float, float], ...]:
    return tuple((azimuth, elevation, radius) for azimuth, elevation in places)


ARRAYS = {
    "a-format": MicrophoneArray(_on_sphere(TETRAHEDRON, 0.014), 1, False, 0.5),
    "em32": MicrophoneArray(_on_sphere(_EM32, 0.042), 4, True),
    "zylia": MicrophoneArray(_on_sphere(_ZYLIA, 0.049), 3, True),
}


class _Capsule(Settings):
    azimuth: Azimuth | None = None
    elevation: Number | None = setting(None, "Above the horizon", -90, 90, "deg")
    radius: Number | None = setting(None, "If not the array's", 0, None, "m")
    x: Number | None = None
    y: Number | None = None
    z: Number | None = None

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        cartesian = self.model_fields_set & set("xyz")
        if cartesian != self.model_fields_set if cartesian else self.azimuth is None:
            raise ValueError("a capsule has azimuth and elevation, or x, y and z; give one of them")
        if cartesian and len(cartesian) < 3:
            raise ValueError("one of x, y and z is missing; give all three, in metres")
        return self

    def place(self, radius: float | None) -> tuple[float, float, float]:
        if self.azimuth is None:
            point = [self.x or 0.0, self.y or 0.0, self.z or 0.0]
            azimuth, elevation = map(float, angles(point))
            return azimuth, elevation, math.hypot(*point) if radius is None else radius
        if (radius := radius if self.radius is None else self.radius) is None:
            raise ValueError("a capsule has no radius; give one for the array, in metres")
        return self.azimuth, self.elevation or 0.0, radius


class _Geometry(Settings):
    name: Name = ""
    baffle: Annotated[Literal["rigid", "open"], Spelt]
    pattern: Annotated[
        Literal["omni", "subcardioid", "cardioid", "supercardioid", "hypercardioid"], Spelt
    ] = "omni"
    radius: Number | None = None
    order: int | None = setting(None, "By default the highest possible", 1, MAX_ORDER)
    capsules: tuple[_Capsule, ...] = Field(min_length=3, max_length=MOST_CHANNELS, fail_fast=True)

    @model_validator(mode="after")
    def _encodable(self) -> Self:
        self.array()
        return self

    def array(self) -> MicrophoneArray:
        places = [capsule.place(self.radius) for capsule in self.capsules]
        azimuths, elevations, radii = np.transpose(places)
        for number, radius in enumerate(radii, 1):
            if not _SMALLEST_RADIUS <= radius <= _LARGEST_RADIUS:
                raise ValueError(
                    f"capsule {number} is {radius:g} m from the centre, outside {_SMALLEST_RADIUS} "
                    f"to {_LARGEST_RADIUS} m; give lengths in metres"
                )
        rigid, one_sphere = self.baffle == "rigid", np.ptp(radii) < _ONE_SPHERE * radii.mean()
        if rigid and not (one_sphere and self.pattern == "omni"):
            raise ValueError(
                "on a rigid sphere all capsules are omni and at one radius; correct them, or write "
                "'baffle: open'"
            )
        highest = resolvable_order(unit_vectors(azimuths, elevations))
        if not highest:
            raise ValueError(
                "the capsules neither surround the centre nor form a horizontal ring; check that "
                "angles are in degrees, and x, y and z measured from the centre"
            )
        if one_sphere:
            places = list(_on_sphere([place[:2] for place in places], float(radii.mean())))
        else:
            highest = min(highest, math.isqrt(_MOST_FILTERS // len(places)) - 1)
        if self.order and self.order > highest:
            raise ValueError(f"these capsules allow order {highest} at most; lower 'order'")
        share = _PRESSURE_SHARES[self.pattern]
        return MicrophoneArray(tuple(places), self.order or highest, rigid, share)


def _document(path: Path) -> Document | None:
    ending = path.suffix.lower()
    if ending in (".csv", ".tsv", ".txt"):
        return read_capsule_table(path)
    if ending in (".yaml", ".yml"):
        return read_document(path)
    if ending == ".json" and re.search('"(capsules|baffle)"', read_text(path), re.IGNORECASE):
        return read_document(path)
    return None


def read_array(path: Path) -> MicrophoneArray | None:
    """None if the file does not list capsules, and so may be a layout."""
    document = _document(path)
    if not document or not {("capsules",), ("baffle",)} & document.lines.keys():
        return None
    take_version(document, VERSION)
    return validate(_Geometry, document).array()
