"""The report's figures. Boxes use the standard's quartiles, not matplotlib's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ...files.report import DARK_GREY, GREY, INK, LIGHT_GREY, PAGE_INCHES, RED, new_figure
from .choices import Tally
from .descriptive import outlying, quartiles, scores_of, summarize
from .findings import Findings
from .screening import MOST_FAILURES
from .study import Rating, Scale, Study, grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Told apart with any colour vision (Okabe and Ito).
_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00", "#999999")
MOST_SERIES, MOST_PANELS = len(_COLOURS), 30


def _short(name: str, most: int = 30) -> str:
    name = " ".join(name.split()) or "(none)"
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), map(_short, names))
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="x", color=LIGHT_GREY)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _score_axis(axes: Axes, scale: Scale, values: np.ndarray) -> None:
    margin = scale.span / 30
    axes.set_xlim(min(scale.low, values.min()) - margin, max(scale.high, values.max()) + margin)
    if scale.bipolar:
        axes.axvline(0, color=GREY, linewidth=0.8)


def _draw_boxes(
    axes: Axes, rows: Mapping[float, Sequence[Rating]], height: float, colour: str
) -> None:
    """A few collections rather than a dozen lines for each box, which draws far sooner."""
    boxes: list[tuple[float, ...]] = []
    strays: list[tuple[float, float]] = []
    for place, ratings in rows.items():
        values, summary = scores_of(ratings), summarize(ratings)
        inside = ~outlying(values)
        whiskers = values[inside].min(), values[inside].max()
        boxes.append((place, *quartiles(values), *whiskers, summary.mean, *summary.ci95))
        strays += [(value, place) for value in np.unique(values[~inside])]
    if not boxes:
        return
    y, q1, median, q3, least, most, mean, low, high = np.array(boxes).T
    axes.hlines(y, least, most, DARK_GREY, linewidth=1, zorder=1)
    axes.barh(y, q3 - q1, height, q1, color=colour, edgecolor=DARK_GREY, linewidth=0.8, zorder=2)
    axes.vlines(median, y - height / 2, y + height / 2, INK, linewidth=2.2, zorder=3)
    axes.hlines(y, low, high, RED, linewidth=2.5, zorder=4)
    axes.plot(mean, y, "D", color="white", markeredgecolor=RED, markersize=4.5, zorder=5)
    if strays:
        axes.plot(*np.array(strays).T, "o", color=DARK_GREY, markersize=3, fillstyle="none")


def box_plot(
    ratings: Sequence[Rating],
    by: str,
    names: list[str],
    series: tuple[str, list[str]] | None,
    scale: Scale,
    label: str,
) -> Figure:
    """A row for each name, with a box for each level of the series' factor if there is one."""
    from matplotlib.patches import Patch

    factor, levels = series or ("attribute", [ratings[0].attribute])
    row_inches = max(0.2 * len(levels) + 0.12, 0.42 if len(names) < 20 else 0.24)
    figure = new_figure(PAGE_INCHES, min(len(names) * row_inches + (1.1 if series else 0.8), 40))
    axes = figure.subplots()
    cells = grouped(ratings, lambda r: (getattr(r, by), getattr(r, factor)))
    step = 0.8 / len(levels)
    for index, level in enumerate(levels):
        offset = (index + 0.5) * step - 0.4
        rows = {y + offset: cells[n, level] for y, n in enumerate(names) if (n, level) in cells}
        _draw_boxes(axes, rows, 0.8 * step, _COLOURS[index])
    if series:
        keys = [Patch(color=colour) for colour in _COLOURS[: len(levels)]]
        figure.legend(keys, map(_short, levels), loc="outside upper center", ncols=4, frameon=False)
        for y in range(1, len(names)):
            axes.axhline(y - 0.5, color=LIGHT_GREY, linewidth=0.8)
    _name_rows(axes, names)
    _score_axis(axes, scale, scores_of(ratings))
    axes.set_xlabel(label)
    return figure


def _panels(count: int, columns: int, inches: float) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = new_figure(PAGE_INCHES, rows * inches + 0.4)
    figure.set_layout_engine("constrained", h_pad=0.09)  # a title stays with its own panel
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def item_panels(found: Findings, scale: Scale, label: str) -> Figure:
    """The conditions side by side for each item, which shows their interaction."""
    items, names = list(found.cells["item"])[:MOST_PANELS], list(found.conditions)
    cells = grouped(found.ratings, lambda r: (r.item, r.condition))
    figure, panels = _panels(len(items), 3, 0.22 * len(names) + 0.7)
    for index, (axes, item) in enumerate(zip(panels, items, strict=True)):
        rows = {float(y): cells[item, n] for y, n in enumerate(names) if (item, n) in cells}
        _draw_boxes(axes, rows, 0.65, _COLOURS[0])
        _name_rows(axes, names)
        _score_axis(axes, scale, scores_of(found.ratings))
        axes.set_title(_short(item), fontsize=10)
        axes.tick_params(labelsize=8, labelleft=index % 3 == 0)
    figure.supxlabel(label, fontsize=10)
    return figure


def histograms(found: Findings, scale: Scale, label: str) -> Figure:
    given = grouped(found.ratings, lambda rating: rating.condition)
    names = [name for name in found.conditions if name in given][:MOST_PANELS]
    every = scores_of(found.ratings)
    edges = np.linspace(min(scale.low, every.min()), max(scale.high, every.max()), 21)
    if scale.span <= 12 and (every == every.round()).all():
        edges = np.arange(round(edges[0]) - 0.5, edges[-1] + 1)
    figure, panels = _panels(len(names), 4, 1.6)
    for axes, name in zip(panels, names, strict=True):
        summary = found.conditions[name]
        counts = np.histogram(scores_of(given[name]), edges)[0]
        axes.stairs(counts, edges, fill=True, color=_COLOURS[0])
        if summary.sd > scale.span / 1000:
            x = np.linspace(edges[0], edges[-1], 200)
            density = np.exp(-0.5 * ((x - summary.mean) / summary.sd) ** 2) / math.sqrt(math.tau)
            axes.plot(x, density / summary.sd * summary.n * np.diff(edges)[0], INK, linewidth=1)
        axes.set_title(_short(name, 24), fontsize=10)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(label, fontsize=10)
    figure.supylabel("Ratings", fontsize=10)
    return figure


def residual_plot(residuals: np.ndarray) -> Figure:
    figure = new_figure(5, 3.4)
    axes = figure.subplots()
    ordered = np.sort(residuals, axis=None)
    normal = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    axes.plot(normal, ordered, ".", color=_COLOURS[5], markersize=3)
    axes.plot(normal[[0, -1]], normal[[0, -1]] * ordered.std(), INK, linewidth=1)
    axes.set(xlabel="Normal quantile", ylabel="Residual")
    return figure


def listener_plot(study: Study, found: Findings) -> Figure:
    verdicts = found.screening.verdicts
    measures = {
        "Correlation with the other listeners": [found.agreement[v.listener] for v in verdicts]
    }
    if found.screening.applied and study.mid_anchor:
        shares = [100 * v.anchor_high / max(v.anchor_rated, 1) for v in verdicts]
        measures = {"Mid anchor too high, % of trials": shares, **measures}
    if found.screening.applied and study.reference:
        shares = [100 * v.reference_low / max(v.reference_rated, 1) for v in verdicts]
        measures = {"Hidden reference too low, % of trials": shares, **measures}
    figure, panels = _panels(len(measures), 3, 0.16 * len(verdicts) + 0.7)
    for index, (axes, (label, values)) in enumerate(zip(panels, measures.items(), strict=True)):
        for out, marker, colour in ((False, "o", _COLOURS[5]), (True, "X", RED)):
            rows = [y for y, verdict in enumerate(verdicts) if bool(verdict.reasons) == out]
            axes.plot([values[y] for y in rows], rows, marker, color=colour)
        _name_rows(axes, [_short(verdict.listener, 18) for verdict in verdicts])
        axes.grid(axis="y", color=LIGHT_GREY)
        axes.tick_params(labelsize=8, labelleft=index == 0)
        axes.set_xlabel(label, fontsize=9)
        if "%" in label:
            axes.axvline(MOST_FAILURES, color=RED, linestyle="--", linewidth=1)
            axes.set_xlim(-3, 1.05 * max(30, *values))
        else:
            axes.set_xlim(np.nanmin([0, *values]) - 0.04, 1.04)
    return figure


def choice_plot(tallies: Sequence[Tally]) -> Figure:
    figure = new_figure(PAGE_INCHES, min(0.4 * len(tallies) + 0.9, 40))
    axes = figure.subplots()
    low, high = 100 * np.array([tally.ci95 for tally in tallies]).T
    axes.axvline(50, color=GREY, linestyle="--", linewidth=1)
    axes.hlines(range(len(tallies)), low, high, _COLOURS[5], linewidth=2.5)
    axes.plot([100 * tally.share for tally in tallies], range(len(tallies)), "o", color=INK)
    _name_rows(axes, [tally.condition for tally in tallies])
    kinds = {"chose the first named" if tally.preferred else "were correct" for tally in tallies}
    axes.set(xlim=(-2, 102), xlabel=f"Answers that {', or '.join(sorted(kinds))}, %")
    return figure
