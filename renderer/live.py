"""Plays a session on a device, and looks after both while they run."""

from __future__ import annotations

import ctypes
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import QUANTUM
from ..dsp.objects import Trajectory
from ..files.audio import MOST_CHANNELS, RATES
from . import devices, portaudio
from .calibration.applying import CalibrationFile
from .devices import NULL, Device
from .drivers import CardDriver, NullDriver
from .engine.port import Port
from .model.keys import Change
from .model.scene import Scene
from .outputs.routing import plan_routing
from .session import Session

log = logging.getLogger("esfera")

_MOST_BLOCK = 8192
_EVENT_SECONDS, _SWEEP_SECONDS = 0.002, 0.05
_LOST_SECONDS, _RETRY_SECONDS = 1.0, 1.0


class DeviceChoice(NamedTuple):
    name: str | None = None
    input_name: str | None = None  # by default, the inputs of a device that was named
    rate: int | None = None
    block: int = 256  # 0 lets the device choose
    channels: tuple[int, ...] | None = None  # the device channel of each output, from 0


class Status(NamedTuple):
    blocks: int
    dropouts: int
    load: float  # the share of each block's period that it takes
    latency: int
    device: str
    lost: bool


class Live:
    """Builds the session for a device. Sound runs between `start` and `close`.

    While a lost device is away, the null device keeps the clock, so control and recording go on.
    """

    def __init__(
        self,
        scene: Scene,
        choice: DeviceChoice,
        calibration: Path | None = None,
        max_dba: float | None = None,
        **options: Any,
    ) -> None:
        """`options` go to the Session."""
        measured = CalibrationFile(calibration) if calibration else None
        if measured:
            options["calibrate"] = measured.corrections
        outputs = len(plan_routing(scene).weights)
        if choice.channels and len(choice.channels) != outputs:
            raise EsferaError(
                f"--channels lists {len(choice.channels)} channels for {outputs} outputs. "
                "List one for each."
            )
        if not 0 <= choice.block <= _MOST_BLOCK:
            raise EsferaError(f"a block of {choice.block} is not possible. Use 1 to {_MOST_BLOCK}.")
        self._choice, self._needed = choice, max(choice.channels or [outputs - 1]) + 1
        self._output: Device | None = None
        self._input: Device | None = None
        rate, inputs = choice.rate or 48_000, MOST_CHANNELS
        if (choice.name or "").lower() != NULL:
            self._output = devices.choose_output(choice.name, self._needed)
            if choice.input_name:
                self._input = devices.find_device(choice.input_name, "inputs")
            elif self._output.inputs and (choice.name or any(s.input for s in scene.sources)):
                self._input = self._output
            inputs = min(self._input.inputs, MOST_CHANNELS) if self._input else 0
            if self._output.host.startswith("JACK"):  # whose server alone sets the rate
                rate = choice.rate or self._output.rate
        if not RATES[0] <= rate <= RATES[1]:
            raise EsferaError(f"the rate {rate} Hz is not possible. Use 44100, 48000 or 96000.")
        self.session = Session(scene, rate, live=True, inputs=inputs, **options)
        self.sound_level = measured.watch(self.session, max_dba) if measured else None
        Trajectory.compiled()  # a first timed move must not wait for the compiler
        self.driver: CardDriver | NullDriver | None = None
        self._lost = False
        self._earlier = (0, 0)  # blocks and dropouts of ports that have closed
        self._abandoned: list[CardDriver] = []  # a stream that hangs may still use its memory
        self._closing, self._handover = threading.Event(), threading.Lock()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self, first: Iterable[Change] = ()) -> None:
        """`first` applies before any sound is made."""
        self.session.engine.master.opening = 0.0
        try:
            self.session.apply(first)
            self.driver = self._open_card() if self._output else self._open_null()
        except EsferaError:
            self.session.close()
            if self.session.recorder:  # which is empty, and would stand in the way of a retry
                self.session.recorder.path.unlink(missing_ok=True)
            raise
        self._repeat("esfera-events", _EVENT_SECONDS, self._keep_time)
        self._repeat("esfera-sweeper", _SWEEP_SECONDS, self.session.sweep)
        if self._output:
            threading.Thread(target=self._watch, name="esfera-watchdog", daemon=True).start()

    def _open_null(self) -> NullDriver:
        return NullDriver(Port(self.session.engine), self._choice.block or QUANTUM)

    def _open_card(self) -> CardDriver:
        assert self._output
        engine = self.session.engine
        port = Port(engine, self._choice.channels, len(engine.inputs), self._needed)
        return CardDriver(port, self._output, self._input, self._choice.block)

    def _repeat(self, name: str, seconds: float, work: Callable[[], None]) -> None:
        def loop() -> None:
            while not self._closing.wait(seconds):
                try:
                    work()
                except EsferaError as error:
                    self.session.report(str(error))

        self._threads.append(threading.Thread(target=loop, name=name, daemon=True))
        self._threads[-1].start()

    def _keep_time(self) -> None:
        session = self.session
        duration = session.scene.duration
        if duration is None and session.next_event_frame() is None:
            self._closing.wait(_SWEEP_SECONDS / 5)
            return
        session.run_events()
        if session.running and duration is not None and session.position >= duration:
            session.set({"transport.stop": None})

    def _switch_to(self, driver: CardDriver | NullDriver) -> None:
        assert self.driver
        blocks, dropouts = self._earlier
        self._earlier = blocks + self.driver.port.blocks, dropouts + self.driver.port.dropouts
        self.driver = driver

    def _watch(self) -> None:
        seen = -1
        while not self._closing.wait(_RETRY_SECONDS if self._lost else _LOST_SECONDS):
            assert self.driver and self._output
            if self._lost:
                self._reopen()
            elif seen == (seen := self.driver.port.blocks):
                self._give_up()
                seen = -1

    def _give_up(self) -> None:
        card = self.driver
        assert isinstance(card, CardDriver) and self._output
        with self._handover:
            if self._closing.is_set():
                return
            card.port.closed.publish(1)
            card.port.dropouts += 1
            self._abandoned.append(card)
            self.session.engine.inputs[:] = 0  # or their last quantum would buzz on
            self._switch_to(self._open_null())
            self._lost = True
        self.session.report(
            f"'{self._output.label}' has stopped playing. Reconnect or restart it; Esfera goes on "
            "in silence, and reopens it by itself."
        )
        if self._output.host.startswith("JACK") or not _within(2.0, card.close):
            portaudio.abandon()

    def _reopen(self) -> None:
        null = self.driver
        assert self._output and isinstance(null, NullDriver)
        try:
            portaudio.rescan()
            self._output = devices.choose_output(self._output.label, self._needed)
            self._input = self._input and devices.find_device(self._input.label, "inputs")
        except (EsferaError, portaudio.portaudio().PortAudioError):
            return
        with self._handover:
            if self._closing.is_set():
                return
            null.close()
            self.session.engine.master.opening = 0.0
            try:
                self._switch_to(self._open_card())
            except EsferaError:
                self._switch_to(self._open_null())
                return
            self._lost = False
        log.warning("'%s' is playing again.", self._output.label)

    @property
    def status(self) -> Status:
        assert self.driver
        port, name = self.driver.port, self._output.label if self._output else NULL
        late_inputs = port.buffered and any(source.input for source in self.session.scene.sources)
        latency = self.session.latency + self.session.players.latency + QUANTUM * bool(late_inputs)
        blocks, dropouts = self._earlier
        return Status(
            blocks + port.blocks, dropouts + port.dropouts, port.load, latency, name, self._lost
        )

    def close(self) -> None:
        """Fades out first, and finishes any recording whatever the device does."""
        if self.driver and not self._closing.is_set():
            self.session.panic()
            time.sleep(0.04 + 2 * self._choice.block / self.session.engine.rate)
        self._closing.set()
        for thread in self._threads:
            thread.join(1.0)
        self._handover.acquire(timeout=2.0)
        if self.driver:
            self.driver.port.closed.publish(1)
        self.session.close()
        if self.driver:
            _within(2.0, self.driver.close)


def _within(seconds: float, work: Callable[[], None]) -> bool:
    """Waits this long at most for work that may hang, and tells whether it ended."""

    def with_com() -> None:
        if sys.platform == "win32":  # ASIO drivers are COM objects
            ctypes.windll.ole32.CoInitialize(None)
        work()

    thread = threading.Thread(target=with_com, daemon=True)
    thread.start()
    thread.join(seconds)
    return not thread.is_alive()
