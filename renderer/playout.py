"""Keeps an engine running: on its sound card, and on the null device while that is away."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import NamedTuple

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import QUANTUM
from . import devices, portaudio
from .devices import Device
from .drivers import CardDriver, NullDriver
from .engine.engine import Engine
from .engine.port import Port

log = logging.getLogger("esfera")

_WATCH_SECONDS = 1.0


class Card(NamedTuple):
    output: Device
    input: Device | None
    channels: tuple[int, ...] | None  # the device channel of each output, from 0


class Playout:
    """Runs from the moment it is built. With no `card`, only the null device does."""

    def __init__(
        self, engine: Engine, card: Card | None, block: int, report: Callable[[str], None]
    ) -> None:
        self._engine, self._card, self._block, self._report = engine, card, block, report
        self.lost = False
        self._closing, self._handover = threading.Event(), threading.Lock()
        self._ports: list[Port] = []
        self._known = {device.label for device in devices.list_devices()} if card else set()
        NullDriver.compiled()  # now, so that it is ready to stand in
        self._take_over(self._open_card(card) if card else None)
        if card:
            threading.Thread(target=self._watch, name="esfera-watchdog", daemon=True).start()

    @property
    def blocks(self) -> int:
        return sum(port.blocks for port in self._ports)

    @property
    def dropouts(self) -> int:
        return sum(port.dropouts for port in self._ports)

    def _open_card(self, card: Card) -> CardDriver:
        """It plays silence until it takes over."""
        port = Port(self._engine, card.channels, len(self._engine.inputs))
        port.closed.publish(1)
        return CardDriver(port, card.output, card.input, self._block)

    def _take_over(self, opened: CardDriver | None) -> None:
        if opened or not self._ports:
            self._engine.master.opening = 0.0  # so the sound fades in
        if opened:
            opened.port.closed.publish(0)
        self.driver = opened or NullDriver(Port(self._engine), self._block or QUANTUM)
        self._ports.append(self.driver.port)

    def _watch(self) -> None:
        seconds = max(_WATCH_SECONDS, 3 * self._block / self._engine.rate)
        while True:
            seen = self.blocks
            if self._closing.wait(seconds):
                return
            if self.blocks == seen:
                self._give_up()
                self._wait_for_return()

    def _give_up(self) -> None:
        assert self._card
        with self._handover:
            if self._closing.is_set():
                return
            stopped, self.lost = self.driver, True
            stopped.port.closed.publish(1)
            stopped.port.dropouts += 1
            self._engine.inputs[:] = 0  # or their last quantum would buzz on
            self._take_over(None)
        self._report(
            f"'{self._card.output.label}' has stopped playing. Reconnect or restart it; Esfera "
            "goes on in silence, and reopens it by itself."
        )
        stopped.close()
        portaudio.release()

    def _wait_for_return(self) -> None:
        told = ""
        while not self._closing.wait(_WATCH_SECONDS):
            try:
                if self._reopen():
                    return
            except EsferaError as error:
                if told != (told := str(error)):
                    self._report(f"{error} Esfera keeps trying.")
            portaudio.release(just_started=True)

    def _reopen(self) -> bool:
        """False while the card is away. If it is there and cannot be used, this raises."""
        card = self._card
        assert card
        output = devices.find_again(card.output, self._known)
        input = card.input and devices.find_again(card.input, self._known)
        if not output or (card.input and not input):
            return False
        card = self._card = Card(output, input, card.channels)
        opened = self._open_card(card)
        with self._handover:
            if self._closing.is_set():
                opened.close()
                return True
            self.driver.close()
            self._take_over(opened)
            self.lost = False
        log.warning("'%s' is playing again.", output.label)
        return True

    def close(self) -> None:
        with self._handover:
            self._closing.set()
        self.driver.close()
