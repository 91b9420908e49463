"""Paths carry the objects and fields to a destination: gather, rotate, upmix, decode."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...dsp import objects
from ...dsp.harmonics import MAX_ORDER, channel_count
from ...dsp.mixing import Clear, Delay
from ...dsp.native.arrays import Array, Floats2, bus
from ...dsp.native.state import Processor
from ...dsp.panners import Encoder
from ...dsp.rotation import Rotator
from ...dsp.settings import Settings
from ...dsp.spectral.targets import FieldTarget
from ...dsp.upmix import methods
from ...dsp.upmix._method import Setup, Upmixer
from ..engine.branches import Branch, Stage
from ..engine.engine import Engine
from ..engine.fields import Gather
from .destinations import Destination, Route


class Built(NamedTuple):
    branch: Branch
    upmixer: Upmixer | None = None

    @property
    def findings(self) -> Array | None:
        return self.upmixer.findings if self.upmixer else None


class Upmixing(NamedTuple):
    method: str
    options: Settings
    via_order: int
    side_chain: bool


class FieldPath(NamedTuple):
    """For the fields of one order. The `top` path also takes objects, and higher fields."""

    destination: Destination
    order: int
    top: bool
    upmixing: Upmixing | None

    def build(self, engine: Engine) -> Built:
        destination = self.destination.resolved(engine)
        if self.upmixing:
            stage, upmixer = self._upmixed(engine, destination, self.upmixing)
        else:
            stage, upmixer = self._decoded(engine, destination), None
        return Built(_to_feeds(engine, stage, destination), upmixer)

    def _decoded(self, engine: Engine, destination: Destination) -> Stage:
        field = bus(channel_count(self.order))
        turning, turned, _ = _turned(engine, destination, field)
        decoding, out, latency = destination.decode(engine, turned)
        unencoded = destination.unencoded(engine, out) if self.top else []
        start: Processor = Clear(field)
        if self.top and not unencoded:
            shaping = destination.shaping(engine, self.order)
            start = Encoder(engine.objects, objects.AMBISONIC, field, shaping)
        steps = [start, self._gather(engine, field), *turning, *decoding, *unencoded]
        return Stage(steps, out, latency)

    def _upmixed(
        self, engine: Engine, destination: Destination, upmixing: Upmixing
    ) -> tuple[Stage, Upmixer]:
        method = methods()[upmixing.method]
        order = min(self.order, method.highest_order)
        field, side = bus(channel_count(order)), None
        start = Encoder(engine.objects, objects.AMBISONIC, field) if self.top else Clear(field)
        turning, turned, _ = _turned(engine, destination, field)
        steps = [start, self._gather(engine, field), *turning]
        if upmixing.side_chain:
            chain = bus(len(field))
            turning, side, _ = _turned(engine, destination, chain)
            steps += [Clear(chain), Gather(engine.side_chain, 1, MAX_ORDER, chain), *turning]
        target = upmixing.via_order or destination.target(engine, order)
        shaping, onward = destination.upmix_shaping(engine, order), None
        finish: Callable[[Engine, Floats2], Stage] = destination.finish
        if isinstance(target, int):
            onward, finish = destination.upmix_shaping(engine, target), destination.decode
            target = FieldTarget(target)
        setup = Setup(turned, bus(target.channels), target, engine.rate, side, shaping, onward)
        upmixer = method.build(setup, upmixing.options)
        finishing, out, latency = finish(engine, setup.out)
        return Stage([*steps, *upmixer.steps, *finishing], out, upmixer.latency + latency), upmixer

    def _gather(self, engine: Engine, field: Floats2) -> Gather:
        return Gather(engine.fields, self.order, MAX_ORDER if self.top else self.order, field)


class DirectPath(NamedTuple):
    """For the objects that bypass the field, delayed to arrive with it."""

    destination: Destination
    latency: int

    def build(self, engine: Engine) -> Built:
        steps, block, latency = self.destination.resolved(engine).pan(engine)
        if latency < self.latency:
            steps, latency = [*steps, Delay(self.latency - latency, block)], self.latency
        return Built(_to_feeds(engine, Stage(steps, block, latency), self.destination))


class RoutePath(NamedTuple):
    route: Route

    def build(self, engine: Engine) -> Built:
        stage = self.route.carry(engine)
        return Built(Branch(stage, engine.outputs, self.route.rows, engine.uptime, engine.rate))


Path = FieldPath | DirectPath | RoutePath


def _turned(engine: Engine, destination: Destination, field: Floats2) -> Stage:
    steps: list[Processor] = []
    for orientation in filter(None, [engine.field_rotation, destination.viewpoint(engine)]):
        source, field = field, bus(len(field))
        steps.append(Rotator(orientation, source, field, engine.rate))
    return Stage(steps, field)


def _to_feeds(engine: Engine, stage: Stage, destination: Destination) -> Branch:
    rows = destination.rows[: len(stage.block)]  # only some stages feed the subwoofers
    return Branch(stage, engine.feeds, rows, engine.uptime, engine.rate)
