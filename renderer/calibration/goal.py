"""What a calibration aims at, and the rules that every method shares."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import datetime
from statistics import median
from typing import Any, Literal, NamedTuple

from ...layouts.layout import Layout
from ..outputs.loudspeakers import distance_corrections
from .result import LOWEST_TRIM_DB, Calibration, Fault, Method, Output, fingerprint

STEP_DB = 10.0
"""The level never rises by more than this from one measurement to the next."""
_COMFORTABLE_TRIM_DB = 6.0

Findings = dict[Fault, str]
"""Faults, each with its advice."""


class Goal(NamedTuple):
    target_dba: float = 78.0
    tolerance_db: float = 0.25
    most_trim_db: float = 10.0
    start_db: float = -30.0  # re alignment level
    most_boost_db: float | None = None  # None: no equaliser

    def trim_for(self, untrimmed_dba: float, findings: Findings) -> float:
        """A loudspeaker that needs too much is left alone, and noted in `findings`."""
        needed = self.target_dba - untrimmed_dba
        if needed < LOWEST_TRIM_DB:
            findings["off-target"] = f"It needs {needed:+.0f} dB. Turn down its amplifier."
        if needed <= self.most_trim_db:
            return round(max(needed, LOWEST_TRIM_DB), 2)
        if "clipping" not in findings:  # which reads too low, and must not be turned up
            findings["weak"] = (
                f"It needs {needed:+.1f} dB, which would eat the headroom. "
                f"Turn up its amplifier by about {needed:.0f} dB instead, and calibrate again."
            )
        return 0.0

    def misses(self, level_dba: float) -> bool:
        return abs(level_dba - self.target_dba) > self.tolerance_db + 1e-9


def channels_of(layout: Layout) -> list[int]:
    return sorted(speaker.channel for speaker in layout.speakers)


def layout_delays_ms(layout: Layout) -> dict[int, float]:
    """For where no delay was measured."""
    return {c.channel: round(c.delay_seconds * 1000, 4) for c in distance_corrections(layout)}


def judged(channel: int, findings: Findings, **values: Any) -> Output:
    """An output with its verdict, and its levels to a hundredth of a decibel."""
    values = {
        k: round(float(v), 2) if "_db" in k and isinstance(v, float) else v
        for k, v in values.items()
    }
    advice = " ".join(findings.values())
    if not findings and values["trim_db"] > _COMFORTABLE_TRIM_DB:
        advice = f"Turning up its amplifier would win back {values['trim_db']:.0f} dB of headroom."
    result: Literal["pass", "fail"] = "fail" if findings else "pass"
    return Output(channel=channel, result=result, faults=tuple(findings), advice=advice, **values)


def conclude(
    layout: Layout,
    goal: Goal,
    method: Method,
    outputs: Mapping[int, Output],
    notes: Iterable[str] = (),
    complete: bool = True,
    **details: Any,
) -> Calibration:
    """Outputs without a level follow the others down, so that none is left far too loud."""
    notes, delays = list(notes), layout_delays_ms(layout)
    usual = median([o.trim_db for o in outputs.values() if o.level_dba is not None] or [0.0])
    unmeasured: Findings = {"unmeasured": "It was not measured. Calibrate again."}
    final = []
    for channel in channels_of(layout):
        output = outputs.get(channel) or judged(channel, unmeasured, delay_ms=delays[channel])
        if output.level_dba is None:
            output = output.model_copy(update={"trim_db": round(min(usual, 0.0), 2)})
        final.append(output)
    for sub in layout.subwoofers:
        trim = round(max(min(usual, 0.0) + sub.gain, LOWEST_TRIM_DB), 2)
        final.append(Output(channel=sub.channel, trim_db=trim, delay_ms=delays[sub.channel]))
        notes.append(f"Subwoofer {sub.channel} is not measured. Check its trim_db with a meter.")
    return Calibration(
        date=datetime.now().astimezone().isoformat(timespec="seconds"),
        method=method,
        layout=layout.name,
        fingerprint=fingerprint(layout),
        target_dba=goal.target_dba,
        tolerance_db=goal.tolerance_db,
        complete=complete and not any("unmeasured" in output.faults for output in final),
        notes=tuple(notes),
        outputs=tuple(sorted(final, key=lambda output: output.channel)),
        **details,
    )
