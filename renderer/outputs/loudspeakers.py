"""Loudspeakers as a destination, and the route that aligns them."""

from __future__ import annotations

import functools
import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dsp.decoders import Decoder, decoding_steps, played_order
from ...dsp.filters import Biquads
from ...dsp.harmonics import order_of
from ...dsp.mixing import Copy, Delay, Matrix
from ...dsp.native.arrays import Floats2, bus
from ...dsp.native.state import Processor
from ...dsp.near_field import PASS_THROUGH, SPEED_OF_SOUND, near_field_filters
from ...dsp.panners import DirectPanner, Shaping, shaping_of
from ...dsp.spectral.targets import LoudspeakerTarget, Target
from ...layouts.assessment import level_warning
from ...layouts.decoding import check_decodable, decoder_of
from ...layouts.layout import Layout, lfe_gains, mesh_of, output_count, outputs_of, radius_of
from ..engine.branches import Stage
from ..engine.engine import Engine
from ..model.decoder import DecoderSettings
from .destinations import Destination

log = logging.getLogger("esfera")


class Correction(NamedTuple):
    """What one output gets on its way out."""

    channel: int
    gain: float = 1.0  # negative inverts
    delay_seconds: float = 0.0
    biquads: tuple[tuple[float, ...], ...] = ()  # in scipy's "sos" form, for the engine's rate


def distance_corrections(layout: Layout) -> tuple[Correction, ...]:
    """Makes nearer loudspeakers as late and as soft as the farthest, and applies their trims."""
    outputs = outputs_of(layout)
    distances = [output.distance or radius_of(layout) for output in outputs]
    farthest = max(distances)
    return tuple(
        Correction(
            output.channel,
            10 ** (output.gain / 20) * (distance / farthest if layout.align_levels else 1.0),
            (farthest - distance) / SPEED_OF_SOUND if layout.align_delays else 0.0,
        )
        for output, distance in zip(outputs, distances, strict=True)
    )


def decoder_for(layout: Layout, order: int, settings: DecoderSettings) -> Decoder:
    crossover = settings.crossover if settings.dual_band else None
    return decoder_of(layout, order, settings.method, settings.weights, crossover)


@functools.lru_cache(maxsize=32)
def _played_decoder(layout: Layout, order: int, settings: DecoderSettings) -> Decoder:
    """Designed once, and so its shortcomings are told once."""
    decoder = decoder_for(layout, order, settings)
    if uneven := level_warning(layout, decoder):
        remedy = "Use --decoder allrad" if settings.method != "allrad" else "Use the panner vbap"
        advice = "" if layout.estimated else f" {remedy} for an even level."
        log.warning("%s, %s, order %d: %s%s", layout.name, settings.method, order, uneven, advice)
    if (played := played_order(decoder.high)) < order:
        log.info(
            "On %s, the decoder '%s' reaches order %d, so the rest of order %d is left out.",
            *(layout.name, settings.method, played, order),
        )
    return decoder


@dataclass(frozen=True)
class Loudspeakers(Destination):
    layout: Layout
    decoder: DecoderSettings

    def __post_init__(self) -> None:
        check_decodable(self.layout, self.decoder.method)

    @property
    def rows(self) -> list[int]:
        """The full-range loudspeakers, and then the subwoofers, which only `pan` feeds."""
        return [output.channel - 1 for output in outputs_of(self.layout)]

    def shaping(self, engine: Engine, order: int) -> Shaping:
        return shaping_of(_played_decoder(self.layout, order, self.decoder), engine.rate)

    def decode(self, engine: Engine, field: Floats2) -> Stage:
        out, order = bus(len(self.layout.speakers)), order_of(len(field)) or 0
        steps: list[Processor] = []
        if self.decoder.near_field:
            # A wavefront's curvature goes with 1 / distance, so that is what is averaged.
            radius = 1 / np.mean([1 / speaker.distance for speaker in self.layout.speakers])
            source, field = field, bus(len(field))
            steps.append(Biquads(near_field_filters(order, radius, engine.rate), source, field))
        decoder = _played_decoder(self.layout, order, self.decoder)
        return Stage([*steps, *decoding_steps(decoder, field, out, engine.rate)], out)

    def pan(self, engine: Engine) -> Stage:
        out, mesh = bus(len(self.rows)), mesh_of(self.layout)
        steps: list[Processor] = [DirectPanner(engine.objects, mesh, out[: mesh.count])]
        if self.layout.subwoofers:
            steps.append(Matrix(lfe_gains(self.layout), engine.objects.lfe, out[mesh.count :]))
        return Stage(steps, out)

    def target(self, engine: Engine, order: int) -> Target:
        decoder = _played_decoder(self.layout, order, self.decoder)
        return LoudspeakerTarget(mesh_of(self.layout), decoder.high)


@dataclass(frozen=True)
class LoudspeakerRoute:
    """For the outputs that it lists, a calibration takes the place of the layout's corrections."""

    layout: Layout
    calibration: tuple[Correction, ...] | None = None

    @property
    def rows(self) -> range:
        return range(output_count(self.layout))

    def carry(self, engine: Engine) -> Stage:
        corrections = (*distance_corrections(self.layout), *(self.calibration or ()))
        given = {correction.channel: correction for correction in corrections}
        _, gains, seconds, filters = zip(
            *(given.get(row + 1, Correction(row + 1)) for row in self.rows), strict=True
        )
        steps, feeds, _ = _bass_managed(self.layout, engine.feeds[: len(gains)], engine.rate)
        delays = np.round(np.array(seconds) * engine.rate)
        if set(gains) == {1.0} and not delays.any() and not any(filters):
            return Stage(steps, feeds)
        out = bus(len(feeds))
        steps += [Matrix(np.diag(gains), feeds, out), Delay(delays, out)]
        if sections := max(map(len, filters)):
            cascades = [[*own, *[PASS_THROUGH] * (sections - len(own))] for own in filters]
            steps.append(Biquads(cascades, out, out))
        return Stage(steps, out)


def _bass_managed(layout: Layout, feeds: Floats2, rate: int) -> Stage:
    """Moves the bass to the subwoofers, through a fourth-order Linkwitz-Riley crossover.

    They share the plain sum of the feeds, so the pressure at the listener stays what it was.
    """
    if not (hertz := layout.subwoofer_crossover):
        return Stage([], feeds)
    from scipy import signal

    count = len(feeds)
    low, high = (
        np.tile(signal.butter(2, hertz, kind, fs=rate, output="sos"), (2, 1))
        for kind in ("lowpass", "highpass")
    )
    full_range = np.isin(np.arange(1, count + 1), [s.channel for s in layout.speakers])
    sections = np.concatenate([np.where(full_range[:, None, None], high, PASS_THROUGH), [low]])
    bands = bus(count + 1)  # the last row is the bass
    steps: list[Processor] = [
        Copy(feeds, bands),
        Matrix([full_range], feeds, bands[count:]),
        Biquads(sections, bands, bands),
    ]
    for subwoofer in layout.subwoofers:
        row, mixed = subwoofer.channel - 1, bus(1)
        gains = np.zeros((1, count + 1))
        gains[0, [row, count]] = 1, 1 / len(layout.subwoofers)
        steps += [Matrix(gains, bands, mixed), Copy(mixed, bands[row:])]
    return Stage(steps, bands[:count])
