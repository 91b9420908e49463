"""A voice is one run of a source's content. A new file, format or position needs a new voice."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable

from ...dsp import signals
from ...dsp.errors import EsferaError
from ...dsp.native.arrays import QUANTUM, Array
from ...files.audio import Sound
from ..engine.branches import Stage
from ..engine.engine import Engine
from ..model.sources import Source
from .contradictions import warn_of_contradiction
from .formats import encoding_latency, input_channels, interpret
from .lag import Lag
from .playback import LiveInput, Reader, Stream, table_reader

_NOISE_FRAMES = 1 << 18
_READY_SECONDS = 0.5


def content_of(source: Source) -> tuple[object, ...] | None:
    """What must stay the same for a voice to play on. None if the source has nothing to play."""
    if source.file is None and source.input is None and source.signal is None:
        return None
    tone = source.frequency if source.signal == "sine" else None
    width = source.channels if source.input else None
    reading = source.format, source.noise_gain, source.side_chain
    return source.files, source.input, source.signal, tone, width, *reading


@functools.lru_cache(maxsize=8)
def _noise(colour: signals.Signal, rate: int, seed: int) -> Array:
    return signals.noise(colour, _NOISE_FRAMES, rate, seed)


class Voice:
    """Opened, checked and ready to play from the frame `start`, but not yet in the engine."""

    def __init__(
        self,
        source: Source,
        number: int,
        start: int,
        engine: Engine,
        open_sound: Callable[[Source], Sound],
    ) -> None:
        self.started = False
        self.stream: Stream | None = None
        self.reader: Reader | None = None
        self.lag: Lag | None = None
        self.name = source.file or f"source {number}"
        feed: Reader | LiveInput
        with contextlib.ExitStack() as on_failure:
            sound = None
            if source.file:
                sound = on_failure.enter_context(contextlib.closing(open_sound(source)))
                self.name = sound.name
                if not sound.frames:
                    raise EsferaError(f"{sound.name}: it holds no samples. Export it again.")
                self.stream = Stream(sound, engine.rate, source.loop, start)
                feed = self.reader = self.stream.reader
            elif source.signal:
                feed = table_reader(self._table(source, number, engine.rate)[None], start=start)
            else:
                feed = self._input(source, engine)
            # A test signal is mono whatever format an earlier file left behind.
            described = source.model_copy(update={"format": None}) if source.signal else source
            self.format = interpret(described, len(feed.block), self.name, sound)
            if source.side_chain and not self.format.order:
                raise EsferaError(f"{self.name}: a side chain must be Ambisonic. Check its format.")
            if sound and not start:
                warn_of_contradiction(sound, self.format.convention)
            converted = self.format.convert(feed.block, engine.rate)
            self.stage = Stage([feed, *converted.steps], converted.block, converted.latency)
            if self.stream:
                self.stream.fill(_READY_SECONDS)
                self._run_ahead()
            elif source.input and not converted.latency:
                self.lag = Lag(encoding_latency(engine.rate), converted.block, engine.rate)
                self.stage.steps.append(self.lag)
            on_failure.pop_all()

    def _run_ahead(self) -> None:
        """A file can start early by its filters' latency, and so be on time with all the rest."""
        for _ in range(self.stage.latency // QUANTUM):
            for step in self.stage.steps:
                step.run()
        self.stage = self.stage._replace(latency=0)

    def _table(self, source: Source, number: int, rate: int) -> Array:
        if source.signal != "sine":
            return _noise(source.signal, rate, number)
        if source.frequency >= rate / 2:
            raise EsferaError(
                f"{self.name}: the rate is too low for this sine. Lower its frequency."
            )
        return signals.sine(source.frequency, rate)

    def _input(self, source: Source, engine: Engine) -> LiveInput:
        first = (source.input or 1) - 1
        last = first + input_channels(source)
        if last > len(engine.inputs):
            raise EsferaError(
                f"{self.name}: it needs device input {last}, and {len(engine.inputs)} are open. "
                "Serve with an --input-device that has enough; offline, use a file."
            )
        return LiveInput(engine.inputs[first:last])

    def start(self, report: Callable[[str], None] | None) -> None:
        """With someone to `report` faults to, the file is read in the background."""
        self.started = True
        if self.stream and report:
            self.stream.run_in_background(report)

    def close(self) -> None:
        if self.stream:
            self.stream.close()
