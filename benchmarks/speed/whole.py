"""Measurements of the whole program: latency, slowest blocks, growth and start-up."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg
from pythonosc.udp_client import SimpleUDPClient

from ...dsp.errors import EsferaError
from ...dsp.geometry import angles, even_directions
from ...dsp.harmonics import channel_count
from ...dsp.native.arrays import Array
from ...dsp.spectral.stft import frame_size
from ...files.audio import AudioFile
from ...files.wave import write_audio
from ...layouts.layout import Layout, Speaker
from ...layouts.loading import save_layout
from ...renderer.engine.port import Port
from ...renderer.live import DeviceChoice, Live
from ...renderer.model.editing import with_settings
from ...renderer.model.scene import Scene
from ...renderer.session import Session
from .peers import BLOCK, RATE, noise

ESFERA = [sys.executable, "-m", "esfera.control"]


def moving_sources(folder: Path, count: int) -> dict[str, Any]:
    """Keys for sources that stream from disk and circle the listener."""
    path, random, keys = folder / "source.wav", np.random.default_rng(0), {}
    write_audio(path, [noise(1, 3) * np.repeat(random.uniform(0, 1, 30) ** 3, RATE // 10)], 1, RATE)
    for number in range(1, count + 1):
        source = {
            "file": str(path),
            "loop": True,
            "gain": -12,
            "azimuth": random.uniform(-180, 180),
        }
        source |= {
            "elevation": random.uniform(-60, 60),
            "trajectory": {"speed": random.uniform(-90, 90)},
        }
        keys.update({f"source.{number}.{name}": value for name, value in source.items()})
    return keys


def large_layout(folder: Path, count: int) -> str:
    places = zip(*angles(even_directions(count)), strict=True)
    speakers = [Speaker(channel=n, azimuth=a, elevation=e) for n, (a, e) in enumerate(places, 1)]
    save_layout(Layout(speakers=tuple(speakers)), folder / "large.yaml")
    return str(folder / "large.yaml")


def latency(keys: dict[str, Any]) -> int:
    """Where a click at a device input peaks at the outputs, live."""
    session = Session(
        with_settings(Scene(), {"source.1.input": 1, **keys}), RATE, limit=True, inputs=1
    )
    click = np.zeros((1, 64 * BLOCK), np.float32)
    click[0, 32 * BLOCK] = 0.5
    out = Port(session.engine, device_inputs=1).pull(click.shape[1], click)
    return int(np.argmax(np.sum(out**2, axis=0))) - 32 * BLOCK


def busiest_block(keys: dict[str, Any], order: int, seconds: float) -> float:
    """The share of its period that the costliest block of an upmixer's cycle usually takes."""
    channels, cycle = channel_count(order), frame_size(RATE) // 2 // BLOCK
    field = {"source.1.input": 1, "source.1.channels": channels, "source.1.format": "ambix"}
    scene = with_settings(Scene(), {**field, **keys})
    port = Port(Session(scene, RATE, live=True, inputs=channels).engine, device_inputs=channels)
    audio, times = noise(channels, seconds), []
    for start in range(0, audio.shape[1] // (cycle * BLOCK) * cycle * BLOCK, BLOCK):
        started = time.perf_counter()
        port.pull(BLOCK, audio[:, start : start + BLOCK])
        times.append(time.perf_counter() - started)
    return np.median(np.reshape(times, (-1, cycle)), axis=0).max() * RATE / BLOCK


def percentile(loads: Array, share: float) -> int:
    """The per cent of the block period within which this share of a port's blocks finished."""
    return int(np.searchsorted(np.cumsum(loads), share * loads.sum())) + 1


def block_loads(folder: Path, seconds: float) -> Array:
    """In real time on the null device, with 64 moving sources, focus, meters and recording."""
    keys = {**moving_sources(folder, 64), "upmix.method": "focus", "field.order": 1}
    with Live(with_settings(Scene(), keys), DeviceChoice("null", block=BLOCK)) as live:
        live.session.set({"record.start": str(folder / "take.wav")})
        time.sleep(seconds)
        assert live.driver
        return live.driver.port.loads.copy()


def panic_in_a_flood(folder: Path) -> tuple[float, float]:
    """Seconds from sending /panic to silence, and the messages a second that surround it.

    The moment of sending is placed in the recording by the transport's clock, read just before.
    """
    take = folder / "panic.wav"
    options = ("--set", "source.1.signal=pink", "--block", str(BLOCK), "--record", str(take))
    with _serving(*options) as ready:
        client = SimpleUDPClient("127.0.0.1", int(re.findall(r"OSC on port (\d+)", ready)[0]))
        packets = [build_msg(f"/source/{n}/azimuth", float(n)) for n in range(1, 65)]
        asked = time.monotonic()
        client.send_message("/status/position", [])
        position = OscMessage(client.receive(10)).params[0]
        sent, panicked = 0, 0.0
        while (elapsed := time.monotonic() - asked) < 1.2:
            if elapsed > 1 and not panicked:
                client.send_message("/panic", [])
                panicked = position + elapsed
            for packet in packets:
                client.send(packet)
            sent += len(packets)
            time.sleep(0.0005)
    with contextlib.closing(AudioFile(take)) as file:
        silent_from = np.flatnonzero(file.read(0, file.frames).any(axis=0))[-1] / RATE
    take.unlink()
    return silent_from - panicked, sent / elapsed


def engine_cost(keys: dict[str, Any], seconds: float) -> float:
    """The share of a core that the audio thread takes, limiter and meters included."""
    session = Session(with_settings(Scene(), keys), RATE, live=True)
    port, spent = Port(session.engine), 0.0
    for _ in range(round(seconds * 10)):
        started = time.thread_time()
        port.pull(RATE // 10)
        spent += time.thread_time() - started
        time.sleep(0.03)  # for the disk threads
    session.close()
    return spent / seconds


def command_cost(*args: object) -> tuple[float, float] | None:
    """CPU seconds and peak megabytes of one esfera command, where the system can tell."""
    if not hasattr(os, "wait4"):
        return None
    # A child's peak starts at its parent's size, so a small process stands in between.
    launcher = (
        "import os, subprocess, sys; child = subprocess.Popen(sys.argv[1:], stdout=-3); "
        "_, status, used = os.wait4(child.pid, 0); "
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss); sys.exit(bool(status))"
    )
    command = [sys.executable, "-c", launcher, *ESFERA, *map(str, args)]
    seconds, peak = map(float, subprocess.check_output(command).split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


@contextlib.contextmanager
def _serving(*args: str, **environment: str) -> Iterator[str]:
    """Gives a server's ready line."""
    command = [*ESFERA, "serve", "--device", "null", "--osc-port", "0", "--http-port", "0", *args]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, env={**os.environ, **environment}, **pipes) as server:
        try:
            if not (ready := server.stdout.readline() if server.stdout else ""):
                raise EsferaError(f"the server did not start. Try: {' '.join(command)}")
            yield ready
        finally:
            server.terminate()


def seconds_to_ready(*args: str, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as empty:
        started = time.monotonic()
        with _serving(*args, **({"ESFERA_CACHE": empty} if cold else {})):
            return time.monotonic() - started
