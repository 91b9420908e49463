"""A table of answers with its header found, and the role that each column plays."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from ...dsp.errors import EsferaError, suggest
from ...files.tables import Row, parse_number, parse_table
from ...files.text import read_text
from .reading import Reading, Selection, plain
from .study import LABELS, counted, distinct, listed

_MOST_BYTES = 50_000_000
_MOST_ANSWERS = 300_000
_MOST_COLUMNS = 5000
_TITLE_ROWS = 30

# The names that mark each role, the most trusted first.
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
_YES = {"true", "yes", "y", "correct", "si", "verdadero", "correcto"}
_NO = {"false", "no", "n", "incorrect", "wrong", "falso", "incorrecto"}


def summaries(names: Iterable[str]) -> set[str]:
    """Those that label a summary. Max and SD are listeners, unless there is a mean as well."""
    spelt = {name: plain(name) for name in set(names)}
    patterns = [_CENTRE, _SPREAD] + [_SPREAD_OR_NAME] * any(map(_CENTRE.fullmatch, spelt.values()))
    return {name for name, word in spelt.items() if any(p.fullmatch(word) for p in patterns)}


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANK


def refuse_over_limit(path: Path, answers: int) -> None:
    if answers > _MOST_ANSWERS:
        raise EsferaError(f"{path}: it is over the limit of {_MOST_ANSWERS} answers. Split it.")


def _read_rows(path: Path) -> list[Row]:
    text = read_text(path, _MOST_BYTES)
    # Counted first, since splitting millions of lines into cells takes long and much memory.
    filled = itertools.islice(re.finditer(r"[^\s,;|].*", text), _MOST_ANSWERS + _TITLE_ROWS + 1)
    refuse_over_limit(path, sum(1 for _ in filled) - _TITLE_ROWS)
    # So that a name with an accent equals the same name typed in an option.
    return parse_table(unicodedata.normalize("NFC", text), path).rows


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
    def __init__(self, path: Path, name: str, reading: Reading, selection: Selection) -> None:
        """`name` tells the file from the others that are read with it."""
        self.path, self.name, self.reading = path, name, reading
        self.title = path.name if name == path.stem else path.as_posix()  # for notes
        self.notes: list[str] = []
        rows = _read_rows(path)
        start = _header_index(rows, reading)
        self.header, self.line = rows[start].cells, rows[start].line
        if len(self.header) > _MOST_COLUMNS:
            raise EsferaError(
                f"{path}, line {self.line}: {len(self.header)} columns are over the limit of "
                f"{_MOST_COLUMNS}. Save it with one answer in each row."
            )
        # After the last column comes one that holds the file's name, for options to use.
        self._file = len(self.header)
        self.ignored = {self._option(heading, "--column ignore") for heading in reading.ignore}
        self.roles = {
            role: self._option(heading, f"--column {role}")
            for role, heading in reading.columns.items()
        }
        self.scores = [self.named(heading, "--column score") for heading in reading.scores]
        if len(self.scores) == 1:
            self.roles["score"] = self.scores[0]
        for role, names in _NAMES.items():
            if role not in self.roles and not (role == "score" and self.scores):
                self._recognise(role, names.split())
        self.webmushra_test = self.find("session_test_id")
        # Labels are selected later, once they are known for every answer.
        asked = {key: self._option(key, "--only") for key in selection.keys if key not in LABELS}
        self.rows = [
            row
            for row in self._body(rows[start + 1 :])
            if selection.keeps({key: self.cell(row, column) for key, column in asked.items()})
        ]

    def _recognise(self, role: str, names: list[str]) -> None:
        taken = {*self.roles.values(), *self.ignored, *self.scores}
        for name in names:
            if (column := self.find(name)) is not None and column not in taken:
                self.roles[role] = column
                return

    def _row_names(self, row: Row) -> list[str]:
        """The cells that would say "mean" if the row were a summary.

        A condition, a group or a test may well be called "std", "media" or "MOS".
        """
        listener, item = (self.cell(row, self.roles.get(role)) for role in ("listener", "item"))
        if listener or (item and self.webmushra_test is not None):
            return [listener, item] if self.roles.get("item") == 0 else [listener]
        kinds = {self.roles.get(role) for role in ("group", "playback", "attribute")}
        return [cell for column, cell in enumerate(row.cells) if cell and column not in kinds][:1]

    def _body(self, rows: list[Row]) -> list[Row]:
        rows = [row for row in rows if row.cells != self.header]  # files joined end to end
        names = [self._row_names(row) for row in rows]
        totals = summaries(name for own in names for name in own)
        body, skipped = [], {}
        for row, own in zip(rows, names, strict=True):
            if labels := row.cells if len(row.cells) == 1 else sorted(totals.intersection(own)):
                skipped[str(row.line)] = f"'{labels[0][:30]}'"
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
                f"{self.title}: {counted(len(skipped), 'row')} of notes or summaries not read "
                f"({listed(distinct(skipped.values()))}; line {listed(skipped)})."
            )
        return body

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
        raise EsferaError(
            f"{self.path}, line {self.line}: {asker} needs a column '{name}', and there is none. "
            f"{suggest(name, self.header)}"
        )

    def _option(self, name: str, asker: str) -> int:
        """Options can also take the file's name for a column."""
        is_file = name.casefold() == "file" and self.find(name) is None
        return self._file if is_file else self.named(name, asker)

    def lacking(self, role: str) -> EsferaError:
        headings = listed((heading[:40] for heading in self.header), 24)
        return EsferaError(
            f"{self.path}, line {self.line}: no column was recognised as the {role}. Name it with "
            f"--column {role}=HEADING. The headings are: {headings}."
        )

    def nothing_to_split(self) -> EsferaError:
        return EsferaError(
            f"{self.path}: --split is for a wide table whose headings name items and conditions, "
            "and this is not one. Leave it out."
        )

    def place(self, row: Row) -> str:
        return f"{self.path}, line {row.line}"

    def heading(self, column: int) -> str:
        return "the file's name" if column == self._file else self.header[column]

    def cell(self, row: Row, column: int | None) -> str:
        if column == self._file:
            return self.name
        return row.cells[column] if column is not None and column < len(row.cells) else ""

    def text(self, row: Row, role: str) -> str:
        """Empty if the table has no such column, or if the role may be left out."""
        text = self.cell(row, self.roles.get(role))
        if not text and role in self.roles and role in ("listener", "item", "condition"):
            raise EsferaError(
                f"{self.place(row)}: the {role} ({self.heading(self.roles[role])}) is empty. "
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

    def flag(self, row: Row, role: str) -> bool | None:
        text = self.text(row, role)
        if (value := parse_number(text)) in (0, 1):
            return bool(value)
        if (word := plain(text)) in _YES or word in _NO:
            return word in _YES
        if is_blank(text) or word in ("undecided", "unknown"):
            return None
        raise EsferaError(
            f"{self.place(row)}: {self.heading(self.roles[role])} is {text[:40]!r}. "
            "Write yes or no."
        )

    def note_columns(self, kind: str) -> None:
        parts = [
            f"{role} from '{self.heading(self.roles[role])}'"
            for role in _NAMES
            if role in self.roles and role not in ("comment", "dropout")
        ]
        self.notes.insert(0, f"{self.title} was read as {kind}: {', '.join(parts)}.")
