"""Asks the operator for meter readings, in the terminal or on a page."""

from __future__ import annotations

import contextlib
import time

from ...dsp.errors import EsferaError
from ...renderer.calibration.goal import Goal
from ...renderer.calibration.handheld import MeterRound
from ...renderer.calibration.playing import open_live
from ...renderer.calibration.solo import Solo
from .request import Request


def take_readings(request: Request, goal: Goal, channels: list[int] | None = None) -> MeterRound:
    """Returns after the last loudspeaker, or silenced at once by Ctrl-C or a lost sound card."""
    room = request.room() if request.simulate else None
    live = open_live(request.to, request.choice._replace(input_name=None), {})
    readings = MeterRound(
        request.layout, goal, Solo(live.session).play, channels, room.meter if room else None
    )
    # Or the noise would come back with the card, perhaps after "louder" was answered to silence.
    live.session.fault_listeners.append(lambda fault: readings.stop())
    with contextlib.ExitStack() as stack:
        if request.web:
            from ..web.handheld import handheld_app
            from ..web.host import WebHost

            host = WebHost(request.listen, request.http_port, request.token)
            stack.callback(host.close)
        stack.enter_context(live)
        with contextlib.suppress(KeyboardInterrupt, EOFError):
            if request.web:
                host.start(handheld_app(readings))
                print(f"ready: type the readings at {host.url}", flush=True)
                while not readings.finished.wait(0.2):
                    pass
                time.sleep(1)  # for every open page to learn of the end
            else:
                _ask(readings)
        live.session.panic()
        readings.stop()
    return readings


def _ask(readings: MeterRound) -> None:
    print("Hold the meter at the listening position, on A and slow, and type what it shows.")
    print("Or type dead, skip, back, louder or stop.")
    while not readings.finished.is_set():
        try:
            readings.answer(input(f"{readings.question} "))
        except EsferaError as error:
            print(error)
        else:
            if readings.remark:
                print(readings.remark)
