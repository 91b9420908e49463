"""OSCQuery: the namespace as JSON over HTTP."""

from __future__ import annotations

from typing import Any

from aiohttp import web

from .patterns import Tree
from .server import OscServer

_EXTENSIONS = ("ACCESS", "VALUE", "RANGE", "DESCRIPTION", "UNIT", "CLIPMODE")
_ATTRIBUTES = ("FULL_PATH", "CONTENTS", "TYPE", *_EXTENSIONS)


def _describe(node: Tree, path: str, deep: bool) -> dict[str, Any]:
    description: dict[str, Any] = {"FULL_PATH": path or "/", "ACCESS": 0}
    if "" in node:
        _, endpoint, number = node[""]
        count = len(endpoint.types)
        description["ACCESS"] = bool(endpoint.read) + 2 * endpoint.writable
        description.update(DESCRIPTION=endpoint.about, TYPE=endpoint.types or "N")
        if endpoint.read:
            values = zip(endpoint.read(number), endpoint.types, strict=True)
            description["VALUE"] = [{"f": float, "i": int, "s": str}[t](v) for v, t in values]
        if endpoint.ranges:
            description["RANGE"] = endpoint.ranges
            description["CLIPMODE"] = ["both" if endpoint.clamps else "none"] * count
        if endpoint.unit:
            description["UNIT"] = [endpoint.unit] * count
    if deep and (names := [name for name in node if name]):
        description["CONTENTS"] = {n: _describe(node[n], f"{path}/{n}", deep) for n in names}
    return description


def answer_query(server: OscServer, path: str, attribute: str) -> web.Response:
    if attribute == "HOST_INFO":
        host = {"NAME": "Esfera", "OSC_PORT": server.port, "OSC_TRANSPORT": "UDP"}
        return web.json_response({**host, "EXTENSIONS": dict.fromkeys(_EXTENSIONS, True)})
    node, path = server.namespace.tree, path.rstrip("/")
    for part in path.split("/")[1:]:
        if not part or part not in node:
            raise web.HTTPNotFound(text="No such address.")
        node = node[part]
    if attribute and attribute not in _ATTRIBUTES:
        raise web.HTTPBadRequest(text=f"Unknown attribute. Use one of {', '.join(_ATTRIBUTES)}.")
    description = _describe(node, path, deep=attribute in ("", "CONTENTS"))
    if not attribute:
        return web.json_response(description)
    if attribute not in description:
        return web.Response(status=204)
    return web.json_response({attribute: description[attribute]})
