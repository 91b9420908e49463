"""The virtual sphere: loudspeaker feeds, each through the response of its loudspeaker."""

from __future__ import annotations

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
from ...dsp.mixing import Clear, Copy, Matrix
from ...dsp.native.arrays import QUANTUM, Array, Floats2, bus
from ...dsp.native.state import Chain, Processor
from ...dsp.objects import DIRECT
from ...dsp.panners import DirectPanner, Shaping
from ...dsp.rotation import Orientation
from ...dsp.spectral.targets import Target
from ...layouts.layout import Layout, Speaker, directions_of, mesh_of, output_count
from ..engine.branches import Stage
from ..engine.engine import EARS, Engine
from ..model.binaural import BinauralSettings
from .destinations import Destination
from .hrtf import Hrtf, hrtf_choice, load_hrtf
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
    return Layout(name=hrtf.path.stem[:100], speakers=tuple(speakers))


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


def feeds_on_headphones(
    layout: Layout, settings: BinauralSettings, engine: Engine, feeds: Floats2
) -> Stage:
    """Plays ready-made feeds, of which row N - 1 is output N, to a head that may turn."""
    count, rows = output_count(layout), [speaker.channel - 1 for speaker in layout.speakers]
    hrtf, picked = load_hrtf(hrtf_choice(settings), engine.rate), bus(len(rows))
    steps, ears, latency = _standing_speakers(engine, hrtf, layout, picked, 1.0)
    return Stage([Matrix(np.eye(count)[rows], feeds[:count], picked), *steps], ears, latency)


def _standing_speakers(
    engine: Engine, hrtf: Hrtf, layout: Layout, feeds: Floats2, gain: float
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


class VirtualSphere(Destination):
    """Renders as its loudspeakers would, and then takes their feeds to the ears.

    Feeds add up coherently at the ears, the more so the lower the order. So each stage has one
    gain, which brings its mean loudness over all directions to that of the other routes.

    Free-field loudspeakers follow the head themselves. A room's responses cannot, so there the
    scene is turned before it is decoded or panned.
    """

    def __init__(self, hrtf: Hrtf, speakers: Loudspeakers) -> None:
        self._hrtf, self._speakers, self._layout = hrtf, speakers, speakers.layout
        self._count, self._responses = len(self._layout.speakers), _responses(hrtf, self._layout)
        self._spectra = loudness_spectra(self._responses, hrtf.rate)
        self._decodings: dict[int, Array] = {}

    @property
    def rows(self) -> range:
        return EARS

    def shaping(self, engine: Engine, order: int) -> Shaping:
        return shaping_at_ears(self._at_ears(self._decoding(engine, order)), engine.rate)

    def upmix_shaping(self, engine: Engine, order: int) -> Shaping:
        """So that an upmixer gives virtual loudspeakers the feeds that it gives real ones."""
        return self._speakers.shaping(engine, order)

    def viewpoint(self, engine: Engine) -> Orientation | None:
        return engine.head_rotation if self._hrtf.is_room else None

    def decode(self, engine: Engine, field: Floats2) -> Stage:
        order = order_of(len(field)) or 0
        diffuse = self._decoding(engine, order) / n3d_scale(order)[:, None, None]
        return self._heard(engine, self._speakers.decode(engine, field), diffuse)

    def pan(self, engine: Engine) -> Stage:
        objects, feeds, steps = engine.objects, bus(self._count), list[Processor]()
        if viewpoint := self.viewpoint(engine):
            steps.append(turning := Turning(objects, viewpoint, engine.rate))
            objects = turning.turned
        steps.append(DirectPanner(objects, mesh_of(self._layout), feeds))
        return self._heard(engine, Stage(steps, feeds), self._panning())

    def target(self, engine: Engine, order: int) -> Target:
        return self._speakers.target(engine, order)

    def finish(self, engine: Engine, upmixed: Floats2) -> Stage:
        return self._heard(engine, Stage([], upmixed), self._panning())

    def _heard(self, engine: Engine, stage: Stage, transfers: Array) -> Stage:
        """`transfers` (sounds, loudspeakers, frequencies) are feeds that together make unity."""
        gain = float(1 / np.linalg.norm(self._at_ears(transfers)))
        if self._hrtf.is_room:
            ears, filters = bus(2), gain * self._responses.swapaxes(0, 1)
            last = Stage([Convolver(filters, stage.block, ears)], ears, LATENCY)
        else:
            last = _standing_speakers(engine, self._hrtf, self._layout, stage.block, gain)
        return Stage([*stage.steps, *last.steps], last.block, stage.latency + last.latency)

    def _at_ears(self, transfers: Array) -> Array:
        return (transfers.transpose(2, 0, 1) @ self._spectra.transpose(2, 0, 1)).T

    def _panning(self) -> Array:
        directions = even_directions(200)
        return mesh_of(self._layout).gains(directions)[..., None] / np.sqrt(len(directions))

    def _decoding(self, engine: Engine, order: int) -> Array:
        """The transfers from each channel of a field, measured on a spare decoder."""
        if order not in self._decodings:
            field, rate = bus(channel_count(order)), engine.rate
            steps, block, _ = self._speakers.decode(engine, field)
            decoder, quanta = Chain(steps), int(_DECODER_SECONDS * rate / QUANTUM)
            feeds = np.zeros((len(field), self._count, quanta, QUANTUM))
            for channel in range(len(field)):
                field[channel, 0] = 1
                for quantum in range(quanta):
                    decoder.run()
                    feeds[channel, :, quantum], field[channel, 0] = block, 0
            spectra = loudness_spectra(feeds.reshape(len(field), self._count, -1), rate)
            self._decodings[order] = spectra / loudness_spectra(np.ones(1), rate)
        return self._decodings[order]
