"""Loudspeakers as a destination, and the route that aligns them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dsp.decoders import Decoder, decoding_steps, design_decoder
from ...dsp.filters import Biquads
from ...dsp.harmonics import order_of
from ...dsp.mixing import Delay, Matrix
from ...dsp.native.arrays import Floats2, bus
from ...dsp.native.state import Processor
from ...dsp.panners import DirectPanner, Shaping, shaping_of
from ...dsp.spectral.targets import LoudspeakerTarget, Target
from ...layouts.layout import Layout, mesh_of, output_count, radius_of
from ..engine.branches import Stage
from ..engine.engine import Engine
from ..model.decoder import DecoderSettings

SPEED_OF_SOUND = 343.0
_WIRE = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


class Correction(NamedTuple):
    """What one output gets on its way out."""

    channel: int
    gain: float = 1.0  # negative inverts
    delay_seconds: float = 0.0
    biquads: tuple[tuple[float, ...], ...] = ()  # in scipy's "sos" form, for the engine's rate


def distance_corrections(layout: Layout) -> tuple[Correction, ...]:
    """Makes nearer loudspeakers as late and as soft as the farthest."""
    radius = radius_of(layout)
    return tuple(
        Correction(s.channel, s.distance / radius, (radius - s.distance) / SPEED_OF_SOUND)
        for s in layout.speakers
    )


@functools.lru_cache(maxsize=32)
def decoder_for(layout: Layout, order: int, settings: DecoderSettings) -> Decoder:
    crossover = settings.crossover if settings.dual_band else None
    return design_decoder(mesh_of(layout), order, settings.method, settings.weights, crossover)


@dataclass(frozen=True)
class Loudspeakers:
    layout: Layout
    decoder: DecoderSettings

    @property
    def rows(self) -> list[int]:
        return [speaker.channel - 1 for speaker in self.layout.speakers]

    def shaping(self, engine: Engine, order: int) -> Shaping:
        return shaping_of(decoder_for(self.layout, order, self.decoder), engine.rate)

    def viewpoint(self, engine: Engine) -> None:
        return None

    def decode(self, engine: Engine, field: Floats2) -> Stage:
        out = bus(len(self.rows))
        decoder = decoder_for(self.layout, order_of(len(field)) or 0, self.decoder)
        return Stage(decoding_steps(decoder, field, out, engine.rate), out)

    def pan(self, engine: Engine) -> Stage:
        out = bus(len(self.rows))
        return Stage([DirectPanner(engine.objects, mesh_of(self.layout), out)], out)

    def target(self, engine: Engine, order: int) -> Target:
        decoder = decoder_for(self.layout, order, self.decoder)
        return LoudspeakerTarget(mesh_of(self.layout), decoder.high)


@dataclass(frozen=True)
class LoudspeakerRoute:
    """A calibration's corrections take the place of those for distance."""

    layout: Layout
    calibration: tuple[Correction, ...] | None = None

    @property
    def rows(self) -> range:
        return range(output_count(self.layout))

    def carry(self, engine: Engine) -> Stage:
        given = {c.channel: c for c in self.calibration or distance_corrections(self.layout)}
        _, gains, seconds, filters = zip(
            *(given.get(row + 1, Correction(row + 1)) for row in self.rows), strict=True
        )
        feeds, delays = engine.feeds[: len(gains)], np.round(np.array(seconds) * engine.rate)
        if set(gains) == {1.0} and not delays.any() and not any(filters):
            return Stage([], feeds)
        out = bus(len(feeds))
        steps: list[Processor] = [Matrix(np.diag(gains), feeds, out), Delay(delays, out)]
        if sections := max(map(len, filters)):
            cascades = [[*cascade, *[_WIRE] * (sections - len(cascade))] for cascade in filters]
            steps.append(Biquads(cascades, out, out))
        return Stage(steps, out)
