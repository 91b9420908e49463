"""Leads one listener after another through a test. The page only shows what this decides."""

from __future__ import annotations

import logging
import secrets
import time
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from ..dsp.errors import EsferaError
from ..renderer.live import Live
from .definition import SHORTEST_SECONDS
from .order import familiarisation
from .player import SILENCE, Deck
from .preparation import Stimuli
from .questionnaire import GROUP, checked_answers, questions_of
from .results import ListenerResults
from .roster import Refusal, Roster
from .sheet import Sheet

log = logging.getLogger("esfera")

Phase = Literal["welcome", "questionnaire", "familiarise", "trial", "rest", "done"]


class Health(NamedTuple):
    dropouts: int = 0  # so far
    silenced: bool = False  # by a panic, or because the device has gone
    capped: bool = False  # the level cap is turning the sound down


def health_of(live: Live) -> Health:
    """A panic counts as a dropout too, so that one that is over at once still marks its trial."""
    status, session, level = live.status, live.session, live.sound_level
    return Health(
        status.dropouts + session.engine.master.panics.value,
        status.lost or session.scene.master.mute,
        bool(level and level.reduction_db > 0),
    )


class Sitting:
    """For one thread at a time. A step that fails raises, and leaves the listener where they were.

    `page` names what is on show. It changes at every step, and is never the same after a restart.
    """

    def __init__(
        self, stimuli: Stimuli, roster: Roster, deck: Deck, health: Callable[[], Health]
    ) -> None:
        self.test, self._stimuli, self._roster = stimuli.test, stimuli, roster
        self._deck, self._health = deck, health
        self.run, self.page = secrets.token_hex(4), secrets.token_hex(4)
        self.phase: Phase = "welcome"
        self._results: ListenerResults | None = None
        self._sheet: Sheet | None = None
        self._item: str | None = None  # whose stimuli the deck holds
        self._loop, self._level = (0.0, 0.0), 0.0
        self._counted = 0
        self._fresh_at, self._resting_since, self._rested = time.monotonic(), 0.0, 0.0
        self._hold(self.test.items[0].name)  # compiles and designs all that the first Play needs

    def _listener(self, *phases: Phase) -> ListenerResults:
        if not self._results or (phases and self.phase not in phases):
            raise Refusal
        return self._results

    def _open_sheet(self) -> Sheet:
        if not self._sheet:
            raise Refusal
        return self._sheet

    def _show(self, phase: Phase, sheet: Sheet | None = None) -> None:
        self.stop()
        self.phase, self.page, self._sheet = phase, secrets.token_hex(4), sheet

    def _hold(self, item: str) -> None:
        if item != self._item:
            self._item = None
            self._deck.unload()
            self._deck.load(self._stimuli.load(item))
            self._item = item

    def _show_sheet(self, phase: Phase, sheet: Sheet) -> None:
        # Should the stimuli fail to load, the listener is at a page from which to try again.
        self._show("welcome")
        self._hold(item := sheet.trial.item)
        self._loop = 0.0, self._stimuli.items[item].facts.seconds
        self._deck.loop(*self._loop)
        self._show(phase, sheet)

    def _advance(self, results: ListenerResults) -> None:
        """Shows the first thing that this listener has not done."""
        self._results, pages = results, familiarisation(self.test, results.seed)
        tired = time.monotonic() - self._fresh_at >= self.test.break_after
        if results.questionnaire is None and questions_of(self.test):
            self._show("questionnaire")
        elif results.complete:
            self._show("done")
        elif tired and self.phase in ("familiarise", "trial"):
            self._resting_since = time.monotonic()
            self._show("rest")
        elif results.familiarised < len(pages):
            self._show_sheet("familiarise", Sheet(self.test, pages[results.familiarised], False))
        else:
            self._show_sheet("trial", Sheet(self.test, results.order[len(results.answers)]))

    def _save(self, **changes: Any) -> ListenerResults:
        results = self._listener().model_copy(update={"level_db": self._level, **changes})
        try:
            self._roster.save(results)
        except EsferaError as error:
            log.error("%s The page keeps %s's answer meanwhile.", error, results.code)
            raise Refusal("not_saved") from None
        return results

    def begin(self, code: str = "") -> None:
        if self.phase != "welcome":
            raise Refusal
        results = self._roster.admit(code)
        self._fresh_at, self._rested, self._level = time.monotonic(), 0.0, results.level_db
        self._deck.set_level(self._level)
        log.info("%s %s.", results.code, "resumes" if results.answers else "begins")
        self._advance(results)

    def leave(self) -> None:
        """Frees the place for another listener. An unfinished trial starts afresh on return."""
        self._show("welcome")
        self._results = None

    def describe(self, answers: dict[str, str]) -> None:
        self._listener("questionnaire")
        answers = checked_answers(questions_of(self.test), answers)
        self._advance(self._save(group=answers.pop(GROUP, ""), questionnaire=answers))

    def _note_faults(self) -> Health:
        """Only those that fall while something plays can have been heard."""
        health = self._health()
        if (sheet := self._sheet) and sheet.playing:
            counted = sheet.dropouts + health.dropouts - self._counted
            sheet.dropouts = max(counted, int(health.silenced or health.capped))
        self._counted = health.dropouts
        return health

    def watch(self) -> None:
        """Call it often. What was shut off stays silent until the listener presses Play again."""
        if self._note_faults().silenced:
            self.stop()

    def play(self, label: str) -> None:
        sheet = self._open_sheet()
        if label not in sheet.conditions:
            raise Refusal
        if self._health().silenced:
            raise Refusal("no_sound")
        if label != sheet.playing:
            self._note_faults()
            names = self._stimuli.items[sheet.trial.item].names
            self._deck.play(names.index(sheet.conditions[label]))
            sheet.press(label)

    def stop(self) -> None:
        if self._sheet and self._sheet.playing:
            self._note_faults()
            self._deck.play(SILENCE)
            self._sheet.press(None)

    def loop(self, start: float, end: float) -> None:
        """A loop that is too short grows to the least allowed."""
        seconds = self._stimuli.items[self._open_sheet().trial.item].facts.seconds
        if not self.test.loops:
            raise Refusal
        start = max(min(start, seconds - SHORTEST_SECONDS), 0.0)
        self._loop = start, min(max(end, start + SHORTEST_SECONDS), seconds)
        self._deck.loop(*self._loop)

    @property
    def _level_free(self) -> bool:
        return bool(self._sheet and not (self._sheet.graded and self._sheet.heard))

    def level(self, decibels: float) -> None:
        """Free in familiarisation, and otherwise only until a trial's first sound."""
        if not self._level_free:
            raise Refusal
        self._level = min(max(decibels, -self.test.level_range), self.test.level_range)
        self._deck.set_level(self._level)

    def rate(self, label: str, value: float) -> None:
        self._open_sheet().rate(label, value)

    def choose(self, label: str) -> None:
        self._open_sheet().choose(label)

    def comment(self, text: str) -> None:
        if self.phase == "done":
            self._results = self._save(comment=text)
        else:
            self._open_sheet().comment = text

    def next(self) -> None:
        """An answer is on the disk before anything else is shown."""
        results = self._listener("familiarise", "trial", "rest")
        if not (sheet := self._sheet):
            self._fresh_at = time.monotonic()
            self._rested = self._fresh_at - self._resting_since
            return self._advance(results)
        if refusal := sheet.missing():
            raise refusal
        self.stop()
        if not sheet.graded:
            return self._advance(self._save(familiarised=results.familiarised + 1))
        results = self._save(answers=[*results.answers, sheet.answer(self._level, self._rested)])
        self._rested = 0.0
        done, count = _progress(results)
        name = "the practice trial" if sheet.trial.training else f"trial {done} of {count}"
        log.info("%s: saved %s.", results.code, name)
        if sheet.dropouts:
            fault = "dropped out, or was shut off or capped"
            log.warning("%s: in %s the sound %s. It is marked.", results.code, name, fault)
        return self._advance(results)

    def view(self) -> dict[str, Any]:
        """All that the page may know. It holds no name of a condition or an item, and no seed."""
        view: dict[str, Any] = {"run": self.run, "page": self.page, "phase": self.phase}
        view["silenced"] = self._health().silenced
        if self.phase == "welcome" or not (results := self._results):
            return view | {"unfinished": self._roster.unfinished}
        done, count = _progress(results)
        view |= {"code": results.code, "number": done + 1, "count": count}
        if self.phase == "rest":
            view["minutes"] = max(round((self._resting_since - self._fresh_at) / 60), 1)
            view["rested"] = time.monotonic() - self._resting_since
        if sheet := self._sheet:
            item = next(item for item in self.test.items if item.name == sheet.trial.item)
            view |= sheet.view() | {
                "practice": sheet.trial.training,
                "instructions": item.instructions,
                "seconds": self._stimuli.items[item.name].facts.seconds,
                "position": self._deck.position if sheet.playing else self._loop[0],
                "loop": self._loop,
                "level": self._level,
                "level_free": self._level_free,
            }
            if not sheet.graded:
                view |= {"number": results.familiarised + 1, "count": len(self.test.items)}
        return view


def _progress(results: ListenerResults) -> tuple[int, int]:
    """Trials answered and planned, training aside."""
    answered, planned = (sum(not t.training for t in ts) for ts in (results.answers, results.order))
    return answered, planned
