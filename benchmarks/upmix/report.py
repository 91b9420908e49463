"""The HTML report of a run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...files.report import Html, facts, figure, note, table, tag, write_report
from . import columns, plots
from .columns import Column
from .results import Mean, Results
from .scenes import FAMILIES, RECORDED
from .stimuli import Stimulus

SYNTHETIC = "The voices are synthetic (eSpeak NG). Give recorded ones with --sound."
_THROUGH_THIRD_ORDER = (
    "Stimuli that end in -toa take on the blur of the third-order decoder, as in the study. The "
    "same names without that ending pan directly. Choose among them with --methods."
)
_PANNED = (
    "Between loudspeakers the reference is panned by VBAP, as direct upmixers are, so decoded "
    "stimuli start at a disadvantage."
)
_ROOM = (
    "The reference pans the direct sound and each early reflection by VBAP, and has an independent "
    "tail on each loudspeaker. First order does not hold that tail's detail, so no upmixer can "
    "reach zero here."
)
_CAVEATS = {
    "free": _PANNED,
    "moving": _PANNED,
    "reverberant": _ROOM,
    "near": _ROOM,
    "diffuse": "Noise cannot be matched moment by moment, so misplaced energy and SDR say little "
    "here. Read covariance and interaural coherence.",
    RECORDED: "The reference is the recording, through the default decoder. Upmixers go through "
    "the recording's order, and for a third-order one, toa is the reference.",
}


def _competes(mean: Mean) -> bool:
    return mean.stimulus.is_upmixer and mean.whole


def _best(means: Sequence[Mean], column: Column) -> str | None:
    """As it is printed, so that ties all count."""
    rivals = [mean for mean in means if _competes(mean)]
    values = [value for mean in rivals if (value := mean.scores[column.key]) is not None]
    if len(values) < 2 or not column.sign:
        return None
    return column.text(min(values, key=lambda value: column.sign * value))


def _means_table(means: Sequence[Mean], shown: Sequence[Column]) -> Html:
    best, rows = [_best(means, column) for column in shown], []
    for mean in means:
        texts = [column.text(mean.scores[column.key]) for column in shown]
        cells = [
            tag("span", text, style="good" * (_competes(mean) and text == top))
            for text, top in zip(texts, best, strict=True)
        ]
        rows.append([tag("span", mean.label, style="" if mean.whole else "bad"), *cells])
    return table(["Stimulus", *(column.heading for column in shown)], rows)


def _scenes_table(results: Results, family: str) -> Html:
    scenes, rows = results.scenes_of(family), []
    for stimulus in results.stimuli:
        outcomes = [results.outcomes[scene.name, stimulus.name] for scene in scenes]
        values = [outcome.scores.get(columns.MISPLACED.key) for outcome in outcomes]
        rows.append([stimulus.name, *map(columns.MISPLACED.text, values)])
    return table(["Stimulus", *(scene.name for scene in scenes)], rows)


def _leading(family: str) -> Column:
    return columns.COVARIANCE if family == "diffuse" else columns.MISPLACED


def _overview(results: Results) -> Iterator[Html]:
    by_family = {family: results.means(family) for family in results.families}
    shown = [_leading(family)._replace(key=family, title=family) for family in by_family]
    merged = []
    for stimulus, *means in zip(results.stimuli, *by_family.values(), strict=True):
        scores = {f: m.scores[_leading(f).key] for f, m in zip(by_family, means, strict=True)}
        merged.append(Mean(stimulus, scores, sum(m.scored for m in means), len(results.scenes)))
    yield tag("h2", "At a glance")
    diffuse = ", and for diffuse sound the covariance error" * ("diffuse" in by_family)
    yield tag("p", f"Misplaced energy in each family of scenes{diffuse}.")
    yield _means_table(merged, shown)


def _family(results: Results, family: str) -> Iterator[Html]:
    means, scenes = results.means(family), results.scenes_of(family)
    yield tag("h2", f"{family.capitalize()} scenes")
    averaged = f"Figures are means over {len(scenes)} scenes." * (len(scenes) > 1)
    yield tag("p", f"{FAMILIES[family]}. {averaged} {_CAVEATS.get(family, '')}")
    if any(mean.scored for mean in means):
        charted = [_leading(family), *columns.CENTRE]
        charted = [c for c in charted if any(m.scores[c.key] is not None for m in means)]
        caption = (
            "Shorter is better, and upmixers are blue. ILD, ITD and IC are the errors of "
            "interaural level, time and coherence, and timbre is colouration at the ears, all at "
            "the centre."
        )
        if any(mean.stimulus.name == "toa" for mean in means) and family != RECORDED:
            caption += " The dotted line is true third order."
        yield figure(plots.bars(means, charted), caption)
    yield tag("h3", "At the loudspeakers")
    yield _means_table(means, [*columns.FEEDS, columns.LEVEL, *columns.COST])
    yield tag("h3", "At the ears: errors at the centre, and 10 cm to the left (“off”)")
    yield _means_table(means, columns.EARS)
    if len(scenes) > 1:
        yield tag("h3", "Misplaced energy in each scene (%)")
        yield _scenes_table(results, family)
    yield tag("h3", "Energy over the sphere")
    yield note(
        "Each patch is a loudspeaker, coloured by its share of the scene's energy, with the back "
        "at both edges. A good map looks like the reference's."
        + " Dots are the true sources." * bool(scenes[0].places)
        + " Dotted lines are their paths." * bool(scenes[0].speeds)
    )
    for scene in scenes:
        yield figure(plots.energy_maps(results, scene), f"Above, {scene.name}: {scene.about}.")


def _settings(results: Results) -> Html:
    given = results.settings
    rows = [
        ("Command", given.get("command")),
        ("Started", given["started"]),
        ("Seed", given["seed"]),
        ("Scenes", f"{given['scene_seconds']:g} s at {given['rate_hz']} Hz, on {given['layout']}"),
        ("Bands", "Third octaves from {:g} to {:g} Hz".format(*given["band_hz"])),
        ("Sounds", ", ".join(sound["file"] for sound in given["sounds"])),
        ("Recordings", ", ".join(recording["file"] for recording in given["recordings"])),
        ("HRTF", given["hrtf"]),
        ("Software", ", ".join(map(" ".join, given["software"].items()))),
        ("System", given["system"]),
    ]
    return facts(rows, ["Setting", "Value"])


def _changes(stimulus: Stimulus) -> str:
    parameters = stimulus.external.parameters if stimulus.external else {}
    return ", ".join(f"{key}={value}" for key, value in {**parameters, **stimulus.settings}.items())


def _parts(results: Results) -> Iterator[Html]:
    yield tag(
        "p",
        "Each upmixer gets only the first order of a scene. What it plays on the 24 loudspeakers "
        "of a simulated JAULAB sphere is compared with the truth. Lower is better, except for "
        "SDR, and the best upmixer in each column is ",
        tag("span", "green and bold", style="good"),
        ". The measures are defined at the end. They are not a listening test.",
    )
    if results.settings["synthetic_voices"]:
        yield note(SYNTHETIC)
    rows = [(each.name, each.about, _changes(each)) for each in results.stimuli]
    yield table(["Stimulus", "What it is", "Settings, beyond the defaults"], rows)
    if any(stimulus.name.split()[0].endswith("-toa") for stimulus in results.stimuli):
        yield note(_THROUGH_THIRD_ORDER)
    if failures := results.failures():
        yield tag("h2", "Failed jobs")
        failed = [(name, ", ".join(scenes), error) for (name, error), scenes in failures.items()]
        yield table(["Stimulus", "Scenes", "Cause"], failed)
    if len(results.families) > 1:
        yield from _overview(results)
    for family in results.families:
        yield from _family(results, family)
    yield tag("h2", "Measures")
    defined = [column for column in columns.ALL if column not in columns.OFF_CENTRE]
    yield table(["Measure", "Definition"], [(c.heading, c.about) for c in defined])
    yield tag("h2", "Settings")
    yield _settings(results)


def save_report(results: Results, path: Path) -> None:
    write_report(path, "Upmixers compared", _parts(results))
