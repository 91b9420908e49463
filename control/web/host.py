"""Serves an aiohttp application from a thread, to the operator's own pages only.

Any site open in the operator's browser can send requests to this machine. So the Host must be one
that no stranger's DNS can supply, an Origin must be this server's own, and beyond loopback every
request needs the token.
"""

from __future__ import annotations

import asyncio
import logging
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from urllib.parse import quote, urlsplit

from aiohttp import web
from aiohttp.http import HttpProcessingError

from ..sockets import bind, ip_address

MOST_REQUEST_BYTES = 256 * 1024
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# The Windows registry may call scripts plain text, which browsers then refuse to run.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def _worth_logging(record: logging.LogRecord) -> bool:
    """A malformed or oversized request has had its answer, and earns no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def static_file(path: Path) -> Handler:
    """A handler for one file that ships with Esfera."""

    async def send(request: web.Request) -> web.Response:
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    return send


def add_static(app: web.Application, prefix: str, folder: Path) -> None:
    """Serves the folder's files under a prefix such as "/static/"."""
    for path in folder.iterdir():
        if path.suffix in _TYPES:
            app.router.add_get(prefix + path.name, static_file(path))


class WebHost:
    """The port is taken when this is built, so that a clash shows before any sound is made."""

    def __init__(self, listen: str, port: int, token: str | None = None) -> None:
        self._socket = bind(socket.SOCK_STREAM, listen, port, "--http-port")
        self.address, self.port = self._socket.getsockname()[:2]
        local = ip_address(self.address).is_loopback
        self.token = token or (None if local else secrets.token_urlsafe(12))
        own = socket.gethostname().lower()
        self._names = {"localhost", own, f"{own.partition('.')[0]}.local", listen.lower()}
        # The default loop on Windows stops listening for good if a client resets as it connects.
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(
            target=self._loop.run_forever, name="esfera-web", daemon=True
        )
        self._runner: web.AppRunner | None = None

    @property
    def url(self) -> str:
        everywhere = ip_address(self.address).is_unspecified
        host = socket.gethostname() if everywhere else self.address
        host = f"[{host}]" if ":" in host else host
        return f"http://{host}:{self.port}/" + (f"?token={quote(self.token)}" if self.token else "")

    def _knows(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ip_address(name))
        except ValueError:
            return False

    def _admit(self, request: web.Request) -> None:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self._knows(host):
            raise web.HTTPForbidden(text="Unknown host name. Open the address that Esfera printed.")
        embedded = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        visiting = request.headers.get("Sec-Fetch-Dest") == "document" and request.method == "GET"
        if origin not in (None, f"http://{host}") or (embedded and not visiting):
            raise web.HTTPForbidden(text="Other sites may not use Esfera. Open its own page.")
        offers = (
            request.query.get("token", ""),
            request.cookies.get(f"esfera-{self.port}", ""),
            request.headers.get("Authorization", "").removeprefix("Bearer "),
        )
        if self.token and not any(_same(offer, self.token) for offer in offers):
            raise web.HTTPUnauthorized(
                text="A token is needed. Open the address that Esfera printed."
            )

    def start(self, app: web.Application) -> None:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._admit(request)
            response = await handler(request.clone(client_max_size=MOST_REQUEST_BYTES))
            if not response.prepared:
                response.headers.update(_HEADERS)
                if self.token and "token" in request.query:
                    name = f"esfera-{self.port}"
                    response.set_cookie(name, self.token, httponly=True, samesite="Strict")
            return response

        async def begin() -> None:
            self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
            await self._runner.setup()
            await web.SockSite(self._runner, self._socket).start()

        logging.getLogger("aiohttp.server").addFilter(_worth_logging)
        app.middlewares.insert(0, guard)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(begin(), self._loop).result()

    def close(self) -> None:
        if self._runner:
            asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
        self._socket.close()
        self._loop.close()


def _same(offer: str, token: str) -> bool:
    return secrets.compare_digest(offer.encode(errors="replace"), token.encode())
