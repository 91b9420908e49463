"""Estimates the A-weighted level at the listener from the loudspeaker feeds, and can cap it."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from .filters import Biquads
from .mixing import finite, ramp
from .native.arrays import LANES, QUANTUM, Floats1, Floats2, bus, floats
from .native.lanes import load, splat, store, total
from .native.state import Processor, run
from .sound_level import FAST_SECONDS, SLOW_SECONDS, weighting_sections

_RELEASE_DB_PER_SECOND = 6.0
_LOWEST_GAIN = 1e-4
_ONSET_QUANTA = 8  # a sudden sound may fill the room under the cap no faster than this


class ListenerLevel(Processor):
    """Adds the loudspeakers in power. The cap holds the fast level, with one gain for all rows.

    Any thread may read `dba` and `reduction_db`.
    """

    block: Floats2
    weighted: Floats2
    weighting: Processor
    sensitivities: Floats1  # squared pressure, re 20 micropascals, per unit of mean square
    cap: float
    demand: float  # the fast level that there would be without the cap
    fast: float
    slow: float
    fast_share: float
    slow_share: float
    gain: float
    release: float

    def __init__(
        self, block: Floats2, sensitivities: ArrayLike, rate: int, cap_dba: float | None = None
    ) -> None:
        self.block, self.weighted = block, bus(len(block))
        self.weighting = Biquads(weighting_sections("A", rate), self.weighted, self.weighted)
        self.sensitivities = floats(sensitivities, len(block))
        self.cap = 0.0 if cap_dba is None else 10 ** (cap_dba / 10)
        self.fast_share = -math.expm1(-QUANTUM / (FAST_SECONDS * rate))
        self.slow_share = -math.expm1(-QUANTUM / (SLOW_SECONDS * rate))
        self.gain, self.release = 1.0, 10 ** (_RELEASE_DB_PER_SECOND / 20 * QUANTUM / rate)

    @property
    def dba(self) -> float:
        """Slow, after the cap. Silence reads 0."""
        return 10 * math.log10(max(self.slow, 1.0))

    @property
    def reduction_db(self) -> float:
        """By how much the cap is turning the outputs down."""
        return 20 * math.log10(1 / self.gain)

    def process(self) -> None:
        block, weighted, old = self.block, self.weighted, self.gain
        for row in range(len(block)):
            for frame in range(0, QUANTUM, LANES):
                store(weighted, row, frame, finite(load(block, row, frame)))
        run(self.weighting)
        power = 1e-12
        for row in range(len(block)):
            squares = splat(0.0)
            for frame in range(0, QUANTUM, LANES):
                samples = load(weighted, row, frame)
                squares = squares + samples * samples
            power += total(squares) / QUANTUM * self.sensitivities[row]
        self.demand += (power - self.demand) * self.fast_share
        if self.cap > 0:
            # The demand lags behind an onset, so this quantum must also fit under the cap.
            headroom = max(self.cap - self.fast, 0.0)
            room = self.cap + headroom / (self.fast_share * _ONSET_QUANTA)
            fitting = math.sqrt(room / power)
            allowed = min(math.sqrt(self.cap / self.demand), fitting, 1.0)
            self.gain = min(allowed, max(old, _LOWEST_GAIN) * self.release)
            old = min(old, 1.1 * fitting)  # gliding down from higher would itself break the cap
        new = self.gain
        if old < 1 or new < 1:
            for row in range(len(block)):
                for frame in range(0, QUANTUM, LANES):
                    gains = ramp(frame) * (new - old) + old
                    store(block, row, frame, load(block, row, frame) * gains)
        power *= (old * old + old * new + new * new) / 3
        self.fast += (power - self.fast) * self.fast_share
        self.slow += (power - self.slow) * self.slow_share
