"""The answers of a listening test, whatever file they came from."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")
Key = TypeVar("Key", bound=Hashable)

ALPHA = 0.05
LABELS = ("listener", "item", "condition", "group", "playback", "attribute")  # of every answer
_UUID = re.compile(r"[0-9a-f-]{36}")  # its digits are not numbers
METHODS = {
    "mushra": "MUSHRA (ITU-R BS.1534-3)",
    "rating": "Rating on a scale",
    "comparison": "Comparison with the reference (ITU-R BS.1284-2)",
    "pairs": "Comparison in pairs (ITU-R BS.1284-2)",
    "bs1116": "Triple stimulus with hidden reference (ITU-R BS.1116)",
    "abx": "ABX discrimination",
    "choice": "Forced choice",
}


class Rating(NamedTuple):
    listener: str
    item: str
    condition: str
    score: float | None  # None where the table has a place for it, left empty
    group: str = ""
    playback: str = ""
    attribute: str = ""
    dropout: bool = False
    comment: str = ""
    place: str = ""  # file and line, for messages


class Choice(NamedTuple):
    """One answer to a question with two possible answers."""

    listener: str
    item: str
    condition: str  # the pair that was compared
    hit: bool | None  # None where the listener did not decide
    preferred: str = ""  # what a hit prefers; empty where a hit is the correct answer
    group: str = ""
    playback: str = ""
    attribute: str = ""
    dropout: bool = False
    comment: str = ""
    place: str = ""


Answer = TypeVar("Answer", Rating, Choice)


class Scale(NamedTuple):
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def bipolar(self) -> bool:
        return self.low < 0 < self.high

    def at(self, percent: float) -> float:
        return round(self.low + self.span * percent / 100, 9)

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"


QUALITY_SCALE = Scale(0, 100)
DIFFERENCE_GRADES = Scale(-4, 4)


@dataclass
class Study:
    title: str
    # A key of METHODS. A plain table counts as mushra if it is on the scale of 0 to 100 and has
    # a hidden reference or a mid anchor.
    method: str = "rating"
    ratings: list[Rating] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)
    scale: Scale | None = None
    reference: str | None = None
    mid_anchor: str | None = None
    sources: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # how the files were read
    warnings: list[str] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)  # by topic; see records.TOPICS
    records: dict[str, list[list[str]]] = field(default_factory=dict)  # tables, header first

    @property
    def answers(self) -> list[Rating | Choice]:
        """In BS.1116, the choices only repeat the ratings."""
        return [*(self.ratings or self.choices)]


@dataclass(frozen=True)
class Plan:
    """What the experimenter asks of the analysis."""

    screening: bool = True
    exclude: tuple[str, ...] = ()
    skip_dropouts: bool = False
    normalize: bool = False
    contrasts: tuple[str, ...] = ()
    difference: float | None = None
    resamples: int = 10_000
    seed: int = 1


def choice_from(rating: Rating, hit: bool | None, preferred: str = "") -> Choice:
    """In the same trial, with the same labels."""
    shared = {name: value for name, value in rating._asdict().items() if name != "score"}
    return Choice(hit=hit, preferred=preferred, **shared)


def grouped(things: Iterable[T], key: Callable[[T], Key]) -> dict[Key, list[T]]:
    """In order of first appearance."""
    groups: dict[Key, list[T]] = {}
    for thing in things:
        groups.setdefault(key(thing), []).append(thing)
    return groups


def distinct(values: Iterable[Key]) -> list[Key]:
    return list(dict.fromkeys(values))


def natural(names: Iterable[str]) -> list[str]:
    """Each once, sorted so that L2 comes before L10."""

    def key(name: str) -> tuple[str, str]:
        padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())
        return (name if _UUID.fullmatch(name) else padded), name

    return sorted(set(names), key=key)


def listed(names: Iterable[str], most: int = 8) -> str:
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
