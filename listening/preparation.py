"""Makes a test's stimuli: rendered, in time with each other, equally loud, with their anchors."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from ..files.atomic import unwritable
from ..files.wave import write_audio
from .alignment import REACH_SECONDS, lateness
from .anchors import make_anchor
from .cache import Cache, Facts, identity
from .definition import LONGEST_SECONDS, SHORTEST_SECONDS, Item
from .loading import Loaded
from .playback import Playback
from .recipes import Recipe, make, recipe_for
from .results import REFERENCE, ItemFacts, StimulusFacts

MOST_ITEM_BYTES = 4e9
_MATCHED_LU, _MATCHING_TRIES = 0.02, 6
_NOTICED_GAP_SECONDS = 0.1
Made = tuple[Array, Facts]


class PreparedItem(NamedTuple):
    facts: ItemFacts
    keys: list[str]  # in the cache, of each stimulus in `facts`
    remarks: list[str]

    @property
    def names(self) -> list[str]:
        return [stimulus.condition for stimulus in self.facts.stimuli]


def _cut(audio: Array, first: int, frames: int) -> Array:
    out = np.zeros((len(audio), frames), np.float32)
    part = audio[:, max(first, 0) : max(first + frames, 0)]
    out[:, max(-first, 0) :][:, : part.shape[1]] = part
    return out


class Stimuli:
    """Everything is made, or found in the cache, when this is built."""

    def __init__(
        self,
        loaded: Loaded,
        playback: Playback,
        rate: int,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self.test, self._document, self.english = loaded
        self.playback, self.rate, self._cache = playback, rate, Cache()
        self._progress, self._done = progress, 0
        # A missing or unfit file anywhere shows before the slow work begins.
        recipes = [self._recipes(item) for item in self.test.items]
        pairs = list(zip(self.test.items, recipes, strict=True))
        self._total = sum(len(ways) + len(self.test.anchors_of(item)) for item, ways in pairs)
        self.items = {item.name: self._prepare(item, ways) for item, ways in pairs}
        self._cache.trim()

    def load(self, item: str) -> Array:
        """All of an item's stimuli at their levels, as (stimuli, channels, frames)."""
        facts, keys, _ = self.items[item]
        sounds = np.empty((len(keys), *self._cache.sound(keys[0]).shape), np.float32)
        for out, key, stimulus in zip(sounds, keys, facts.stimuli, strict=True):
            np.multiply(self._cache.sound(key), np.float32(10 ** (stimulus.gain_db / 20)), out=out)
        return sounds

    def export(self, folder: Path) -> None:
        """Writes the feeds of every stimulus, as they are played, to ITEM.CONDITION.wav."""
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise EsferaError(f"{folder}: it exists, and is not an empty folder. Name a new one.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(folder, error) from None
        for item, prepared in self.items.items():
            for name, sound in zip(prepared.names, self.load(item), strict=True):
                stem = ".".join(re.sub(r"[^\w+-]", "_", part) for part in (item, name))
                while (path := folder / f"{stem}.wav").exists():
                    stem += "_"
                write_audio(path, [sound], len(sound), self.rate)

    @contextlib.contextmanager
    def _about(self, item: Item, condition: str = "") -> Iterator[None]:
        try:
            yield
        except EsferaError as error:
            place = self._document.place(("items", self.test.items.index(item)))
            which = f", condition '{condition}'" if condition else ""
            raise EsferaError(f"{place}: item '{item.name}'{which}: {error}") from None

    def _recipes(self, item: Item) -> dict[str, Recipe]:
        test, recipes = self.test, {}
        reference = test.reference_of(item)
        ways = ({REFERENCE: reference} if reference else {}) | test.conditions_of(item)
        for name, condition in ways.items():
            with self._about(item, name):
                folder = self._document.path.parent
                recipes[name] = recipe_for(
                    item, condition, test.layout, self.playback.layout, folder
                )
        counts = {r.bare_channels: name for name, r in recipes.items() if r.bare_channels}
        with self._about(item):
            if len(counts) > 1:
                found = ", ".join(f"{count} in '{name}'" for count, name in counts.items())
                raise EsferaError(
                    f"its stimuli differ in their number of channels ({found}). Export them alike, "
                    "or give each odd file a 'format' to have it rendered to the layout."
                )
        return recipes

    def _prepare(self, item: Item, recipes: dict[str, Recipe]) -> PreparedItem:
        """The first stimulus, which is the reference if there is one, is the others' model."""
        rate, layout, model = self.rate, self.playback.layout, next(iter(recipes.values()))
        rows = [speaker.channel - 1 for speaker in layout.speakers]
        keys: list[str] = []
        stimuli, remarks = list[StimulusFacts](), list[str]()
        first_with: dict[int, str] = {}  # by checksum

        def anchor(name: str) -> Made:
            return make_anchor(name, np.array(self._cache.sound(keys[0])), rows, rate), {}

        for name in [*recipes, *self.test.anchors_of(item)]:
            way: list[Any] = [name]
            maker = partial(anchor, name)
            if recipe := recipes.get(name):
                align = self.test.align and (recipe.own_file or model.own_file)
                sound = recipe.sound.model_dump(mode="json", exclude_defaults=True)
                way = [sound, align, item.start, item.duration]
                maker = partial(self._model, recipe, item)
                if keys:
                    maker = partial(self._follower, recipe, item, keys[0], align)
            key = identity(way, keys[:1], rate, self.playback.channels, rows)
            with self._about(item, name):
                facts = self._cache.keep_sound(key, maker)
                level = self._level(key, stimuli[0].loudness_lufs if stimuli else None)
            keys.append(key)
            advance_ms = round(facts.get("advance", 0) * 1000 / rate, 3)
            stimuli.append(StimulusFacts(condition=name, advance_ms=advance_ms, **level))
            remarks += [f"In '{item.name}', '{name}' {said}" for said in facts.get("remarks", [])]
            if name != REFERENCE or self.test.uses_reference:
                twin = first_with.setdefault(facts["checksum"], name)
                if twin != name:
                    remarks.append(f"In '{item.name}', '{name}' is the very same as '{twin}'.")
            self._done += 1
            if self._progress:
                self._progress(self._done / self._total)
        seconds = self._cache.sound(keys[0]).shape[1] / rate
        about = self.english.items[self.test.items.index(item)].description
        described = ItemFacts(name=item.name, description=about, seconds=seconds, stimuli=stimuli)
        return PreparedItem(described, keys, remarks)

    def _model(self, recipe: Recipe, item: Item) -> Made:
        audio, before = make(recipe, item, self.playback.channels, self.rate)
        seconds = max(audio.shape[1] - before, 0) / self.rate
        if seconds < (item.duration or SHORTEST_SECONDS) - 0.001:
            raise EsferaError(
                f"only {seconds:.2f} s follow its start at {item.start:g} s, and "
                f"{item.duration or SHORTEST_SECONDS:g} s are needed. Correct 'start' or "
                "'duration', or use a longer sound."
            )
        if not item.duration and seconds > LONGEST_SECONDS:
            raise EsferaError(
                f"it lasts over {LONGEST_SECONDS:g} s. Choose an excerpt with 'start' and "
                "'duration'."
            )
        excerpt = _cut(audio, before, round((item.duration or seconds) * self.rate))
        if (size := excerpt.nbytes * (len(self.test.tested_in(item)) + 1)) > MOST_ITEM_BYTES:
            raise EsferaError(
                f"its stimuli would take {size / 1e9:.1f} GB of memory, where the limit is "
                f"{MOST_ITEM_BYTES / 1e9:g}. Shorten its 'duration', or use fewer conditions."
            )
        return excerpt, {}

    def _follower(self, recipe: Recipe, item: Item, model_key: str, align: bool) -> Made:
        model, remarks = self._cache.sound(model_key), []
        excerpt = item.model_copy(update={"duration": model.shape[1] / self.rate})
        audio, before = make(recipe, excerpt, self.playback.channels, self.rate)
        if not audio.size:
            raise EsferaError(f"it ends before the start at {item.start:g} s. Use a longer sound.")
        padded = _cut(model, -before, before + model.shape[1])
        late = lateness(audio, padded, self.rate) if align else 0
        if late is None:
            remarks.append(
                f"could not be aligned: within {REACH_SECONDS:g} s either way it is too unlike the "
                "item. Its timing is left as it is."
            )
        first = before + (late or 0)
        gap = (max(-first, 0) + max(first + model.shape[1] - audio.shape[1], 0)) / self.rate
        if gap > _NOTICED_GAP_SECONDS:
            remarks.append(f"lacks {gap:.2f} s of the excerpt, and the silence may give it away.")
        return _cut(audio, first, model.shape[1]), {"advance": late or 0, "remarks": remarks}

    def _level(self, key: str, model_lufs: float | None) -> dict[str, float]:
        wanted, playback = self.test.loudness, self.playback
        target = wanted if isinstance(wanted, float) else None if wanted == "off" else model_lufs

        def match() -> dict[str, float]:
            heard, gain = playback.heard(self._cache.sound(key), self.rate), 0.0
            # The absolute gate makes loudness not quite proportional to gain, so measure again.
            for _ in range(_MATCHING_TRIES):
                lufs = playback.loudness(heard, self.rate, gain)
                if lufs is None:
                    raise EsferaError("it is silent, or under -70 LUFS. Check the sound.")
                if target is None or abs(lufs - target) <= _MATCHED_LU:
                    peak = 20 * math.log10(max(heard.max(), -heard.min())) + gain
                    return {"gain_db": gain, "loudness_lufs": lufs, "peak_dbfs": peak}
                gain += target - lufs
            raise EsferaError(
                f"its loudness jumps past {target:.1f} LUFS, as so much of it is near the meter's "
                "gates. Choose a steadier excerpt, or another 'loudness'."
            )

        return self._cache.facts(identity(key, playback.identity, target), match)
