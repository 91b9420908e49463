"""All addresses of a running server."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...dsp.errors import EsferaError, suggest
from ...renderer.live import Live
from ...renderer.model.keys import COUNTS
from ..dispatcher import Part
from .adm import Adm
from .endpoints import Endpoint
from .monitor import Monitor
from .native import native_endpoints
from .patterns import Tree, expand, is_pattern
from .plugins import plugin_endpoints
from .reaper import Reaper

LEASE_SECONDS = 30
SUBSCRIPTIONS = {
    "/subscribe": "every setting, and then each change",
    "/meter/subscribe": "all meters and the status ten times a second",
    "/upmix/subscribe": "/upmix/tracked ID AZIMUTH ELEVATION DB ten times a second",
}
_FLOAT_INDEX = re.compile(r"(?<=\d)\.0*(?=/|$)")  # as Pure Data and Max may write one


class Match(NamedTuple):
    address: str
    endpoint: Endpoint
    number: int

    @property
    def part(self) -> Part:
        """Of the scene, that a query must wait for."""
        section = self.endpoint.section or self.address.split("/")[1]
        return section, self.number if section in COUNTS else 0


def _services(monitor: Monitor) -> Iterator[Endpoint]:
    """The addresses that concern the OSC server itself."""
    about = "OSC messages refused so far"
    yield Endpoint("/status/refused", about, "i", read=lambda n: (monitor.refused,))
    about = "Answers /synced ID once all earlier messages have taken effect"
    yield Endpoint("/sync", about, "i", coalesce=False)
    for address, what in SUBSCRIPTIONS.items():
        about = f"Sends {what}, for {LEASE_SECONDS} s; 0 ends it"
        yield Endpoint(address, about, "", coalesce=False)


def all_endpoints(
    live: Live, monitor: Monitor, outputs: int, head_only: bool = False
) -> dict[str, list[Endpoint]]:
    """By who speaks them. Nothing is asked of `live` until an endpoint is used."""
    return {
        "Esfera": [*native_endpoints(live, outputs), *_services(monitor)],
        "ADM-OSC": list(Adm(live).endpoints()),
        "REAPER": list(Reaper(live).endpoints()),
        "IEM, SPARTA and head trackers": list(plugin_endpoints(live, head_only)),
    }


def _numbered(address: str, number: int) -> str:
    if "/N/" in address:
        return address.replace("/N/", f"/{number}/")
    return f"{address[:-1]}{number}" if address.endswith("N") else address


class Namespace:
    def __init__(self, live: Live, monitor: Monitor, head_only: bool = False) -> None:
        self._exact: dict[str, Match] = {}
        self.tree: Tree = {}
        outputs = len(live.session.engine.outputs)
        for group in all_endpoints(live, monitor, outputs, head_only).values():
            for endpoint in group:
                for number in endpoint.numbers:
                    self._add(Match(_numbered(endpoint.address, number), endpoint, number))
        self._remembered = functools.lru_cache(maxsize=512)(self._search)

    def _add(self, match: Match) -> None:
        node = self.tree
        for part in match.address[1:].split("/"):
            node = node.setdefault(part, {})
        node[""] = self._exact[match.address] = match

    def actions(self) -> set[bytes]:
        """The addresses for which a newer message does not stand in for an older one."""
        return {name.encode() for name, match in self._exact.items() if not match.endpoint.coalesce}

    def find(self, address: str) -> Match | None:
        return self._exact.get(address) or self._exact.get(_FLOAT_INDEX.sub("", address))

    def search(self, address: str) -> list[Match]:
        """Slow, for what `find` does not know: a pattern's matches, or why there are none."""
        found = self._remembered(address)
        if isinstance(found, str):
            raise EsferaError(found)
        return found

    def _search(self, address: str) -> list[Match] | str:
        if is_pattern(address):
            found = expand(address, self.tree)
            return found or "the pattern matches no address. See the OSC reference."
        node, parts = self.tree, _FLOAT_INDEX.sub("", address)[1:].split("/")
        for depth, part in enumerate(parts):
            if not part or part not in node:
                names, above = [name for name in node if name], "/" + "/".join(parts[:depth])
                if not names:
                    return f"no such address: nothing follows {above}."
                if part.isdigit() and (numbers := [name for name in names if name.isdigit()]):
                    return f"no such address: after {above}, use {numbers[0]} to {numbers[-1]}."
                return f"no such address: {above} has no '{part[:40]}'. {suggest(part, names)}"
            node = node[part]
        return f"the address is not complete. Add one of: {', '.join(list(node)[:24])}."
