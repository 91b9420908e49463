"""Rendering to a file or an array, through the same compiled code as live sound."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import QUANTUM, Array
from ..files.audio import RATES, AudioArray, Sound
from ..files.wave import write_audio
from .engine.port import Port
from .inputs.formats import open_sound
from .model.editing import with_settings, with_source
from .model.scene import Scene
from .model.sources import Source
from .model.storage import ENDINGS, load_scene
from .session import Session

DEFAULT_RATE = 48_000
_PIECE = 64 * QUANTUM
Progress = Callable[[float], None]


def named_settings(
    settings: Mapping[str, Any] | None,
    to: str | os.PathLike[str] | None = None,
    format: str | None = None,
    upmix: str | None = None,
    decoder: str | None = None,
    hrtf: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """The common options as the keys that they stand for, followed by `settings`."""
    named = {
        "layout": None if to is None else os.fspath(to),
        "source.1.format": format,
        "upmix.method": upmix,
        "decoder.method": decoder,
        "binaural.hrtf": None if hrtf is None else os.fspath(hrtf),
    }
    return {**{key: value for key, value in named.items() if value is not None}, **(settings or {})}


def scene_for(path: Path, settings: Mapping[str, Any], more: Sequence[Path] = ()) -> Scene:
    """The scene in a file, or one that plays an audio file with `more` as its further channels."""
    if path.suffix.lower() not in ENDINGS:
        files = {"file": str(path), "more_files": tuple(map(str, more))}
        return with_settings(with_source(Scene(), 1, **files), settings)
    if more:
        raise EsferaError(f"{path} is a scene, which names its own files. Give it alone.")
    return with_settings(load_scene(path), settings)


class Rendering:
    """One pass through a scene. Sound comes out with the latency removed."""

    def __init__(
        self,
        scene: Scene,
        rate: int | None = None,
        sounds: Callable[[Source], Sound] = open_sound,
        **options: Any,
    ) -> None:
        """The rate is by default that of the first file. `options` go to the Session."""
        lengths = []
        for source in scene.sources:
            if source.file:
                with contextlib.closing(sounds(source)) as sound:
                    rate = rate or sound.rate
                    if source.playing:
                        lengths.append((not source.loop, round(sound.frames * rate / sound.rate)))
        self.rate = rate = rate or DEFAULT_RATE
        if not RATES[0] <= rate <= RATES[1]:
            raise EsferaError(f"the rate {rate} Hz is not possible. Use {RATES[0]} to {RATES[1]}.")
        if scene.duration is None and not lengths:
            raise EsferaError("the scene plays no file, so it has no end. Give it a 'duration'.")
        # The longest file that does not loop sets the length; failing that, the longest loop.
        self.frames = max(lengths)[1] if scene.duration is None else round(scene.duration * rate)
        self.session = Session(scene, rate, sounds=sounds, **options)
        self.channels = len(self.session.engine.outputs)

    def pieces(self, progress: Progress | None = None) -> Iterator[Array]:
        session, port = self.session, Port(self.session.engine)
        with contextlib.closing(session):
            session.run_events()
            done = -session.latency
            while done < self.frames:
                session.players.fill()
                count = min(_PIECE, -((done - self.frames) // QUANTUM) * QUANTUM)
                if (event := session.next_event_frame()) is not None and session.running:
                    count = min(count, max(event - session.engine.transport.clock.value, QUANTUM))
                yield port.pull(count)[:, max(-done, 0) : self.frames - done]
                done += count
                session.run_events()
                session.sweep()
                if progress:
                    progress(min(max(done, 0) / max(self.frames, 1), 1.0))


def render(
    audio: Array,
    rate: int,
    *,
    to: str | os.PathLike[str] | None = None,
    format: str | None = None,
    upmix: str | None = None,
    decoder: str | None = None,
    hrtf: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Array:
    """Renders floats of shape (channels, frames) and returns float32 (outputs, frames).

    The options are those of `esfera render`. `settings` holds keys as for `--set`, and the audio
    is source 1.
    """
    given = AudioArray(np.asarray(audio), rate)
    scene = with_source(Scene(), 1, file=given.name)
    scene = with_settings(scene, named_settings(settings, to, format, upmix, decoder, hrtf))
    rendering = Rendering(scene, rate, lambda s: given if s.file == given.name else open_sound(s))
    out = np.empty((rendering.channels, rendering.frames), np.float32)
    done = 0
    for piece in rendering.pieces():
        out[:, done : done + piece.shape[1]] = piece
        done += piece.shape[1]
    return out


def write_rendering(rendering: Rendering, output: Path, progress: Progress | None = None) -> None:
    with contextlib.closing(rendering.session):
        files = [file for source in rendering.session.scene.sources for file in source.files]
        if output.exists() and any(Path(f).exists() and output.samefile(f) for f in files):
            raise EsferaError(
                f"{output}: this is an input, and would be lost. Choose another name."
            )
        write_audio(output, rendering.pieces(progress), rendering.channels, rendering.rate)


def render_file(
    input: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    to: str | os.PathLike[str] | None = None,
    format: str | None = None,
    upmix: str | None = None,
    decoder: str | None = None,
    hrtf: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> None:
    """Renders an audio file or a scene to a file, as `esfera render` does."""
    scene = scene_for(Path(input), named_settings(settings, to, format, upmix, decoder, hrtf))
    write_rendering(Rendering(scene), Path(output))
