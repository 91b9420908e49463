"""A table of answers with its header found, and the part that each column plays."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...dsp.errors import EsferaError, suggest
from ...files.tables import Row, parse_number, read_table
from .study import counted, listed

MOST_BYTES = 50_000_000
MOST_ANSWERS = 300_000
_TITLE_ROWS = 30

# The names that mark each part, the most trusted first.
_NAMES = {
    "listener": "session_uuid listener listener_id participant participant_id subject subject_id "
    "assessor rater user user_id oyente participante sujeto evaluador",
    "item": "trial_id item scene excerpt material programme program sample track signal trial "
    "escena elemento pasaje muestra",
    "condition": "rating_stimulus condition system codec algorithm method stimulus condicion "
    "sistema metodo estimulo",
    "score": "rating_score score rating grade value puntuacion nota calificacion valoracion",
    "group": "group listener_group grupo",
    "playback": "playback reproduction transducer reproduccion",
    "attribute": "attribute atributo",
    "correct": "correct correcto acierto",
    "preferred": "preferred",  # one of a pair, and whether it was chosen
    "chosen": "chosen",
    "comment": "rating_comment choice_comment comment comments comentario comentarios",
    "dropout": "dropout",
}
_CENTRE = re.compile(r"mean|average|avg|median|mos|media|mediana|promedio")
_SPREAD = re.compile(
    r"std|stdev|stddev|variance|ci95(low|high)?|95ci|iqr|count|total|desviacion(tipica)?|ic95"
)
_SPREAD_OR_NAME = re.compile(r"sd|sem|se|var|ci(low|high)?|q1|q3|min|max|sum")
_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", ".", "\N{EM DASH}"}
_YES = {"1", "true", "yes", "y", "correct", "si", "verdadero", "correcto"}
_NO = {"0", "false", "no", "n", "incorrect", "wrong", "falso", "incorrecto"}


@dataclass(frozen=True)
class Reading:
    """What the experimenter says about the files. Whatever is not said is recognised."""

    columns: Mapping[str, str] = field(default_factory=dict)  # by part, such as listener
    scores: tuple[str, ...] = ()  # one column of a long table, or several of a wide one
    ignore: tuple[str, ...] = ()
    split: str | None = None  # between item and condition in a wide table's headings
    only: tuple[str, ...] = ()  # COLUMN=VALUE
    scale: str | None = None
    reference: str | None = None
    mid_anchor: str | None = None


def plain(name: str) -> str:
    """Without case, accents, spaces and punctuation, for comparing names."""
    return "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if c.isalnum())


def summaries(names: Iterable[str]) -> set[str]:
    """Those that label a summary. Max and SD are listeners, unless there is a mean as well."""
    spelt = {name: plain(name) for name in set(names)}
    patterns = [_CENTRE, _SPREAD] + [_SPREAD_OR_NAME] * any(map(_CENTRE.fullmatch, spelt.values()))
    return {name for name, word in spelt.items() if any(p.fullmatch(word) for p in patterns)}


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANK


def parse_filters(only: tuple[str, ...]) -> dict[str, set[str]]:
    """Several values for one column are alternatives."""
    filters: dict[str, set[str]] = {}
    for text in only:
        column, equals, value = text.partition("=")
        if not equals:
            raise EsferaError(f"--only {text}: there is no '='. Write, say, playback=sphere.")
        filters.setdefault(column.strip().casefold(), set()).add(value.strip().casefold())
    return filters


def _header_index(rows: list[Row], reading: Reading) -> int:
    known = {plain(name) for names in _NAMES.values() for name in names.split()}
    known |= {plain(name) for name in (*reading.columns.values(), *reading.scores)}
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]

    def likeness(index: int) -> tuple[bool, int, int]:
        cells = rows[index].cells
        return len(cells) >= usual, sum(plain(cell) in known for cell in cells), -index

    top = range(min(len(rows), _TITLE_ROWS))
    best = max(top, key=lambda index: likeness(index)[1:])
    return best if likeness(best)[1] > 2 else max(top, key=likeness)


class Sheet:
    def __init__(self, path: Path, reading: Reading) -> None:
        self.path, self.reading = path, reading
        self.notes: list[str] = []
        rows = read_table(path, MOST_BYTES).rows
        start = _header_index(rows, reading)
        self.header, self.line = rows[start].cells, rows[start].line
        # After the last column comes one that holds the file's name, for options to use.
        self._file = len(self.header)
        self.ignored = {self.named(name, "--ignore") for name in reading.ignore}
        self.parts = {part: self.named(name, f"--{part}") for part, name in reading.columns.items()}
        self.scores = [self.named(name, "--score") for name in reading.scores]
        if len(self.scores) == 1:
            self.parts["score"] = self.scores[0]
        for part, names in _NAMES.items():
            if part not in self.parts and not (part == "score" and self.scores):
                self._recognise(part, names.split())
        self.rows = self._body(rows[start + 1 :])

    def _recognise(self, part: str, names: list[str]) -> None:
        taken = {*self.parts.values(), *self.ignored, *self.scores}
        for name in names:
            if (column := self.find(name)) is not None and column not in taken:
                self.parts[part] = column
                return

    def _body(self, rows: list[Row]) -> list[Row]:
        self.refuse_over_limit(len(rows))
        body, skipped = [], []
        labels = [next(cell for cell in row.cells if cell) for row in rows]
        totals = summaries(labels)
        for row, label in zip(rows, labels, strict=True):
            if row.cells == self.header:  # files joined end to end
                continue
            if len(row.cells) == 1 or label in totals:
                skipped.append(str(row.line))
            elif len(row.cells) > len(self.header):
                raise EsferaError(
                    f"{self.place(row)}: {len(row.cells)} cells, but the header on line "
                    f"{self.line} has {len(self.header)}. Give every column a heading, and quote "
                    "cells that hold the separator. In webMUSHRA's files, this happens when the "
                    "questionnaire changes between listeners."
                )
            else:
                body.append(row)
        if skipped:
            self.notes.append(
                f"{self.path.name}: {counted(len(skipped), 'row')} of notes or summaries not read "
                f"(line {listed(skipped)})."
            )
        chosen = body
        for name, values in parse_filters(self.reading.only).items():
            column = self.parts[name] if name in self.parts else self.named(name, "--only")
            present = {self.cell(row, column).casefold() for row in body}
            if body and column != self._file and (absent := sorted(values - present)):
                raise EsferaError(
                    f"{self.path}: --only: no row has {name}={absent[0]}. "
                    f"{suggest(absent[0], sorted(present))}"
                )
            chosen = [row for row in chosen if self.cell(row, column).casefold() in values]
        return chosen

    def refuse_over_limit(self, answers: int) -> None:
        if answers > MOST_ANSWERS:
            raise EsferaError(
                f"{self.path}: {answers} answers are over the limit of {MOST_ANSWERS}. Split it."
            )

    def find(self, name: str) -> int | None:
        found = [i for i, heading in enumerate(self.header) if heading == name] or [
            i for i, heading in enumerate(self.header) if plain(heading) == plain(name) != ""
        ]
        if len(found) > 1:
            raise EsferaError(
                f"{self.path}, line {self.line}: {len(found)} columns are called '{name}'. "
                "Rename all but one."
            )
        return found[0] if found else None

    def named(self, name: str, asker: str) -> int:
        if (column := self.find(name)) is not None:
            return column
        if name.casefold() == "file":
            return self._file
        raise EsferaError(
            f"{self.path}, line {self.line}: {asker} needs a column '{name}', and there is none. "
            f"{suggest(name, self.header)}"
        )

    def lacking(self, part: str) -> EsferaError:
        return EsferaError(
            f"{self.path}, line {self.line}: no column was recognised as the {part}. Name it with "
            f"--{part}. The columns are: {listed((h[:40] for h in self.header), 24)}."
        )

    def place(self, row: Row) -> str:
        return f"{self.path}, line {row.line}"

    def heading(self, column: int) -> str:
        return "the file's name" if column == self._file else self.header[column]

    def cell(self, row: Row, column: int | None) -> str:
        if column == self._file:
            return self.path.stem
        return row.cells[column] if column is not None and column < len(row.cells) else ""

    def text(self, row: Row, part: str) -> str:
        """Empty if the table has no such column, or if the part may be left out."""
        text = self.cell(row, self.parts.get(part))
        if not text and part in self.parts and part in ("listener", "item", "condition"):
            raise EsferaError(
                f"{self.place(row)}: the {part} ({self.heading(self.parts[part])}) is empty. "
                "Fill it in on every row."
            )
        return text

    def score(self, row: Row, column: int) -> float | None:
        if is_blank(text := self.cell(row, column)):
            return None
        if (value := parse_number(text)) is None or abs(value) > 1e9:
            raise EsferaError(
                f"{self.place(row)}: {self.heading(column)} is {text[:40]!r}, which is not a "
                "score. Write a number, or leave it empty if the rating is missing."
            )
        return value

    def flag(self, row: Row, part: str) -> bool | None:
        text = self.text(row, part)
        word = plain(text.removesuffix(".0"))
        if word in _YES or word in _NO:
            return word in _YES
        if is_blank(text) or word in ("undecided", "unknown"):
            return None
        raise EsferaError(
            f"{self.place(row)}: {self.heading(self.parts[part])} is {text[:40]!r}. "
            "Write yes or no."
        )

    def note_columns(self, kind: str) -> None:
        parts = [
            f"{part} from '{self.heading(self.parts[part])}'"
            for part in _NAMES
            if part in self.parts and part not in ("comment", "dropout")
        ]
        self.notes.insert(0, f"{self.path.name} was read as {kind}: {', '.join(parts)}.")
