"""One trial in progress: its buttons, what has been heard and graded, and the rules for that."""

from __future__ import annotations

import time
from typing import Any

from .definition import Definition
from .results import REFERENCE, Answer, Trial
from .roster import Refusal, timestamp

OPEN = "R"
"""The label of the open reference."""
UNDECIDED = "?"
_MOST_PRESSES = 5000
_LETTERS = {"single": "A", "paired": "AB", "triple": "BC", "abx": "ABX", "forced-choice": "AB"}


class Sheet:
    """Knows which condition lies behind each label. `view` and `missing` never tell."""

    def __init__(self, test: Definition, trial: Trial, graded: bool = True) -> None:
        """With `graded` off, this is a page of familiarisation."""
        self.trial, self.graded, self._test = trial, graded, test
        method = test.method if graded else "multiple"
        labels = list(_LETTERS.get(method, ())) or [str(n + 1) for n in range(len(trial.stimuli))]
        if method == "paired" and test.uses_reference:
            labels[0] = OPEN
        self.conditions = dict(zip(labels, trial.stimuli, strict=True))
        if test.uses_reference and method not in ("paired", "abx"):
            self.conditions = {OPEN: REFERENCE, **self.conditions}
        self._scale = test.grading if graded else None
        self._sliders = [] if not self._scale else labels[-1:] if method == "paired" else labels
        self._choices = [] if self._scale or not graded else ["A", "B"]
        self._choices += [UNDECIDED] * (test.undecided and bool(self._choices))
        self.playing: str | None = None
        self.heard: set[str] = set()
        self._scores: dict[str, float] = {}
        self._choice: str | None = None
        self.comment, self.dropouts = "", 0
        self._presses: list[tuple[float, str]] = []
        self._opened = time.monotonic()

    def press(self, label: str | None) -> None:
        self.playing = label
        if label:
            self.heard.add(label)
        if len(self._presses) < _MOST_PRESSES:
            seconds = round(time.monotonic() - self._opened, 3)
            self._presses.append((seconds, self.conditions[label] if label else ""))

    def _movable(self) -> str | None:
        """Among several sliders, only that of the sound playing (BS.1534-3, attachment 2)."""
        if len(self._sliders) == 1 and self.heard == self.conditions.keys():
            return self._sliders[0]
        return self.playing if len(self._sliders) > 1 and self.playing in self._sliders else None

    def rate(self, label: str, value: float) -> None:
        if not self._scale or label != self._movable():
            raise Refusal
        self._scores[label] = self._scale.nearest(value)

    def choose(self, label: str) -> None:
        if label not in self._choices or self.heard != self.conditions.keys():
            raise Refusal
        self._choice = label

    def missing(self) -> Refusal | None:
        """What stands between the listener and the next page."""
        if unheard := [label for label in self.conditions if label not in self.heard]:
            return Refusal("to_hear", labels=", ".join(unheard))
        if ungraded := [label for label in self._sliders if label not in self._scores]:
            return Refusal("to_grade", labels=", ".join(ungraded))
        if self._scale and self._test.method in ("mushra", "triple") and self._test.require_top:
            top = self._scale.span[1]
            if max(self._scores.values()) < top:
                return Refusal("to_top", top=f"{top:g}")
        return Refusal("to_choose") if self._choices and not self._choice else None

    def view(self) -> dict[str, Any]:
        missing = self.missing()
        return {
            "sounds": list(self.conditions),
            "sliders": self._sliders,
            "choices": self._choices,
            "playing": self.playing,
            "heard": sorted(self.heard),
            "movable": self._movable(),
            "scores": dict(self._scores),
            "choice": self._choice,
            "comment": self.comment,
            "missing": missing and {"phrase": missing.phrase, **missing.details},
        }

    def answer(self, level_db: float, rest_seconds: float) -> Answer:
        choice, correct = self.conditions.get(self._choice or ""), None
        if choice and (self._test.method == "abx" or self._test.uses_reference):
            correct = choice == self.conditions.get("X", REFERENCE)
        return Answer(
            **self.trial.model_dump(),
            scores={self.conditions[label]: self._scores[label] for label in self._sliders},
            choice=choice,
            correct=correct,
            comment=self.comment,
            dropouts=self.dropouts,
            level_db=level_db,
            seconds=round(time.monotonic() - self._opened, 3),
            rest_seconds=round(rest_seconds, 1),
            finished=timestamp(),
            presses=self._presses,
        )
