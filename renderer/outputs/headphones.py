"""Headphones as a destination, and the routes that lead to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...dsp import objects
from ...dsp.binaural.levels import loudness_spectra, shaping_at_ears
from ...dsp.binaural.panner import HrirPanner
from ...dsp.binaural.turning import Turning
from ...dsp.convolution import LATENCY, Convolver
from ...dsp.errors import EsferaError
from ...dsp.harmonics import channel_count, order_of
from ...dsp.mixing import Clear, Matrix
from ...dsp.native.arrays import Floats2, bus
from ...dsp.native.state import Processor
from ...dsp.panners import Encoder, Shaping
from ...dsp.rotation import Orientation, Rotator
from ...dsp.spectral.targets import Target
from ...layouts.layout import Layout, output_count
from ..engine.branches import Stage
from ..engine.engine import EARS, Engine
from ..model.binaural import BinauralRoute, BinauralSettings
from ..model.decoder import DecoderSettings
from .hrtf import DEFAULT_HRTF, Hrtf, HrtfChoice, Stamped, equaliser_filters, load_hrtf, stamped
from .virtual import VirtualSphere, feeds_to_ears, room_layout

AMBISONIC_ORDER = 5
"""On the Ambisonic route, for upmixers and for the objects that bypass the field."""


def hrtf_choice(settings: BinauralSettings) -> HrtfChoice:
    file = stamped(settings.hrtf or DEFAULT_HRTF)
    return HrtfChoice(file, settings.distance, settings.diffuse_field)


@dataclass(frozen=True)
class Headphones:
    hrtf: HrtfChoice
    route: BinauralRoute
    order_given: bool  # the scene wants its objects encoded
    layout: Layout  # of the virtual sphere
    layout_given: bool
    decoder: DecoderSettings

    @property
    def rows(self) -> range:
        return EARS

    def _hrtf(self, engine: Engine) -> Hrtf:
        hrtf = load_hrtf(self.hrtf, engine.rate)
        if hrtf.is_room and self.route in ("direct", "ambisonic"):
            raise EsferaError(
                f"{hrtf.path}: these are responses of a room, which the route '{self.route}' "
                "cannot interpolate. Set binaural.route to virtual."
            )
        return hrtf

    def _virtual(self, engine: Engine) -> VirtualSphere | None:
        hrtf = self._hrtf(engine)
        if not hrtf.is_room and self.route != "virtual":
            return None
        layout = room_layout(hrtf) if hrtf.is_room and not self.layout_given else self.layout
        return VirtualSphere(engine, hrtf, layout, self.decoder)

    def shaping(self, engine: Engine, order: int) -> Shaping | None:
        if virtual := self._virtual(engine):
            return virtual.shaping(order)
        filters = self._hrtf(engine).magls(order)
        return shaping_at_ears(loudness_spectra(filters, engine.rate), engine.rate)

    def upmix_shaping(self, engine: Engine, order: int) -> Shaping | None:
        """So that an upmixer gives virtual loudspeakers the feeds that it gives real ones."""
        virtual = self._virtual(engine)
        return (virtual.speakers if virtual else self).shaping(engine, order)

    def viewpoint(self, engine: Engine) -> Orientation | None:
        """Free-field virtual loudspeakers follow the head themselves."""
        follows = self.route == "virtual" and not self._hrtf(engine).is_room
        return None if follows else engine.head_rotation

    def decode(self, engine: Engine, field: Floats2) -> Stage:
        if virtual := self._virtual(engine):
            return virtual.decode(field)
        filters, ears = self._hrtf(engine).magls(order_of(len(field)) or 0), bus(2)
        return Stage([Convolver(filters, field, ears)], ears, LATENCY)

    def pan(self, engine: Engine) -> Stage:
        if virtual := self._virtual(engine):
            return virtual.pan()
        if self.route != "ambisonic":
            ears = bus(2)
            steps = self._panning(engine, objects.DIRECT, [engine.head_rotation], ears)
            return Stage([Clear(ears), *steps], ears, LATENCY)
        field, turned = (bus(channel_count(AMBISONIC_ORDER)) for _ in range(2))
        steps = [
            Encoder(engine.objects, objects.DIRECT, field, self.shaping(engine, AMBISONIC_ORDER)),
            Rotator(engine.head_rotation, field, turned, engine.rate),
        ]
        last = self.decode(engine, turned)
        return last._replace(steps=[*steps, *last.steps])

    def target(self, engine: Engine, order: int) -> Target | int:
        if virtual := self._virtual(engine):
            return virtual.target(order)
        return AMBISONIC_ORDER if self.route == "ambisonic" else self._hrtf(engine).target()

    def finish(self, engine: Engine, upmixed: Floats2) -> Stage:
        """Takes the channels of `target` to the ears."""
        virtual = self._virtual(engine)
        return virtual.finish(upmixed) if virtual else Stage([], upmixed)

    def takes_objects(self, engine: Engine) -> bool:
        """Whether `add_objects` renders the objects that would otherwise be encoded."""
        wanted = self.route == "direct" or (self.route == "auto" and not self.order_given)
        return wanted and not self._hrtf(engine).is_room

    def add_objects(self, engine: Engine, ears: Floats2) -> list[Processor]:
        turns = [engine.field_rotation, engine.head_rotation]
        return self._panning(engine, objects.AMBISONIC, turns, ears)

    def _panning(
        self, engine: Engine, send: int, turns: list[Orientation], ears: Floats2
    ) -> list[Processor]:
        view, steps = engine.objects, list[Processor]()
        for orientation in turns:
            steps.append(turning := Turning(view, orientation, engine.rate))
            view = turning.turned
        return [*steps, HrirPanner(self._hrtf(engine).table(), view, send, ears)]


@dataclass(frozen=True)
class HeadphoneRoute:
    rows: tuple[int, int]
    equaliser: Stamped | None = None

    def carry(self, engine: Engine) -> Stage:
        return self.equalised(engine, Stage([], engine.feeds[EARS.start : EARS.stop]))

    def equalised(self, engine: Engine, stage: Stage) -> Stage:
        if not self.equaliser:
            return stage
        filters, out = equaliser_filters(self.equaliser.path, engine.rate), bus(2)
        convolver = Convolver(filters, stage.block, out, at_once=True)
        return Stage([*stage.steps, convolver], out, stage.latency)


def headphone_route(settings: BinauralSettings) -> HeadphoneRoute:
    left, right = settings.outputs or (1, 2)
    equaliser = stamped(settings.equaliser) if settings.equaliser else None
    return HeadphoneRoute((left - 1, right - 1), equaliser)


@dataclass(frozen=True)
class FeedsRoute:
    """Plays a layout's feeds on head-tracked headphones. Output N is row N - 1 of the feeds."""

    layout: Layout
    settings: BinauralSettings

    @property
    def rows(self) -> tuple[int, int]:
        return headphone_route(self.settings).rows

    def carry(self, engine: Engine) -> Stage:
        return self.stage(engine, engine.feeds)

    def stage(self, engine: Engine, feeds: Floats2) -> Stage:
        count, rows = output_count(self.layout), [s.channel - 1 for s in self.layout.speakers]
        picked = bus(len(rows))
        hrtf = load_hrtf(hrtf_choice(self.settings), engine.rate)
        stage = feeds_to_ears(engine, hrtf, self.layout, picked)
        steps = [Matrix(np.eye(count)[rows], feeds[:count], picked), *stage.steps]
        return headphone_route(self.settings).equalised(engine, stage._replace(steps=steps))
