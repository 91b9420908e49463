from __future__ import annotations

import contextlib
import math
import socket
import time
from typing import Annotated

import typer

from ...dsp.errors import EsferaError

SETTINGS = {"context_settings": {"ignore_unknown_options": True}}  # so that -30 is an argument
_RENEW_SECONDS = 5.0


def _typed(word: str) -> int | float | str:
    with contextlib.suppress(ValueError):
        number = float(word)
        # Anything that would not come back as it was typed, such as 007, is text.
        if word == f"{number:.0f}" and abs(number) < 2**31:
            return int(number)
        if not word.isdigit() and "_" not in word and math.isfinite(number) and abs(number) < 3e38:
            return number
    return word


def command(
    address: Annotated[str, typer.Argument(help="An OSC address, such as /source/1/azimuth.")],
    values: Annotated[list[str] | None, typer.Argument(help="With none, it is a query.")] = None,
    host: Annotated[str, typer.Option(help="Where the server runs.")] = "127.0.0.1",
    port: Annotated[int, typer.Option("--port", "--osc-port", min=1, max=65535)] = 9000,
    reply_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The server's --reply-port, if it has one.")
    ] = 0,
    timeout: Annotated[float, typer.Option(min=0.01, help="Seconds to wait for it.")] = 60.0,
) -> None:
    """Send an OSC message to a running server, and print its answers.

    A subscription, such as /subscribe, prints until Ctrl-C.
    """
    from ..osc.packets import MOST_BYTES, build, parse

    if not address.startswith("/"):
        address = "/" + address.replace(".", "/")
    args = [_typed(word) for word in values or ()]
    following = address.endswith("/subscribe") and args != [0]
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as link:
        try:
            link.bind(("", reply_port))
            link.connect((host, port))
            link.send(build(address, args))
            if not following:
                link.send(build("/sync", ["esfera send"]))
            link.settimeout(timeout)
            renewed = time.monotonic()
            while True:
                if following:
                    link.settimeout(_RENEW_SECONDS)
                    if time.monotonic() > renewed + _RENEW_SECONDS:
                        renewed = time.monotonic()
                        link.send(build(address, args))
                try:
                    answer = parse(link.recv(MOST_BYTES))[0]
                except TimeoutError:
                    if following:
                        continue
                    raise
                if answer[:2] == ("/synced", ("esfera send",)):
                    return
                if answer.address == "/error" and not following:
                    raise EsferaError(": ".join(map(str, answer.args)))
                words = [f"{arg:g}" if isinstance(arg, float) else arg for arg in answer.args]
                print(answer.address, *words, flush=True)
        except OSError as error:
            raise EsferaError(
                f"no answer from {host}, port {port} ({error.strerror or error}). Check that "
                "'esfera serve' runs there, and give --port or --reply-port as it has them."
            ) from None
