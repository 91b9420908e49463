"""The way from a test's stimuli to the listener: loudspeakers, or headphones."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.loudness import measure
from ..dsp.native.arrays import QUANTUM, Array
from ..layouts.layout import loudness_weights, output_count
from ..layouts.loading import load_layout
from ..renderer.engine.engine import EARS as EAR_ROWS
from ..renderer.engine.port import Port
from ..renderer.model.editing import with_settings
from ..renderer.model.scene import Scene
from ..renderer.outputs.virtual import feeds_on_headphones
from ..renderer.session import Session
from .cache import identity
from .definition import EARS, Definition
from .player import Deck

_SETTABLE = ("master", "output", "outputs", "listener", "binaural")
_PIECE = 512 * QUANTUM


class Playback:
    """`scene` is empty, and carries whatever is put on its feeds to the outputs."""

    def __init__(self, test: Definition, settings: Mapping[str, Any] | None = None) -> None:
        for key in settings or ():
            if key.strip().lower().split(".")[0] not in _SETTABLE:
                raise EsferaError(
                    f"--set {key}: only the playback can be set here (master, output, listener, "
                    "binaural). Put this under a condition's 'set'."
                )
        name = "stereo" if test.layout == EARS else test.layout
        self.layout = load_layout(name)
        self.channels = output_count(self.layout)
        self.name = "headphones" if test.on_headphones else "loudspeakers"
        self.virtual = test.on_headphones and test.layout != EARS
        output = "binaural" if test.on_headphones else name
        self.scene = with_settings(Scene(), {"layout": output, **(settings or {})})
        if not test.on_headphones and self.scene.binaural != Scene().binaural:
            raise EsferaError("--hrtf and binaural settings are for headphones. Add --to binaural.")
        if test.layout == EARS and self.scene.binaural.hrtf:
            raise EsferaError("these stimuli are ear signals already. Leave out --hrtf.")
        self._neutral = self.scene.model_copy(
            update={"master": Scene().master, "listener": Scene().listener, "outputs": {}}
        )

    @property
    def identity(self) -> str:
        """Of all that `heard` and `loudness` depend on."""
        scene = self._neutral.model_dump(mode="json", exclude_defaults=True)
        return identity(scene, self.virtual, self.layout.model_dump(mode="json"))

    def equipment(self) -> dict[str, str]:
        """For the report."""
        binaural = self.scene.binaural
        files = {
            "HRTF": self.virtual and (binaural.hrtf or "Neumann KU100"),
            "headphone equaliser": binaural.equaliser,
        }
        return {name: Path(file).name for name, file in files.items() if file}

    def deck(self, session: Session) -> Deck:
        """For a session of `scene`."""
        if not self.virtual:
            return Deck(session, EAR_ROWS if self.name == "headphones" else range(self.channels))
        to_ears = partial(feeds_on_headphones, self.layout, self.scene.binaural, session.engine)
        return Deck(session, EAR_ROWS, to_ears)

    def heard(self, feeds: Array, rate: int) -> Array:
        """The feeds themselves, or the ear signals that they give with the head at rest."""
        if not self.virtual:
            return feeds
        with contextlib.closing(Session(self._neutral, rate)) as session:
            deck, port, frames = self.deck(session), Port(session.engine), feeds.shape[1]
            deck.load(np.ascontiguousarray(feeds[None], np.float32))
            deck.play(0)
            pieces = [port.pull(min(_PIECE, frames - at)) for at in range(0, frames, _PIECE)]
        return np.concatenate(pieces, axis=1)

    def loudness(self, heard: Array, rate: int, gain_db: float = 0.0) -> float | None:
        weights = np.ones(len(heard)) if self.virtual else loudness_weights(self.layout)
        gain = np.float32(10 ** (gain_db / 20))
        pieces = (heard[:, at : at + _PIECE] * gain for at in range(0, heard.shape[1], _PIECE))
        return measure(pieces, weights, rate).integrated()
