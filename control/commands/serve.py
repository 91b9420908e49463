from __future__ import annotations

import contextlib
import ctypes
import gc
import platform
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from ...dsp.errors import EsferaError
from .. import options


def _tune_process() -> None:
    sys.setswitchinterval(0.001)  # so that a busy thread delays OSC and disk by little
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        # Left alone, each disk thread gets a heap, and those keep what old designs have freed.
        mmap_threshold, arena_max = -3, -8
        ctypes.CDLL(None).mallopt(mmap_threshold, 256 * 1024)
        ctypes.CDLL(None).mallopt(arena_max, 1)


def _catch_signals() -> Callable[[], bool]:
    """Gives a test of whether the server has been asked to stop."""
    caught: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # which nohup asks for
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda number, frame: caught.append(number))
    return lambda: bool(caught)


def command(
    scene: Annotated[Path | None, typer.Argument(help="A scene (.yaml) or an audio file.")] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Play synthetic voices.")] = False,
    device: options.DeviceName = None,
    input_device: options.InputDevice = None,
    channels: options.Channels = None,
    format: options.Format = None,
    upmix: options.Upmix = None,
    to: options.To = None,
    decoder: options.Decoder = None,
    hrtf: options.Hrtf = None,
    rate: options.Rate = None,
    block: options.Block = 256,
    osc_port: options.OscPort = 9000,
    reply_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=1, max=65535, help="Answer here, not to the sending socket."
        ),
    ] = None,
    adm_ports: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="IN REPLY", min=1, max=65535, help="Add ADM-OSC's pair: 4001 4002."),
    ] = None,
    http_port: options.HttpPort = 8080,
    listen: options.Listen = "127.0.0.1",
    token: options.Token = None,
    osc_from: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="Take OSC only from these senders.")
    ] = None,
    folder: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FOLDER", exists=True, file_okay=False, help="Remote commands may use this too."
        ),
    ] = None,
    record: options.Record = None,
    calibration: options.Calibration = None,
    max_dba: options.MaxDba = None,
    monitor: Annotated[bool, typer.Option("--monitor", help="Print OSC as it arrives.")] = False,
    settings: options.Set = None,
) -> None:
    """Play live, under the control of OSC and a web console."""
    from ...files.folders import Folders
    from ...renderer.live import Live
    from ...renderer.model.editing import with_settings
    from ...renderer.model.keys import parse_change
    from ...renderer.model.scene import Scene
    from ...renderer.offline import named_settings, scene_for
    from ...renderer.recorder import check_recordable
    from ..demonstration import DEMO, fit_demo
    from ..osc.server import OscServer
    from ..terminal import watch
    from ..web.console import console_app
    from ..web.host import WebHost

    if demo and scene:
        raise EsferaError("--demo brings its own scene. Give one or the other.")
    options.check_cap_is_calibrated(max_dba, calibration)
    if record:
        check_recordable(record)
    keys = named_settings(options.parse_settings(settings), to, format, upmix, decoder, hrtf)
    path = DEMO if demo else scene
    start = scene_for(path, keys) if path else with_settings(Scene(), keys)
    if demo and not device:
        start, device = fit_demo(start, may_use_headphones=not to)
    options.check_hrtf_is_used(hrtf, start)
    base = (scene.parent if scene else Path()).resolve()
    folders = Folders(base, (base, *(extra.resolve() for extra in folder or ())))
    pinned = ["layout"] * bool(to) + ["binaural.hrtf"] * bool(hrtf)
    choice = options.device_choice(device, input_device, rate, block, channels)
    _tune_process()

    with contextlib.ExitStack() as stack:
        web = stack.enter_context(contextlib.closing(WebHost(listen, http_port, token)))
        live = Live(start, choice, calibration, max_dba, folders=folders, pinned=pinned)
        stack.callback(live.close)
        osc = OscServer(
            live,
            listen,
            osc_port,
            reply_port=reply_port,
            adm_ports=adm_ports,
            senders=osc_from or (),
        )
        stack.callback(osc.close)
        app = console_app(live, osc)
        stopped = _catch_signals()
        live.start([parse_change("record.start", str(record))] if record else [])
        osc.start()
        web.start(app)
        gc.freeze()  # a full collection of all that is loaded would hold up a panic
        engine = live.session.engine
        print(
            f"ready: {len(engine.outputs)} outputs on {live.status.device} at {engine.rate} Hz, "
            f"OSC on port {osc.port}, console at {web.url}",
            flush=True,
        )
        watch(live, osc.monitor if monitor else None, demo, stopped)
