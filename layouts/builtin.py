"""Layouts that have a name."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ..dsp.geometry import angles, wrap_degrees
from .layout import MOST_OUTPUTS, Layout, Speaker, Subwoofer

# JAULAB is these six loudspeakers, four times over, a quarter turn apart.
_JAULAB_QUARTER = [(-34.4, -25), (-25.5, 15.5), (-19.3, 60), (6.2, -60), (12.5, -15.5), (21.3, 25)]

_LAYERS = {"B": -30, "M": 0, "U": 30, "UH": 45, "T": 90}
_FIVE, _SEVEN = "M±030 M+000 LFE1 M±110", "M±030 M+000 LFE1 M±090 M±135"
# Each system of ITU-R BS.2051: its channels in order, and its other names.
_SYSTEMS = {
    "a": ("M±030", "0+2+0", "stereo", "2.0"),
    "b": (_FIVE, "0+5+0", "5.1"),
    "c": (f"{_FIVE} U±030", "2+5+0", "5.1.2"),
    "d": (f"{_FIVE} U±030 U±110", "4+5+0", "5.1.4"),
    "e": (f"{_FIVE} U±030 U±110 B+000", "4+5+1"),
    "f": ("M+000 M±030 U±045 M±090 M±135 UH+180 LFE1 LFE2", "3+7+0"),
    "g": (f"{_SEVEN} U±045 U±135 M±SC", "4+9+0"),
    "h": (
        "M±060 M+000 LFE1 M±135 M±030 M+180 LFE2 M±090 U±045 U+000 T+000 U±135 U±090 U+180 "
        "B+000 B±045",
        "9+10+3",
        "22.2",
    ),
    "i": (_SEVEN, "0+7+0", "7.1"),
    "j": (f"{_SEVEN} U±045 U±135", "4+7+0", "7.1.4"),
}
_BEDS = {
    "mono": "M+000",
    "1.0": "M+000",
    "2.1": "M±030 LFE1",
    "3.0": "M±030 M+000",
    "quad": "M±045 M±135",
    "5.0": "M±030 M+000 M±110",
    "7.0": "M±030 M+000 M±090 M±135",
    # WAV files put the rear pair before the side pair.
    "7.1-wav": "M±030 M+000 LFE1 M±135 M±090",
    "7.1.4-wav": "M±030 M+000 LFE1 M±135 M±090 U±045 U±135",
}

_GOLDEN = (1 + 5**0.5) / 2
# Each point stands for all its cyclic permutations and changes of sign.
_SOLIDS: dict[str, list[tuple[float, float, float]]] = {
    "octahedron": [(1, 0, 0)],
    "cube": [(1, 1, 1)],
    "icosahedron": [(0, 1, _GOLDEN)],
    "dodecahedron": [(1, 1, 1), (0, 1 / _GOLDEN, _GOLDEN)],
    "lebedev26": [(1, 0, 0), (1, 1, 0), (1, 1, 1)],
    "lebedev50": [(1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 1, 3)],
}
_DOMES = {"dome13": {0: 8, 45: 4, 90: 1}, "dome25": {0: 12, 30: 8, 60: 4, 90: 1}}
# In the order of an A-format microphone's capsules.
TETRAHEDRON = [(45, 35.2644), (-45, -35.2644), (135, -35.2644), (-135, 35.2644)]


def nominal_place(label: str) -> tuple[float, float] | None:
    """The azimuth and elevation that a BS.2051 label such as U-030 stands for."""
    if lfe := re.fullmatch(r"LFE([12LR]?)", label.upper()):
        return (-45.0 if lfe[1] in ("2", "R") else 45.0), -30.0
    if found := re.fullmatch(r"(UH|[BMUT])([+-])([0-9]{3}|SC)", label.upper()):
        return float(found[2] + found[3].replace("SC", "15")), _LAYERS[found[1]]
    return None


def _labelled(name: str, channels: str) -> Layout:
    labels = re.sub(r"(\w+)±(\w+)", r"\1+\2 \1-\2", channels).split()
    speakers, subwoofers = list[Speaker](), list[Subwoofer]()
    for channel, label in enumerate(labels, 1):
        azimuth, elevation = nominal_place(label) or (0, 0)
        entry = {"channel": channel, "azimuth": azimuth, "elevation": elevation, "label": label}
        if label.startswith("LFE"):
            subwoofers.append(Subwoofer.model_validate(entry))
        else:
            speakers.append(Speaker.model_validate(entry))
    return Layout(name=name, speakers=tuple(speakers), subwoofers=tuple(subwoofers))


def _numbered(name: str, places: Iterable[tuple[float, float]], distance: float = 1.0) -> Layout:
    speakers = [
        Speaker(
            channel=channel,
            azimuth=round(wrap_degrees(azimuth), 4),
            elevation=elevation,
            distance=distance,
        )
        for channel, (azimuth, elevation) in enumerate(places, 1)
    ]
    return Layout(name=name, speakers=tuple(speakers))


def _jaulab() -> Layout:
    turns = itertools.product((0, 90, 180, 270), _JAULAB_QUARTER)
    return _numbered("jaulab", [(azimuth + turn, up) for turn, (azimuth, up) in turns], 1.45)


def _rings(name: str, counts: dict[int, int]) -> Layout:
    """Each ring starts in front and runs anticlockwise."""
    return _numbered(name, [(360 * k / n, up) for up, n in counts.items() for k in range(n)])


def _solid(name: str) -> Layout:
    """Numbered from the top down, and anticlockwise from the front."""
    points = [
        np.roll(point, shift) * signs + 0.0
        for point in _SOLIDS[name]
        for shift in range(3)
        for signs in itertools.product((1, -1), repeat=3)
    ]
    azimuths, elevations = np.round(angles(points), 4)
    places = set(zip((azimuths % 360).tolist(), elevations.tolist(), strict=True))
    return _numbered(name, sorted(places, key=lambda place: (-place[1], place[0])))


ALIASES = {f"bs2051-{letter}": system[1:] for letter, system in _SYSTEMS.items()}

BUILT_IN: dict[str, Callable[[], Layout]] = {
    "jaulab": _jaulab,
    **{
        name: partial(_labelled, name, channels)
        for letter, (channels, *names) in _SYSTEMS.items()
        for name in (f"bs2051-{letter}", *names)
    },
    **{name: partial(_labelled, name, channels) for name, channels in _BEDS.items()},
    **{f"ring{n}": partial(_rings, f"ring{n}", {0: n}) for n in (4, 6, 8, 12, 16)},
    **{name: partial(_rings, name, counts) for name, counts in _DOMES.items()},
    "tetrahedron": partial(_numbered, "tetrahedron", TETRAHEDRON),
    **{name: partial(_solid, name) for name in _SOLIDS},
}


def built_in(name: str) -> Layout | None:
    """The layout of this name, if there is one. Rings come in every size."""
    name = name.strip().lower().replace("_", "-")
    if name in BUILT_IN:
        return BUILT_IN[name]()
    if (ring := re.fullmatch(r"ring-?([0-9]{1,3})", name)) and 3 <= int(ring[1]) <= MOST_OUTPUTS:
        return _rings(f"ring{int(ring[1])}", {0: int(ring[1])})
    return None
