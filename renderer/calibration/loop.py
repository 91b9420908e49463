"""Calibrating with a microphone: rise in steps, then measure and trim until all pass."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Protocol

from ...dsp.errors import EsferaError
from ...layouts.layout import Layout, output_count
from .capsules import Recording
from .goal import STEP_DB, Goal, channels_of, conclude
from .measuring import Survey, survey
from .microphone import Microphone
from .programme import Programme
from .result import Calibration, Output
from .verdicts import Assessment, Reference

log = logging.getLogger("esfera")

MOST_PASSES = 5
_MENDABLE = {"off-target", "timing", "noisy"}
_CLEAR_DB = 10.0  # over the noise, for a level to be relied on
_MOST_FALL_DB = 5.0  # of a loudspeaker's sensitivity; short bursts and long ones differ by less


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


def _rough(output: Output) -> Output:
    return Output(
        channel=output.channel,
        trim_db=output.trim_db,
        level_dba=output.level_dba,
        untrimmed_dba=output.untrimmed_dba,
        result="fail",
        faults=("unmeasured",),
        advice="Only its rough level is known. Calibrate again.",
    )


class MicrophoneLoop:
    def __init__(
        self, rig: Rig, layout: Layout, goal: Goal, reference: Reference, microphone: Microphone
    ) -> None:
        self._rig, self._layout, self._goal = rig, layout, goal
        self._reference, self._microphone = reference, microphone
        self._settings = {c: Output(channel=c, trim_db=goal.start_db) for c in channels_of(layout)}
        self._so_far: dict[int, Output] = {}
        self._latest: Assessment | None = None
        self._sensitivities: dict[int, float] = {}  # the highest that was measured clearly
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
                self._keep_part(self._assess(found))
            raise
        found = survey(recording, programme, self._microphone)
        if not found.heard and self._latest:
            raise Stopped(recording, "the microphone stopped hearing the loudspeakers.")
        if not found.heard:
            raise EsferaError(
                "the microphone hears none of the loudspeakers, so the level was not raised. "
                "Check the amplifiers, --input-device, --mic-channel and the input gain. If the "
                f"noise is audible but faint, give a --start-level above {self._goal.start_db:g}."
            )
        assessment = self._assess(found)
        self._check_following(assessment)
        return assessment

    def _fallen(self, assessment: Assessment) -> set[int]:
        """Those that were heard clearly before, and now give much less for their trim, or nothing.

        The microphone may be to blame, so to make up for it could be deafening.
        """
        heard = assessment.heard
        return {
            channel
            for channel, best in self._sensitivities.items()
            if channel not in heard
            or (
                assessment.sensitivity_db(channel) < best - _MOST_FALL_DB
                and not (heard[channel].clipping or heard[channel].overloaded)
            )
        }

    def _check_following(self, assessment: Assessment) -> None:
        fallen = self._fallen(assessment)
        for channel, found in assessment.heard.items():
            if found.signal_to_noise_db <= _CLEAR_DB:
                continue
            now = assessment.sensitivity_db(channel)
            best = self._sensitivities[channel] = max(self._sensitivities.get(channel, now), now)
            if channel in fallen:
                raise EsferaError(
                    f"loudspeaker {channel} measures {best - now:.0f} dB less than its trim should "
                    "give, so the level goes no higher. Leave the microphone and all gains as they "
                    "are, and switch off any automatic gain, limiter or noise reduction."
                )

    def _keep_part(self, assessment: Assessment) -> None:
        """Delays from part of a pass have another origin, so they never join an earlier pass's."""
        if not self._passes:
            fallen = self._fallen(assessment)
            self._so_far |= {c: o for c, o in assessment.adjusted().items() if c not in fallen}
            self._latest = assessment

    def _check_first(self, assessment: Assessment) -> None:
        """While it is still quiet, since a wrong reference would make it too loud."""
        wanted = [o for c, o in assessment.adjusted().items() if c in assessment.heard]
        if all("weak" in output.faults for output in wanted):
            needed = self._goal.target_dba - max(output.untrimmed_dba or 0.0 for output in wanted)
            raise EsferaError(
                f"the level was not raised. {assessment.doubt()} If it is right, turn up the "
                f"amplifiers by about {needed:.0f} dB."
            )
        if doubt := assessment.doubt():
            log.warning("%s", doubt)

    def _rise(self, channels: set[int]) -> None:
        """Raises only what is heard, and only while the measured level follows."""
        arrived, clipped = False, set[int]()
        while not arrived:
            highest = max(self._settings[channel].trim_db for channel in channels)
            log.info("Finding the levels, at up to %+.0f dB.", highest)
            assessment = self._measure(quick=True)
            if self._latest is None:
                self._check_first(assessment)
            wanted, arrived = assessment.adjusted(), True
            for channel in (channels & assessment.heard.keys()) - self._fallen(assessment):
                output, settings = wanted[channel], self._settings[channel]
                if "clipping" in output.faults:  # which noise may hide in the next short burst
                    clipped.add(channel)
                wish = (
                    min(output.trim_db, settings.trim_db) if channel in clipped else output.trim_db
                )
                trim = min(wish, settings.trim_db + STEP_DB)
                arrived &= trim == wish
                self._settings[channel] = settings.model_copy(update={"trim_db": trim})
                if not self._passes:
                    self._latest, self._so_far[channel] = assessment, _rough(output)

    def _trim(self) -> Calibration:
        failing, count = None, len(self._settings)
        for number in range(1, MOST_PASSES + 1):
            log.info("Pass %d: measuring %d loudspeakers.", number, count)
            assessment = self._measure(quick=False)
            self._reference = assessment.reference  # a meter's reading is tied down once
            played, adjusted = assessment.as_played(), assessment.adjusted(STEP_DB)
            if fallen := self._fallen(assessment):
                self._keep_part(assessment)
            else:
                self._latest, self._so_far = assessment, adjusted
            self._passes, trusted = number, assessment.heard.keys() - fallen
            passed = sum(not output.faults for output in played.values())
            log.info("Pass %d: %d of %d are at level, aligned and sound.", number, passed, count)
            before = failing
            failing = {(c, f) for c, o in played.items() for f in o.faults if f in _MENDABLE}
            failing |= {(channel, "dead") for channel in fallen}  # to be believed the second time
            moving = any(self._unsettled(played[c], adjusted[c]) for c in trusted)
            if not moving and (failing == before or not failing):
                break
            self._settings |= {channel: adjusted[channel] for channel in trusted}
            # Some may have been too faint for the short bursts, and still have far to go.
            wanted = assessment.adjusted()
            behind = {c for c in trusted if wanted[c].trim_db > adjusted[c].trim_db}
            if behind and number < MOST_PASSES:
                self._rise(behind)
        return assessment.calibration("microphone", played)

    def _unsettled(self, played: Output, adjusted: Output) -> bool:
        """Aims well inside the tolerance, but not where a fault makes that hopeless."""
        unsteady = {"clipping", "noisy"} & set(played.faults)
        allowed = max(self._goal.tolerance_db / 2, 3.0 if unsteady else 0.0)
        return abs(adjusted.trim_db - played.trim_db) > allowed or adjusted.eq != played.eq
