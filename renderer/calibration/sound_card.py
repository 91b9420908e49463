"""Loudspeakers on a sound card, and a microphone on that card or on another."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array, bus
from ...files.audio import MOST_CHANNELS, AudioArray
from .. import devices
from ..drivers import CardDriver
from ..engine.engine import Engine
from ..engine.port import Port
from ..inputs.playback import Stream
from ..live import DeviceChoice
from ..recorder import Tap
from .capsules import Recording
from .loop import Stopped
from .playing import branch_for, open_live, start_branch
from .programme import Programme
from .result import Output

log = logging.getLogger("esfera")

_RING_SECONDS, _POLL_SECONDS = 4, 0.05
_LATENCY_SECONDS = 0.6  # recorded beyond the end, for the sound still on its way
_STALL_SECONDS = 3.0

ProgressBar = Callable[[str], contextlib.AbstractContextManager[Callable[[float], None] | None]]


class _Capture:
    """Collects an engine's inputs."""

    def __init__(self, engine: Engine, rows: slice) -> None:
        self.rate, self._pieces = engine.rate, list[Array]()
        self.tap = Tap(engine.inputs[rows], _RING_SECONDS * engine.rate)
        self._heard, self._heard_at = 0.0, time.monotonic()

    def wait(self) -> bool:
        """False once the device has stopped delivering."""
        time.sleep(_POLL_SECONDS)
        if self.seconds > self._heard:
            self._heard, self._heard_at = self.seconds, time.monotonic()
        self._collect()
        return time.monotonic() - self._heard_at < _STALL_SECONDS

    @property
    def seconds(self) -> float:
        """Recorded so far, whether collected yet or not."""
        return self.tap.written.observe() / self.rate

    def _collect(self) -> None:
        self.tap.drain(lambda piece: self._pieces.append(np.nan_to_num(piece)))

    def samples(self) -> Array:
        self._collect()
        return np.concatenate([np.zeros((len(self.tap.block), 0), np.float32), *self._pieces], 1)


class SoundCardRig:
    def __init__(
        self,
        to: str,
        outputs: int,
        choice: DeviceChoice,
        channel: int | None,
        format: str | None,
        progress_bar: ProgressBar,
    ) -> None:
        """`channel` and `format` are the microphone's. With no `outputs`, it only listens."""
        if devices.NULL in ((choice.name or "").lower(), (choice.input_name or "").lower()):
            raise EsferaError("the null device has no microphone. To rehearse, use --simulate.")
        needed = max(choice.channels or [outputs - 1]) + 1
        output = devices.choose_output(choice.name, needed) if outputs else None
        name = choice.input_name or (output.label if output and output.inputs else None)
        if not name:
            raise EsferaError(
                "no microphone is named. Give --input-device; 'esfera devices' lists them."
            )
        self._input = devices.find_device(name, "inputs")
        self._shared = output is not None and output.number == self._input.number
        self._choice = choice._replace(name=output.label if output else None, input_name=None)
        first, inputs = (channel or 1) - 1, min(self._input.inputs, MOST_CHANNELS)
        if not 0 <= first < inputs:
            raise EsferaError(
                f"'{self._input.label}' has no input {channel}. Give --mic-channel 1 to {inputs}."
            )
        self._to, self._format, self._progress_bar = to, format, progress_bar
        self.rate = choice.rate or 48_000  # known for sure once the card has been opened
        # A format or a rate that does not suit is refused here, before any sound.
        empty = self._recording_of(np.zeros((inputs - first, 0)), self._input.rate)
        self._rows = slice(first, first + empty.capsules)

    def _recording_of(self, samples: Array, rate: int) -> Recording:
        return Recording(AudioArray(samples, rate, f"'{self._input.label}'"), 1, self._format)

    def _recording(self, capture: _Capture) -> Recording:
        return self._recording_of(capture.samples(), capture.rate)

    @contextlib.contextmanager
    def _own_stream(self) -> Iterator[_Capture]:
        """At the microphone's own rate and on its own clock."""
        engine = Engine(self._input.rate, self._rows.stop, 1, None, False)
        capture, port = _Capture(engine, self._rows), Port(engine, None, self._rows.stop)
        port.program, port.outputs, port.device_outputs = capture.tap, bus(0), 0
        with contextlib.closing(CardDriver(port, None, self._input, 0)):
            yield capture

    def listen(self, seconds: float) -> Recording:
        with self._own_stream() as capture:
            while capture.seconds < seconds:
                if not capture.wait():
                    raise EsferaError(f"'{self._input.label}' delivers no sound. Reconnect it.")
        return self._recording(capture)

    def record(self, programme: Programme, settings: Mapping[int, Output]) -> Recording:
        live = open_live(self._to, self._choice, settings)
        session, self.rate = live.session, live.session.engine.rate
        stream = Stream(programme, self.rate, False, 0)
        branch = branch_for(session, stream.reader, range(programme.channels))
        with contextlib.ExitStack() as stack:
            stack.callback(stream.close)
            stream.fill()
            stream.run_in_background(session.report)
            if self._shared:
                capture = _Capture(session.engine, self._rows)
                session.edit(lambda batch: session.engine.taps.change(batch, add=[capture.tap]))
            else:
                capture = stack.enter_context(self._own_stream())
            progress = stack.enter_context(self._progress_bar("Measuring"))
            stack.enter_context(live)  # the last in, so the first to close: silence comes first
            try:
                start_branch(session, branch)
                end = capture.seconds + programme.seconds + _LATENCY_SECONDS
                while capture.seconds < end:
                    if not capture.wait() or live.status.lost:
                        session.panic()
                        raise Stopped(self._recording(capture), "a sound device was lost.")
                    if progress:
                        progress(capture.seconds / end)
            except Stopped:
                raise
            except KeyboardInterrupt:
                session.panic()
                raise Stopped(self._recording(capture)) from None
            if dropouts := live.status.dropouts + stream.reader.gaps + bool(capture.tap.lost):
                log.warning("The audio dropped out %d times. Try a larger --block.", dropouts)
        return self._recording(capture)
