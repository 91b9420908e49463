"""The rating page's routes. The page sends actions, and gets back all that it may show."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import logging
import os
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Annotated, Any

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ....dsp.errors import EsferaError
from ....dsp.native.compiler import cache_folder
from ....files.atomic import write_text
from ....files.text import read_text
from ....listening.definition import SHORTEST_SECONDS, Definition
from ....listening.questionnaire import questions_of
from ....listening.roster import Refusal
from ....listening.sitting import Sitting
from ....listening.wording import phrases
from ..host import add_static, static_file

log = logging.getLogger("esfera")

_HERE = Path(__file__).parent
_MOST_CHARACTERS = 4000
_WATCH_SECONDS = 0.05
_Typed = Annotated[str, Field(max_length=_MOST_CHARACTERS)]


class _Action(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")

    do: str
    page: str
    label: _Typed = ""
    text: _Typed = ""
    value: float = 0.0
    loop: tuple[float, float] = (0.0, 0.0)
    answers: dict[_Typed, _Typed] = {}


_STEPS: dict[str, Callable[[Sitting, _Action], None]] = {
    "begin": lambda sitting, action: sitting.begin(action.text),
    "describe": lambda sitting, action: sitting.describe(action.answers),
    "play": lambda sitting, action: sitting.play(action.label),
    "stop": lambda sitting, action: sitting.stop(),
    "loop": lambda sitting, action: sitting.loop(*action.loop),
    "level": lambda sitting, action: sitting.level(action.value),
    "rate": lambda sitting, action: sitting.rate(action.label, action.value),
    "choose": lambda sitting, action: sitting.choose(action.label),
    "comment": lambda sitting, action: sitting.comment(action.text),
    "next": lambda sitting, action: sitting.next(),
    "leave": lambda sitting, action: sitting.leave(),
}


def _setup(test: Definition) -> dict[str, Any]:
    """What stays the same through a test."""
    words, scale, method = phrases(test.language, test.words), None, str(test.method)
    if grading := test.grading:
        scale = dict[str, Any](zip(("low", "high", "step"), grading.span, strict=True))
        scale |= {"labels": grading.worded(test.language), "intervals": grading.names_intervals()}
    if method == "forced-choice":
        method = "identify" if test.uses_reference else "prefer"
    first = words["the_reference"] if test.uses_reference else "A"
    return {
        "language": test.language,
        "title": test.title,
        "instructions": test.instructions,
        "attribute": test.attribute or words["attribute"] * (method not in ("abx", "identify")),
        "task": test.task or words[f"task_{method}"].replace("{first}", first),
        "words": words,
        "scale": scale,
        "questions": [
            {**question.model_dump(), "choices": list(question.choices.items())}
            for question in questions_of(test)
        ],
        "comments": test.comments,
        "most_characters": _MOST_CHARACTERS,
        "shortest_loop": SHORTEST_SECONDS if test.loops else None,
        "level_range": test.level_range,
        "midi": test.midi.model_dump(),
    }


def _perform(sitting: Sitting, action: _Action) -> dict[str, str] | None:
    """Returns why it was refused. An action meant for an earlier page is dropped."""
    try:
        if action.page == sitting.page:
            _STEPS[action.do](sitting, action)
    except Refusal as refusal:
        return {"phrase": refusal.phrase, **refusal.details}
    except EsferaError as error:
        log.error("%s", error)  # its words could name a condition, so the page does not get them
        return {"phrase": "fault"}
    return None


def lasting_token(results: Path, fresh: str) -> str:
    """The same for a test from one start to the next, so that a tablet finds its way back."""
    path = cache_folder("tokens") / hashlib.sha256(os.fsencode(results.resolve())).hexdigest()[:32]
    with contextlib.suppress(OSError, EsferaError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if path.exists() and (kept := read_text(path)):
            return kept
        write_text(path, fresh)
    return fresh


def rating_app(sitting: Sitting) -> web.Application:
    turn = asyncio.Lock()

    async def setup(request: web.Request) -> web.Response:
        return web.json_response(_setup(sitting.test))

    async def state(request: web.Request) -> web.Response:
        async with turn:
            return web.json_response(sitting.view())

    async def act(request: web.Request) -> web.Response:
        try:
            action = _Action.model_validate_json(await request.read())
        except ValidationError:
            raise web.HTTPBadRequest(text="That is not an action of the rating page.") from None
        if action.do not in _STEPS:
            raise web.HTTPBadRequest(text=f"The actions are {', '.join(_STEPS)}.")
        async with turn:
            refused = await asyncio.to_thread(_perform, sitting, action)
            return web.json_response({**sitting.view(), "refused": refused})

    async def watch() -> None:
        while True:
            async with turn:
                with contextlib.suppress(EsferaError):  # the listener's next action reports it
                    sitting.watch()
            await asyncio.sleep(_WATCH_SECONDS)

    async def watching(app: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(watch())
        yield
        task.cancel()
        await asyncio.wait([task])

    app = web.Application()
    app.cleanup_ctx.append(watching)
    app.router.add_get("/", static_file(_HERE / "page" / "index.html"))
    app.router.add_get("/static/theme.css", static_file(_HERE.parent / "static" / "theme.css"))
    add_static(app, "/page/", _HERE / "page")
    app.add_routes([web.get("/setup", setup), web.get("/state", state), web.post("/action", act)])
    return app
