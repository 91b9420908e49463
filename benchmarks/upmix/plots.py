"""The report's figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...dsp.geometry import unit_vectors
from ...files.report import BLUE, DARK_GREY, GREY, PAGE_INCHES, RED, new_figure
from .columns import Column
from .results import Mean, Results
from .scenes import Scene
from .sphere import RATE, speaker_directions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANGE_DB = 30
_ACROSS = 4
_CLEAR = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
_MARK = "cyan"  # which the colours of the maps do not hold


def bars(means: Sequence[Mean], shown: Sequence[Column]) -> Figure:
    means = [mean for mean in means if mean.scored]
    figure = new_figure(PAGE_INCHES, 0.8 + 0.27 * len(means))
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    colours = [BLUE if mean.stimulus.is_upmixer else GREY for mean in means]
    for axes, column in zip(panels, shown, strict=True):
        values = [mean.scores[column.key] for mean in means]
        drawn = axes.barh(range(len(means)), [value or 0 for value in values], color=colours)
        axes.bar_label(drawn, list(map(column.text, values)), padding=3, fontsize=9, bbox=_CLEAR)
        for mean, value in zip(means, values, strict=True):
            if mean.stimulus.name == "toa" and value:
                axes.axvline(value, color=DARK_GREY, linestyle=":", linewidth=1, zorder=0)
        axes.set_title(column.heading, fontsize=10, loc="left")
        axes.set(xticks=[], xlim=(0, 1.25 * max(value or 0 for value in values) or 1))
        axes.tick_params(left=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].set_yticks(range(len(means)), [mean.label[:50] for mean in means])
    panels[0].invert_yaxis()
    return figure


def _mark_sources(axes: Any, scene: Scene) -> None:
    for (azimuth, elevation), speed in zip(scene.places, scene.speeds, strict=False):
        path = azimuth + speed * np.linspace(0, scene.sound.shape[1] / RATE, 40)
        axes.plot((path + 180) % 360 - 180, np.full(40, elevation), ".", color=_MARK, markersize=2)
    if scene.places:
        axes.scatter(*np.transpose(scene.places), s=30, c=_MARK, edgecolors="black", zorder=3)


def energy_maps(results: Results, scene: Scene) -> Figure:
    """Each direction takes the level of its nearest loudspeaker."""
    grid = unit_vectors(np.arange(179.25, -180, -1.5), np.arange(89.25, -90, -1.5)[:, None])
    nearest = (grid @ speaker_directions().T).argmax(axis=2)
    count = len(results.stimuli)
    across, down = min(count, _ACROSS), -(-count // _ACROSS)
    figure = new_figure(1.4 + 2.15 * across, 0.25 + 1.38 * down)
    # Laid out by hand: solving for the layout would take longer than the scoring did.
    figure.set_layout_engine("none")
    width, height = figure.get_size_inches()
    for index, stimulus in enumerate(results.stimuli):
        row, column = divmod(index, across)
        left, bottom = 0.55 + 2.15 * column, height - 1.38 * (row + 1)
        axes = figure.add_axes((left / width, bottom / height, 2.04 / width, 1.02 / height))
        lines = stimulus.name[:70].split(" ", 1) if len(stimulus.name) > 28 else [stimulus.name]
        axes.set_title("\n".join(lines), fontsize=10 if len(lines) == 1 else 7, pad=3)
        axes.set(xlim=(180, -180), ylim=(-90, 90), xticks=[], yticks=[])
        if index + across >= count:
            axes.set_xticks([90, 0, -90], ["left", "front", "right"], fontsize=8)
        if not column:
            axes.set_yticks([60, 0, -60], ["+60°", "0°", "-60°"], fontsize=8)
        if not (shares := results.outcomes[scene.name, stimulus.name].shares):
            axes.text(0, 0, "failed", ha="center", va="center", color=RED)
            continue
        levels = 10 * np.log10(np.maximum(shares, 1e-9))
        axes.imshow(levels[nearest], "magma", vmin=-RANGE_DB, vmax=0, extent=(180, -180, -90, 90))
        _mark_sources(axes, scene)
    if images := [image for axes in figure.axes for image in axes.images]:
        place = (1 - 0.8 / width, 1 - 1.38 / height, 0.12 / width, 1.02 / height)
        scale = figure.colorbar(images[0], figure.add_axes(place), format="%d dB")
        scale.set_ticks(range(-RANGE_DB, 1, 10))
        scale.ax.tick_params(labelsize=8)
    return figure
