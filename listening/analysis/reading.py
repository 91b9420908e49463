"""What the experimenter says about the files: which column is what, and which part to read."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ...dsp.errors import EsferaError, suggest
from .study import LABELS, Answer, natural

_ROLES = (*LABELS, "correct", "score", "ignore")


@dataclass(frozen=True)
class Reading:
    """Whatever is not said is recognised."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the heading of each role
    scores: tuple[str, ...] = ()  # one column of a long table, or several of a wide one
    ignore: tuple[str, ...] = ()
    split: str | None = None  # between item and condition in a wide table's headings
    only: tuple[str, ...] = ()  # KEY=VALUE
    scale: str | None = None
    reference: str | None = None
    mid_anchor: str | None = None


def fold(name: str) -> str:
    """The same for names that differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def plain(name: str) -> str:
    """Without case, accents, spaces and punctuation, for recognising a word."""
    return "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if c.isalnum())


def _assignment(option: str, text: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise EsferaError(f"{option} {text}: there is no '='. Write, say, {example}.")
    return fold(key), value.strip()


def parse_columns(texts: Iterable[str]) -> tuple[dict[str, str], tuple[str, ...], tuple[str, ...]]:
    """The first three fields of a Reading, from each ROLE=HEADING."""
    columns: dict[str, str] = {}
    repeatable: dict[str, dict[str, None]] = {"score": {}, "ignore": {}}
    for text in texts:
        role, heading = _assignment("--column", text, "listener=subject")
        if role not in _ROLES:
            raise EsferaError(
                f"--column {text}: there is no role '{role}'. {suggest(role, _ROLES)}"
            )
        if role in repeatable:
            repeatable[role][heading] = None
        elif columns.setdefault(role, heading) != heading:
            raise EsferaError(f"--column {text}: the {role} is named twice. Remove one.")
    return columns, tuple(repeatable["score"]), tuple(repeatable["ignore"])


class Selection:
    """What --only asks for. It remembers the values that it met, to explain a mistaken one.

    Several values for one key are alternatives.
    """

    def __init__(self, only: Iterable[str]) -> None:
        self._wanted: dict[str, dict[str, str]] = {}
        for text in only:
            key, value = _assignment("--only", text, "playback=headphones")
            self._wanted.setdefault(key, {})[fold(value)] = value
        self._met: dict[str, set[str]] = {key: set() for key in self._wanted}

    @property
    def keys(self) -> list[str]:
        return list(self._wanted)

    def keeps(self, facts: Mapping[str, str]) -> bool:
        """Judged by those of the keys that `facts` has."""
        judged = [key for key in self._wanted if key in facts]
        for key in judged:
            self._met[key].add(facts[key])
        return all(fold(facts[key]) in self._wanted[key] for key in judged)

    def among(self, answers: list[Answer]) -> list[Answer]:
        labels = [key for key in self._wanted if key in LABELS]
        return [a for a in answers if self.keeps({key: getattr(a, key) for key in labels})]

    def check(self) -> None:
        for key, wanted in self._wanted.items():
            values, met = natural(self._met[key] - {""}), set(map(fold, self._met[key]))
            for folded, value in wanted.items():
                if met and folded not in met:
                    remedy = suggest(value, values) if values else "Name its column with --column."
                    raise EsferaError(f"--only {key}={value}: no answer has this {key}. {remedy}")
