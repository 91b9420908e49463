"""What a report must say about a test besides its results (BS.1534-3, 10.2; BS.1284-2, 12)."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...dsp.errors import EsferaError, suggest
from ...files.documents import read_document, take_version
from ...files.report import number
from ..results import Design, ListenerResults
from .study import Study, distinct

TOPICS = {
    "purpose": "Purpose of the study",
    "listeners": "Selection and experience of the listeners",
    "material": "Choice of the test material",
    "systems": "Systems under test, and how the material was processed",
    "anchors": "Anchors, and how to make them",
    "layout": "Channel layout, and the listener's position",
    "room": "Room: dimensions, acoustics, distances, and departures from BS.1116",
    "equipment": "Transducers, electrical equipment and listening level",
    "responses": "Measured responses of the loudspeakers, and any equalisation",
    "training": "Training",
    "instructions": "Instructions",
    "procedure": "Order and procedure",
    "conclusions": "The experimenter's conclusions",
}


def add_about(study: Study, topic: str, text: str) -> None:
    """Each text once, however many listeners' files repeat it."""
    known, text = study.about.get(topic, ""), text.strip()
    if text and f"\n{text}\n" not in f"\n{known}\n":
        study.about[topic] = f"{known}\n{text}".strip()


def read_about(study: Study, path: Path) -> None:
    """A YAML file with a text for any of the topics, and a title."""
    document = read_document(path)
    take_version(document, 1)
    for key, text in document.data.items():
        topic, place = key.strip().lower(), document.place((key,))
        if topic not in (known := ["title", *TOPICS]):
            raise EsferaError(f"{place}: unknown key '{key}'. {suggest(topic, known)}")
        if not isinstance(text, str | None):
            raise EsferaError(f"{place}: {topic} should be text. Put it in quotes.")
        if topic == "title":
            study.title = text or study.title
        else:
            add_about(study, topic, text or "")


def _describe_design(study: Study, design: Design) -> None:
    for topic, text in design.notes.items():
        add_about(study, topic.strip().lower(), text)
    for condition in design.conditions:
        topic = "anchors" if "anchor" in condition.role else "systems"
        add_about(study, topic, f"{condition.name}: {condition.description or condition.role}")
    for name, value in design.equipment.items():
        add_about(study, "equipment", f"{design.playback.capitalize()}, {name}: {value}")
    layout = f"{design.playback.capitalize()} at {design.rate} Hz"
    add_about(study, "layout", layout + (f", layout {design.layout}." if design.layout else "."))
    trained = "Listeners were trained first; those ratings are not analysed."
    add_about(study, "training", trained if design.training else "There was no training.")
    add_about(study, "instructions", design.instructions)
    if design.scale:
        scale = design.scale
        labels = f" ({', '.join(scale.labels)})" if scale.labels else ""
        text = f"Scale: {scale.name}, {scale.low:g} to {scale.high:g} in steps of {scale.step:g}"
        add_about(study, "procedure", f"{text}{labels}.")
    for departure in design.departures:
        if (warning := f"The design departs from the standard: {departure}") not in study.warnings:
            study.warnings.append(warning)


def _tabulate_design(study: Study, design: Design) -> None:
    study.records["Items"] = [["Item", "Seconds", "Description"]] + [
        [item.name, f"{item.seconds:.1f}", item.description] for item in design.items
    ]
    study.records[f"Alignment and loudness of the stimuli on {design.playback}"] = [
        ["Item", "Condition", "Advanced, ms", "Gain, dB", "Loudness, LUFS", "Peak, dBFS"]
    ] + [
        [item.name, s.condition]
        + [number(value) for value in (s.advance_ms, s.gain_db, s.loudness_lufs, s.peak_dbfs)]
        for item in design.items
        for s in item.stimuli
    ]
    keys = ("channel", "azimuth", "elevation", "distance")
    virtual = design.playback == "headphones"
    study.records[f"Positions of the {'virtual ' * virtual}loudspeakers"] = [
        ["Channel", "Azimuth, °", "Elevation, °", "Distance, m"]
    ] + [[f"{s[key]:.4g}" if key in s else "" for key in keys] for s in design.speakers]


def describe_test(study: Study, everyone: Sequence[ListenerResults]) -> None:
    for results in everyone:  # the language or the equipment may have changed between them
        _describe_design(study, results.design)
        _tabulate_design(study, results.design)
    add_about(
        study, "procedure", "Double-blind, in a random order for each listener from a stored seed."
    )
    questions = distinct(key for results in everyone for key in results.questionnaire or {})
    header = ["Listener", "Playback", "Language", "Started", "Seed", "Trials", "Minutes", "Resumed"]
    rows = [[*header, "Level, dB", *questions, "Comment on the test"]]
    for results in everyone:
        answers = [answer for answer in results.answers if not answer.training]
        levels = sorted({answer.level_db for answer in answers} or {results.level_db})
        rows.append(
            [
                results.code,
                results.design.playback,
                results.design.language,
                results.started[:10],
                str(results.seed),
                f"{len(answers)} of {sum(not trial.training for trial in results.order)}",
                f"{sum(answer.seconds for answer in answers) / 60:.1f}",
                str(len(results.resumed) or ""),
                " to ".join(distinct(f"{level:+g}" for level in (levels[0], levels[-1]))),
                *((results.questionnaire or {}).get(key, "") for key in questions),
                results.comment,
            ]
        )
    study.records["Sessions and questionnaire"] = rows
