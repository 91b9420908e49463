"""The page on which the operator types meter readings, from the listening position."""

from __future__ import annotations

from pathlib import Path

from aiohttp import web

from ....dsp.errors import EsferaError
from ....renderer.calibration.handheld import MeterRound
from ..host import add_static, static_file

_HERE = Path(__file__).parent


def handheld_app(readings: MeterRound) -> web.Application:
    async def state(request: web.Request) -> web.Response:
        return web.json_response(readings.state())

    async def answer(request: web.Request) -> web.Response:
        try:
            given = await request.json()
            text, step = str(given["answer"]), int(given["step"])
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise web.HTTPBadRequest(text="Send JSON with 'answer' and 'step'.") from None
        try:
            readings.answer(text, step)
        except EsferaError as error:
            return web.json_response({**readings.state(), "error": str(error)}, status=422)
        return await state(request)

    app = web.Application()
    app.router.add_get("/", static_file(_HERE / "index.html"))
    app.router.add_get("/theme.css", static_file(_HERE.parent / "static" / "theme.css"))
    add_static(app, "/", _HERE)
    app.router.add_get("/state", state)
    app.router.add_post("/answer", answer)
    return app
