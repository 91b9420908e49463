"""Paths carry the objects and fields to a destination: gather, rotate, upmix, decode."""

from __future__ import annotations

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
from .headphones import Headphones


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
        method = methods()[self.upmixing.method] if self.upmixing else None
        order = min(self.order, method.highest_order) if method else self.order
        field, steps = bus(channel_count(order)), list[Processor]()
        ears = self.destination if isinstance(self.destination, Headphones) else None
        unencoded = self.top and not method and ears and ears.takes_objects(engine)
        if self.top and not unencoded:
            shaping = None if method else self.destination.shaping(engine, order)
            steps.append(Encoder(engine.objects, objects.AMBISONIC, field, shaping))
        else:
            steps.append(Clear(field))
        steps.append(
            Gather(engine.fields, self.order, MAX_ORDER if self.top else self.order, field)
        )
        field = self._turned(engine, field, steps)
        upmixer = None
        if method and self.upmixing:
            side = None
            if self.upmixing.side_chain:
                side = bus(len(field))
                steps += [Clear(side), Gather(engine.side_chain, 1, MAX_ORDER, side)]
                side = self._turned(engine, side, steps)
            wanted = self.upmixing.via_order or self.destination.target(engine, order)
            target = FieldTarget(wanted) if isinstance(wanted, int) else wanted
            out = bus(target.channels)
            shaping_of = ears.upmix_shaping if ears else self.destination.shaping
            shaping = shaping_of(engine, order)
            onward = shaping_of(engine, wanted) if isinstance(wanted, int) else None
            setup = Setup(field, out, target, engine.rate, side, shaping, onward)
            upmixer = method.build(setup, self.upmixing.options)
            steps += upmixer.steps
            if isinstance(wanted, int):
                last = self.destination.decode(engine, out)
            else:
                last = ears.finish(engine, out) if ears else Stage([], out)
        else:
            last = self.destination.decode(engine, field)
        steps += last.steps
        if ears and unencoded:
            steps += ears.add_objects(engine, last.block)
        stage = Stage(steps, last.block, last.latency + (upmixer.latency if upmixer else 0))
        return Built(_to_feeds(engine, stage, self.destination), upmixer)

    def _turned(self, engine: Engine, field: Floats2, steps: list[Processor]) -> Floats2:
        for orientation in filter(
            None, [engine.field_rotation, self.destination.viewpoint(engine)]
        ):
            source, field = field, bus(len(field))
            steps.append(Rotator(orientation, source, field, engine.rate))
        return field


class DirectPath(NamedTuple):
    """For the objects that bypass the field, delayed to arrive with it."""

    destination: Destination
    latency: int

    def build(self, engine: Engine) -> Built:
        steps, block, latency = self.destination.pan(engine)
        if latency < self.latency:
            steps, latency = [*steps, Delay(self.latency - latency, block)], self.latency
        return Built(_to_feeds(engine, Stage(steps, block, latency), self.destination))


class RoutePath(NamedTuple):
    route: Route

    def build(self, engine: Engine) -> Built:
        stage = self.route.carry(engine)
        return Built(Branch(stage, engine.outputs, self.route.rows, engine.uptime, engine.rate))


Path = FieldPath | DirectPath | RoutePath


def _to_feeds(engine: Engine, stage: Stage, destination: Destination) -> Branch:
    rows = destination.rows[: len(stage.block)]  # only some stages feed the subwoofers
    return Branch(stage, engine.feeds, rows, engine.uptime, engine.rate)
