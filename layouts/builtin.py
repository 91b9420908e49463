"""Layouts that have a name."""

from __future__ import annotations

from collections.abc import Callable

from .layout import Layout, Speaker

# JAULAB is these six loudspeakers, four times over, a quarter turn apart.
_JAULAB_QUARTER = [(-34.4, -25), (-25.5, 15.5), (-19.3, 60), (6.2, -60), (12.5, -15.5), (21.3, 25)]


def _numbered(name: str, places: list[tuple[float, float]], distance: float = 1.0) -> Layout:
    speakers = [
        Speaker(channel=channel, azimuth=azimuth, elevation=elevation, distance=distance)
        for channel, (azimuth, elevation) in enumerate(places, 1)
    ]
    return Layout(name=name, speakers=tuple(speakers))


def _jaulab() -> Layout:
    places = [
        (round((azimuth + turn + 180) % 360 - 180, 1), elevation)
        for turn in (0, 90, 180, 270)
        for azimuth, elevation in _JAULAB_QUARTER
    ]
    return _numbered("jaulab", places, distance=1.45)


BUILT_IN: dict[str, Callable[[], Layout]] = {
    "jaulab": _jaulab,
    "stereo": lambda: _numbered("stereo", [(30, 0), (-30, 0)]),
}
