"""Headphones as a destination, on the direct and Ambisonic routes."""

from __future__ import annotations

from dataclasses import dataclass

from ...dsp import objects
from ...dsp.binaural.levels import loudness_spectra, shaping_at_ears
from ...dsp.binaural.panner import HrirPanner
from ...dsp.binaural.turning import Turning
from ...dsp.convolution import LATENCY, Convolver
from ...dsp.errors import EsferaError
from ...dsp.harmonics import channel_count, order_of
from ...dsp.mixing import Clear
from ...dsp.native.arrays import Floats2, bus
from ...dsp.native.state import Processor
from ...dsp.panners import Encoder, Shaping
from ...dsp.rotation import Orientation, Rotator
from ...dsp.spectral.targets import Target
from ...layouts.layout import Layout
from ..engine.branches import Stage
from ..engine.engine import EARS, Engine
from ..model.binaural import BinauralRoute
from ..model.decoder import DecoderSettings
from .destinations import Destination
from .hrtf import Hrtf, HrtfChoice, load_hrtf
from .loudspeakers import Loudspeakers
from .virtual import VirtualSphere, room_layout

AMBISONIC_ORDER = 5
"""On the Ambisonic route, for upmixers and for the objects that bypass the field."""


@dataclass(frozen=True)
class Headphones(Destination):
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
        return load_hrtf(self.hrtf, engine.rate)

    def resolved(self, engine: Engine) -> Destination:
        hrtf = self._hrtf(engine)
        if not hrtf.is_room and self.route != "virtual":
            return self
        if self.route in ("direct", "ambisonic"):
            raise EsferaError(
                f"{hrtf.path}: these are responses of a room, which the route '{self.route}' "
                "cannot interpolate. Set binaural.route to virtual."
            )
        layout = room_layout(hrtf) if hrtf.is_room and not self.layout_given else self.layout
        return VirtualSphere(hrtf, Loudspeakers(layout, self.decoder))

    def shaping(self, engine: Engine, order: int) -> Shaping:
        filters = self._hrtf(engine).magls(order)
        return shaping_at_ears(loudness_spectra(filters, engine.rate), engine.rate)

    def viewpoint(self, engine: Engine) -> Orientation:
        return engine.head_rotation

    def decode(self, engine: Engine, field: Floats2) -> Stage:
        filters, ears = self._hrtf(engine).magls(order_of(len(field)) or 0), bus(2)
        return Stage([Convolver(filters, field, ears)], ears, LATENCY)

    def pan(self, engine: Engine) -> Stage:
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
        return AMBISONIC_ORDER if self.route == "ambisonic" else self._hrtf(engine).target()

    def unencoded(self, engine: Engine, out: Floats2) -> list[Processor]:
        if self.route == "ambisonic" or (self.route == "auto" and self.order_given):
            return []
        turns = [engine.field_rotation, engine.head_rotation]
        return self._panning(engine, objects.AMBISONIC, turns, out)

    def _panning(
        self, engine: Engine, send: int, turns: list[Orientation], ears: Floats2
    ) -> list[Processor]:
        view, steps = engine.objects, list[Processor]()
        for orientation in turns:
            steps.append(turning := Turning(view, orientation, engine.rate))
            view = turning.turned
        return [*steps, HrirPanner(self._hrtf(engine).table(), view, send, ears)]
