"""The HTML report of a calibration."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...files.report import (
    ABSENT,
    BLUE,
    GREEN,
    GREY,
    INK,
    LIGHT_BLUE,
    PAGE_INCHES,
    RED,
    Html,
    facts,
    figure,
    filled_columns,
    new_figure,
    note,
    number,
    table,
    tag,
    write_report,
)
from .equaliser import BANDS, curve_db
from .result import Calibration, Output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {
    "microphone": "a microphone, measured and trimmed in passes",
    "recording": "a recording of the test signal",
    "handheld": "a hand-held meter",
    "readings": "meter readings from a table",
}


def verdict(output: Output) -> str:
    if output.faults:
        return f"FAIL: {', '.join(output.faults)}"
    return (
        "not measured" if not output.result else "pass" if output.verified else "pass (predicted)"
    )


def summary(calibration: Calibration) -> str:
    judged = [output for output in calibration.outputs if output.result]
    passed = [output for output in judged if not output.faults]
    proof = "" if all(output.verified for output in passed) else ", by prediction"
    return (
        f"{len(passed)} of {len(judged)} loudspeakers pass at {calibration.target_dba:g} ± "
        f"{calibration.tolerance_db:g} dBA{proof}."
        + " The absolute level is an estimate from the microphone's file." * calibration.estimate
        + " The room is simulated." * calibration.simulated
        + " The calibration is incomplete." * (not calibration.complete)
    )


def advice_of(calibration: Calibration) -> list[tuple[str, str, str]]:
    """Outputs, faults and advice. Outputs that need the same share a row."""
    groups: dict[tuple[str, str], list[str]] = {}
    for output in calibration.outputs:
        if output.advice:
            key = ", ".join(output.faults), output.advice
            groups.setdefault(key, []).append(str(output.channel))
    return [(", ".join(channels), *key) for key, channels in groups.items()]


def rows_of(calibration: Calibration) -> tuple[list[str], list[list[str]]]:
    """The main table, without the columns that this method leaves empty."""
    header = ["Output", "Before dBA", "Trim dB", "After dBA", "Delay ms", "Over noise dB"]
    rows = [
        [
            str(output.channel),
            number(output.untrimmed_dba),
            number(output.trim_db, signed=True),
            number(output.level_dba),
            number(output.delay_ms, 3),
            number(output.signal_to_noise_db, 0),
        ]
        for output in calibration.outputs
    ]
    return filled_columns(header, rows)


def _per_output(axes: Axes, outputs: list[Output], label: str) -> None:
    channels = [output.channel for output in outputs]
    axes.set(xticks=channels[:: 1 + len(channels) // 33], xlabel="Output", ylabel=label)
    axes.grid(axis="y", alpha=0.3)


def _levels(calibration: Calibration, outputs: list[Output]) -> Html:
    plot = new_figure(PAGE_INCHES, 5.2)
    wide, close = plot.subplots(2, sharex=True)
    target, tolerance = calibration.target_dba, calibration.tolerance_db
    channels, after = [o.channel for o in outputs], np.array([o.level_dba for o in outputs])
    colours = [RED if output.faults else GREEN for output in outputs]
    before = np.array([output.untrimmed_dba for output in outputs])
    wide.axhline(target, color=GREY, linewidth=0.8)
    wide.scatter(channels, before, facecolors="none", edgecolors=GREY, label="before")
    wide.scatter(channels, after, c=colours, label="after (red: failed)")
    wide.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    close.axhspan(target - tolerance, target + tolerance, color=GREEN, alpha=0.12)
    close.scatter(channels, after, c=colours)
    close.set_ylim(target - 2 * tolerance, target + 2 * tolerance)
    for axes in (wide, close):
        _per_output(axes, list(calibration.outputs), "dBA")
    wide.set_xlabel("")
    return figure(plot, "Level of alignment noise. Below, enlarged, with the tolerance shaded.")


def _arrivals(calibration: Calibration, outputs: list[Output]) -> Html:
    plot = new_figure(PAGE_INCHES, 2.8)
    axes, channels = plot.subplots(), [output.channel for output in outputs]
    arrivals = np.array([output.arrival_ms for output in outputs])
    axes.bar(channels, arrivals, color=GREY, label="arrival after the earliest")
    delays = [output.delay_ms for output in outputs]
    axes.bar(channels, delays, bottom=arrivals, color=LIGHT_BLUE, label="added delay")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    _per_output(axes, list(calibration.outputs), "ms")
    return figure(plot, "Time of the direct sound. Aligned loudspeakers reach the same height.")


def _responses(outputs: list[Output]) -> Html:
    columns = min(len(outputs), 6)
    rows = -(-len(outputs) // columns)
    plot = new_figure(PAGE_INCHES, 0.5 + (1.5 if columns > 3 else 2.5) * rows)
    grid = plot.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    decades = np.log10(BANDS)
    for axes, output in zip(grid, outputs, strict=False):
        axes.plot(decades, output.response_db, color=GREY if output.eq else BLUE)
        if output.eq:
            axes.plot(decades, output.response_db + curve_db(output.eq), color=BLUE)
        axes.set_title(str(output.channel), fontsize=10, color=RED if output.faults else INK)
        axes.grid(alpha=0.3)
    grid[0].set(ylim=(-18, 12), yticks=[-12, -6, 0, 6])
    grid[0].set_xticks([2, 3, 4], ["100", "1k", "10k"])
    for axes in grid[len(outputs) :]:
        axes.set_visible(False)
    equalised = " Grey is without the equaliser." * any(output.eq for output in outputs)
    return figure(plot, f"Response with the room, in third octaves: dB against Hz.{equalised}")


def _details(outputs: list[Output]) -> Html:
    rows = [
        [
            output.channel,
            number(output.level_dbc, 1),
            number(output.level_dbz, 1),
            output.polarity,
            "{:.0f}°, {:.0f}°".format(*output.direction_deg) if output.direction_deg else ABSENT,
            ", ".join(f"{p.frequency_hz:g} Hz {p.gain_db:+.1f}" for p in output.eq) or ABSENT,
        ]
        for output in outputs
    ]
    header = ["Output", "After dBC", "After dBZ", "Polarity", "Azimuth, elevation", "Equaliser dB"]
    return table(*filled_columns(header, rows))


def _facts(calibration: Calibration) -> Html:
    named = {
        "Date": calibration.date.replace("T", " "),
        "Method": _METHODS.get(calibration.method or ""),
        "Layout": f"{calibration.layout} ({calibration.fingerprint})",
        "Absolute level from": calibration.level_reference,
        "Full-scale sine, dB SPL": number(calibration.full_scale_spl),
        "Clock drift, ppm": number(calibration.drift_ppm, 1, signed=True),
        "Background, dB": ", ".join(f"{k} {v:.1f}" for k, v in calibration.background_db.items()),
    }
    return facts(named.items())


def save_report(calibration: Calibration, path: Path) -> None:
    outputs, failures = calibration.outputs, calibration.failures
    sound = calibration.complete and not failures
    parts = [tag("p", summary(calibration), style="good" if sound else "bad")]
    parts += map(note, calibration.notes)
    if advice := advice_of(calibration):
        parts += [tag("h2", "What to do"), table(["Output", "Fault", "Advice"], advice)]
    header, rows = rows_of(calibration)
    styles = {"pass": "good", "fail": "bad", None: "note"}
    marks = [tag("span", verdict(output), style=styles[output.result]) for output in outputs]
    marked = [[*row, mark] for row, mark in zip(rows, marks, strict=True)]
    parts += [tag("h2", "Loudspeakers"), table([*header, "Result"], marked)]
    if levelled := [output for output in outputs if output.level_dba is not None]:
        parts += [tag("h2", "Levels"), _levels(calibration, levelled)]
    if timed := [output for output in outputs if output.arrival_ms is not None]:
        parts += [tag("h2", "Delays"), _arrivals(calibration, timed)]
    if analysed := [output for output in outputs if output.response_db]:
        parts += [tag("h2", "Frequency responses"), _responses(analysed), _details(analysed)]
    parts += [tag("h2", "Measurement"), _facts(calibration)]
    write_report(path, f"Calibration of {calibration.layout}", parts)
