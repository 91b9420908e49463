"""Runs a server under all its loads at once on JACK's dummy driver, and checks what it played."""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
import numpy as np
from pythonosc.osc_message import OscMessage
from pythonosc.udp_client import SimpleUDPClient

from ..dsp.errors import EsferaError
from ..dsp.native.state import Chain
from ..dsp.upmix import methods
from ..files.audio import AudioFile, chunks
from ..renderer.devices import choose_output
from ..renderer.drivers import CardDriver
from ..renderer.engine.engine import Engine
from ..renderer.engine.port import Port
from ..renderer.model.editing import with_settings
from ..renderer.model.scene import Scene
from ..renderer.model.storage import save_scene
from ..renderer.outputs import hrtf
from .speed.whole import ESFERA, moving_sources

OUTPUTS, CEILING_DB = 26, -20.0  # low enough that the limiter works all the time
_MESSAGES_PER_SECOND = 1000
_TAKE_SECONDS = 60  # each is checked and deleted, since thirty minutes would fill 9 GB
_MEMORY_GROWTH_MB = 30


class Outcome(NamedTuple):
    blocks: int
    dropouts: int
    empty_dropouts: int
    memory_mb: list[float]
    peak_db: float
    recorded_seconds: float
    errors: list[str]
    console_frames: int


@contextlib.contextmanager
def _jack(role: str, block: int) -> Iterator[dict[str, str]]:
    """Gives the environment in which a program finds this JACK server."""
    if not shutil.which("jackd"):
        raise EsferaError("this needs JACK. Install jackd2.")
    name = f"esfera-{role}-{os.getpid()}"
    environment = {**os.environ, "JACK_DEFAULT_SERVER": name, "JACK_NO_START_SERVER": "1"}
    driver = f"-d dummy -r 48000 -p {block} -C 0 -P {OUTPUTS}".split()
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(["jackd", "-n", name, *driver], **quiet) as server:
        try:
            subprocess.run(["jack_wait", "-w", "-t", "20"], env=environment, check=True, **quiet)
            yield environment
        finally:
            server.terminate()


def empty_callback(device: str, outputs: int, block: int) -> CardDriver:
    """A stream that does no work, and counts dropouts as the server does."""
    port = Port(Engine(48_000, 0, outputs, None, metered=False))
    port.program = Chain()
    return CardDriver(port, choose_output(device, outputs), None, block)


def _scenes(folder: Path) -> list[tuple[str, str]]:
    """Writes the files, and returns the changes to go round."""
    keys = {**moving_sources(folder, 64), "upmix.method": "focus", "field.order": 1}
    keys |= {"binaural.outputs": (25, 26), "master.ceiling": CEILING_DB, "master.gain": 12}
    scene = with_settings(Scene(), keys)
    save_scene(scene, folder / "a.yaml")
    other = {f"source.{n}.signal": "pink" for n in range(1, 9)} | {"decoder.method": "epad"}
    save_scene(with_settings(scene, other), folder / "b.yaml")
    shutil.copy(next(Path(hrtf.__file__).with_name("ku100").glob("*.sofa")), folder / "other.sofa")
    changes = [
        ("/scene/load", "b.yaml"),
        ("/binaural/hrtf", "other.sofa"),
        ("/scene/load", "a.yaml"),
    ]
    for name in ("none", *methods()):
        changes += [("/upmix/method", name), ("/upmix/method", "focus")] * (name != "focus")
    return changes


class _Operator:
    """Drives the server from outside, as a controller and an open console would."""

    def __init__(self, server: subprocess.Popen[str], folder: Path) -> None:
        assert server.stdout
        ready = server.stdout.readline()
        if not (port := re.search(r"OSC on port (\d+)", ready)):
            raise EsferaError("the server did not start. See its message above.")
        self._url, self._pid, self._folder = ready.split()[-1], server.pid, folder
        self._osc = SimpleUDPClient("127.0.0.1", int(port[1]))
        self._traffic = SimpleUDPClient("127.0.0.1", int(port[1]))
        self.errors: list[str] = []
        self.console_frames, self.peak, self.recorded = 0, 0.0, 0.0

    def _ask(self, address: str, answer: str, *args: Any) -> Any:
        self._osc.send_message(address, list(args))
        while data := self._osc.receive(120):
            message = OscMessage(data)
            if message.address == "/error":
                self.errors.append(" ".join(message.params))
            elif message.address == answer:
                return message.params[0]
        raise EsferaError(f"the server did not answer {address}.")

    def status(self, name: str) -> int:
        return self._ask(f"/status/{name}", f"/status/{name}")

    def do(self, address: str, *args: Any) -> None:
        self._osc.send_message(address, list(args))
        self._ask("/sync", "/synced", 1)

    def memory_mb(self) -> float:
        return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(self._pid)])) / 1e3

    def check_take(self, name: str) -> None:
        with contextlib.closing(AudioFile(self._folder / name)) as take:
            for piece in chunks(take):  # which raises at any NaN
                self.peak = max(self.peak, float(np.abs(piece).max()))
            self.recorded += take.frames / take.rate
        (self._folder / name).unlink()

    async def watch_console(self) -> None:
        async with (
            aiohttp.ClientSession() as web,
            web.ws_connect(f"{self._url}console/socket") as page,
        ):
            async for _ in page:
                self.console_frames += 1

    async def send_traffic(self) -> None:
        for tick in itertools.count():
            for number in range(_MESSAGES_PER_SECOND // 100 - 1):
                source = 1 + (tick * 9 + number) % 64
                self._traffic.send_message(
                    f"/source/{source}/gain", -12 + 3 * float(np.sin(tick / 50))
                )
            self._traffic.send_message("/listener/ypr", [tick % 360 - 180.0, 5.0, 0.0])
            await asyncio.sleep(0.01)


async def _drive(
    operator: _Operator, changes: list[tuple[str, str]], seconds: float, block: int
) -> Outcome:
    background = [
        asyncio.create_task(job()) for job in (operator.watch_console, operator.send_traffic)
    ]
    for change in changes:  # everything loads once before the count starts
        await asyncio.to_thread(operator.do, *change)
    with contextlib.closing(empty_callback("system", OUTPUTS, block)) as empty:
        await asyncio.sleep(1)  # joining a graph may cost a block

        def counts() -> tuple[int, int, int]:
            return operator.status("blocks"), operator.status("dropouts"), empty.port.dropouts

        before, memory, upcoming = await asyncio.to_thread(counts), [], itertools.cycle(changes)
        end, checks = time.monotonic() + seconds, []
        for number in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
            await asyncio.to_thread(operator.do, "/record/start", f"take{number}.wav")
            until = min(time.monotonic() + _TAKE_SECONDS, end)
            while time.monotonic() < until:
                await asyncio.to_thread(operator.do, *next(upcoming))
                await asyncio.sleep(min(seconds / 40, 3))
                memory.append(await asyncio.to_thread(operator.memory_mb))
            await asyncio.to_thread(operator.do, "/record/stop")
            checks.append(
                asyncio.create_task(asyncio.to_thread(operator.check_take, f"take{number}.wav"))
            )
        blocks, dropouts, baseline = np.subtract(await asyncio.to_thread(counts), before).tolist()
    await asyncio.gather(*checks)
    for task in background:
        task.cancel()
    peak_db = 20 * float(np.log10(operator.peak + 1e-10))
    return Outcome(
        blocks,
        dropouts,
        baseline,
        memory,
        peak_db,
        operator.recorded,
        operator.errors,
        operator.console_frames,
    )


@contextlib.contextmanager
def _operating(command: list[str], folder: Path, jack: dict[str, str]) -> Iterator[_Operator]:
    with subprocess.Popen(command, env=jack, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield _Operator(server, folder)
        finally:
            server.terminate()


def endure(seconds: float, block: int) -> Outcome:
    # JACK tells every client of a late block, so in the server's graph the empty callback would
    # share the server's faults, and the comparison could not fail.
    with (
        tempfile.TemporaryDirectory() as name,
        _jack("server", block) as jack,
        _jack("empty", block) as beside,
    ):
        os.environ.update(beside)
        folder = Path(name)
        changes = _scenes(folder)
        command = [*ESFERA, "serve", str(folder / "a.yaml"), "--device", "system"]
        command += ["--block", str(block), "--osc-port", "0", "--http-port", "0"]
        # A first server compiles everything, since a compiler's memory would hide a leak.
        with _operating(command, folder, jack) as operator:
            for change in (*changes, ("/record/start", "first.wav")):
                operator.do(*change)
        with _operating(command, folder, jack) as operator:
            return asyncio.run(_drive(operator, changes, seconds, block))


def verdicts(outcome: Outcome, seconds: float) -> dict[str, bool]:
    third = max(len(outcome.memory_mb) // 3, 1)
    early, late = max(outcome.memory_mb[:third]), max(outcome.memory_mb[-third:])
    return {
        f"{outcome.dropouts} dropouts in {outcome.blocks} blocks; an empty callback had "
        f"{outcome.empty_dropouts}": outcome.dropouts <= outcome.empty_dropouts,
        f"memory {early:.0f} MB at most in the first third, {late:.0f} MB in the last": (
            late < min(early + _MEMORY_GROWTH_MB, 500)
        ),
        f"{outcome.recorded_seconds:.0f} s recorded, with no NaN": outcome.recorded_seconds
        > 0.9 * seconds,
        f"peak {outcome.peak_db:.2f} dBFS under a ceiling of {CEILING_DB:g}": (
            CEILING_DB - 1 < outcome.peak_db <= CEILING_DB
        ),
        f"{outcome.console_frames} console frames": outcome.console_frames > seconds,
        f"{len(outcome.errors)} errors {' '.join(outcome.errors[:3])}": not outcome.errors,
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m esfera.benchmarks.endurance", description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--block", type=int, default=256)
    options = parser.parse_args()
    print(f"Running for {options.minutes:g} minutes, once everything has compiled.", flush=True)
    try:
        results = verdicts(endure(60 * options.minutes, options.block), 60 * options.minutes)
    except EsferaError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    for text, passed in results.items():
        print(f"{'pass' if passed else 'FAIL'}  {text}")
    sys.exit(not all(results.values()))


if __name__ == "__main__":
    main()
