"""A listening test, as its experimenter writes it."""

from __future__ import annotations

from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..dsp.errors import suggest
from ..dsp.harmonics import MAX_ORDER
from ..dsp.settings import Number, Settings, Spelt
from ..files.folders import FilePath, NameOrPath
from ..renderer.model.sources import SOURCES, Source
from .results import ANCHORS, REFERENCE, Method
from .scales import Scale
from .wording import PHRASES, Language, Prose, Words

SHORTEST_SECONDS, LONGEST_SECONDS = 0.5, 120.0
MOST_CONDITIONS, MOST_ITEMS = 30, 500
_ANCHOR_NAMES = {
    **dict.fromkeys(("3.5", "3.5k", "3.5khz", "3500", "3500hz", "low"), "anchor35"),
    **dict.fromkeys(("7", "7k", "7khz", "7000", "7000hz", "mid"), "anchor70"),
    "spatial": "anchor_spatial",
}
_USUAL_SCALES = {"single": "quality", "paired": "impairment", "triple": "impairment"}
_METHOD_NAMES = {"bs1116": "triple", "bs.1116": "triple", "forced choice": "forced-choice"}


def _anchor(text: str) -> str:
    name = "".join(text.lower().split()).replace(",", ".")
    if (name := _ANCHOR_NAMES.get(name, name)) not in ANCHORS:
        raise ValueError(f"there is no anchor '{text[:40]}'; use 3.5kHz, 7kHz or spatial")
    return name


def _listed(value: Any) -> Any:
    return ([] if value.strip().lower() == "none" else [value]) if isinstance(value, str) else value


def _labelled(value: Any) -> Any:
    """A list of choices stands for a mapping of each to itself."""
    value = _listed(value)
    plain = isinstance(value, list) and all(isinstance(choice, str) for choice in value)
    return dict(zip(value, value, strict=True)) if plain else value


def _by_name(value: Any) -> Any:
    """Conditions may be listed as items are, each with its name inside."""
    if not isinstance(value, list) or not all(
        isinstance(entry, dict) and isinstance(entry.get("name"), str) for entry in value
    ):
        return value
    named = {entry["name"]: {k: v for k, v in entry.items() if k != "name"} for entry in value}
    if len(named) < len(value):
        raise ValueError("two conditions have the same name; rename one")
    return named


def _unreserved(conditions: dict[str, Condition]) -> dict[str, Condition]:
    for name in conditions:
        if name.lower() in (REFERENCE, *ANCHORS):
            raise ValueError(f"Esfera adds '{name}' itself; give this condition another name")
    return conditions


def _known_phrases(words: dict[str, str]) -> dict[str, str]:
    for key in words.keys() - PHRASES.keys():
        raise ValueError(f"the page has no phrase '{key[:40]}'. {suggest(key, PHRASES)}")
    return words


Name = Annotated[str, Field(min_length=1, max_length=100)]
Anchors = Annotated[tuple[Annotated[str, AfterValidator(_anchor)], ...], BeforeValidator(_listed)]
Choices = Annotated[dict[Words, Words], Field(max_length=50), BeforeValidator(_labelled)]
_Midi = Annotated[int, Field(ge=0, le=127)]


class Condition(Settings):
    """A file, a way to render the item, or a way to render a file."""

    file: FilePath | None = None  # {item} stands for the item's name
    format: NameOrPath | None = None
    order: int | None = Field(default=None, ge=1, le=MAX_ORDER)
    upmix: Annotated[str, Spelt] | None = None
    via_order: int | None = Field(default=None, ge=0, le=MAX_ORDER)
    decoder: Annotated[str, Spelt] | None = None
    panner: Annotated[Literal["ambisonic", "vbap", "nearest"], Spelt] | None = None
    set: dict[str, Any] = Field(default={})
    anchor: bool = False
    description: Prose = ""

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data

    @property
    def through_field(self) -> bool:
        return bool(self.order or self.upmix or self.decoder)

    @property
    def renders(self) -> bool:
        return self.through_field or bool(self.panner or self.set or self.format)


Conditions = Annotated[
    dict[Name, Condition],
    Field(max_length=MOST_CONDITIONS),
    BeforeValidator(_by_name),
    AfterValidator(_unreserved),
]


class PlacedSource(Source):
    speaker: int | None = Field(None, ge=1)  # the output whose direction it takes


class Item(Settings):
    name: Name
    description: Prose = ""  # for the report
    instructions: Prose = ""  # for the listener
    file: FilePath | None = None
    format: NameOrPath | None = None
    sources: tuple[PlacedSource, ...] = Field(default=(), max_length=SOURCES)
    scene: FilePath | None = None
    start: Number = Field(0.0, ge=0, le=3600)
    duration: Number | None = Field(None, ge=SHORTEST_SECONDS, le=LONGEST_SECONDS)
    reference: Condition | None = None
    conditions: Conditions = Field(default={})
    anchors: Anchors | None = None

    @model_validator(mode="before")
    @classmethod
    def _named_after_its_file(cls, data: Any) -> Any:
        data = {"file": data} if isinstance(data, str) else data
        given = (
            {str(k).strip().lower(): v for k, v in data.items()} if isinstance(data, dict) else {}
        )
        file = given.get("file") or given.get("scene")
        if "name" in given or not isinstance(file, str):
            return data
        return {"name": PureWindowsPath(file).stem, **data}

    @model_validator(mode="after")
    def _one_sound(self) -> Self:
        if len(given := [key for key in ("file", "sources", "scene") if getattr(self, key)]) > 1:
            raise ValueError(f"an item has {given[0]} or {given[1]}, not both; remove one")
        return self

    @property
    def has_sound(self) -> bool:
        return bool(self.file or self.sources or self.scene)


class Question(Settings):
    name: Name
    label: Words = ""
    type: Annotated[Literal["text", "number"], Spelt] = "text"
    choices: Choices = Field(default={})
    low: Number | None = None
    high: Number | None = None
    required: bool = True


class MidiMap(Settings):
    """Controller and note numbers, on any channel. The defaults are an AKAI MIDImix's."""

    faders: tuple[_Midi, ...] = (19, 23, 27, 31, 49, 53, 57, 61, 19, 23, 27, 31)
    play: tuple[_Midi, ...] = (1, 4, 7, 10, 13, 16, 19, 22, 3, 6, 9, 12)
    any_fader: _Midi = 62
    reference: _Midi = 27
    left: _Midi = 25
    right: _Midi = 26
    stop: _Midi = 21
    next: _Midi = 24

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, data: Any) -> Any:
        return {} if isinstance(data, str) and data.strip().lower() == "midimix" else data


def _method(value: Any) -> Any:
    return _METHOD_NAMES.get(value, value) if isinstance(value, str) else value


def _loudness(value: Any) -> Any:
    text = str(value).strip().lower().removesuffix("lufs").strip()
    if text in ("reference", "off"):
        return text
    try:
        if -60 <= (lufs := float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))) <= -10:
            return lufs
    except ValueError:
        pass
    raise ValueError(f"'{text[:40]}' is not allowed; give -60 to -10 (LUFS), reference or off")


class Definition(Settings):
    title: Words = ""
    method: Annotated[Method, BeforeValidator(_method), Spelt] = "mushra"
    scale: Scale | None = None
    attribute: Words = ""
    instructions: Prose = ""
    task: Prose = ""
    layout: NameOrPath = "jaulab"
    playback: Annotated[Literal["loudspeakers", "headphones"], Spelt] = "loudspeakers"
    reference: Condition = Condition()
    conditions: Conditions = Field(default={})
    anchors: Anchors | None = None
    items: tuple[Item, ...] = Field(min_length=1, max_length=MOST_ITEMS)
    pairs: Annotated[Literal["reference", "all"], Spelt] | None = None
    repeats: int = Field(1, ge=1, le=100)
    loudness: Annotated[float | Literal["reference", "off"], BeforeValidator(_loudness)] = -23.0
    align: bool = True
    training: Annotated[Literal["full", "practice", "none"], Spelt] = "full"
    require_top: bool = True
    undecided: bool = False
    loops: bool = True
    comments: bool = True
    level_range: Number = Field(4.0, ge=0, le=4)
    break_minutes: Number = Field(20.0, gt=0, le=600)
    seed: int | None = Field(None, ge=0)
    language: Annotated[Language, Spelt] = "en"
    words: Annotated[dict[str, Prose], AfterValidator(_known_phrases)] = Field(default={})
    groups: Choices | None = None
    questionnaire: tuple[Question, ...] = Field(default=(), max_length=50)
    midi: MidiMap = MidiMap()
    notes: dict[Name, Prose] = Field(default={})

    @property
    def grading(self) -> Scale | None:
        """The scale in use; none where the answer is a choice."""
        if self.method in ("abx", "forced-choice"):
            return None
        return self.scale or Scale.model_validate(_USUAL_SCALES.get(self.method, "continuous"))

    @property
    def uses_reference(self) -> bool:
        if self.method in ("mushra", "triple", "multiple", "single"):
            return self.method in ("mushra", "triple")
        compares = self.method == "forced-choice" or (self.grading and self.grading.bipolar)
        return self.pairs == "reference" if self.pairs else not compares

    @property
    def on_headphones(self) -> bool:
        return self.playback == "headphones" or self.layout == "binaural"

    def reference_of(self, item: Item) -> Condition | None:
        reference = item.reference or self.reference
        return reference if reference.file or item.has_sound else None

    def conditions_of(self, item: Item) -> dict[str, Condition]:
        return self.conditions | item.conditions

    def anchors_of(self, item: Item) -> tuple[str, ...]:
        usual = ("anchor35", "anchor70") if self.method == "mushra" else ()
        given = next(a for a in (item.anchors, self.anchors, usual) if a is not None)
        return tuple(dict.fromkeys(given))

    def tested_in(self, item: Item) -> list[str]:
        """The names of an item's stimuli, the reference aside."""
        return [*self.conditions_of(item), *self.anchors_of(item)]
