"""Results on disk: one JSON file per listener and playback, whole after every answer.

Each file carries the design that its listener met, so files can be gathered from several folders.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from ..dsp.errors import EsferaError
from ..files.atomic import write_text
from ..files.documents import explain
from ..files.text import read_text

VERSION = 1
ENDING = ".listener.json"
_MOST_BYTES = 50_000_000

Method = Literal["mushra", "multiple", "single", "paired", "triple", "abx", "forced-choice"]
Role = Literal["system", "reference", "low-anchor", "mid-anchor", "spatial-anchor", "anchor"]
REFERENCE = "reference"
"""The name of the reference among the conditions, hidden or open."""
ANCHORS: dict[str, Role] = {
    "anchor35": "low-anchor",
    "anchor70": "mid-anchor",
    "anchor_spatial": "spatial-anchor",
}


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class ScaleFacts(_Record):
    name: str
    low: float
    high: float
    step: float
    labels: list[str] = []  # from the low end to the high


class ConditionFacts(_Record):
    name: str
    role: Role = "system"
    description: str = ""  # how it was made; for an anchor, enough to make it again


class StimulusFacts(_Record):
    condition: str
    advance_ms: float  # by which it was moved earlier, to line up with the reference
    gain_db: float
    loudness_lufs: float
    peak_dbfs: float


class ItemFacts(_Record):
    name: str
    description: str = ""
    seconds: float = 0.0
    stimuli: list[StimulusFacts] = []


class Design(_Record):
    """What a report must say about a test (BS.1534-3, section 10)."""

    title: str
    language: str = "en"  # of the page, and so of `instructions` and the scale's labels
    method: Method
    scale: ScaleFacts | None = None  # none for ABX and forced choice
    attribute: str = ""
    instructions: str = ""
    training: bool = True
    conditions: list[ConditionFacts]
    items: list[ItemFacts]
    playback: str = "loudspeakers"  # or "headphones"
    layout: str = ""  # on headphones, that of the virtual loudspeakers
    speakers: list[dict[str, float]] = []  # channel, azimuth, elevation, distance
    rate: int = 48_000
    equipment: dict[str, str] = {}  # known to the program: device, calibration, HRTF, version
    notes: dict[str, str] = {}  # written by the experimenter: purpose, room, selection, ...
    departures: list[str] = []  # from the standard
    fingerprint: str = ""  # differs if the trials, the scale or any stimulus do


class Trial(_Record):
    """One page of the test. `stimuli` are the hidden conditions, in the order of their buttons.

    `against` is the condition that the others were judged against, if any. In an ABX trial,
    `stimuli` are A, B and X. In a paired trial only the second stimulus gets a score.
    """

    item: str
    stimuli: list[str]
    against: str | None = None
    training: bool = False


class Answer(Trial):
    scores: dict[str, float] = {}  # by condition
    choice: str | None = None  # the condition chosen; none if undecided, or if scores were given
    correct: bool | None = None  # where there is a right answer
    comment: str = ""
    dropouts: int = 0  # at least 1 if a panic, a lost device or the level cap touched the sound
    level_db: float = 0.0
    seconds: float = 0.0
    rest_seconds: float = 0.0  # of a break just before
    finished: str = ""  # ISO 8601, UTC
    presses: list[tuple[float, str]] = []  # seconds into the trial; the condition, or "" to stop


class ListenerResults(_Record):
    code: str
    seed: int
    design: Design
    order: list[Trial]  # all that were planned, training included
    started: str = ""
    resumed: list[dict[str, str]] = []  # the time of each return, and the equipment then
    group: str = ""
    questionnaire: dict[str, str] | None = None  # none until it has been answered
    familiarised: int = 0  # items heard in training
    comment: str = ""  # on the whole test
    level_db: float = 0.0
    answers: list[Answer] = []  # to the first trials of `order`

    @property
    def complete(self) -> bool:
        return len(self.answers) >= len(self.order)


def listener_path(folder: Path, code: str, playback: str) -> Path:
    return folder / f"{code}.{playback}{ENDING}"


def save_listener(folder: Path, results: ListenerResults) -> None:
    """Returns only once the file, and its new name, are on the disk."""
    data = {"version": VERSION, **results.model_dump(mode="json")}
    path = listener_path(folder, results.code, results.design.playback)
    write_text(path, json.dumps(data, ensure_ascii=False, indent=1) + "\n")


def read_listener(path: Path) -> ListenerResults:
    remedy = "Restore the file from a copy, or move it out of the folder."
    try:
        data: Any = json.loads(read_text(path, _MOST_BYTES))
    except (ValueError, RecursionError) as error:
        line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise EsferaError(f"{path}{line}: not valid JSON. {remedy}") from None
    if not isinstance(data, dict) or "version" not in data:
        raise EsferaError(f"{path}: these are not a listener's results. {remedy}")
    if str(data["version"]) != str(VERSION):
        raise EsferaError(
            f"{path}: version {str(data['version'])[:20]} is not one that this Esfera reads. "
            "Upgrade Esfera."
        )
    try:
        return ListenerResults.model_validate(data)
    except ValidationError as error:
        location, problem = explain(error)
        raise EsferaError(f"{path}: {'.'.join(map(str, location))}: {problem} {remedy}") from None


def read_results(path: Path) -> list[ListenerResults]:
    """One listener's file, or all those in a folder and its subfolders, in order of name."""
    paths = sorted(path.rglob(f"[!.]*{ENDING}")) if path.is_dir() else [path]
    if not paths:
        raise EsferaError(
            f"{path}: there is no file ending in {ENDING} here. Name the results folder that "
            "'esfera listen' printed."
        )
    return [read_listener(found) for found in paths]
