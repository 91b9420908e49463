"""All addresses of a running server."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from ...dsp.errors import EsferaError, suggest
from ...renderer.live import Live
from .adm import Adm
from .endpoints import Endpoint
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
Match = tuple[str, Endpoint, int]


def _services() -> Iterator[Endpoint]:
    """The server answers these itself."""
    yield Endpoint("/sync", "Answers /synced ID once all earlier messages have taken effect", "i")
    for address, what in SUBSCRIPTIONS.items():
        yield Endpoint(address, f"Sends {what}, for {LEASE_SECONDS} s; 0 ends it", "")


def all_endpoints(live: Live, outputs: int, head_only: bool = False) -> dict[str, list[Endpoint]]:
    """By who speaks them. Nothing is asked of `live` until an endpoint is used."""

    def headphones() -> bool:
        return head_only or bool(live.session.wires.recipe.routing.ears)

    return {
        "Esfera": [*native_endpoints(live, outputs), *_services()],
        "ADM-OSC": list(Adm(live).endpoints()),
        "REAPER": list(Reaper(live).endpoints()),
        "IEM, SPARTA and head trackers": list(plugin_endpoints(headphones, head_only)),
    }


def _numbered(address: str, number: int) -> str:
    if "/N/" in address:
        return address.replace("/N/", f"/{number}/")
    return f"{address[:-1]}{number}" if address.endswith("N") else address


class Namespace:
    def __init__(self, live: Live, head_only: bool = False) -> None:
        self.addresses: dict[str, tuple[Endpoint, int]] = {}
        self.tree: Tree = {}
        for group in all_endpoints(live, len(live.session.engine.outputs), head_only).values():
            for endpoint in group:
                for number in endpoint.numbers:
                    self.addresses[_numbered(endpoint.address, number)] = endpoint, number
        for address, entry in self.addresses.items():
            node = self.tree
            for part in address[1:].split("/"):
                node = node.setdefault(part, {})
            node[""] = entry
        self._look_up = functools.lru_cache(maxsize=4096)(self._search)

    def match(self, address: str) -> list[Match]:
        found = self._look_up(address)
        if isinstance(found, str):
            raise EsferaError(found)
        return found

    def _search(self, address: str) -> list[Match] | str:
        """The matches, or why there are none."""
        if is_pattern(address):
            found = [(name, *self.addresses[name]) for name in expand(address, self.tree)]
            return found or "the pattern matches no address. See the OSC reference."
        # Pure Data and Max may write an index as a float.
        parts = [part.removesuffix(".0").removesuffix(".") for part in address[1:].split("/")]
        node = self.tree
        for depth, part in enumerate(parts):
            if not part or part not in node:
                names, above = [name for name in node if name], "/" + "/".join(parts[:depth])
                if not names:
                    return f"no such address: nothing follows {above}."
                if numbers := [name for name in names if name.isdigit()] * part.isdigit():
                    return f"no such address: after {above}, use {numbers[0]} to {numbers[-1]}."
                return f"no such address: {above} has no '{part[:40]}'. {suggest(part, names)}"
            node = node[part]
        if "" not in node:
            return f"the address is not complete. Add one of: {', '.join(list(node)[:24])}."
        endpoint, number = node[""]
        return [("/" + "/".join(parts), endpoint, number)]
