"""Calibrating with a microphone: rise in steps, then measure and trim until all pass."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Protocol

from ...dsp.errors import EsferaError
from ...layouts.layout import Layout, output_count
from .goal import STEP_DB, Goal, channels_of, conclude
from .measuring import Measurement, Survey, survey
from .microphone import Microphone
from .programme import Programme
from .recording import Recording
from .result import Calibration, Output
from .verdicts import Assessment, Reference

log = logging.getLogger("esfera")

MOST_PASSES = 5
_MENDABLE = {"off-target", "timing", "noisy"}


class Stopped(KeyboardInterrupt):
    """The sound has been silenced early. `recording` holds what came before."""

    def __init__(self, recording: Recording, cause: str = "") -> None:
        super().__init__(cause)
        self.recording = recording


class Rig(Protocol):
    """Loudspeakers and a microphone."""

    @property
    def rate(self) -> int: ...

    def record(self, programme: Programme, settings: Mapping[int, Output]) -> Recording:
        """Plays through these settings. May raise Stopped."""


class MicrophoneLoop:
    def __init__(
        self, rig: Rig, layout: Layout, goal: Goal, reference: Reference, microphone: Microphone
    ) -> None:
        self._rig, self._layout, self._goal = rig, layout, goal
        self._reference, self._microphone = reference, microphone
        self._settings = {c: Output(channel=c, trim_db=goal.start_db) for c in channels_of(layout)}
        self._so_far: dict[int, Output] = {}
        self._latest: Assessment | None = None
        self._passes = 0
        self.seconds = 0.0  # of signal played

    def run(self) -> Calibration:
        """After Ctrl-C, the result holds what was measured and is not `complete`."""
        try:
            self._rise(set(self._settings))
            return self._trim()
        except (KeyboardInterrupt, EsferaError) as stop:
            if isinstance(stop, EsferaError) and not self._passes:
                raise
            cause = f"Stopped: {str(stop) or 'Ctrl-C was pressed.'}"
            if self._latest is None:
                return conclude(self._layout, self._goal, "microphone", {}, [cause], complete=False)
            return self._latest.calibration("microphone", self._so_far, cause, complete=False)

    def _assess(self, found: Survey) -> Assessment:
        return Assessment(
            found, dict(self._settings), self._layout, self._goal, self._reference, self._rig.rate
        )

    def _measure(self, quick: bool) -> Assessment:
        programme = Programme(list(self._settings), output_count(self._layout), quick)
        self.seconds += programme.seconds
        try:
            recording = self._rig.record(programme, self._settings)
        except Stopped as stop:
            found = survey(stop.recording, programme, self._microphone)
            if found.heard and not quick:
                self._keep(self._assess(found))
            raise
        found = survey(recording, programme, self._microphone)
        if not found.heard:
            cause = (
                "the microphone hears none of the loudspeakers, so the level was not raised. "
                "Check the amplifiers, --input-device, --mic-channel and the input gain. If the "
                f"noise is audible but faint, give a --start-level above {self._goal.start_db:g}."
            )
            if self._latest is None:
                raise EsferaError(cause)
            raise Stopped(recording, "the microphone stopped hearing the loudspeakers.")
        return self._assess(found)

    def _keep(self, assessment: Assessment) -> None:
        """Delays from part of a pass have another origin, so they never join an earlier pass's."""
        if not self._passes:
            self._so_far |= assessment.adjusted()
            self._latest = assessment

    def _rise(self, channels: set[int]) -> None:
        """Raises only what is heard, and only while the measured level follows."""
        earlier: dict[int, tuple[Measurement, float]] = {}
        while True:
            highest = max(self._settings[channel].trim_db for channel in channels)
            log.info("Finding the levels, at up to %+.0f dB.", highest)
            assessment = self._measure(quick=True)
            self._latest = self._latest if self._passes else assessment
            wanted, arrived = assessment.adjusted(), True
            for channel in channels & assessment.heard.keys():
                found, output = assessment.heard[channel], wanted[channel]
                now = self._settings[channel].trim_db
                self._check_rise(channel, found, now, earlier.get(channel))
                earlier[channel] = found, now
                trim = min(output.trim_db, now + STEP_DB)
                arrived &= trim == output.trim_db
                self._settings[channel] = self._settings[channel].model_copy(
                    update={"trim_db": trim}
                )
                self._so_far[channel] = Output(
                    channel=channel,
                    trim_db=output.trim_db,
                    level_dba=output.level_dba,
                    untrimmed_dba=output.untrimmed_dba,
                    result="fail",
                    faults=("unmeasured",),
                    advice="Only its rough level is known. Calibrate again.",
                )
            if arrived:
                return

    def _check_rise(
        self,
        channel: int,
        found: Measurement,
        trim: float,
        before: tuple[Measurement, float] | None,
    ) -> None:
        if before is None or found.clipping or found.overloaded:
            return
        step, rise = trim - before[1], found.levels["A"] - before[0].levels["A"]
        clear = min(found.signal_to_noise_db, before[0].signal_to_noise_db) > 10
        if clear and step > STEP_DB / 2 and rise < step / 3:
            raise EsferaError(
                f"loudspeaker {channel} was raised by {step:.0f} dB, but the microphone shows "
                f"{rise:+.0f} dB, so the level goes no higher. Switch off any automatic gain, "
                "limiter or noise reduction on the input or in the amplifier."
            )

    def _trim(self) -> Calibration:
        failing = None
        for number in range(1, MOST_PASSES + 1):
            log.info("Pass %d: measuring %d loudspeakers.", number, len(self._settings))
            assessment = self._measure(quick=False)
            self._reference = assessment.reference  # a meter's reading is tied down once
            played, adjusted = assessment.as_played(), assessment.adjusted(STEP_DB)
            self._latest, self._so_far, self._passes = assessment, dict(adjusted), number
            passed = sum(not output.faults for output in played.values())
            log.info(
                "Pass %d: %d of %d are at level, aligned and sound.",
                number,
                passed,
                len(self._settings),
            )
            before, failing = failing, {c: _MENDABLE & set(o.faults) for c, o in played.items()}
            moving = any(self._unsettled(played[c], adjusted[c]) for c in assessment.heard)
            if not moving and (failing == before or not any(failing.values())):
                break
            self._settings |= {channel: adjusted[channel] for channel in assessment.heard}
            # Some may have been too faint for the short bursts, and still have far to go.
            wanted = assessment.adjusted()
            if behind := {c for c in assessment.heard if wanted[c].trim_db > adjusted[c].trim_db}:
                self._rise(behind)
        return assessment.calibration("microphone", played)

    def _unsettled(self, played: Output, adjusted: Output) -> bool:
        """Aims well inside the tolerance, but not where a fault makes that hopeless."""
        unsteady = {"clipping", "noisy"} & set(played.faults)
        allowed = max(self._goal.tolerance_db / 2, 3.0 if unsteady else 0.0)
        return abs(adjusted.trim_db - played.trim_db) > allowed or adjusted.eq != played.eq
