"""REAPER's OSC control surface, under its stock addresses. Track N is source N."""

from __future__ import annotations

import functools
import re
import time
from collections.abc import Iterator

from ...renderer.live import Live
from ...renderer.model.keys import KEYS, Change, check
from ...renderer.model.sources import LOUDEST_DB, SILENT_DB, SOURCES
from .endpoints import Endpoint, change, clamp, fires, number
from .packets import Args, as_text

_FX_SLOTS = 4
SLIDERS = (("azimuth", -180, 180), ("elevation", -90, 90), ("distance", 0, 10), ("spread", 0, 360))
"""Those of the JSFX panner. REAPER reports each from 0 to 1."""
_DRIFT_SECONDS = 0.25  # REAPER reports its time only some 15 times a second
_CATCH_UP_SECONDS = 0.5
_MARKER = re.compile(r"(.+\.ya?ml)(?:\s+(\d+(?:[.,]\d+)?))?", re.IGNORECASE)


class Reaper:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._is_panner: dict[tuple[int, int], bool] = {}
        self._last_time, self._sought_at = 0.0, -_CATCH_UP_SECONDS

    def _follow(self, n: int, args: Args) -> list[Change]:
        session, seconds = self._live.session, max(number(args), 0.0)
        jumped, self._last_time = abs(seconds - self._last_time) > _DRIFT_SECONDS, seconds
        catching_up = time.monotonic() - self._sought_at < _CATCH_UP_SECONDS
        allowed = _DRIFT_SECONDS if session.running else 0.001
        if catching_up and session.running and not jumped:
            return []
        if not catching_up and abs(seconds - session.position) <= allowed:
            return []
        self._sought_at = time.monotonic()
        return [change("transport.seek", 0, seconds)]

    def _marker(self, n: int, args: Args) -> list[Change]:
        if not (named := _MARKER.fullmatch(as_text(args).strip()[:300])):
            return []
        recall = (named[1], named[2] or 0)
        return [check(KEYS["scene.recall"], 0, recall, self._live.session.folders)]

    def _name_fx(self, slot: int, track: int, args: Args) -> list[Change]:
        self._is_panner[track, slot] = "esfera" in as_text(args).lower()
        return []

    def _slide(self, slot: int, slider: int, track: int, args: Args) -> list[Change]:
        # REAPER does not repeat names to a server that restarted; then the first effect is trusted.
        if not self._is_panner.get((track, slot), slot == 1):
            return []
        name, low, high = SLIDERS[slider]
        return [change(f"source.N.{name}", track, low + clamp(number(args), 0, 1) * (high - low))]

    def endpoints(self) -> Iterator[Endpoint]:
        def transport(action: str, n: int, args: Args) -> list[Change]:
            return [change(f"transport.{action}")] if fires(args) else []

        def level(key: str, n: int, args: Args) -> list[Change]:
            silent = args == (float("-inf"),)
            return [
                change(key, n, SILENT_DB if silent else clamp(number(args), SILENT_DB, LOUDEST_DB))
            ]

        def switch(name: str, n: int, args: Args) -> list[Change]:
            return [change(f"source.N.{name}", n, number(args) != 0)]

        for name, action in {"play": "play", "stop": "stop", "pause": "stop"}.items():
            write = functools.partial(transport, action)
            yield Endpoint(f"/{name}", f"As /transport/{action}", "", write, coalesce=False)
        yield Endpoint("/time", "Seeks if the transport is elsewhere", "f", self._follow, unit="s")
        about = "A marker named 'FILE.yaml' or 'FILE.yaml SECONDS' recalls that scene"
        yield Endpoint("/lastmarker/name", about, "s", self._marker, coalesce=False)
        tracks = range(1, SOURCES + 1)
        write = functools.partial(level, "source.N.gain")
        yield Endpoint("/track/N/volume/db", "The source's gain", "f", write, None, tracks)
        for name in ("mute", "solo"):
            write = functools.partial(switch, name)
            yield Endpoint(f"/track/N/{name}", "The source's switch", "f", write, None, tracks)
        for slot in range(1, _FX_SLOTS + 1):
            effect, write = f"/track/N/fx/{slot}", functools.partial(self._name_fx, slot)
            yield Endpoint(
                f"{effect}/name", "Tells the panner from others", "s", write, None, tracks
            )
            for slider, (name, low, high) in enumerate(SLIDERS):
                address = f"{effect}/fxparam/{slider + 1}/value"
                about = f"The {name}: 0 to 1 stands for {low} to {high}"
                write = functools.partial(self._slide, slot, slider)
                yield Endpoint(address, about, "f", write, None, tracks)
