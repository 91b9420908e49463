"""Turns measurements into trims, delays and named faults."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.geometry import angles
from ...dsp.sound_level import WEIGHTINGS, weighting_power
from ...layouts.layout import Layout
from .equaliser import BANDS, Peak, curve_db, flatten
from .goal import Findings, Goal, conclude, judged, layout_delays_ms
from .measuring import Measurement, Survey
from .programme import RATE
from .result import Calibration, Method, Output
from .wiring import places, polarities

LEAST_SIGNAL_TO_NOISE_DB = 15.0
_CROSSTALK_DB = 35.0  # this far under the others, what is heard is leakage
_ALIGNED_FRAMES = 1.25  # from the median. Delays are whole frames, so each may be half of one off
_QUIETEST_DBA = 15.0  # the self-noise of a good measuring microphone
_DEAD = "Nothing of it was heard, so its level was not raised. Check its amplifier and cable."


class Reference(NamedTuple):
    """What ties the microphone's samples to sound pressure: a full scale, or a meter's reading."""

    source: str
    full_scale_spl: float | None = None
    reading: tuple[int, float] | None = None  # a channel, and its dBA at alignment level
    estimate: bool = False

    def resolved(self, survey: Survey, applied: Mapping[int, Output]) -> Reference:
        if self.full_scale_spl is not None or self.reading is None:
            return self
        channel, dba = self.reading
        if not (found := survey.heard.get(channel)):
            raise EsferaError(
                f"the microphone does not hear loudspeaker {channel}, which the meter reading is "
                "for. Check that loudspeaker, or use --calibrator."
            )
        return self._replace(full_scale_spl=dba + applied[channel].trim_db - found.levels["A"])


def _without_leakage(survey: Survey, applied: Mapping[int, Output]) -> dict[int, Measurement]:
    own = {c: found.levels["A"] - applied[c].trim_db for c, found in survey.heard.items()}
    floor = median(own.values() or [0]) - _CROSSTALK_DB
    return {channel: found for channel, found in survey.heard.items() if own[channel] > floor}


class Assessment:
    """One survey, made while the settings `applied` were in force at the rate `rate`."""

    def __init__(
        self,
        survey: Survey,
        applied: Mapping[int, Output],
        layout: Layout,
        goal: Goal,
        reference: Reference,
        rate: int = RATE,
    ) -> None:
        self.survey, self.applied, self.layout, self.goal = survey, applied, layout, goal
        self.reference, self._rate = reference.resolved(survey, applied), rate
        self._full_scale = self.reference.full_scale_spl or 0.0
        self.heard = heard = _without_leakage(survey, applied)
        self._polarities = polarities({channel: found.phase for channel, found in heard.items()})
        directions = {
            c: found.direction for c, found in heard.items() if found.direction is not None
        }
        self._places = places(directions, layout)
        self._timed = {c: found.arrival for c, found in heard.items() if not found.slipped}
        self._arrivals = {
            channel: arrival - round(applied[channel].delay_ms / 1000 * rate) / rate
            for channel, arrival in self._timed.items()
        }

    def _findings(self, channel: int) -> Findings:
        found, findings = self.heard[channel], Findings()
        if channel in self._polarities.inverted:
            findings["inverted"] = "Its polarity is the opposite of the others'. Swap its wires."
        if other := self._places.instead.get(channel):
            findings["swapped"] = f"It sounds from the place of loudspeaker {other}. Check cables."
        if found.overloaded:
            findings["clipping"] = "It overloads the microphone's input. Lower the input gain."
        elif found.clipping:
            findings["clipping"] = "It distorts. Look for an overdriven input or a damaged driver."
        elif found.signal_to_noise_db < LEAST_SIGNAL_TO_NOISE_DB:
            findings["noisy"] = (
                f"It stood {found.signal_to_noise_db:.0f} dB above the noise, where "
                f"{LEAST_SIGNAL_TO_NOISE_DB:.0f} dB are needed. Measure again in quiet."
            )
        if found.slipped and "noisy" not in findings:
            findings["timing"] = "Samples were lost or it moved, so its delay is not measured."
        return findings

    def _response(self, channel: int) -> np.ndarray:
        return self.heard[channel].response_db - curve_db(self.applied[channel].eq, rate=self._rate)

    def _level(self, channel: int, weighting: str, eq: tuple[Peak, ...]) -> float:
        """What it would give with this equaliser and no trim."""
        found, applied = self.heard[channel], self.applied[channel]
        bands = 10 ** (found.response_db / 10) * weighting_power(weighting, BANDS)
        change = curve_db(eq, rate=self._rate) - curve_db(applied.eq, rate=self._rate)
        gain = 10 * np.log10(bands @ 10 ** (change / 10) / bands.sum())
        return float(found.levels[weighting] + self._full_scale - applied.trim_db + gain)

    def sensitivity_db(self, channel: int) -> float:
        """Its level with no trim or equaliser, re the microphone's full scale."""
        return self._level(channel, "A", ()) - self._full_scale

    def _background(self) -> dict[str, float]:
        return {
            f"L{weighting}{name}": round(max(level + self._full_scale, 0.0), 1)
            for weighting, levels in self.survey.background.items()
            for name, level in zip(("eq", "Fmax", "Smax"), levels, strict=True)
        }

    def doubt(self) -> str:
        """Any sign that the reference is too low, which makes every loudspeaker too loud."""
        background = self._background().get("LAeq", _QUIETEST_DBA)
        outputs = self.adjusted()
        if all("weak" in outputs[channel].faults for channel in self.heard):
            sign = "Every loudspeaker seems weak"
        elif background < _QUIETEST_DBA:
            sign = f"The background reads {background:.0f} dBA, under a microphone's own noise"
        else:
            return ""
        return (
            f"{sign}. If the level from {self.reference.source} is wrong, the sound is louder than "
            "is shown: check it with a meter before you turn anything up."
        )

    def _output(self, settings: Output, findings: Findings, verified: bool) -> Output:
        channel, trim = settings.channel, settings.trim_db
        arrival, direction = self._arrivals.get(channel), self._places.directions.get(channel)
        if arrival is not None:
            arrival = round((arrival - min(self._arrivals.values())) * 1000, 4)
        return judged(
            channel,
            findings,
            trim_db=trim,
            delay_ms=settings.delay_ms,
            invert=settings.invert,
            eq=settings.eq,
            verified=verified,
            **{
                f"level_db{w.lower()}": self._level(channel, w, settings.eq) + trim
                for w in WEIGHTINGS
            },
            untrimmed_dba=self._level(channel, "A", ()),
            signal_to_noise_db=self.heard[channel].signal_to_noise_db,
            arrival_ms=arrival,
            polarity="inverted" if "inverted" in findings else "normal",
            direction_deg=None if direction is None else np.round(angles(direction), 1).tolist(),
            response_db=np.round(self._response(channel), 1).tolist(),
        )

    def _dead(self) -> dict[int, Output]:
        delays = layout_delays_ms(self.layout)
        return {
            c: judged(c, {"dead": _DEAD}, trim_db=self.applied[c].trim_db, delay_ms=delays[c])
            for c in self.survey.measurements.keys() - self.heard.keys()
        }

    def as_played(self) -> dict[int, Output]:
        """The verdict on the settings that were in force."""
        outputs, middle = self._dead(), median(self._timed.values() or [0])
        for channel in self.heard:
            settings, findings = self.applied[channel], self._findings(channel)
            untrimmed = self._level(channel, "A", settings.eq)
            if self.goal.misses(level := untrimmed + settings.trim_db):
                self.goal.trim_for(untrimmed, findings)
                if not {"weak", "clipping"} & set(findings):
                    findings["off-target"] = f"It gives {level:.2f} dBA."
            late = self._timed.get(channel, middle) - middle
            if abs(late) * min(self._rate, RATE) > _ALIGNED_FRAMES:
                findings["timing"] = f"It arrives {late * 1000:+.3f} ms from the others."
            outputs[channel] = self._output(settings, findings, verified=True)
        return outputs

    def adjusted(self, most_rise_db: float = np.inf) -> dict[int, Output]:
        """The settings that should meet the goal, with the levels predicted for them."""
        outputs, goal = self._dead(), self.goal
        for channel in self.heard:
            applied, findings = self.applied[channel], self._findings(channel)
            eq, delay = applied.eq, applied.delay_ms or layout_delays_ms(self.layout)[channel]
            if goal.most_boost_db is not None and not (eq or {"noisy", "clipping"} & set(findings)):
                spare = goal.most_trim_db - goal.target_dba + self._level(channel, "A", ())
                eq = flatten(self._response(channel), min(max(spare - 3, 0), goal.most_boost_db))
            trim = goal.trim_for(untrimmed := self._level(channel, "A", eq), findings)
            trim = min(trim, applied.trim_db + (0 if "clipping" in findings else most_rise_db))
            if goal.misses(untrimmed + trim) and not findings:
                findings["off-target"] = f"It gives {untrimmed + trim:.2f} dBA."
            if channel in self._arrivals:
                delay = round((max(self._arrivals.values()) - self._arrivals[channel]) * 1000, 4)
            settings = applied.model_copy(update={"trim_db": trim, "delay_ms": delay, "eq": eq})
            outputs[channel] = self._output(settings, findings, verified=False)
        return outputs

    def calibration(
        self, method: Method, outputs: Mapping[int, Output], *notes: str, complete: bool = True
    ) -> Calibration:
        remarks, drift = list(notes), self.survey.drift_ppm
        if doubt := self.doubt():
            remarks.append(doubt)
        if self._polarities.all_reversed:
            remarks.append("Most loudspeakers are inverted together, or else the microphone is.")
        if (turn := self._places.turn_degrees) > 10:
            remarks.append(
                f"All directions were turned by {turn:.0f} degrees to fit the layout. If the "
                "microphone does face the front, whole groups of cables are shifted."
            )
        lost = [str(c) for c in sorted(self.heard.keys() - self._places.directions.keys())]
        if lost and self.survey.ambisonic:
            remarks.append(
                f"No direction was found for {', '.join(lost)}, so a swapped cable would not "
                "show there. Check --mic-format."
            )
        return conclude(
            self.layout,
            self.goal,
            method,
            outputs,
            remarks,
            complete=complete,
            level_reference=self.reference.source,
            estimate=self.reference.estimate,
            full_scale_spl=round(self._full_scale, 2),
            drift_ppm=None if drift is None else round(drift, 2),
            background_db=self._background(),
        )
