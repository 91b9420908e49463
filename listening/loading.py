"""Reads a definition, Esfera's or webMUSHRA's, and refuses one that cannot be run."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..dsp.errors import EsferaError
from ..files.documents import Document, Place, parse_document, save_document, take_version, validate
from ..files.folders import Folders, names_a_file
from ..files.text import read_text
from . import webmushra
from .definition import EARS, Definition
from .order import MOST_TRIALS, trial_count
from .wording import LANGUAGES

log = logging.getLogger("esfera")

VERSION = 1


class Loaded(NamedTuple):
    definition: Definition
    document: Document
    english: Definition  # for the report, so that listeners of both languages make one panel


def _in_language(value: Any, language: str, key: str = "") -> Any:
    """Any text may be written as {en: ..., es: ...}."""
    if isinstance(value, list):
        return [_in_language(part, language) for part in value]
    if not isinstance(value, dict):
        return value
    if value and value.keys() <= set(LANGUAGES) and key not in ("conditions", "choices", "groups"):
        return value.get(language, next(iter(value.values())))
    return {k: _in_language(v, language, k.strip().lower()) for k, v in value.items()}


def _layout(to: str) -> str:
    return str(Folders().resolve(to)) if names_a_file(to) else to.strip().lower()


def load_definition(path: Path, *, language: str | None = None, to: str | None = None) -> Loaded:
    """`to` is a layout to take the place of the definition's, or binaural for headphones."""
    text = read_text(path)
    headphones = (to or "").strip().lower() == EARS
    layout = _layout(to) if to and not headphones else None
    if webmushra.recognises(text):
        document, remarks = webmushra.convert(text, path, layout)
        for remark in remarks:
            log.warning("%s", remark)
    else:
        document = parse_document(text, path)
        take_version(document, VERSION)
    if language and language.lower() not in LANGUAGES:
        raise EsferaError(f"the page is not written in '{language}'. Use en or es.")
    written = next((v for k, v in document.data.items() if k.strip().lower() == "language"), None)
    language = str(language or written or "en").strip().lower()

    def worded(language: str) -> Definition:
        test = validate(Definition, document._replace(data=_in_language(document.data, language)))
        changes: dict[str, Any] = {"language": language, "title": test.title or path.stem}
        if to:
            changes["playback"] = "headphones" if headphones else "loudspeakers"
            changes["layout"] = layout or test.layout
        return test.model_copy(update=changes)

    definition = worded(language)
    for place, fault in _faults(definition):
        raise EsferaError(f"{document.place(place)}: {fault}")
    return Loaded(definition, document, definition if language == "en" else worded("en"))


def save_definition(definition: Definition, path: Path) -> None:
    if path.exists():
        raise EsferaError(f"{path}: it exists, and would be lost. Choose another name.")
    data = definition.model_dump(mode="json", exclude_defaults=True, context=Folders(path.parent))
    save_document(path, data, VERSION)


def _faults(test: Definition) -> Iterator[tuple[Place, str]]:
    scale, method = test.grading, test.method
    if test.scale and not scale:
        yield ("scale",), f"the method {method} asks for a choice, not a grade. Remove the scale."
    if scale and scale.bipolar and method != "paired":
        yield ("scale",), "a comparison scale needs two sounds. Write 'method: paired'."
    if test.pairs and method not in ("paired", "abx", "forced-choice"):
        yield ("pairs",), f"the method {method} has no pairs. Remove this line."
    names: set[str] = set()
    for number, item in enumerate(test.items):
        place, conditions = ("items", number), test.conditions_of(item)
        if item.name in names:
            yield place, f"two items are called '{item.name}'. Rename one."
        names.add(item.name)
        if not conditions:
            yield place, f"'{item.name}' has no conditions. List some under 'conditions'."
        paired = method in ("paired", "abx", "forced-choice") and not test.uses_reference
        if paired and len(test.tested_in(item)) < 2:
            yield place, "one condition makes no pair. Add another, or write 'pairs: reference'."
        if (test.uses_reference or test.anchors_of(item)) and not test.reference_of(item):
            yield place, f"'{item.name}' has no reference. Give it a file, sources or a scene."
        for name, condition in conditions.items():
            if not (condition.file or item.has_sound):
                remedy = "Give the item a file, sources or a scene."
                yield place, f"'{item.name}' has nothing for '{name}' to render. {remedy}"
    asked = ["group", *(question.name for question in test.questionnaire)]
    for number, question in enumerate(test.questionnaire):
        if question.name in asked[: number + 1]:
            remedy = "Rename the question; the listener's group is asked for by 'groups'."
            yield ("questionnaire", number), f"the name '{question.name}' is taken. {remedy}"
    if (count := trial_count(test)) > MOST_TRIALS:
        yield (), f"{count} trials are over the limit of {MOST_TRIALS}. Split the test."
