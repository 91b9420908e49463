"""What a run found, and its CSV and JSON files."""

from __future__ import annotations

import itertools
import json
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...files.atomic import write_text
from ...files.tables import write_table
from . import columns
from .job import Outcome
from .metrics import Scores
from .scenes import Scene
from .stimuli import Stimulus

VERSION = 1


class Mean(NamedTuple):
    stimulus: Stimulus
    scores: Scores
    scored: int
    scenes: int

    @property
    def whole(self) -> bool:
        return self.scored == self.scenes

    @property
    def label(self) -> str:
        """A mean over fewer scenes cannot be compared with the others, so it says so."""
        if self.whole:
            return self.stimulus.name
        note = f"{self.scored} of {self.scenes} scenes" if self.scored else "failed"
        return f"{self.stimulus.name} ({note})"


def _rounded(scores: Scores) -> Scores:
    values = {column.key: scores.get(column.key) for column in columns.ALL}
    return {key: None if value is None else round(value, 4) for key, value in values.items()}


def _sources(scene: Scene) -> list[dict[str, float]]:
    """Where each starts, and how fast its azimuth grows."""
    keys = "azimuth_deg", "elevation_deg", "speed_deg_per_second"
    return [
        {key: round(value, 4) for key, value in zip(keys, (*place, speed), strict=True)}
        for place, speed in zip(scene.places, scene.speeds or itertools.repeat(0.0), strict=False)
    ]


class Results(NamedTuple):
    settings: dict[str, Any]
    scenes: Sequence[Scene]
    stimuli: Sequence[Stimulus]
    outcomes: dict[tuple[str, str], Outcome]  # by the names of scene and stimulus

    @property
    def families(self) -> list[str]:
        return list(dict.fromkeys(scene.family for scene in self.scenes))

    def scenes_of(self, family: str) -> list[Scene]:
        return [scene for scene in self.scenes if scene.family == family]

    def means(self, family: str) -> list[Mean]:
        scenes, means = self.scenes_of(family), []
        for stimulus in self.stimuli:
            outcomes = [self.outcomes[scene.name, stimulus.name] for scene in scenes]
            scored = [outcome.scores for outcome in outcomes if not outcome.error]
            scores: Scores = {}
            for column in columns.ALL:
                values = [value for row in scored if (value := row[column.key]) is not None]
                scores[column.key] = statistics.fmean(values) if values else None
            means.append(Mean(stimulus, scores, len(scored), len(scenes)))
        return means

    def failures(self) -> dict[tuple[str, str], list[str]]:
        """The scenes in which each stimulus met each error."""
        found: dict[tuple[str, str], list[str]] = {}
        for (scene, stimulus), outcome in self.outcomes.items():
            if outcome.error:
                found.setdefault((stimulus, outcome.error), []).append(scene)
        return found

    def rows(self) -> list[dict[str, Any]]:
        families = {scene.name: scene.family for scene in self.scenes}
        return [
            {"family": families[scene], "scene": scene, "stimulus": stimulus}
            | _rounded(outcome.scores)
            | {"error": outcome.error or None}
            for (scene, stimulus), outcome in self.outcomes.items()
        ]

    def json_text(self) -> str:
        shares = ([round(s, 5) for s in outcome.shares] for outcome in self.outcomes.values())
        document = {
            "version": VERSION,
            "settings": self.settings,
            "scenes": [
                {"name": scene.name, "family": scene.family, "about": scene.about}
                | {"sources": _sources(scene)}
                for scene in self.scenes
            ],
            "stimuli": [
                {"name": stimulus.name, "about": stimulus.about, "settings": stimulus.settings}
                | (stimulus.external._asdict() if stimulus.external else {})
                for stimulus in self.stimuli
            ],
            "means": [
                {"family": family, "stimulus": mean.stimulus.name, "scenes_scored": mean.scored}
                | _rounded(mean.scores)
                for family in self.families
                for mean in self.means(family)
            ],
            "rows": [
                row | {"loudspeaker_shares": each}
                for row, each in zip(self.rows(), shares, strict=True)
            ],
        }
        return json.dumps(document, indent=1, allow_nan=False) + "\n"

    def save_json(self, path: Path) -> None:
        write_text(path, self.json_text())

    def save_csv(self, path: Path) -> None:
        rows = [row | {"seed": self.settings["seed"], "version": VERSION} for row in self.rows()]
        write_table(path, [list(rows[0]), *(list(row.values()) for row in rows)])
