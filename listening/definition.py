"""A listening test, as its experimenter writes it."""

from __future__ import annotations

from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer, model_validator

from ..dsp.errors import suggest
from ..dsp.harmonics import MAX_ORDER
from ..dsp.settings import Number, Settings, Spelt
from ..files.audio import MOST_CHANNELS
from ..files.folders import FilePath, NameOrPath
from ..renderer.model.sources import SOURCES, Source
from .results import ANCHORS, REFERENCE, Method
from .scales import Scale
from .wording import PHRASES, Language, Prose, Words

EARS = "binaural"
"""As a test's layout, this means that stimuli are two ear signals already."""
SHORTEST_SECONDS, LONGEST_SECONDS = 0.5, 120.0
MOST_CONDITIONS, MOST_ITEMS = 30, 500
_ANCHOR_NAMES = {"3.5khz": "anchor35", "7khz": "anchor70", "spatial": "anchor_spatial"}
_USUAL_SCALES = {"single": "quality", "paired": "impairment", "triple": "impairment"}


def _anchor(text: str) -> str:
    """An anchor may also go by the name that it has in the results."""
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
Files = Annotated[
    tuple[FilePath, ...],
    Field(max_length=MOST_CHANNELS),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    WrapSerializer(lambda files, dump: dump(files)[0] if len(files) == 1 else dump(files)),
]
"""One sound: a file, or as in a scene a list of files that hold its channels in order."""
_Midi = Annotated[int, Field(ge=0, le=127)]


class Condition(Settings):
    """A file, a way to render the item, or a way to render a file."""

    file: Files = ()  # {item} stands for the item's name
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
    def scene_settings(self) -> dict[str, Any]:
        upmixing = self.upmix not in (None, "none")
        named = {
            "field.order": self.order or (1 if upmixing else None),
            "upmix.method": self.upmix,
            "upmix.via_order": self.via_order,
            "decoder.method": self.decoder,
        }
        return {key: value for key, value in named.items() if value is not None} | self.set

    @property
    def through_field(self) -> bool:
        """Whether it sets something that only sound in the Ambisonic field would meet."""
        sections = (key.strip().lower().split(".")[0] for key in self.scene_settings)
        return any(section in ("field", "upmix", "decoder") for section in sections)

    @property
    def renders(self) -> bool:
        return bool(self.scene_settings or self.panner)


Conditions = Annotated[
    dict[Name, Condition],
    Field(max_length=MOST_CONDITIONS),
    BeforeValidator(_by_name),
    AfterValidator(_unreserved),
]


class Item(Settings):
    name: Name
    description: Prose = ""  # for the report
    instructions: Prose = ""  # for the listener
    file: Files = ()
    format: NameOrPath | None = None
    sources: tuple[Source, ...] = Field(default=(), max_length=SOURCES)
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
        file = file[0] if file and isinstance(file, list) else file
        if "name" in given or not isinstance(file, str):
            return data
        return {"name": PureWindowsPath(file).stem, **data}

    @model_validator(mode="after")
    def _one_sound(self) -> Self:
        if len(given := [key for key in ("file", "sources", "scene") if getattr(self, key)]) > 1:
            raise ValueError(f"an item has {given[0]} or {given[1]}, not both; remove one")
        if self.format and not self.file:
            raise ValueError("format describes the item's file, and it has none; remove it")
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

    @model_validator(mode="after")
    def _answerable(self) -> Self:
        if self.type != "number" and (self.low, self.high) != (None, None):
            raise ValueError("only a number has a low and a high; add 'type: number'")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low {self.low:g} is above high {self.high:g}; swap them")
        return self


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
    method: Annotated[Method, Spelt] = "mushra"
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
    break_after: Number = Field(1200.0, gt=0, le=36_000)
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
        return self.playback == "headphones" or self.layout == EARS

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
