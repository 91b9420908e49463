"""A picture of a layout, and maps of what a decoder does on it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..dsp.decoders import covered_directions, merit
from ..dsp.errors import EsferaError
from ..dsp.geometry import angles, unit_vectors
from ..dsp.native.arrays import Array
from ..files.atomic import replacing
from ..files.report import new_figure
from .layout import Layout, directions_of, imaginary_directions, radius_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = (".png", ".svg", ".pdf")
_INK = "#1b2028"


def _mark(axes: Any, x: Array, y: Array, channels: list[int], **style: Any) -> None:
    """A disc with its channel number for each output."""
    size = 190 if len(channels) <= 40 else 110
    look = {"c": "white", "edgecolors": _INK, "linewidths": 0.7, **style}
    axes.scatter(x, y, s=size, zorder=3, clip_on=False, **look)
    for *place, channel in zip(x, y, channels, strict=True):
        font = {"fontsize": 7.5 if size > 150 else 5.5, "color": _INK}
        axes.text(*place, str(channel), ha="center", va="center_baseline", zorder=4, **font)


def _plan(figure: Figure, axes: Any, layout: Layout) -> None:
    """From above, with the front at the top."""
    speakers, radius = layout.speakers, radius_of(layout)
    x, y, _ = directions_of(layout).T * [speaker.distance for speaker in speakers]
    heights = [speaker.elevation for speaker in speakers]
    colours = {"c": heights, "cmap": _pale("coolwarm"), "vmin": -90, "vmax": 90}
    _mark(axes, -y, x, [speaker.channel for speaker in speakers], **colours)
    figure.colorbar(
        axes.collections[0], label="elevation (°)", ticks=range(-90, 91, 45), shrink=0.85
    )
    reach = [subwoofer.distance or 1.2 * radius for subwoofer in layout.subwoofers]
    if subwoofers := layout.subwoofers:
        x, y, _ = unit_vectors([subwoofer.azimuth for subwoofer in subwoofers], 0).T * reach
        _mark(axes, -y, x, [subwoofer.channel for subwoofer in subwoofers], marker="s")
    turn = np.linspace(0, 2 * np.pi, 100)
    axes.plot(radius * np.cos(turn), radius * np.sin(turn), color="#c5cad3", linewidth=0.8)
    axes.plot(0, 0, marker="^", color="#8a93a3")
    limits = np.array([-1.15, 1.15]) * max([radius, *reach])
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="right (m)", ylabel="front (m)")
    axes.set_title("From above", pad=10)


def _pale(name: str) -> Any:
    """Light enough for dark numbers to be read on it."""
    from matplotlib import colormaps, colors

    return colors.ListedColormap(0.3 + 0.7 * colormaps[name](np.linspace(0, 1, 128)))


def _overlay(axes: Any, layout: Layout) -> None:
    imaginary = angles(imaginary_directions(layout))
    axes.scatter(*imaginary, marker="X", c="white", edgecolors=_INK, s=90, zorder=3, clip_on=False)
    azimuths, elevations = np.transpose([(s.azimuth, s.elevation) for s in layout.speakers])
    _mark(axes, azimuths, elevations, [speaker.channel for speaker in layout.speakers])
    axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), aspect="equal")
    axes.set(xlim=(180, -180), ylim=(-90, 90))
    axes.set(xlabel="left  ←  azimuth (°)  →  right", ylabel="elevation (°)")


def _figure(layout: Layout, matrix: Array, decoder_name: str) -> Figure:
    figure = new_figure(13, 7.8)
    plan, *maps = figure.subplots(2, 2).flat
    _plan(figure, plan, layout)
    azimuths, elevations = np.meshgrid(np.linspace(-180, 180, 181), np.linspace(-90, 90, 91))
    directions = unit_vectors(azimuths, elevations).reshape(-1, 3)
    speakers = directions_of(layout)
    energy, length, error = merit(matrix, speakers, directions)
    length = np.minimum(length, 0.9999)  # the top of the scale itself would be left blank
    # The energy's scale follows what happens where there are loudspeakers.
    swing = np.abs(merit(matrix, speakers, covered_directions(speakers)).energy_db).max()
    top = next((top for top in (0.5, 1, 2, 4) if swing < top), 8)
    panels = [
        ("Energy", "dB", energy, "RdBu_r", (-top, top, 5), "both"),
        ("Length of rE", "1 is one loudspeaker alone", length, "viridis", (0.4, 1, 7), "min"),
        ("Direction error of rE", "degrees", error, "YlOrRd", (0, 30, 7), "max"),
    ]
    for axes, (title, unit, values, colours, scale, beyond) in zip(maps, panels, strict=True):
        grid, levels = values.reshape(azimuths.shape), np.linspace(scale[0], scale[1], 22)
        filled = axes.contourf(azimuths, elevations, grid, levels, cmap=colours, extend=beyond)
        figure.colorbar(filled, label=unit, ticks=np.linspace(*scale), shrink=0.85)
        _overlay(axes, layout)
        axes.set_title(title, pad=10)
    figure.suptitle(f"{layout.name[:60]}: {decoder_name}", fontsize=14, fontweight="bold")
    key = "Discs are loudspeakers, squares subwoofers, and crosses imaginary loudspeakers."
    figure.supxlabel(key, fontsize=10, color="#555e6d")
    return figure


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise EsferaError(f"{path}: end a plot's name in one of {', '.join(_ENDINGS)}.")


def save_plot(layout: Layout, matrix: Array, decoder_name: str, path: Path) -> None:
    check_plot_path(path)
    with replacing(path) as partial:
        figure = _figure(layout, matrix, decoder_name)
        figure.savefig(partial, format=path.suffix.lower()[1:], dpi=120)
