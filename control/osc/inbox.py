"""Empties the sockets far faster than packets can be handled, in bounded memory."""

from __future__ import annotations

import itertools
import selectors
import socket
import threading
from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

from .packets import MOST_BYTES

_FLOODED = 512
_MOST_PACKETS, _MOST_WAITING_BYTES = 8192, 8_000_000
_BURST = 4096


class Client(NamedTuple):
    socket: socket.socket
    reply_to: tuple[Any, ...]
    name: str


class Inbox:
    """In a flood, a value replaces the waiting one for its address, and the oldest are dropped."""

    def __init__(
        self,
        urgent: Callable[[bytes], None],
        admits: Callable[[str], bool],
        actions: Collection[bytes],
    ) -> None:
        """`urgent` sees at once any packet that may hold a panic. No action replaces another."""
        self._urgent, self._admits, self._actions = urgent, admits, actions
        self._selector = selectors.DefaultSelector()
        self._waiting: OrderedDict[Hashable, tuple[bytes, socket.socket, Any, int | None]] = (
            OrderedDict()
        )
        self._numbers, self._bytes = itertools.count(), 0
        self.dropped, self._lock = 0, threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def listen(self, opened: socket.socket, reply_port: int | None) -> None:
        opened.setblocking(False)
        self._selector.register(opened, selectors.EVENT_READ, (opened, reply_port))

    def collect(self, timeout: float) -> None:
        for ready, _ in self._selector.select(timeout):
            with self._lock:
                self._drain(*ready.data)

    def _drain(self, opened: socket.socket, reply_port: int | None) -> None:
        for _ in range(_BURST):
            try:
                data, sender = opened.recvfrom(MOST_BYTES)
            except ConnectionResetError:  # how Windows tells of a reply that found no one
                continue
            except OSError:
                return
            if self._admits(sender[0]):
                if b"/panic" in data:
                    self._urgent(data)
                self._keep(data, opened, sender, reply_port)

    def _keep(self, data: bytes, opened: socket.socket, sender: Any, port: int | None) -> None:
        waiting = self._waiting
        name: Hashable = next(self._numbers)
        if len(waiting) > _FLOODED and data[:1] == b"/":
            address = data[: data.find(b"\0")]
            query = data.endswith(b",\0\0\0") or b"," not in data
            if not query and address not in self._actions:
                name = address
                self._bytes -= len(waiting.pop(name, (b"",))[0])
        waiting[name] = data, opened, sender, port
        self._bytes += len(data)
        while len(waiting) > _MOST_PACKETS or self._bytes > _MOST_WAITING_BYTES:
            self._bytes -= len(waiting.popitem(last=False)[1][0])
            self.dropped += 1

    def take(self) -> tuple[bytes, Client]:
        with self._lock:
            data, opened, sender, port = self._waiting.popitem(last=False)[1]
            self._bytes -= len(data)
        return data, Client(opened, (sender[0], port or sender[1], *sender[2:]), sender[0])

    def close(self) -> None:
        for registered in list(self._selector.get_map().values()):
            registered.data[0].close()
        self._selector.close()
