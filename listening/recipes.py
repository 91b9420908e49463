"""How one condition of one item becomes loudspeaker feeds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from ..dsp.errors import EsferaError
from ..dsp.harmonics import order_of
from ..dsp.native.arrays import Array
from ..files.folders import Folders
from ..layouts.layout import Layout, output_count
from ..renderer.engine.branches import Branch, Stage
from ..renderer.inputs.formats import open_sound
from ..renderer.model.editing import with_settings, with_source
from ..renderer.model.scene import Scene
from ..renderer.model.sources import Source
from ..renderer.model.storage import load_scene
from ..renderer.offline import Rendering
from ..renderer.session import Session
from .alignment import REACH_SECONDS
from .definition import EARS, LONGEST_SECONDS, Condition, Item


class Recipe(NamedTuple):
    """A scene to render, or else a source whose channels are the feeds."""

    sound: Scene | Source
    own_file: bool  # so nothing is known of its timing
    bare_channels: int | None  # of a sound that is given with no word on how to play it


def recipe_for(item: Item, condition: Condition, to: str, layout: Layout, folder: Path) -> Recipe:
    """`to` is the layout as the test names it, and `folder` the definition's."""
    own, outputs = bool(condition.file), output_count(layout)
    files = [file.replace("{item}", item.name) for file in condition.file] or item.file
    if not files:
        if condition.format:
            raise EsferaError("'format' describes a file, and there is none. Remove it.")
        scene = load_scene(Path(item.scene)) if item.scene else _scene_of(item.sources)
        bare = None if condition.through_field else outputs
        return Recipe(_adapted(scene, item, condition, to, folder), own, bare)
    format = condition.format or (None if own else item.format)
    source = Source(file=files[0], more_files=files[1:], format=format)
    with contextlib.closing(open_sound(source)) as sound:
        channels = sound.channels
    if not format and channels == outputs and order_of(channels):
        raise EsferaError(
            f"{sound.name}: its {channels} channels could be Ambisonics or loudspeaker feeds. "
            f"Add 'format: ambix' or 'format: {to}'."
        )
    bare = None if condition.renders or format else channels
    fits = channels == outputs or (channels == 1 and to == EARS)
    if fits and format in (None, to) and not condition.renders:
        return Recipe(source, own, bare)
    if not format and channels == outputs and to != EARS:
        source = source.model_copy(update={"format": to})
    return Recipe(_adapted(_scene_of([source]), item, condition, to, folder), own, bare)


def _scene_of(sources: Iterable[Source]) -> Scene:
    return Scene(sources=tuple(sources))


def _adapted(scene: Scene, item: Item, condition: Condition, to: str, folder: Path) -> Scene:
    """The scene on the test's layout, played in the condition's way."""
    for number, source in enumerate(scene.sources, 1):
        if source.input:
            raise EsferaError(
                f"source {number} is a device input, which cannot be prepared. Record it to a file."
            )
        if source.file or source.signal:
            # Where no field is asked for, a source goes to the loudspeakers as directly as it can.
            usual = "ambisonic" if condition.through_field else source.panner or "vbap"
            scene = with_source(scene, number, panner=condition.panner or usual)
    scene = scene.model_copy(update={"layout": to})
    if item.duration and any(source.signal or source.loop for source in scene.sources):
        scene = scene.model_copy(update={"duration": item.start + item.duration})
    scene = with_settings(scene, condition.scene_settings, Folders(folder))
    if scene.layout != to:
        raise EsferaError("all conditions play on the test's layout. Remove 'layout' from 'set'.")
    return scene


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
    if isinstance(recipe.sound, Scene):
        rendering = Rendering(recipe.sound, rate)
        if recipe.sound.layout != EARS:
            _bypass_corrections(rendering.session, outputs)
        span = round(begin * rate), min(round(end * rate), rendering.frames)
        return _window(rendering.pieces(), outputs, *span), before
    with contextlib.closing(open_sound(recipe.sound)) as sound:
        first, last = (min(round(time * sound.rate), sound.frames) for time in (begin, end))
        audio = sound.read(first, last - first)
    if sound.rate != rate and audio.size:
        audio = soxr.resample(audio.T, sound.rate, rate, "VHQ").T
    return np.ascontiguousarray(np.broadcast_to(audio, (outputs, audio.shape[1]))), before
