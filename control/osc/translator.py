"""Turns OSC messages into jobs for the dispatcher, and tells the sender why if it cannot."""

from __future__ import annotations

import functools
from collections.abc import Collection

from ...dsp.errors import EsferaError
from ...renderer.model.keys import Change
from ..dispatcher import Dispatcher, Job, Message, Question, cause_of
from .endpoints import fires
from .inbox import Client
from .monitor import Monitor
from .namespace import SUBSCRIPTIONS, Match, Namespace
from .packets import Received
from .publisher import Publisher, send

_MOST_ADDRESSED, _MOST_SEARCHES, _MOST_SEARCHED_LETTERS = 4096, 64, 2048  # in one packet
_ANSWERS = ("/error", "/synced", "/upmix/tracked")  # never answered, or two servers would loop


class Translator:
    def __init__(
        self,
        namespace: Namespace,
        dispatcher: Dispatcher,
        publisher: Publisher,
        monitor: Monitor,
        only: Collection[str] | None,
    ) -> None:
        self._namespace, self._dispatcher, self._publisher = namespace, dispatcher, publisher
        self._monitor, self._only = monitor, only

    def refuse(self, client: Client, message: Received, cause: str) -> None:
        self._monitor.note(client.name, message.address, message.args, cause)
        send([client], "/error", (message.address, cause if self._only is None else "refused."))

    def jobs(self, messages: list[Received], client: Client, may_unmute: bool = True) -> list[Job]:
        """The changes as one job, and then the questions."""
        writes: list[Message] = []
        questions: list[Question] = []
        searched: set[str] = set()
        addressed = 0
        for message in messages:
            if message.address in _ANSWERS:
                continue
            try:
                matches = self._match(message.address, searched)
                if (addressed := addressed + len(matches)) > _MOST_ADDRESSED:
                    raise EsferaError(f"a packet may reach {_MOST_ADDRESSED} addresses. Split it.")
                changes, asked = self._interpret(message, matches, client)
                self._permit(changes, asked, may_unmute)
            except Exception as error:
                self.refuse(client, message, cause_of(error))
                continue
            self._monitor.note(client.name, message.address, message.args)
            questions += asked
            if changes:
                tag = message.address if all(m.endpoint.coalesce for m in matches) else None
                refuse = functools.partial(self.refuse, client, message)
                writes.append(self._dispatcher.message(changes, refuse, tag))
        if not writes:
            return [*questions]
        self._publisher.heard_from(client)
        return [writes, *questions]

    def _match(self, address: str, searched: set[str]) -> list[Match]:
        if match := self._namespace.find(address):
            return [match]
        if address not in searched:
            letters = len(address) + sum(map(len, searched))
            if len(searched) >= _MOST_SEARCHES or letters > _MOST_SEARCHED_LETTERS:
                raise EsferaError(
                    f"a packet may hold {_MOST_SEARCHES} patterns or unknown addresses, of "
                    f"{_MOST_SEARCHED_LETTERS} letters in all. Split it."
                )
            searched.add(address)
        return self._namespace.search(address)

    def _interpret(
        self, message: Received, matches: list[Match], client: Client
    ) -> tuple[list[Change], list[Question]]:
        """A pattern passes over what it cannot mean, so a query fires no trigger."""
        args = message.args
        if not args and (readable := [match for match in matches if match.endpoint.read]):
            return [], [
                Question(functools.partial(_answer, client, match), match.part)
                for match in readable
            ]
        changes: list[Change] = []
        for _, endpoint, number in matches:
            changes += endpoint.write(number, args) if endpoint.write else []
        address, endpoint, _ = matches[0]
        if len(matches) > 1 or endpoint.write:
            return changes, []
        if self._only is not None or endpoint.read:
            raise EsferaError("it is read-only. Send it with no argument to ask.")
        if address in SUBSCRIPTIONS:
            self._publisher.subscribe(address, client, fires(args))
            return [], []
        return [], [Question(functools.partial(self._publisher.sync, client, args), None)]

    def _permit(self, changes: list[Change], questions: list[Question], may_unmute: bool) -> None:
        if self._only is not None and (
            questions or any({c.key.path[0], c.key.name}.isdisjoint(self._only) for c in changes)
        ):
            raise EsferaError("only a head tracker, /panic and /master/mute are accepted now.")
        if not may_unmute and any(c.key.name == "master.mute" and not c.value for c in changes):
            raise EsferaError("there has been a panic since it was sent. Send it again.")


def _answer(client: Client, match: Match) -> None:
    address, endpoint, number = match
    assert endpoint.read
    send([client], address, endpoint.read(number))
