"""Exports the sources that the focus upmixer tracks: mono stems, a residual, and a scene."""

from __future__ import annotations

import contextlib
import itertools
import shutil
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.geometry import angles
from ..dsp.harmonics import harmonics
from ..dsp.native.arrays import Array
from ..dsp.upmix._method import IDENTITY, POWER, X
from ..dsp.upmix.focus.stems import Hop, Splitter
from ..files.atomic import scratch_beside, unwritable
from ..files.wave import WaveWriter
from .model.editing import with_settings
from .model.scene import Scene
from .model.sources import Source, Trajectory, Waypoint
from .model.storage import save_scene
from .offline import Progress, Rendering

SCENE_NAME, RESIDUAL_NAME = "scene.yaml", "residual.wav"
MOST_STEMS = 32
_MOST_POINTS = 20_000  # in all trajectories together, so that the scene file can be read back
_FINEST = np.radians(0.2)  # how closely waypoints follow a track, while there is room for them
_SAME_SOURCE = np.cos(np.radians(10))
_LOOK_AHEAD = 0.6  # seconds that a track must last to earn a stem
_FAINTEST = 0.01  # and the share of the tracks' power that it must reach
_FIRST_ORDER = {"layout": "ambix1", "upmix.method": "none"}


class Stems(NamedTuple):
    scene: Path
    sources: list[Path]
    residual: Path


class _Path:
    """Directions over time, thinned as they come. A long path is followed less closely."""

    def __init__(self) -> None:
        self._rows, self._tolerance = array("d"), _FINEST
        self._next_thinning = 4096

    def add(self, time: float, direction: Array) -> None:
        self._rows.extend((time, *direction))
        if len(self._rows) > 4 * self._next_thinning:
            self._next_thinning = len(self.thinned(_MOST_POINTS)) + 4096

    def thinned(self, most: int) -> Array:
        """Rows of time, azimuth and elevation, between which a player moves in straight lines."""
        rows = np.array(self._rows).reshape(-1, 4)
        azimuth, elevation = angles(rows[:, 1:])
        points = np.column_stack([rows[:, 0], np.unwrap(azimuth, period=360), elevation])
        while len(kept := _corners(points, np.degrees(self._tolerance))) > most:
            self._tolerance *= 1.5
        self._rows = array("d", rows[kept].ravel())
        return points[kept]


def _corners(points: Array, tolerance: float) -> list[int]:
    """Douglas and Peucker's thinning, with the error taken at equal times."""
    kept, pending = {0, len(points) - 1}, [(0, len(points) - 1)]
    while pending:
        first, last = pending.pop()
        if last - first < 2:
            continue
        span = points[first : last + 1] - points[first]
        errors = np.abs(span[:, 1:] - span[-1, 1:] * span[:, :1] / span[-1, 0]).max(axis=1)
        worst = first + int(errors.argmax())
        if errors.max() <= tolerance:
            # Past a quarter turn, a circle's turns could not be counted again later.
            if abs(span[-1, 1]) <= max(90, tolerance):
                continue
            worst = (first + last) // 2
        kept.add(worst)
        pending += [(first, worst), (worst, last)]
    return sorted(kept)


class _Stem:
    """One file. Tracks that follow one another at the same place share it."""

    def __init__(self, file: Path, rate: int, silence: int) -> None:
        self.file, self.writer, self.path = file, WaveWriter(file, 1, rate), _Path()
        self.slot = self.identity = 0
        self.direction = np.zeros(3)
        for start in range(0, silence, rate):
            self.writer.write(np.zeros((1, min(rate, silence - start))))


class _Exporter:
    def __init__(self, folder: Path, rate: int, files: contextlib.ExitStack) -> None:
        self._folder, self._rate, self._files = folder, rate, files
        self.stems: list[_Stem] = []
        self._residual = WaveWriter(folder / RESIDUAL_NAME, 4, rate)
        files.callback(self._residual.close)

    def write(self, hop: Hop, coming: Hop, frames: int) -> None:
        """Whatever goes to no stem stays in the residual, so nothing is lost."""
        self._assign(hop, coming)
        residual, start = hop.field[:, :frames].astype(float), self._residual.frames
        ramp = np.arange(frames) / hop.field.shape[1]
        for stem in self.stems:
            sound = np.zeros(frames)
            if stem.identity:
                sound, direction = hop.sources[stem.slot, :frames], hop.findings[stem.slot, X:POWER]
                before, after = harmonics(1, [stem.direction, direction]).T[:, :, None]
                residual -= (before + (after - before) * ramp) * sound
                stem.direction = direction
                stem.path.add((start + hop.field.shape[1]) / self._rate, direction)
            stem.writer.write(sound[None])
        self._residual.write(residual)

    def _assign(self, hop: Hop, coming: Hop) -> None:
        identities = hop.findings[:, IDENTITY]
        for stem in self.stems:
            if identities[stem.slot] != stem.identity:
                stem.identity = 0
        lasting = (identities > 0) & (coming.findings[:, IDENTITY] == identities)
        powers = np.array([hop.findings[:, POWER], coming.findings[:, POWER]])
        audible = np.any(powers > _FAINTEST * powers.sum(axis=1, keepdims=True), axis=0)
        for slot in np.flatnonzero(lasting & audible):
            if all(stem.identity != identities[slot] for stem in self.stems):
                direction = hop.findings[slot, X:POWER]
                stem = self._stem_for(direction)
                stem.slot, stem.identity, stem.direction = int(slot), identities[slot], direction
                stem.path.add((self._residual.frames + 1) / self._rate, direction)

    def _stem_for(self, direction: Array) -> _Stem:
        free = [stem for stem in self.stems if not stem.identity]
        nearest = max(free, key=lambda stem: float(stem.direction @ direction), default=None)
        full = len(self.stems) == MOST_STEMS
        if nearest and (full or nearest.direction @ direction > _SAME_SOURCE):
            return nearest
        file = self._folder / f"source-{len(self.stems) + 1:02}.wav"
        self.stems.append(stem := _Stem(file, self._rate, self._residual.frames))
        self._files.callback(stem.writer.close)
        return stem

    def scene(self, layout: str) -> Scene:
        sources = [_source(stem, _MOST_POINTS // len(self.stems)) for stem in self.stems]
        residual = Source(name="residual", file=str(self._folder / RESIDUAL_NAME), format="ambix")
        return Scene(layout=layout, sources=(*sources, residual))


def _source(stem: _Stem, most_points: int) -> Source:
    points = tuple(
        Waypoint(time=round(time, 5), azimuth=round(azimuth, 2), elevation=round(elevation, 2))
        for time, azimuth, elevation in stem.path.thinned(most_points).tolist()
    )
    return Source(
        name=stem.file.stem,
        file=str(stem.file),
        azimuth=points[0].azimuth or 0.0,
        elevation=points[0].elevation or 0.0,
        trajectory=Trajectory(points=points),
    )


def _hops(pieces: Iterable[Array], rate: int) -> Iterator[Hop]:
    """The field, split. Silence follows it for ever."""
    splitter, held = Splitter(rate), np.zeros((4, 0), np.float32)
    silence = itertools.repeat(np.zeros((4, splitter.hop), np.float32))
    for piece in itertools.chain(pieces, silence):
        held = np.hstack([held, piece])
        while held.shape[1] >= splitter.hop:
            if hop := splitter.push(held[:, : splitter.hop]):
                yield hop
            held = held[:, splitter.hop :]


def _export(rendering: Rendering, exporter: _Exporter, progress: Progress | None) -> None:
    waiting, left = deque[Hop](), rendering.frames
    for hop in _hops(rendering.pieces(progress), rendering.rate):
        waiting.append(hop)
        size = hop.field.shape[1]
        if len(waiting) * size > _LOOK_AHEAD * rendering.rate:
            exporter.write(waiting.popleft(), hop, min(size, left))
            if (left := left - size) <= 0:
                return


@contextlib.contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """Gives a scratch folder, which becomes `folder` only if the block succeeds."""
    target = folder.resolve()
    partial = scratch_beside(target)
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise EsferaError(
                f"{folder}: this exists, and stems never replace anything. "
                "Name a new or an empty folder."
            )
        partial.mkdir()
        yield partial
        if target.exists():
            target.rmdir()
        partial.rename(target)
    except OSError as error:
        raise unwritable(folder, error) from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def export_stems(scene: Scene, folder: Path, progress: Progress | None = None) -> Stems:
    """Splits the first order of what a scene plays into a new folder, whole or not at all.

    Every file is as long as the scene. The scene written beside them plays each stem along its
    trajectory, and the residual as a field, which together give the input back.
    """
    with _new_folder(folder) as partial, contextlib.ExitStack() as files:
        rendering = Rendering(with_settings(scene, _FIRST_ORDER))
        files.callback(rendering.session.close)
        exporter = _Exporter(partial, rendering.rate, files)
        _export(rendering, exporter, progress)
        save_scene(exporter.scene(scene.layout), partial / SCENE_NAME)
    sources = [folder / stem.file.name for stem in exporter.stems]
    return Stems(folder / SCENE_NAME, sources, folder / RESIDUAL_NAME)
