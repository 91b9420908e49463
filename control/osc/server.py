"""The OSC server: packets in, changes to the dispatcher, answers out."""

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
from collections.abc import Sequence

from ...dsp.errors import EsferaError
from ...renderer.live import Live
from ..dispatcher import Dispatcher, Job, Message, Question
from ..sockets import bind
from .endpoints import fires
from .inbox import Client, Inbox
from .monitor import Monitor
from .namespace import SUBSCRIPTIONS, Match, Namespace
from .packets import Received, parse
from .publisher import Publisher, send

log = logging.getLogger("esfera")

_SLICE_SECONDS = 0.004  # between two looks for a panic
_HELD_UP_SECONDS = 0.01
_MOST_SCHEDULED = 20_000
_LATEST_SECONDS = 86_400
_MOST_ADDRESSED = 4096
_ANSWERS = ("/error", "/synced", "/upmix/tracked")  # never answered, or two servers would loop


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
        only: Sequence[str] | None = None,
    ) -> None:
        """`senders` are the addresses or networks to accept; by default, all that reach `listen`.

        With `only`, other keys or sections of the scene cannot be set, and nothing can be read.
        """
        self._live, self._only = live, only
        self._networks = [_network(sender) for sender in senders]
        self.monitor = Monitor()
        self._known = functools.lru_cache(maxsize=256)(self._admits)
        self._inbox = Inbox(self._look_for_panic, self._known)
        try:
            main = bind(socket.SOCK_DGRAM, listen, port, "--osc-port")
            self.port = main.getsockname()[1]
            self._inbox.listen(main, reply_port)
            if adm_ports:
                self._inbox.listen(
                    bind(socket.SOCK_DGRAM, listen, adm_ports[0], "--adm-ports"), adm_ports[1]
                )
        except EsferaError:
            self._inbox.close()
            raise
        self.namespace = Namespace(live, head_only=only is not None)
        self.dispatcher, self._publisher = Dispatcher(live.session), Publisher(live)
        if only is None:
            live.session.fault_listeners.append(self._publisher.fault)
        self._scheduled: list[tuple[float, int, int, list[Received], Client]] = []
        self._scheduled_count, self._numbers = 0, itertools.count()
        self._panics = live.session.engine.master.panics
        self._closed = self._panicked = False
        self._thread = threading.Thread(target=self._run, name="esfera-osc", daemon=True)
        self._lookout = threading.Thread(target=self._keep_watch, name="esfera-panic", daemon=True)
        self._busy_since: float | None = None

    def start(self) -> None:
        self._thread.start()
        self._lookout.start()

    def close(self) -> None:
        self._closed = True
        if self._thread.is_alive():
            self._thread.join()
            self._lookout.join()
        self.dispatcher.close()
        self._publisher.close()
        self._inbox.close()

    def _admits(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        if not self._networks or any(address in network for network in self._networks):
            return True
        self.monitor.note(host, "", (), "this sender is not listed. Add it with --osc-from.")
        return False

    def _look_for_panic(self, data: bytes) -> None:
        with contextlib.suppress(EsferaError):
            for message in parse(data):
                if (
                    message.address == "/panic"
                    and message.time < time.time()
                    and fires(message.args)
                ):
                    self._live.session.panic()
                    self._panicked = True

    def _run(self) -> None:
        while not self._closed:
            due = self._scheduled[0][0] - time.time() if self._scheduled else 1.0
            self._inbox.collect(0 if self._inbox else min(max(due, 0), 0.1))
            self._busy_since = time.monotonic()
            try:
                self.dispatcher.submit(self._gather())
            except Exception:  # a fault of Esfera's own must not end remote control
                log.exception("An OSC packet could not be handled")
            self._busy_since = None

    def _keep_watch(self) -> None:
        """Reads the sockets while the main thread is held up, so that a panic is still seen."""
        while not self._closed:
            time.sleep(_HELD_UP_SECONDS / 2)
            if (since := self._busy_since) and time.monotonic() > since + _HELD_UP_SECONDS:
                self._inbox.collect(0)

    def _gather(self) -> list[Job]:
        jobs: list[Job] = []
        until = time.monotonic() + _SLICE_SECONDS
        while self._scheduled and self._scheduled[0][0] <= time.time() and time.monotonic() < until:
            _, _, panics, messages, client = heapq.heappop(self._scheduled)
            self._scheduled_count -= len(messages)
            jobs += self._translate(messages, client, may_unmute=panics == self._panics.value)
        while self._inbox and time.monotonic() < until:
            jobs += self._unpack(*self._inbox.take())
        if dropped := self._inbox.dropped:
            self._inbox.dropped = 0
            self.monitor.note("", "", (), f"{dropped} old packets were dropped. Send fewer.")
            if self._panicked:  # the panic itself may have been among them
                jobs.append([Message([self._live.session.panic()], log.error)])
        return jobs

    def _unpack(self, data: bytes, client: Client) -> list[Job]:
        try:
            messages = parse(data)
        except EsferaError as error:
            address = data[:256].partition(b"\0")[0].decode(errors="replace")
            self._refuse(client, Received(address, ()), str(error))
            return []
        now, jobs = time.time(), []
        for when, group in itertools.groupby(messages, lambda message: max(message.time, now)):
            together = list(group)
            if when == now:
                jobs += self._translate(together, client)
            elif when > now + _LATEST_SECONDS:
                self._refuse(client, together[0], "its time is over a day away. Check the clocks.")
            elif self._scheduled_count + len(together) > _MOST_SCHEDULED:
                self._refuse(client, together[0], "too many bundles are waiting. Send them later.")
            else:
                heapq.heappush(
                    self._scheduled,
                    (when, next(self._numbers), self._panics.value, together, client),
                )
                self._scheduled_count += len(together)
        return jobs

    def _refuse(self, client: Client, message: Received, cause: str) -> None:
        self.monitor.note(client.name, message.address, message.args, cause)
        send([client], "/error", (message.address, cause if self._only is None else "refused."))

    def _translate(
        self, messages: list[Received], client: Client, may_unmute: bool = True
    ) -> list[Job]:
        """The changes as one job, and then the questions."""
        writes: list[Message] = []
        questions: list[Job] = []
        addressed = 0
        for message in messages:
            if message.address in _ANSWERS:
                continue
            try:
                matches = self.namespace.match(message.address)
                if (addressed := addressed + len(matches)) > _MOST_ADDRESSED:
                    raise EsferaError(f"a packet may reach {_MOST_ADDRESSED} addresses. Split it.")
                write, asked = self._interpret(message, matches, client)
                if not may_unmute and any(c.name == "master.mute" for c in write.changes):
                    raise EsferaError("there has been a panic since it was sent. Send it again.")
            except EsferaError as error:
                self._refuse(client, message, str(error))
                continue
            self.monitor.note(client.name, message.address, message.args)
            writes += [write] * bool(write.changes)
            questions += asked
        if writes:
            self._publisher.heard_from(client)
        return [writes, *questions] if writes else questions

    def _interpret(
        self, message: Received, matches: list[Match], client: Client
    ) -> tuple[Message, list[Question]]:
        args, changes, questions = message.args, [], []
        alone = len(matches) == 1
        for address, endpoint, number in matches:
            if endpoint.read and not args:
                answer = functools.partial(_answer, client, (address, endpoint, number))
                questions.append(Question(answer, endpoint.part(number)))
            elif endpoint.write and (args or alone or not any(e.read for _, e, _ in matches)):
                changes += endpoint.write(number, args)
            elif not alone:
                continue  # a pattern passes over what it cannot mean
            elif self._only is not None or endpoint.read:
                raise EsferaError("it is read-only. Send it with no argument to ask.")
            elif address in SUBSCRIPTIONS:
                self._publisher.subscribe(address, client, fires(args))
            else:
                questions.append(Question(lambda: self._publisher.sync(client, args), None))
        if self._only is not None and (
            questions or any({c.key.path[0], c.key.name}.isdisjoint(self._only) for c in changes)
        ):
            raise EsferaError("only a head tracker, /panic and /master/mute are accepted now.")
        if any(change.key.name == "panic" for change in changes):
            changes = [self._live.session.panic() if c.key.name == "panic" else c for c in changes]
            self._panicked = False
        tag = message.address if all(endpoint.coalesce for _, endpoint, _ in matches) else None
        return Message(changes, functools.partial(self._refuse, client, message), tag), questions


def _answer(client: Client, match: Match) -> None:
    address, endpoint, number = match
    assert endpoint.read
    send([client], address, endpoint.read(number))


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise EsferaError(
            f"--osc-from {text}: not an address. Write one such as 192.168.1.20, or 192.168.1.0/24."
        ) from None
