"""The `esfera` command."""

from __future__ import annotations

import contextlib
import gc
import importlib
import io
import logging
import os
import pkgutil
import signal
import sys
from typing import Annotated

import typer

from ..dsp.errors import EsferaError
from . import commands
from .options import printable


class _Terminal(logging.Handler):
    """Looks standard error up each time, since live displays replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        label = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        with contextlib.suppress(OSError):  # a full or closed log must not end a server's thread
            print(f"{label}{printable(self.format(record))}", file=sys.stderr, flush=True)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"esfera {version('esfera')}")
        raise typer.Exit


def _esfera(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Spatial audio for loudspeaker spheres and headphones, live or to a file."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_esfera)
    for name in sorted(module.name for module in pkgutil.iter_modules(commands.__path__)):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        app.command(name, **getattr(module, "SETTINGS", {}))(module.command)
    return app


def main() -> None:
    # The matrices here are small: a pool of spinning BLAS threads only competes with the audio.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # numba alone makes so many objects that collecting slows the start
    # Both end in an orderly way, even where a shell started Esfera with Ctrl-C ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("esfera")
    log.addHandler(_Terminal())
    log.setLevel(logging.INFO)
    try:
        build_app()(prog_name="esfera")
    except EsferaError as error:
        log.error("%s", error)
        sys.exit(2)
