"""The fixed frame of the signal flow. Everything that can change hangs in one of its racks."""

from __future__ import annotations

from ...dsp import limiter
from ...dsp.loudness import Meter
from ...dsp.mixing import Clear
from ...dsp.native.arrays import bus
from ...dsp.native.state import Chain, Processor
from ...dsp.native.system import Counter
from ...dsp.objects import Objects
from ...dsp.rotation import Orientation
from ...layouts.layout import MOST_OUTPUTS
from .branches import Rack, Transport
from .commands import Commands
from .fields import Fields
from .master import Master

MOST_OBJECTS = 512
"""One per mono source, and one per channel of a bed."""
EARS = range(MOST_OUTPUTS, MOST_OUTPUTS + 2)
"""Rows of `Engine.feeds`. The others are loudspeaker or Ambisonic channels, counted from 0."""


class Engine:
    """Buses and processors. Running `program` makes one quantum of `outputs`.

    voices -> objects, fields -> paths -> feeds -> routes -> outputs -> master -> guards ->
    limiter -> meter, taps
    """

    def __init__(
        self, rate: int, inputs: int, outputs: int, ceiling_db: float | None, metered: bool
    ) -> None:
        self.rate = rate
        self.inputs, self.feeds, self.outputs = bus(inputs), bus(EARS.stop), bus(outputs)
        self.commands = Commands()
        self.busy = Counter()  # held by the one port that is running the program
        self.transport, self.uptime = Transport(rate), Transport(rate)  # the second never stops
        self.objects = Objects(MOST_OBJECTS, rate)
        self.fields, self.side_chain = Fields(), Fields()
        self.field_rotation, self.head_rotation = Orientation(), Orientation()
        self.trajectories, self.voices = Rack(), Rack()
        self.paths, self.routes = Rack(), Rack()
        self.guards, self.taps = Rack(), Rack()
        self.master = Master(self.outputs, rate)
        self.limiter = (
            None if ceiling_db is None else limiter.Limiter(self.outputs, ceiling_db, rate)
        )
        self.latency = 0 if ceiling_db is None else limiter.LATENCY
        self.meter = Meter(self.outputs, [1.0] * outputs, rate) if metered else None
        steps: list[Processor | None] = [
            *(self.commands, self.transport, self.uptime, self.trajectories),
            *(self.objects, self.fields, self.side_chain, self.voices),
            *(Clear(self.feeds), self.paths, Clear(self.outputs), self.routes),
            *(self.master, self.guards, self.limiter, self.meter, self.taps),
        ]
        self.program = Chain(step for step in steps if step)
