"""The two halves of an output: a destination renders to feeds, and a route takes feeds outside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ...dsp import objects
from ...dsp.harmonics import channel_count
from ...dsp.mixing import Copy, Delay
from ...dsp.native.arrays import Floats2, bus
from ...dsp.native.state import Processor
from ...dsp.panners import Encoder, Shaping
from ...dsp.rotation import Orientation
from ...dsp.spectral.targets import FieldTarget, Target
from ..engine.branches import Stage
from ..engine.engine import Engine


class Destination(Protocol):
    """Hashable, and equal to another only if it would build the same stages.

    Subclasses inherit the methods that have a body.
    """

    @property
    def rows(self) -> Sequence[int]:
        """Of `Engine.feeds`, one per channel of the stages."""

    def resolved(self, engine: Engine) -> Destination:
        """The one that builds the stages, where that is known only once a file has been read."""
        return self

    def shaping(self, engine: Engine, order: int) -> Shaping | None:
        """What `decode` does to each degree, if that is not what a max-rE decoder does."""
        return None

    def upmix_shaping(self, engine: Engine, order: int) -> Shaping | None:
        """That of the decoder whose loudness an upmixer keeps."""
        return self.shaping(engine, order)

    def viewpoint(self, engine: Engine) -> Orientation | None:
        """A rotation that fields get after the scene's own."""
        return None

    def decode(self, engine: Engine, field: Floats2) -> Stage: ...

    def pan(self, engine: Engine) -> Stage:
        """Renders the objects that bypass the field."""

    def target(self, engine: Engine, order: int) -> Target | int:
        """For an upmixer of a field of this order; or an order to upmix to and then decode."""

    def finish(self, engine: Engine, upmixed: Floats2) -> Stage:
        """Takes the channels of `target` to the feeds."""
        return Stage([], upmixed)

    def unencoded(self, engine: Engine, out: Floats2) -> list[Processor]:
        """Steps that add the field's objects to what `decode` gave; none to have them encoded."""
        return []


class Route(Protocol):
    """Hashable, like a Destination."""

    @property
    def rows(self) -> Sequence[int]:
        """Of `Engine.outputs`, one per channel of the stage."""

    def carry(self, engine: Engine) -> Stage: ...


@dataclass(frozen=True)
class HeldBack:
    """A route that waits for a slower destination, and so adds nothing to the engine's latency."""

    route: Route
    frames: int

    @property
    def rows(self) -> Sequence[int]:
        return self.route.rows

    def carry(self, engine: Engine) -> Stage:
        steps, block, latency = self.route.carry(engine)
        out = bus(len(block))
        return Stage([*steps, Copy(block, out), Delay(self.frames, out)], out, latency)


@dataclass(frozen=True)
class AmbisonicOutput(Destination):
    """Both destination and route for `ambix1` to `ambix7`."""

    order: int

    @property
    def rows(self) -> range:
        return range(channel_count(self.order))

    def decode(self, engine: Engine, field: Floats2) -> Stage:
        out = bus(len(self.rows))
        return Stage([Copy(field[: len(out)], out)], out)

    def pan(self, engine: Engine) -> Stage:
        out = bus(len(self.rows))
        return Stage([Encoder(engine.objects, objects.DIRECT, out)], out)

    def target(self, engine: Engine, order: int) -> Target:
        return FieldTarget(self.order)

    def carry(self, engine: Engine) -> Stage:
        return Stage([], engine.feeds[: len(self.rows)])
