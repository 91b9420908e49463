"""The console's page and its WebSocket, with OSCQuery on all other paths."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web

from ...dsp.errors import EsferaError
from ...files.folders import Folders
from ...renderer.live import Live
from ...renderer.model.keys import KEYS, START_UP_ONLY, parse_change
from ...renderer.model.storage import ENDINGS
from ..dispatcher import cause_of
from ..osc.packets import shown
from ..osc.query import answer_query
from ..osc.server import OscServer
from ..readings import MEASURES, Watcher, findings, meter_value, status_values
from .host import MOST_REQUEST_BYTES, add_static, static_file

_STATIC = Path(__file__).parent / "static"
_FRAME_SECONDS = 1 / 15
_MOST_PAGES = 16
_MOST_FILES, _MOST_ENTRIES, _DEEPEST = 500, 10_000, 3
_OF_EACH_OUTPUT = ("momentary", "short_term", "true_peak")  # the gated measures cost far more
_AUDIO = (".wav", ".flac", ".ogg", ".caf", ".aif", ".aiff", ".w64", ".rf64", ".amb", ".mp3")


def _files(folders: Folders) -> dict[str, list[str]]:
    """What the page may offer to load. The search is bounded, since a folder may be huge."""

    def walk() -> Iterator[Path]:
        for top in folders.allowed or (folders.base,):
            for folder, below, names in os.walk(top):
                deep = len(Path(folder).relative_to(top).parts) >= _DEEPEST
                below[:] = [] if deep else sorted(name for name in below if name[0] != ".")
                shown_names = sorted(name for name in names if name[0] != ".")
                yield from (Path(folder, name) for name in ["", *shown_names])

    paths = [
        path.relative_to(folders.base) if path.is_relative_to(folders.base) else path
        for path in itertools.islice(walk(), _MOST_ENTRIES)
    ]
    return {
        kind: [path.as_posix() for path in paths if path.suffix.lower() in endings][:_MOST_FILES]
        for kind, endings in {"audio": _AUDIO, "scene": ENDINGS, "sofa": (".sofa",)}.items()
    }


def _described_keys() -> dict[str, dict[str, Any]]:
    fields = ("about", "kinds", "choices", "low", "high", "unit")
    return {
        name: {field: getattr(key, field) for field in fields}
        for name, key in KEYS.items()
        if key.stored and "list" not in key.kinds and name not in START_UP_ONLY
    }


class _Page:
    """What one open page has been told."""

    def __init__(self, live: Live, osc: OscServer) -> None:
        self._live, self._osc, self._watcher = live, osc, Watcher(live.session)
        self.errors: deque[str] = deque(maxlen=20)
        self._routing: object = None
        self._monitored = 0

    def frame(self) -> dict[str, Any]:
        session = self._live.session
        outputs = range(len(session.engine.outputs))
        entries = self._osc.monitor.since(self._monitored, 10)
        self._monitored = entries[-1].number if entries else self._monitored
        frame = {
            "settings": self._watcher.poll(),
            "status": status_values(self._live),
            "meters": {
                measure: [round(meter_value(session, measure, output), 1) for output in outputs]
                for measure in _OF_EACH_OUTPUT
            },
            "programme": {measure: meter_value(session, measure, None) for measure in MEASURES},
            "kinds": {
                slot + 1: "field" if v.format.order else "bed" if v.format.places else "object"
                for slot, v in session.players.voices.items()
            },
            "findings": findings(session),
            "monitor": [[e.time, e.sender, e.address, shown(e.args), e.refusal] for e in entries],
            "errors": [self.errors.popleft() for _ in range(len(self.errors))],
        }
        if (routing := session.wires.recipe.routing) is not self._routing:
            self._routing = routing
            speakers = routing.layout.speakers if routing.layout else ()
            frame["speakers"] = [[s.channel, s.azimuth, s.elevation] for s in speakers]
        return frame

    def obey(self, text: str) -> None:
        """The page sends an object of keys and values, which apply together."""
        folders, dispatcher = self._live.session.folders, self._osc.dispatcher
        try:
            changes = [parse_change(name, value, folders) for name, value in _object(text).items()]
        except Exception as error:
            self.errors.append(cause_of(error))
            return
        if changes:
            tag = tuple(c.name for c in changes) if all(c.key.stored for c in changes) else None
            dispatcher.submit([[dispatcher.message(changes, self.errors.append, tag)]])


def _object(text: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    raise EsferaError("the page sent something that is not a JSON object. Reload it.")


def console_app(live: Live, osc: OscServer) -> web.Application:
    pages: dict[web.WebSocketResponse, _Page] = {}
    folders = live.session.folders or Folders()
    page_file = static_file(_STATIC / "console.html")

    def tell_all(fault: str) -> None:
        for page in list(pages.values()):
            page.errors.append(fault)

    async def keep_informed(socket: web.WebSocketResponse, page: _Page) -> None:
        with contextlib.suppress(ConnectionError):
            folder = str(folders.base).rstrip(os.sep) + os.sep
            await socket.send_json({"keys": _described_keys(), "folder": folder})
            while True:
                await socket.send_json(page.frame())
                await asyncio.sleep(_FRAME_SECONDS)

    async def connect(request: web.Request) -> web.StreamResponse:
        if len(pages) >= _MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{_MOST_PAGES} consoles are open. Close one.")
        socket = web.WebSocketResponse(heartbeat=5, max_msg_size=MOST_REQUEST_BYTES, compress=False)
        await socket.prepare(request)
        pages[socket] = page = _Page(live, osc)
        informing = asyncio.create_task(keep_informed(socket, page))
        try:
            async for message in socket:
                if message.type == WSMsgType.TEXT:
                    page.obey(message.data)
        finally:
            informing.cancel()
            del pages[socket]
        return socket

    async def files(request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(_files, folders))

    async def other(request: web.Request) -> web.StreamResponse:
        asked = [name for name in request.query if name != "token"]
        if request.path == "/" and not asked and "text/html" in request.headers.get("Accept", ""):
            return await page_file(request)
        return answer_query(osc, request.path, asked[0] if asked else "")

    async def hang_up(app: web.Application) -> None:
        closing = [asyncio.create_task(socket.close()) for socket in list(pages)]
        if closing:
            await asyncio.wait(closing, timeout=0.5)

    live.session.fault_listeners.append(tell_all)
    app = web.Application()
    app.on_shutdown.append(hang_up)
    app.router.add_get("/console", page_file)
    app.router.add_get("/console/socket", connect)
    app.router.add_get("/console/files", files)
    add_static(app, "/console/", _STATIC)
    app.router.add_get("/{address:.*}", other)
    return app
