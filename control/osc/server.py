"""The OSC server: it takes packets from its sockets, and hands each on when its time has come."""

from __future__ import annotations

import contextlib
import functools
import heapq
import ipaddress
import itertools
import logging
import socket
import threading
import time
from collections.abc import Collection, Sequence

from ...dsp.errors import EsferaError
from ...renderer.live import Live
from ...renderer.model.keys import Change
from ..dispatcher import Dispatcher, Job, Message, Question
from ..sockets import bind, ip_address
from .endpoints import fires
from .inbox import Client, Inbox
from .monitor import Monitor
from .namespace import Namespace
from .packets import Received, parse
from .publisher import Publisher
from .translator import Translator

log = logging.getLogger("esfera")

# These are kept by perf_counter, since on Windows monotonic moves in steps of 16 ms.
_SLICE_SECONDS = 0.004  # between two looks for a panic
_HELD_UP_SECONDS = 0.01
_REST_SECONDS = 0.002  # after a change, so that the next few share one pass through the session
_MOST_SCHEDULED = 20_000
_LATEST_SECONDS = 86_400


class OscServer:
    """The ports are taken when this is built. Packets are handled from `start` on."""

    def __init__(
        self,
        live: Live,
        listen: str,
        port: int,
        *,
        reply_port: int | None = None,
        adm_ports: tuple[int, int] | None = None,
        senders: Sequence[str] = (),
        only: Collection[str] | None = None,
    ) -> None:
        """`senders` are the addresses or networks to accept; by default, all that reach `listen`.

        With `only`, other keys or sections of the scene cannot be set, and nothing can be read.
        """
        self._session = live.session
        self._networks = [_network(sender) for sender in senders]
        self.monitor = Monitor()
        self.namespace = Namespace(live, self.monitor, head_only=only is not None)
        admits = functools.lru_cache(maxsize=256)(self._admits)
        self._inbox = Inbox(self._look_for_panic, admits, self.namespace.actions())
        try:
            main = bind(socket.SOCK_DGRAM, listen, port, "--osc-port")
            self.port = main.getsockname()[1]
            self._inbox.listen(main, reply_port)
            if adm_ports:
                adm = bind(socket.SOCK_DGRAM, listen, adm_ports[0], "--adm-ports")
                self._inbox.listen(adm, adm_ports[1])
        except EsferaError:
            self._inbox.close()
            raise
        self.dispatcher, self._publisher = Dispatcher(live.session), Publisher(live, self.monitor)
        self._translator = Translator(
            self.namespace, self.dispatcher, self._publisher, self.monitor, only
        )
        if only is None:
            live.session.fault_listeners.append(self._publisher.fault)
        self._scheduled: list[tuple[float, int, int, list[Received], Client]] = []
        self._scheduled_weight, self._numbers = 0, itertools.count()
        self._panics = live.session.engine.master.panics
        self._early_panic: Change | None = None
        self._closed, self._busy, self._busy_since = False, threading.Event(), 0.0
        self._thread = threading.Thread(target=self._run, name="esfera-osc", daemon=True)
        self._lookout = threading.Thread(target=self._keep_watch, name="esfera-panic", daemon=True)

    def start(self) -> None:
        self._thread.start()
        self._lookout.start()

    def close(self) -> None:
        self._closed = True
        if self._thread.is_alive():
            self._thread.join()
            self._busy.set()
            self._lookout.join()
        self.dispatcher.close()
        self._publisher.close()
        self._inbox.close()

    def _admits(self, host: str) -> bool:
        if not self._networks or any(ip_address(host) in network for network in self._networks):
            return True
        self.monitor.note(host, "", (), "this sender is not listed. Add it with --osc-from.")
        return False

    def _look_for_panic(self, data: bytes) -> None:
        with contextlib.suppress(EsferaError):
            for address, args, due in parse(data):
                if address == "/panic" and due <= time.time() and fires(args):
                    self._early_panic = self._session.panic()

    def _run(self) -> None:
        while not self._closed:
            due = self._scheduled[0][0] - time.time() if self._scheduled else 1.0
            self._inbox.collect(0 if self._inbox else min(max(due, 0), 0.1))
            self._busy_since = time.perf_counter()
            self._busy.set()
            jobs: list[Job] = []
            try:
                jobs = self._gather()
                self.dispatcher.submit(jobs)
            except Exception:  # a fault of Esfera's own must not end remote control
                log.exception("An OSC packet could not be handled")
            self._busy.clear()
            if jobs and not isinstance(jobs[-1], Question) and not self._inbox:
                time.sleep(_REST_SECONDS)

    def _keep_watch(self) -> None:
        """Reads the sockets while the main thread is held up, so that a panic is still seen."""
        while self._busy.wait() and not self._closed:
            time.sleep(_HELD_UP_SECONDS / 2)
            if self._busy.is_set() and time.perf_counter() > self._busy_since + _HELD_UP_SECONDS:
                self._inbox.collect(0)

    def _gather(self) -> list[Job]:
        jobs: list[Job] = []
        now, until = time.time(), time.perf_counter() + _SLICE_SECONDS
        while self._scheduled and self._scheduled[0][0] <= now and time.perf_counter() < until:
            _, _, panics, messages, client = heapq.heappop(self._scheduled)
            self._scheduled_weight -= _weight(messages)
            jobs += self._translator.jobs(messages, client, panics == self._panics.value)
        while self._inbox and time.perf_counter() < until:
            jobs += self._unpack(*self._inbox.take())
        if dropped := self._inbox.dropped:
            self._inbox.dropped = 0
            self.monitor.note("", "", (), f"{dropped} old packets were dropped. Send fewer.")
        if (dropped or not self._inbox) and (panic := self._early_panic):
            self._early_panic = None
            # Had its packet been dropped or refused, no unmute could open the outputs again.
            if panic.value == self._panics.value:
                jobs.append([Message([panic], log.error)])
        return jobs

    def _unpack(self, data: bytes, client: Client) -> list[Job]:
        try:
            messages = parse(data)
        except EsferaError as error:
            address = data[:256].partition(b"\0")[0].decode(errors="replace")
            self._translator.refuse(client, Received(address, ()), str(error))
            return []
        now = time.time()
        by_time: dict[float, list[Received]] = {}
        for message in messages:
            by_time.setdefault(max(message.time, now), []).append(message)
        jobs = self._translator.jobs(by_time.pop(now, []), client)
        for due, together in by_time.items():
            try:
                self._schedule(due, together, client)
            except EsferaError as error:
                self._translator.refuse(client, together[0], str(error))
        return jobs

    def _schedule(self, due: float, messages: list[Received], client: Client) -> None:
        if due > time.time() + _LATEST_SECONDS:
            raise EsferaError("its time is over a day away. Check the clocks.")
        if (weight := self._scheduled_weight + _weight(messages)) > _MOST_SCHEDULED:
            raise EsferaError("too many bundles are waiting. Send them later.")
        self._scheduled_weight = weight
        entry = due, next(self._numbers), self._panics.value, messages, client
        heapq.heappush(self._scheduled, entry)


def _weight(messages: list[Received]) -> int:
    """A long message counts as several, so that a count bounds the memory."""
    return sum(1 + len(str(message.args)) // 200 for message in messages)


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise EsferaError(
            f"--osc-from {text}: not an address. Write one such as 192.168.1.20, or 192.168.1.0/24."
        ) from None
