"""How well a layout surrounds the listener, and how well a decoder plays on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..dsp.decoders import Decoder, covered_directions, is_ring, merit, played_order, resolved_order
from ..dsp.geometry import angles, even_directions, unit_vectors
from ..dsp.native.arrays import Array
from .layout import Layout, directions_of

_GAP_DEG = 46  # from the nearest loudspeaker; a quadraphonic ring just passes
_GAPS_NAMED = 3
_UNEVEN_DB = 3.0


class Assessment(NamedTuple):
    """The figures hold for the part of the sphere that the layout covers."""

    order: int
    resolved_order: int
    energy_spread_db: float
    mean_re: float
    mean_error_deg: float
    largest_error_deg: float
    warnings: list[str]


def _gaps(speakers: Array, directions: Array) -> list[str]:
    """The middles of the empty regions among these directions, the widest first."""
    widths = np.degrees(np.arccos(np.clip((directions @ speakers.T).max(axis=1), -1, 1)))
    gaps = []
    while (width := widths.max()) > _GAP_DEG:
        middle = directions[widths.argmax()]
        azimuth, elevation = (round(float(angle)) for angle in angles(middle))
        gaps.append(f"{width:.0f} degrees of azimuth {azimuth}, elevation {elevation}")
        widths[directions @ middle >= np.cos(np.radians(width))] = 0
    return gaps


def _coverage_warnings(layout: Layout) -> list[str]:
    speakers, warnings = directions_of(layout), []
    elevations = [speaker.elevation for speaker in layout.speakers]
    if is_ring(speakers):
        warnings.append("no coverage above or below the horizon: height is not reproduced.")
        directions = unit_vectors(np.arange(-179, 181), 0)
    else:
        directions = np.vstack([[0, 0, 1], [0, 0, -1], even_directions(20_000)])
        for sign, side in ((-1, "below"), (1, "above")):
            if (rim := max(sign * elevation for elevation in elevations)) < 25:
                warnings.append(
                    f"no coverage {side} elevation {round(sign * rim)}: sources there are played "
                    "from the rim of that gap."
                )
                directions = directions[sign * directions[:, 2] <= np.sin(np.radians(max(rim, 0)))]
    if gaps := _gaps(speakers, directions):
        more = f"; and {len(gaps) - _GAPS_NAMED} more" * (len(gaps) > _GAPS_NAMED)
        warnings.append(
            f"gap in coverage: no loudspeaker within {'; nor '.join(gaps[:_GAPS_NAMED])}{more}. "
            "Sources there are blurred."
        )
    return warnings


def level_warning(layout: Layout, decoder: Decoder) -> str | None:
    """Where a source's level depends too much on its direction, in either band."""
    speakers = directions_of(layout)
    covered = covered_directions(speakers)
    low, high = (np.ptp(merit(band, speakers, covered).energy_db) for band in decoder[:2])
    if max(low, high) <= _UNEVEN_DB:
        return None
    bands = f"{high:.1f} dB" + f" ({low:.1f} dB in the bass)" * (round(low) != round(high))
    return f"the level varies by {bands} with direction on this decoder."


def assess(layout: Layout, decoder: Decoder, order: int) -> Assessment:
    """The figures are those of the upper band."""
    speakers, matrix = directions_of(layout), decoder.high
    energy, length, error = merit(matrix, speakers, covered_directions(speakers))
    resolved, warnings = resolved_order(speakers), _coverage_warnings(layout)
    if layout.estimated:
        warnings.insert(0, "the file holds only a decoder: the directions are estimated from it.")
    if order > resolved:
        played = played_order(matrix)
        effect = (
            f"This decoder plays order {played}."
            if played < order
            else "Sources narrow and widen as they move."
        )
        warnings.append(
            f"order {order} is too high for this layout, which resolves order {resolved}. {effect}"
        )
    if uneven := level_warning(layout, decoder):
        warnings.append(uneven)
    figures = (np.ptp(energy), length.mean(), error.mean(), error.max())
    spread, mean_re, mean_error, largest_error = (round(float(x), 3) for x in figures)
    return Assessment(order, resolved, spread, mean_re, mean_error, largest_error, warnings)
