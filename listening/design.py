"""Describes a prepared test for its report, and says where it departs from the standards."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

from .anchors import DESCRIPTIONS
from .cache import identity
from .definition import EARS, Condition, Definition
from .preparation import Stimuli
from .results import ANCHORS, REFERENCE, ConditionFacts, Design, ScaleFacts
from .wording import phrases

_MOST_MUSHRA_SIGNALS = 12
_MULTIPLE_SIGNALS = range(5, 10)
_MUSHRA_SECONDS, _OTHER_SECONDS = 12.0, 20.0
_SESSION_SECONDS = 1200.0
_PERSONAL = ("name", "nombre", "mail", "correo", "phone", "address", "surname", "apellido")


def _named(names: Iterable[str]) -> str:
    quoted = [f"'{name}'" for name in names]
    return ", ".join(quoted[:4]) + f" and {len(quoted) - 4} more" * (len(quoted) > 4)


def _described(condition: Condition) -> str:
    files = " + ".join(Path(file).name for file in condition.file)
    settings = {"format": condition.format, "panner": condition.panner} | condition.scene_settings
    words = [f"the file {files}"] if files else []
    words += [f"{key} = {value}" for key, value in settings.items() if value is not None]
    how = ", ".join(words)
    if condition.description and how:
        return f"{condition.description} ({how})"
    return condition.description or how or "The item as it is"


def _conditions(test: Definition) -> list[ConditionFacts]:
    found: dict[str, ConditionFacts] = {}
    for item in test.items:
        reference = test.reference_of(item) if test.uses_reference else None
        ways = ({REFERENCE: reference} if reference else {}) | test.conditions_of(item)
        for name, way in ways.items():
            facts = ConditionFacts(name=name, description=_described(way))
            facts.role = "reference" if name == REFERENCE else "anchor" if way.anchor else "system"
            if name in found and found[name] != facts:
                facts.description = "Given for each item."
            found[name] = facts
        for name in test.anchors_of(item):
            found[name] = ConditionFacts(
                name=name, role=ANCHORS[name], description=DESCRIPTIONS[name]
            )
    return list(found.values())


def _mushra_departures(test: Definition) -> Iterator[str]:
    for anchor, words in (("anchor35", "3.5 kHz"), ("anchor70", "7 kHz")):
        if without := [item.name for item in test.items if anchor not in test.anchors_of(item)]:
            where = "" if len(without) == len(test.items) else f" in {_named(without)}"
            yield f"There is no {words} anchor{where}; BS.1534-3 §5.1 requires it."
    if crowded := [i.name for i in test.items if len(test.tested_in(i)) >= _MOST_MUSHRA_SIGNALS]:
        yield (
            f"More than {_MOST_MUSHRA_SIGNALS} signals share a trial in {_named(crowded)}; "
            "BS.1534-3 §5.3 recommends a design in blocks."
        )
    systems = sum(condition.role == "system" for condition in _conditions(test))
    if len(test.items) < (wanted := max(5, math.ceil(1.5 * systems))):
        yield (
            f"There are {len(test.items)} items for {systems} systems; BS.1534-3 §7.1 suggests "
            f"{wanted} (1.5 per system, and at least 5)."
        )
    if test.grading and test.grading.span[:2] != (0, 100):
        yield "The scale is not the continuous one from 0 to 100 of BS.1534-3 §5.4."


def _departures(stimuli: Stimuli, headroom_db: float, calibrated: bool) -> Iterator[str]:
    test, items = stimuli.test, [item.facts for item in stimuli.items.values()]
    mushra = test.method == "mushra"
    if mushra:
        yield from _mushra_departures(test)
    seconds, source = (
        (_MUSHRA_SECONDS, "BS.1534-3 §5.1") if mushra else (_OTHER_SECONDS, "BS.1284-2 §5.2.1")
    )
    if long := [item.name for item in items if item.seconds > seconds]:
        yield f"Items last over {seconds:g} s ({_named(long)}); justify that ({source})."
    if len({frozenset(test.conditions_of(item)) for item in test.items}) > 1:
        yield "Not every condition is in every item; BS.1534-3 §7.1 asks for equal numbers."
    if test.method == "multiple" and (
        odd := [i.name for i in test.items if len(test.tested_in(i)) not in _MULTIPLE_SIGNALS]
    ):
        yield f"A trial should hold 5 to 9 stimuli (BS.1284-2 §5.2.2), unlike {_named(odd)}."
    if test.method in ("single", "paired", "triple") and len(items) == 1:
        yield "With one item, it comes in successive trials, against BS.1284-2 §5.2.1."
    if test.training != "full":
        yield "Listeners do not hear all the signals in training (BS.1534-3 §5.2, BS.1284-2 §4)."
    if test.break_after > _SESSION_SECONDS:
        yield f"Breaks come after more than {_SESSION_SECONDS / 60:g} min (BS.1284-2 §5.2.1)."
    if test.loudness == "off":
        yield "Loudness is not matched (BS.1534-3 §7.1, BS.1284-2 §8.2)."
    if not test.align:
        yield "Files are not aligned in time, so a switch may give a condition away."
    if not calibrated:
        remedy = "by hand" if test.on_headphones else "with --calibration"
        yield f"The level is not calibrated to the 78 dBA of BS.1534-3 §8; set it {remedy}."
    peak, loudest = max((s.peak_dbfs, item.name) for item in items for s in item.stimuli)
    if (excess := peak + test.level_range - headroom_db) > 0:
        yield (
            f"At the highest level a listener may choose, '{loudest}' is {excess:.1f} dB into the "
            "limiter. Lower 'loudness' or master.gain by that."
        )
    asked = [question.name for question in test.questionnaire]
    if personal := [name for name in asked if any(word in name.lower() for word in _PERSONAL)]:
        yield f"The question {_named(personal)} may identify listeners, whom codes should hide."
    for item in stimuli.items.values():
        yield from item.remarks


def _version() -> str:
    try:
        return metadata.version("esfera")
    except metadata.PackageNotFoundError:
        return "unknown"


def describe_test(stimuli: Stimuli, equipment: dict[str, str], trim_db: float = 0.0) -> Design:
    """`trim_db` is the most that a calibration raises any output."""
    test, english, playback, scale = stimuli.test, stimuli.english, stimuli.playback, None
    if grading := test.grading:
        low, high, step = grading.span
        labels = grading.worded(test.language)
        scale = ScaleFacts(name=grading.name, low=low, high=high, step=step, labels=labels)
    master = playback.scene.master
    trim_db += max((output.trim for output in playback.scene.outputs.values()), default=0.0)
    headroom = master.ceiling - master.gain - trim_db
    place = {"channel", "azimuth", "elevation", "distance"}
    speakers = () if test.layout == EARS else playback.layout.speakers
    sounds = [(name, item.names, item.keys) for name, item in stimuli.items.items()]
    rules = test.method, test.uses_reference, test.repeats, test.training, test.loudness
    return Design(
        title=english.title,
        language=test.language,
        method=test.method,
        scale=scale,
        attribute=english.attribute or phrases("en", english.words)["attribute"],
        instructions=test.instructions,
        training=test.training != "none",
        conditions=_conditions(english),
        items=[item.facts for item in stimuli.items.values()],
        playback=playback.name,
        layout=EARS if test.layout == EARS else playback.layout.name,
        speakers=[speaker.model_dump(include=place) for speaker in speakers],
        rate=stimuli.rate,
        equipment={"Esfera": _version(), "master gain": f"{master.gain:g} dB", **equipment},
        notes=english.notes,
        departures=list(_departures(stimuli, headroom, "calibration" in equipment)),
        fingerprint=identity(sounds, rules, grading and grading.span)[:16],
    )
