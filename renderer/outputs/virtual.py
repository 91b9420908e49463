"""The virtual sphere: loudspeaker feeds, each through the response of its loudspeaker."""

from __future__ import annotations

import functools

import numpy as np

from ...dsp.binaural.interpolation import degrees_between
from ...dsp.binaural.levels import loudness_spectra, shaping_at_ears
from ...dsp.binaural.panner import HrirPanner
from ...dsp.binaural.selection import spread_out
from ...dsp.binaural.turning import Turning, standing
from ...dsp.convolution import LATENCY, Convolver
from ...dsp.errors import EsferaError
from ...dsp.geometry import angles, even_directions
from ...dsp.harmonics import channel_count, n3d_scale, order_of
from ...dsp.mixing import Clear, Copy
from ...dsp.native.arrays import QUANTUM, Array, Floats2, bus
from ...dsp.native.state import Chain, Processor
from ...dsp.objects import DIRECT, Objects
from ...dsp.panners import DirectPanner, Shaping
from ...dsp.spectral.targets import Target
from ...layouts.layout import Layout, Speaker, directions_of, mesh_of
from ..engine.branches import Stage
from ..engine.engine import Engine
from ..model.decoder import DecoderSettings
from .hrtf import Hrtf
from .loudspeakers import Loudspeakers

_NEAR_ENOUGH_DEGREES = 10.0
_MOST_OWN_SPEAKERS, _PICKED_SPEAKERS = 50, 24
_DECODER_SECONDS = 0.02  # in which a decoder's filters ring out


def room_layout(hrtf: Hrtf) -> Layout:
    """A loudspeaker for each of a room's responses, or for an even choice of very many."""
    directions = hrtf.hrirs.directions
    if len(directions) > _MOST_OWN_SPEAKERS:
        directions = directions[spread_out(directions, _PICKED_SPEAKERS)]
    places = np.transpose(angles(directions)).tolist()
    speakers = [Speaker(channel=n, azimuth=a, elevation=e) for n, (a, e) in enumerate(places, 1)]
    return Layout(name=hrtf.path.stem, speakers=tuple(speakers))


def _responses(hrtf: Hrtf, layout: Layout) -> Array:
    if not hrtf.is_room:
        return hrtf.hrirs.at(directions_of(layout))
    apart = degrees_between(directions_of(layout), hrtf.hrirs.directions)
    for speaker, gap in zip(layout.speakers, apart.min(axis=1), strict=True):
        if gap > _NEAR_ENOUGH_DEGREES:
            raise EsferaError(
                f"{hrtf.path}: the room has no response for loudspeaker {speaker.channel} at "
                f"azimuth {speaker.azimuth:g}, elevation {speaker.elevation:g}; the nearest is "
                f"{gap:.0f} degrees away. Use a layout that was measured in this room."
            )
    return hrtf.hrirs.responses[apart.argmin(axis=1)]


def feeds_to_ears(
    engine: Engine, hrtf: Hrtf, layout: Layout, feeds: Floats2, gain: float = 1.0
) -> Stage:
    """`feeds` has a row for each of `layout.speakers`. They stay put when the head turns."""
    speakers, ears = standing(directions_of(layout), gain, engine.rate), bus(2)
    turning = Turning(speakers, engine.head_rotation, engine.rate)
    steps: list[Processor] = [Copy(feeds, speakers.block), turning]
    if hrtf.is_room:  # whose responses turn with the head, so the feeds are panned against that
        panned, filters = bus(len(feeds)), _responses(hrtf, layout).swapaxes(0, 1)
        steps += [
            DirectPanner(turning.turned, mesh_of(layout), panned),
            Convolver(filters, panned, ears),
        ]
    else:
        steps += [Clear(ears), HrirPanner(hrtf.table(), turning.turned, DIRECT, ears)]
    return Stage(steps, ears, LATENCY)


class VirtualSphere:
    """Builds the stages of this route.

    Feeds add up coherently at the ears, the more so the lower the order. So each stage has one
    gain, which brings its mean loudness over all directions to that of the other routes.
    """

    def __init__(self, engine: Engine, hrtf: Hrtf, layout: Layout, decoder: DecoderSettings):
        self._engine, self._hrtf, self._layout = engine, hrtf, layout
        self.speakers = Loudspeakers(layout, decoder)
        self._count = len(layout.speakers)

    @functools.cached_property
    def _responses(self) -> Array:
        return _responses(self._hrtf, self._layout)

    def shaping(self, order: int) -> Shaping:
        return shaping_at_ears(self._at_ears(self._decoding(order)), self._engine.rate)

    def decode(self, field: Floats2) -> Stage:
        order = order_of(len(field)) or 0
        diffuse = self._decoding(order) / n3d_scale(order)[:, None, None]
        return self._heard(self.speakers.decode(self._engine, field), diffuse)

    def pan(self) -> Stage:
        engine, feeds = self._engine, bus(self._count)
        objects: Objects = engine.objects
        steps: list[Processor] = []
        if self._hrtf.is_room:
            steps.append(turning := Turning(objects, engine.head_rotation, engine.rate))
            objects = turning.turned
        steps.append(DirectPanner(objects, mesh_of(self._layout), feeds))
        return self._heard(Stage(steps, feeds), self._panning())

    def target(self, order: int) -> Target:
        return self.speakers.target(self._engine, order)

    def finish(self, feeds: Floats2) -> Stage:
        return self._heard(Stage([], feeds), self._panning())

    def _heard(self, stage: Stage, transfers: Array) -> Stage:
        """`transfers` (sounds, loudspeakers, frequencies) are feeds that together make unity."""
        gain, feeds = 1 / np.linalg.norm(self._at_ears(transfers)), stage.block[: self._count]
        if self._hrtf.is_room:
            ears, filters = bus(2), gain * self._responses.swapaxes(0, 1)
            last = Stage([Convolver(filters, feeds, ears)], ears, LATENCY)
        else:
            last = feeds_to_ears(self._engine, self._hrtf, self._layout, feeds, float(gain))
        return Stage([*stage.steps, *last.steps], last.block, stage.latency + last.latency)

    def _at_ears(self, transfers: Array) -> Array:
        spectra = loudness_spectra(self._responses, self._engine.rate)
        return (transfers.transpose(2, 0, 1) @ spectra.transpose(2, 0, 1)).T

    def _panning(self) -> Array:
        directions = even_directions(200)
        return mesh_of(self._layout).gains(directions)[..., None] / np.sqrt(len(directions))

    def _decoding(self, order: int) -> Array:
        """The transfers from each channel of a field, measured on a spare decoder."""
        channels = channel_count(order)
        field, rate = bus(channels), self._engine.rate
        stage = self.speakers.decode(self._engine, field)
        decoder = Chain(stage.steps)
        feeds = np.zeros((channels, self._count, int(_DECODER_SECONDS * rate / QUANTUM), QUANTUM))
        for channel in range(channels):
            field[channel, 0] = 1
            for quantum in range(feeds.shape[2]):
                decoder.run()
                feeds[channel, :, quantum], field[channel, 0] = stage.block[: self._count], 0
        weights = loudness_spectra(np.ones(1), rate)
        return loudness_spectra(feeds.reshape(channels, self._count, -1), rate) / weights
