"""The jobs that are timed. Each is the engine's own processors, run from a compiled loop."""

from __future__ import annotations

import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from ...dsp import objects
from ...dsp.geometry import rotation_matrix
from ...dsp.harmonics import harmonics
from ...dsp.loudness import Meter
from ...dsp.mixing import Matrix, mix
from ...dsp.native.arrays import LANES, QUANTUM, Array, Floats2, Floats3, bus, floats
from ...dsp.native.lanes import load, splat, store
from ...dsp.native.state import Chain, Processor, run
from ...dsp.native.system import FLUSH_DENORMALS, float_mode, set_float_mode
from ...dsp.panners import Encoder
from ...dsp.rotation import Orientation, Rotator
from ...dsp.upmix import methods
from ...dsp.upmix._method import Setup
from ...layouts.loading import load_layout
from ...renderer.engine.engine import Engine
from ...renderer.model.editing import with_settings
from ...renderer.model.scene import Scene
from ...renderer.outputs.destinations import Destination
from ...renderer.outputs.routing import plan_routing
from ...renderer.outputs.virtual import feeds_on_headphones
from .peers import BLOCK, RATE, noise


class _Loop(Processor):
    """Feeds `block` from a table, quantum by quantum, and runs the work on it."""

    table: Floats3
    block: Floats2
    work: Processor
    quanta: int

    def __init__(self, audio: Array, block: Floats2, steps: Sequence[Processor]) -> None:
        self.table = floats(audio.reshape(len(audio), -1, QUANTUM).transpose(1, 0, 2))
        self.block, self.work = block, Chain(steps)

    def process(self) -> None:
        mode, table, block = float_mode(), self.table, self.block
        set_float_mode(mode | FLUSH_DENORMALS)
        for quantum in range(self.quanta):
            for row in range(len(block)):
                for frame in range(0, QUANTUM, LANES):
                    store(block, row, frame, load(table, quantum % len(table), row, frame))
            run(self.work)
        set_float_mode(mode)


class _TurningHead(Processor):
    """A new orientation in every device block, which is more often than any tracker."""

    orientation: Orientation
    matrices: Floats3
    count: int

    def __init__(self, orientation: Orientation) -> None:
        self.orientation = orientation
        self.matrices = floats([rotation_matrix(yaw / 4, 10, 5) for yaw in range(1440)])

    def process(self) -> None:
        self.count += 1
        self.orientation.version = self.count // (BLOCK // QUANTUM)
        matrix = self.matrices[self.orientation.version % len(self.matrices)]
        for row in range(3):
            for column in range(3):
                self.orientation.matrix[row, column] = matrix[row, column]


class _Peak(Processor):
    """12,000 multiply-adds of Lanes with no memory traffic, in six or twelve independent chains.

    Six are too few to occupy some AVX-512 cores, and twelve too many for other cores' registers.
    """

    out: Floats2
    chains: int

    def __init__(self, chains: int) -> None:
        self.out, self.chains = bus(1), chains

    def process(self) -> None:
        x = load(self.out, 0, 0)
        a, b, c, d, e, f = x, x + 1, x + 2, x + 3, x + 4, x + 5
        y = splat(0.5 + self.out[0, 0] * 1e-9)
        if self.chains == 6:
            for _ in range(2000):
                a, b, c, d, e, f = a * y + y, b * y + y, c * y + y, d * y + y, e * y + y, f * y + y
        else:
            g, h, i, j, k, m = x + 6, x + 7, x + 8, x + 9, x + 10, x + 11
            for _ in range(1000):
                a, b, c, d, e, f = a * y + y, b * y + y, c * y + y, d * y + y, e * y + y, f * y + y
                g, h, i, j, k, m = g * y + y, h * y + y, i * y + y, j * y + y, k * y + y, m * y + y
            a += g + h + i + j + k + m
        store(self.out, 0, 0, a + b + c + d + e + f)


def cost(loop: _Loop, seconds: float, repeats: int) -> float:
    """The share of a core, from the quickest of some runs."""
    loop.quanta, times = round(seconds * RATE / QUANTUM), []
    for _ in range(repeats):
        started = time.process_time()
        loop.run()
        times.append(time.process_time() - started)
    return min(times) / seconds


def _engine_and(layout: str) -> tuple[Engine, Destination]:
    routing = plan_routing(with_settings(Scene(), {"layout": layout}))
    return Engine(RATE, 0, len(routing.weights), None, False), routing.destinations[0]


def _noisy(block: Floats2, steps: Sequence[Processor]) -> _Loop:
    return _Loop(noise(len(block), 16 * QUANTUM / RATE), block, steps)


def _moving(engine: Engine, count: int, send: int, panner: Sequence[Processor]) -> _Loop:
    """The time includes that of the trajectories."""
    table, random, clock = engine.objects, np.random.default_rng(0), engine.transport.clock
    table.count, table.sends[send, :count] = count, 1
    paths = []
    for row, (start, height) in enumerate(random.uniform(-60, 60, (count, 2))):
        corners = [(0, 3 * start, height, 1), (4 * RATE, 3 * start + 360, height, 1)]
        paths.append(objects.Trajectory(table, row, clock, corners, loop=True))
    # The objects clear their bus, so they go last, and the next samples stay for the panner.
    steps = [*panner, engine.transport, *paths, table]
    return _noisy(table.block[:count], steps)


def encode(sources: int = 64, order: int = 3) -> _Loop:
    engine, _ = _engine_and(f"ambix{order}")
    encoder = Encoder(engine.objects, objects.AMBISONIC, bus((order + 1) ** 2))
    return _moving(engine, sources, objects.AMBISONIC, [encoder])


def vbap(sources: int = 16, layout: str = "jaulab") -> _Loop:
    engine, speakers = _engine_and(layout)
    return _moving(engine, sources, objects.VBAP, speakers.pan(engine).steps)


def decode(order: int = 3, layout: str = "jaulab") -> _Loop:
    (engine, speakers), field = _engine_and(layout), bus((order + 1) ** 2)
    return _noisy(field, speakers.decode(engine, field).steps)


def binaural() -> _Loop:
    (engine, ears), field, turned = _engine_and("binaural"), bus(16), bus(16)
    head = engine.head_rotation
    turning = [_TurningHead(head), Rotator(head, field, turned, RATE)]
    return _noisy(field, [*turning, *ears.decode(engine, turned).steps])


def virtual_loudspeakers() -> _Loop:
    (engine, _), feeds = _engine_and("binaural"), bus(24)
    stage = feeds_on_headphones(load_layout("jaulab"), Scene().binaural, engine, feeds)
    return _noisy(feeds, stage.steps)


def meters(channels: int = 24) -> _Loop:
    block = bus(channels)
    return _noisy(block, [Meter(block, np.ones(channels), RATE)])


def upmix(name: str) -> _Loop:
    """On four bursting sources in diffuse noise, which keeps every part of a method at work."""
    (engine, speakers), field, random = _engine_and("jaulab"), bus(4), np.random.default_rng(0)
    method, target = methods()[name], speakers.target(engine, 1)
    assert not isinstance(target, int)
    bursts = noise(4, 2) * np.repeat(random.uniform(0, 1, (4, 20)) ** 4, RATE // 10, axis=1)
    corners = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)
    audio = harmonics(1, corners) @ bursts + np.roll(noise(4, 2), 999, axis=1) / 20
    setup = Setup(field, bus(24), target, RATE, shaping=speakers.shaping(engine, 1))
    return _Loop(audio, field, method.build(setup, method.options()).steps)


class Job(NamedTuple):
    name: str
    target: float  # as a share of the yardstick
    make: Callable[[], _Loop]


JOBS = [
    Job("Encode 64 moving sources, third order", 0.12, encode),
    Job("VBAP, 16 moving sources to 24", 0.05, vbap),
    Job("Decode third order to 24, dual band", 0.08, decode),
    Job("Binaural third order, head turning", 0.14, binaural),
    Job("24 virtual loudspeakers to binaural", 0.25, virtual_loudspeakers),
    Job("24 loudness meters with true peak", 0.20, meters),
    Job("dirac, first order to 24", 0.6, lambda: upmix("dirac")),
    Job("harpex, first order to 24", 0.6, lambda: upmix("harpex")),
    Job("compass, first order to 24", 1.0, lambda: upmix("compass")),
    Job("focus, first order to 24", 1.5, lambda: upmix("focus")),
]


def mixing_instructions() -> Counter[str]:
    """The multiply-adds in the mixing kernel's machine code, by instruction and register."""
    kernel: Any = mix
    kernel.compile(signature := (numba.typeof(bus(1)),) * 3)
    found = re.findall(
        r"(vfn?madd|fml[as]|mulps|mulss)\d*(\w*)\s.*?(\wmm|\.4s)", kernel.inspect_asm(signature)
    )
    return Counter(f"{name}{kind} {register}" for name, kind, register in found)


def multiply_adds_per_second(seconds: float, repeats: int) -> dict[str, float]:
    """Of the core at its best, and of the two mixing kernels."""
    source, field = bus(64), bus(16)
    source[:] = noise(64, QUANTUM / RATE)
    engine, _ = _engine_and("ambix3")
    engine.objects.count, engine.objects.sends[objects.AMBISONIC, :64] = 64, 1
    engine.objects.run()
    work: dict[str, tuple[Processor, int]] = {
        "six": (_Peak(6), 12_000 * LANES),
        "twelve": (_Peak(12), 12_000 * LANES),
        "fixed gains, 64 to 16": (Matrix(np.ones((16, 64)), source, field), 64 * 16 * QUANTUM),
        "moving gains, 64 to 16": (
            Encoder(engine.objects, objects.AMBISONIC, field),
            2 * 64 * 16 * QUANTUM,
        ),
    }
    rates = {
        name: count * RATE / QUANTUM / cost(_noisy(bus(1), [step]), seconds, repeats)
        for name, (step, count) in work.items()
    }
    peak = max(rates.pop("six"), rates.pop("twelve"))
    return {"peak": peak, **rates}
