"""Calibrating with a hand-held meter: the operator reads it, and this decides what plays next."""

from __future__ import annotations

import math
import re
import threading
from collections.abc import Callable
from statistics import median
from typing import Any

from ...dsp.errors import EsferaError
from ...files.tables import parse_number
from ...layouts.layout import Layout
from .goal import STEP_DB, Findings, Goal, channels_of, conclude, judged, layout_delays_ms
from .result import LOWEST_TRIM_DB, Calibration, Output

LOWEST_DBA, HIGHEST_DBA = 10, 130
NO_DELAYS = "A meter gives no delays, so they come from the layout's distances."
_AUDIBLE_DB, _CLEAR_DB = 3.0, 10.0  # above the background
_CAUTION_DB = 6.0  # later loudspeakers start this far under the usual trim
_MOST_READINGS = 12

Play = Callable[[int | None, float], None]
"""Plays alignment noise on a channel with a gain in dB, or nothing for None."""


def parse_reading(text: str) -> float | None:
    """A level that a meter could show, with or without its unit."""
    level = parse_number(re.sub(r"db\s*(\(a\)|a|spl)?$", "", text.strip().lower()))
    return level if level is not None and LOWEST_DBA <= level <= HIGHEST_DBA else None


class MeterRound:
    """Any thread may call `answer`. The first reading is of the background."""

    def __init__(
        self,
        layout: Layout,
        goal: Goal,
        play: Play,
        channels: list[int] | None = None,
        simulated: Callable[[int | None, float], float] | None = None,
    ) -> None:
        """`simulated` is a meter to rehearse with. Its reading is shown with each question."""
        self._simulated = simulated
        self._layout, self._goal, self._play = layout, goal, play
        self._channels, self._delays = channels or channels_of(layout), layout_delays_ms(layout)
        self._lock, self.finished = threading.RLock(), threading.Event()
        self.outputs: dict[int, Output] = {}
        self.background: float | None = None
        self.channel: int | None = None
        self.gain_db, self.step, self.remark = goal.start_db, 0, ""
        self._readings: list[tuple[float, float]] = []  # gain and level, of this loudspeaker

    @property
    def question(self) -> str:
        if self.finished.is_set():
            return "Finished."
        playing = f"Loudspeaker {self.channel} is playing at {self.gain_db:+.1f} dB"
        shows = self._simulated(self.channel, self.gain_db) if self._simulated else None
        hint = f" (the simulated meter shows {shows})" if shows else ""
        return f"{playing if self.channel else 'Nothing is playing'}{hint}. Reading in dBA?"

    def state(self) -> dict[str, Any]:
        with self._lock:
            shown = {"result", "faults", "level_dba", "trim_db"}
            done = {c: o.model_dump(mode="json", include=shown) for c, o in self.outputs.items()}
            return {
                "step": self.step,
                "question": self.question,
                "remark": self.remark,
                "channel": self.channel,
                "finished": self.finished.is_set(),
                "target": f"{self._goal.target_dba:g} ± {self._goal.tolerance_db:g} dBA",
                "outputs": [{"channel": c, **done.get(c, {})} for c in self._channels],
            }

    def answer(self, text: str, step: int | None = None) -> None:
        """A reading or a word. With `step`, an answer to an earlier question is refused."""
        word = text.strip().lower()
        with self._lock:
            if word == "stop":
                return self.stop()
            if self.finished.is_set():
                raise EsferaError("The round has ended, so that answer is not used.")
            if step not in (None, self.step):
                raise EsferaError("That answer is for an earlier question. Read the meter again.")
            if (reading := parse_reading(word)) is not None:
                self._take(reading)
            elif self.channel is not None and word in ("dead", "skip", "back", "louder"):
                self._obey(word, self.channel)
            else:
                words = "stop" if self.channel is None else "dead, skip, back, louder or stop"
                raise EsferaError(
                    f"{text.strip()[:20]!r} is not a reading. Type dBA from {LOWEST_DBA} to "
                    f"{HIGHEST_DBA}, or {words}."
                )
            self.step += 1
            self._play(self.channel, self.gain_db)

    def stop(self) -> None:
        with self._lock:
            self.channel = None
            self._play(None, 0.0)
            self.finished.set()

    def _obey(self, word: str, channel: int) -> None:
        self.remark = ""
        if word == "louder":
            self.gain_db = min(self.gain_db + STEP_DB, max(self.gain_db, 0.0))
        elif word == "back" and channel == self._channels[0]:
            self.channel = self.background = None
        elif word == "back":
            self._begin(self._channels.index(channel) - 1)
        elif word == "dead":
            self._finish(channel, {"dead": "It made no sound. Check its amplifier and cable."})
        else:
            self._begin(self._channels.index(channel) + 1)

    def _begin(self, index: int) -> None:
        if index == len(self._channels):
            return self.stop()
        trims = [output.trim_db for output in self.outputs.values() if output.result == "pass"]
        start = min(median(trims), 0) - _CAUTION_DB if trims else self._goal.start_db
        self.channel, self.gain_db, self._readings = self._channels[index], round(start, 2), []

    def _finish(self, channel: int, findings: Findings, **values: Any) -> None:
        output = judged(channel, findings, delay_ms=self._delays[channel], **values)
        self.outputs[channel] = output
        verdict = f"fails. {output.advice}" if findings else "passes."
        self.remark = f"Loudspeaker {channel} {verdict}"
        self._begin(self._channels.index(channel) + 1)

    def _take(self, reading: float) -> None:
        goal, channel, gain, self.remark = self._goal, self.channel, self.gain_db, ""
        if channel is None or self.background is None:
            self.background = reading
            return self._begin(0)
        if reading < self.background + _AUDIBLE_DB:
            self.remark = (
                "That is only the background, so the level stays. If the loudspeaker is silent, "
                "answer dead; if you hear it, louder."
            )
            return
        level = 10 * math.log10(10 ** (reading / 10) - 10 ** (self.background / 10))
        before, findings = self._readings[-1:], Findings()
        self._readings.append((gain, level))
        trim = goal.trim_for(level - gain, findings) if goal.misses(level) else gain
        if findings and gain < 0:
            findings.clear()  # not on the strength of one faint or mistyped reading
        if before and gain - before[0][0] > STEP_DB / 2 and level - before[0][1] < STEP_DB / 5:
            findings = {"clipping": "The reading did not follow the level, which went no higher."}
            trim = min(trim, before[0][0])
        elif trim == gain and reading < self.background + _CLEAR_DB:
            findings["noisy"] = "The background is within 10 dB of it. Measure again in quiet."
        elif trim != gain and not findings and len(self._readings) >= _MOST_READINGS:
            findings["off-target"] = "The readings did not settle. Hold the meter still."
            trim = gain
        if findings or trim == gain:
            values = {"level_dba": level - gain + trim, "untrimmed_dba": level - gain}
            self._finish(channel, findings, trim_db=trim, verified=trim == gain, **values)
        else:
            self.gain_db = max(min(trim, gain + STEP_DB), LOWEST_TRIM_DB)

    def calibration(self) -> Calibration:
        with self._lock:
            return conclude(
                self._layout,
                self._goal,
                "handheld",
                self.outputs,
                [NO_DELAYS],
                level_reference="a hand-held meter",
                background_db={} if self.background is None else {"LAS": self.background},
            )
