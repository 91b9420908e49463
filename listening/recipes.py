"""How one condition of one item becomes loudspeaker feeds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soxr

from ..dsp.errors import EsferaError
from ..dsp.harmonics import order_of
from ..dsp.native.arrays import Array
from ..files.audio import AudioFile
from ..files.folders import Folders
from ..layouts.layout import Layout, output_count
from ..renderer.engine.branches import Branch, Stage
from ..renderer.model.editing import with_settings, with_source
from ..renderer.model.scene import Scene
from ..renderer.model.sources import Source
from ..renderer.model.storage import load_scene
from ..renderer.offline import Rendering
from ..renderer.session import Session
from .alignment import REACH_SECONDS
from .definition import LONGEST_SECONDS, Condition, Item, PlacedSource

EARS = "binaural"
"""As a test's layout, this means that stimuli are two ear signals already."""


class Recipe(NamedTuple):
    """A scene to render, or else a file whose channels are the feeds."""

    scene: Scene | None
    feeds: str | None = None
    own_file: bool = False  # so nothing is known of its timing
    bare_channels: int | None = None  # of a file that is given with no word on how to play it


def _shape(file: str) -> tuple[int, int, int]:
    with contextlib.closing(AudioFile(Path(file))) as sound:
        return sound.channels, sound.frames, sound.rate


def _placed(source: PlacedSource, layout: Layout) -> Source:
    fields = {name: getattr(source, name) for name in Source.model_fields}
    if source.speaker:
        found = next((s for s in layout.speakers if s.channel == source.speaker), None)
        if not found:
            raise EsferaError(
                f"{layout.name} has no loudspeaker on output {source.speaker}. Name one that it "
                "has, or give an azimuth and an elevation."
            )
        fields |= {"azimuth": found.azimuth, "elevation": found.elevation}
    return Source.model_construct(**fields)


def _scene_settings(condition: Condition) -> dict[str, Any]:
    upmixing = condition.upmix not in (None, "none")
    named = {
        "field.order": condition.order or (1 if upmixing else None),
        "upmix.method": condition.upmix,
        "upmix.via_order": condition.via_order,
        "decoder.method": condition.decoder,
    }
    return {key: value for key, value in named.items() if value is not None} | condition.set


def recipe_for(item: Item, condition: Condition, to: str, layout: Layout, folder: Path) -> Recipe:
    """`to` is the layout as the test names it, and `folder` the definition's."""
    own = condition.file and condition.file.replace("{item}", item.name)
    file, format = own or item.file, condition.format or (None if own else item.format)
    scene, bare = load_scene(Path(item.scene)) if item.scene and not own else Scene(), None
    if file:
        channels, outputs = _shape(file)[0], output_count(layout)
        as_it_is = not condition.model_copy(update={"format": None}).renders
        bare = channels if as_it_is and not format else None
        if not format and channels == outputs and order_of(channels):
            raise EsferaError(
                f"{file}: its {channels} channels could be Ambisonics or loudspeaker feeds. "
                f"Add 'format: ambix' or 'format: {to}'."
            )
        if format in (None, to) and as_it_is and channels in (outputs, 1 if to == EARS else 0):
            return Recipe(None, file, bool(own), bare)
        if not format and channels == outputs and to != EARS:
            format = to
        scene = with_source(scene, 1, file=file, format=format)
    elif item.sources:
        sources = tuple(_placed(source, layout) for source in item.sources)
        scene = scene.model_copy(update={"sources": sources + scene.sources[len(sources) :]})
    if not file and not condition.through_field:
        bare = output_count(layout)
    for number, source in enumerate(scene.sources, 1):
        if source.file or source.signal:
            # Where no field is asked for, a source goes to the loudspeakers as directly as it can.
            usual = "ambisonic" if condition.through_field else source.panner or "vbap"
            scene = with_source(scene, number, panner=condition.panner or usual)
    scene = scene.model_copy(update={"layout": to})
    if item.duration and any(source.signal or source.loop for source in scene.sources):
        scene = scene.model_copy(update={"duration": item.start + item.duration})
    scene = with_settings(scene, _scene_settings(condition), Folders(folder))
    if scene.layout != to:
        raise EsferaError("all conditions play on the test's layout. Remove 'layout' from 'set'.")
    return Recipe(scene, None, bool(own), bare)


def describe(condition: Condition) -> str:
    """For the report."""
    words = [f"the file {Path(condition.file).name}"] if condition.file else []
    settings = {"format": condition.format, "panner": condition.panner} | _scene_settings(condition)
    words += [f"{key} = {value}" for key, value in settings.items() if value is not None]
    made = f"{condition.description} ({', '.join(words)})" if words else condition.description
    return made if condition.description else ", ".join(words) or "The item as it is"


def _window(pieces: Iterable[Array], channels: int, first: int, last: int) -> Array:
    out, done = np.zeros((channels, max(last - first, 0)), np.float32), 0
    for piece in pieces:
        low, high = max(done, first), min(done + piece.shape[1], last)
        if low < high:
            out[:, low - first : high - first] = piece[:channels, low - done : high - done]
        if (done := done + piece.shape[1]) >= last:
            break
    return out


def _bypass_corrections(session: Session, outputs: int) -> None:
    """Playback applies the layout's trims, delays and crossover, so stimuli must not have them."""
    engine = session.engine
    feeds = Stage([], engine.feeds[:outputs])
    wire = Branch(feeds, engine.outputs, range(outputs), engine.uptime, engine.rate)
    session.edit(lambda batch: engine.routes.change(batch, [wire], engine.routes.chain.steps))


def make(recipe: Recipe, item: Item, outputs: int, rate: int) -> tuple[Array, int]:
    """The item's excerpt with room around it for alignment, and the frames before the excerpt."""
    begin = max(item.start - REACH_SECONDS, 0.0)
    end = item.start + (item.duration or LONGEST_SECONDS) + REACH_SECONDS
    before = round(item.start * rate) - round(begin * rate)
    if recipe.scene:
        rendering = Rendering(recipe.scene, rate)
        if recipe.scene.layout != EARS:
            _bypass_corrections(rendering.session, outputs)
        span = round(begin * rate), min(round(end * rate), rendering.frames)
        return _window(rendering.pieces(), outputs, *span), before
    with contextlib.closing(AudioFile(Path(str(recipe.feeds)))) as sound:
        first, last = (min(round(time * sound.rate), sound.frames) for time in (begin, end))
        audio = sound.read(first, last - first)
    if sound.rate != rate and audio.size:
        audio = soxr.resample(audio.T, sound.rate, rate, "VHQ").T
    return np.ascontiguousarray(np.broadcast_to(audio, (outputs, audio.shape[1]))), before
