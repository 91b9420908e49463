"""What a running server shows in the terminal."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable

from rich.console import Console, Group
from rich.live import Live as LiveDisplay
from rich.text import Text

from ..renderer.live import Live
from .options import printable
from .osc.monitor import Monitor
from .readings import meter_value

_FLOOR, _BAR = -70.0, 14
_CELL = _BAR + 12


def _level(value: float) -> str:
    return f"{value:5.1f}" if value > -99.9 else "    -"


def _summary(live: Live) -> str:
    status, session = live.status, live.session
    loudness = meter_value(session, "short_term", None)
    level = f", about {live.sound_level.dba:.1f} dBA" if live.sound_level else ""
    return (
        f"{session.position:7.1f} s  programme {_level(loudness).strip()} LUFS{level}  "
        f"load {status.load:.0%}  dropouts {status.dropouts}{'  DEVICE LOST' * status.lost}"
    )


def _meters(live: Live, width: int) -> Group:
    outputs = len(live.session.engine.outputs)
    rows = -(-outputs // max(min(width // _CELL, 4), 1))
    lines = [Text() for _ in range(rows)]
    for channel in range(outputs):
        value = meter_value(live.session, "momentary", channel)
        lit = round(min(max(1 - value / _FLOOR, 0), 1) * _BAR)
        line = lines[channel % rows]
        line.append(f"{channel + 1:3} ").append("#" * lit, "red" if value > -10 else "green")
        line.append("." * (_BAR - lit), "dim").append(f" {_level(value)}  ")
    return Group(
        Text("Momentary loudness of each output, LUFS", "dim"), *lines, Text(_summary(live))
    )


def watch(live: Live, monitor: Monitor | None, chatty: bool, stopped: Callable[[], bool]) -> None:
    """Shows meters until `stopped`. Without a terminal, `chatty` prints a line now and then."""
    with contextlib.suppress(OSError):  # if the terminal goes away, the sound goes on
        _show(live, monitor, chatty, stopped)
    while not stopped():
        time.sleep(0.1)


def _show(live: Live, monitor: Monitor | None, chatty: bool, stopped: Callable[[], bool]) -> None:
    console, seen, next_line = Console(highlight=False), 0, time.monotonic() + 1
    with LiveDisplay(console=console, auto_refresh=False, transient=True) as display:
        while not stopped():
            for entry in monitor.since(seen, 50) if monitor else ():
                seen = entry.number
                if not entry.refusal:  # refusals are in the log already
                    print(printable(str(entry)), flush=True)
            if sys.stdout.isatty():
                display.update(_meters(live, console.width), refresh=True)
            elif chatty and time.monotonic() > next_line:
                next_line += 5
                print(_summary(live), flush=True)
            time.sleep(0.1)
