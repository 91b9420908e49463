"""Plays a session on a device, and looks after both while they run."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import QUANTUM
from ..dsp.objects import Trajectory
from ..files.audio import MOST_CHANNELS, RATES
from . import devices
from .calibration.applying import CalibrationFile
from .devices import NULL
from .drivers import CardDriver, NullDriver
from .model.keys import Change
from .model.scene import Scene
from .outputs.routing import plan_routing
from .playout import Card, Playout
from .session import Session

_MOST_BLOCK = 8192
_EVENT_SECONDS, _SWEEP_SECONDS = 0.002, 0.05
_FADE_OUT_SECONDS = 0.04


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


def _find_card(choice: DeviceChoice, scene: Scene) -> Card | None:
    outputs = len(plan_routing(scene).weights)
    if choice.channels and len(choice.channels) != outputs:
        raise EsferaError(
            f"--channels lists {len(choice.channels)} channels for {outputs} outputs. "
            "List one for each."
        )
    if (choice.name or "").strip().lower() == NULL:
        if choice.input_name:
            raise EsferaError("the null device's inputs are silent. Leave out --input-device.")
        return None
    output = devices.choose_output(choice.name, max(choice.channels or [outputs - 1]) + 1)
    if choice.input_name:
        return Card(output, devices.choose_input(choice.input_name, output), choice.channels)
    listens = output.inputs and (choice.name or any(source.input for source in scene.sources))
    return Card(output, output if listens else None, choice.channels)


class Live:
    """Builds the session for a device. Sound runs between `start` and `close`."""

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
        if not 0 <= choice.block <= _MOST_BLOCK:
            raise EsferaError(
                f"a block of {choice.block} is not possible. Use 1 to {_MOST_BLOCK}, or 0 to let "
                "the device choose."
            )
        card = self._card = _find_card(choice, scene)
        rate = choice.rate
        if rate is None:  # a JACK server alone sets its rate
            rate = card.output.rate if card and card.output.on_jack else 48_000
        if not RATES[0] <= rate <= RATES[1]:
            raise EsferaError(f"the rate {rate} Hz is not possible. Use 44100, 48000 or 96000.")
        inputs = MOST_CHANNELS
        if card:
            inputs = min(card.input.inputs, inputs) if card.input else 0
        self.session = Session(scene, rate, live=True, inputs=inputs, **options)
        self.sound_level = measured.watch(self.session, max_dba) if measured else None
        Trajectory.compiled()  # a first timed move must not wait for the compiler
        self._block = choice.block
        self._playout: Playout | None = None
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self, first: Iterable[Change] = ()) -> None:
        """`first` applies before any sound is made."""
        session = self.session
        try:
            session.apply(first)
            self._playout = Playout(session.engine, self._card, self._block, session.report)
        except EsferaError:
            self.close()
            if session.recorder:  # which is empty, and would stand in the way of a retry
                session.recorder.path.unlink(missing_ok=True)
            raise
        self._repeat("esfera-events", _EVENT_SECONDS, self._keep_time)
        self._repeat("esfera-sweeper", _SWEEP_SECONDS, session.sweep)

    def _repeat(self, name: str, seconds: float, work: Callable[[], None]) -> None:
        def loop() -> None:
            told = ""  # a fault that lasts is told once
            while not self._closing.wait(seconds):
                try:
                    work()
                    told = ""
                except EsferaError as error:
                    if told != (told := str(error)):
                        self.session.report(told)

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

    @property
    def driver(self) -> CardDriver | NullDriver:
        assert self._playout
        return self._playout.driver

    @property
    def status(self) -> Status:
        playout, session, port = self._playout, self.session, self.driver.port
        assert playout
        late_inputs = port.buffered and any(source.input for source in session.scene.sources)
        latency = session.latency + session.players.latency + QUANTUM * bool(late_inputs)
        name = self._card.output.label if self._card else NULL
        return Status(playout.blocks, playout.dropouts, port.load, latency, name, playout.lost)

    def close(self) -> None:
        """Fades out first, and finishes any recording before a device has the chance to hang."""
        if self._closing.is_set():
            return
        if self._playout:
            self._fade_out()
        self._closing.set()
        for thread in self._threads:
            thread.join(1.0)
        self.session.close()
        if self._playout:
            self._playout.close()

    def _fade_out(self) -> None:
        """Waits by the engine's clock, and then for the device's buffer, unless it has stopped."""
        engine, deadline = self.session.engine, time.monotonic() + 1.0
        self.session.panic()
        end = engine.uptime.clock.value + _FADE_OUT_SECONDS * engine.rate
        while engine.uptime.clock.value < end and time.monotonic() < deadline:
            time.sleep(0.01)
        if self._card:
            time.sleep(self.driver.port.slack)
