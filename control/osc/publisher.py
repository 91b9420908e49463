"""What the server sends unasked or later: subscriptions, faults, and answers to /sync."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from ...dsp.errors import EsferaError
from ...renderer.live import Live
from ...renderer.model.keys import find_key
from ..readings import MEASURES, Watcher, findings, meter_value, status_values
from .inbox import Client
from .monitor import Monitor
from .namespace import LEASE_SECONDS, SUBSCRIPTIONS
from .native import as_args
from .packets import Args, build

log = logging.getLogger("esfera")

_MOST_SUBSCRIBERS = 32
_MOST_SYNCS = 4096
_PERIOD_SECONDS, _SYNC_SECONDS = 0.1, 0.002
_BURST, _PAUSE_SECONDS = 64, 0.002  # a receiver's usual buffer holds under 300 datagrams


def send(clients: Iterable[Client], address: str, args: Args) -> None:
    data = build(address, args)
    for client in clients:
        with contextlib.suppress(OSError):  # a client that has gone, or a full buffer
            client.socket.sendto(data, client.reply_to)


def _tell(clients: set[Client], settings: dict[str, Any]) -> None:
    for count, (name, value) in enumerate(settings.items() if clients else (), 1):
        send(clients, "/" + name.replace(".", "/"), as_args(find_key(name)[0], value))
        if count % _BURST == 0:
            time.sleep(_PAUSE_SECONDS)


class Publisher:
    def __init__(self, live: Live, monitor: Monitor) -> None:
        self._live, self._monitor, self._watcher = live, monitor, Watcher(live.session)
        self._leases: dict[str, dict[Client, float]] = {address: {} for address in SUBSCRIPTIONS}
        self._informed: set[Client] = set()  # subscribers to changes who have had every setting
        self._lock = threading.RLock()  # over those two
        self._last_changer: Client | None = None
        self._syncs: deque[tuple[Callable[[], bool], Client, Args]] = deque(maxlen=_MOST_SYNCS)
        self._wake, self._closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="esfera-publisher", daemon=True)
        self._thread.start()

    def subscribe(self, address: str, client: Client, wanted: bool) -> None:
        with self._lock:
            clients = self._clients(address)
            if client not in clients and wanted and len(clients) >= _MOST_SUBSCRIBERS:
                raise EsferaError(f"{_MOST_SUBSCRIBERS} clients subscribe already. End one with 0.")
            if client not in clients and address == "/subscribe":
                self._informed.discard(client)
            self._leases[address][client] = time.monotonic() + LEASE_SECONDS * wanted

    def sync(self, client: Client, args: Args) -> None:
        self._syncs.append((self._live.session.settling(), client, args))
        self._wake.set()

    def heard_from(self, client: Client) -> None:
        self._last_changer = client

    def fault(self, text: str) -> None:
        """Goes to every subscriber, and to whoever last changed something."""
        everyone = {client for address in SUBSCRIPTIONS for client in self._clients(address)}
        send(filter(None, {*everyone, self._last_changer}), "/error", ("/status", text))

    def _clients(self, address: str) -> set[Client]:
        with self._lock:
            now, leases = time.monotonic(), self._leases[address].items()
            self._leases[address] = {client: until for client, until in leases if until > now}
            return set(self._leases[address])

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
                try:
                    self._publish_changes()
                    self._publish_readings()
                except Exception:  # a fault of Esfera's own must not end the answers to /sync
                    log.exception("Subscribers could not be served")

    def _publish_changes(self) -> None:
        with self._lock:
            clients = self._clients("/subscribe")
            informed, self._informed = clients & self._informed, set(clients)
        if clients:
            _tell(informed, self._watcher.poll())
            _tell(clients - informed, self._watcher.state)

    def _publish_readings(self) -> None:
        session = self._live.session
        if clients := self._clients("/meter/subscribe"):
            for channel in (*range(len(session.engine.outputs)), None):
                name = "programme" if channel is None else channel + 1
                for measure in MEASURES:
                    value = meter_value(session, measure, channel)
                    send(clients, f"/meter/{name}/{measure}", (value,))
            status = {**status_values(self._live), "refused": self._monitor.refused}
            for word, reading in status.items():
                send(clients, f"/status/{word}", (reading,))
        if clients := self._clients("/upmix/subscribe"):
            for finding in findings(session):
                send(clients, "/upmix/tracked", finding)

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._thread.join()
