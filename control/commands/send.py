from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Iterator
from typing import Annotated

import typer

from ...dsp.errors import EsferaError
from ..options import printable
from ..osc.packets import LARGEST_FLOAT, MOST_BYTES, Args, Received, as_text, build, parse
from ..sockets import new_socket

SETTINGS = {"context_settings": {"ignore_unknown_options": True}}  # so that -30 is an argument
_RENEW_SECONDS = 5.0
_DONE = ("esfera send",)


def _typed(word: str) -> int | float | str:
    with contextlib.suppress(ValueError):
        number = float(word)
        # Digits that would not come back as they were typed, such as 007, are text.
        if word == f"{number:.0f}" and abs(number) < 2**31:
            return int(number)
        if not word.isdigit() and "_" not in word and abs(number) < LARGEST_FLOAT:
            return number
    return word


def _ask(link: socket.socket, address: str, args: Args) -> Iterator[Received]:
    link.send(build(address, args))
    link.send(build("/sync", _DONE))
    while (answer := parse(link.recv(MOST_BYTES))[0])[:2] != ("/synced", _DONE):
        if answer.address == "/error":
            raise EsferaError(": ".join(map(str, answer.args)))
        yield answer


def _keep_subscribed(link: socket.socket, address: str) -> Iterator[Received]:
    link.settimeout(_RENEW_SECONDS)
    while True:
        until = time.monotonic() + _RENEW_SECONDS
        with contextlib.suppress(TimeoutError):
            while time.monotonic() < until:
                yield parse(link.recv(MOST_BYTES))[0]
        link.send(build(address))


def _answers(
    address: str, args: Args, server: tuple[str, int], reply_port: int | None, timeout: int
) -> Iterator[Received]:
    try:
        with new_socket(socket.SOCK_DGRAM, server[0]) as link:
            if reply_port:
                link.bind(("", reply_port))
            link.connect(server)
            link.settimeout(timeout)
            yield from _ask(link, address, args)
            if address.endswith("/subscribe") and args != (0,):
                yield from _keep_subscribed(link, address)
    except (OSError, UnicodeError) as error:
        raise EsferaError(
            f"no answer from {server[0]}, port {server[1]} "
            f"({getattr(error, 'strerror', None) or error}). Check that 'esfera serve' runs there, "
            "and give --osc-port or --reply-port as it has them."
        ) from None


def command(
    address: Annotated[str, typer.Argument(help="An OSC address, such as /source/1/azimuth.")],
    values: Annotated[list[str] | None, typer.Argument(help="With none, it is a query.")] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the server runs.")
    ] = "127.0.0.1",
    osc_port: Annotated[
        int, typer.Option(metavar="PORT", min=1, max=65535, help="The server's OSC port.")
    ] = 9000,
    reply_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=1, max=65535, help="The server's, if it has one."),
    ] = None,
    timeout: Annotated[
        int, typer.Option(metavar="SECONDS", min=1, max=86_400, help="To wait for an answer.")
    ] = 60,
) -> None:
    """Send an OSC message to a running server, and print its answers.

    A subscription, such as /subscribe, prints until Ctrl-C.
    """
    if not address.startswith("/"):
        address = "/" + address.replace(".", "/")
    args = tuple(map(_typed, values or ()))
    for answer in _answers(address, args, (host, osc_port), reply_port, timeout):
        print(printable(as_text((answer.address, *answer.args))), flush=True)
