"""What the server sends unasked or later: subscriptions, faults, and answers to /sync."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from ...dsp.errors import EsferaError
from ...renderer.live import Live
from ...renderer.model.keys import find_key
from ..readings import MEASURES, STATUS, Watcher, findings, meter_value
from .endpoints import Args
from .inbox import Client
from .namespace import LEASE_SECONDS, SUBSCRIPTIONS
from .native import as_args
from .packets import build

_MOST_SUBSCRIBERS = 32
_MOST_SYNCS = 4096
_PERIOD_SECONDS, _SYNC_SECONDS = 0.1, 0.002


def send(clients: Iterable[Client], address: str, args: Args) -> None:
    data = build(address, args)
    for client in clients:
        with contextlib.suppress(OSError):  # a client that has gone, or a full buffer
            client.socket.sendto(data, client.reply_to)


class Publisher:
    def __init__(self, live: Live) -> None:
        self._live, self._watcher = live, Watcher(live.session)
        self._leases: dict[str, dict[Client, float]] = {address: {} for address in SUBSCRIPTIONS}
        self._informed: set[Client] = set()  # subscribers to changes who have had every setting
        self._askers: deque[Client] = deque(maxlen=1)
        self._syncs: deque[tuple[Callable[[], bool], Client, Args]] = deque(maxlen=_MOST_SYNCS)
        self._wake, self._closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="esfera-publisher", daemon=True)
        self._thread.start()

    def subscribe(self, address: str, client: Client, wanted: bool) -> None:
        leases = self._leases[address]
        if wanted and client not in leases and len(leases) >= _MOST_SUBSCRIBERS:
            raise EsferaError(f"{_MOST_SUBSCRIBERS} clients subscribe already. End one with 0.")
        leases[client] = time.monotonic() + LEASE_SECONDS * wanted

    def sync(self, client: Client, args: Args) -> None:
        self._syncs.append((self._live.session.settling(), client, args))
        self._wake.set()

    def heard_from(self, client: Client) -> None:
        self._askers.append(client)

    def fault(self, text: str) -> None:
        """Goes to every subscriber, and to whoever last changed something."""
        everyone = {client for address in SUBSCRIPTIONS for client in self._clients(address)}
        send(everyone.union(self._askers.copy()), "/error", ("/status", text))

    def _clients(self, address: str) -> list[Client]:
        leases, now = self._leases[address], time.monotonic()
        for client, until in leases.copy().items():
            if until <= now:
                leases.pop(client, None)
        return list(leases)

    def _run(self) -> None:
        due = 0.0
        while not self._closed:
            self._wake.wait(_SYNC_SECONDS if self._syncs else max(due - time.monotonic(), 0))
            self._wake.clear()
            # Each starts its wait when it first finds its changes applied, so all are asked.
            ready = [settled() for settled, *_ in self._syncs.copy()]
            for _ in range([*ready, False].index(False)):
                _, client, args = self._syncs.popleft()
                send([client], "/synced", args)
            if time.monotonic() >= due:
                due = time.monotonic() + _PERIOD_SECONDS
                self._publish_changes(set(self._clients("/subscribe")))
                self._publish_readings()

    def _publish_changes(self, clients: set[Client]) -> None:
        def tell(some: set[Client], settings: dict[str, Any]) -> None:
            for name, value in settings.items() if some else ():
                send(some, "/" + name.replace(".", "/"), as_args(find_key(name)[0], value))

        if clients:
            tell(clients & self._informed, self._watcher.poll())
            tell(clients - self._informed, self._watcher.state)
        self._informed = clients

    def _publish_readings(self) -> None:
        session = self._live.session
        if clients := self._clients("/meter/subscribe"):
            for channel in (*range(len(session.engine.outputs)), None):
                name = "programme" if channel is None else channel + 1
                for measure in MEASURES:
                    value = meter_value(session, measure, channel)
                    send(clients, f"/meter/{name}/{measure}", (value,))
            for word, reading in STATUS.items():
                send(clients, f"/status/{word}", (reading.read(self._live),))
        if clients := self._clients("/upmix/subscribe"):
            for finding in findings(session):
                send(clients, "/upmix/tracked", finding)

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join()
