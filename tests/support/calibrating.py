"""Runs `esfera calibrate`, and gives it a simulated room on JACK to play into."""

import collections
import contextlib
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.room import FULL_SCALE_SPL, SimulatedRoom

from . import ESFERA, missing
from .jack import Jack

RATE = 48_000
_SPEED = 3  # times real time


def calibrate(*args, status=0, **options):
    """In this process. Returns what it printed."""
    done = CliRunner().invoke(
        build_app(), ["calibrate", *map(str, args)], catch_exceptions=False, **options
    )
    assert done.exit_code == status, done.output
    return done.output


@contextlib.contextmanager
def running(*args, **options):
    command = [*ESFERA, "calibrate", *map(str, args)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def line_with(word, process):
    seen = []
    for line in process.stdout:
        if word in line:
            return line
        seen.append(line)
    pytest.fail("".join(seen))


def stored(path):
    return yaml.safe_load(Path(path).read_text("utf-8"))


class _SynchronousJack(Jack):
    """Every client runs exactly once in each cycle, also while clients come and go."""

    def start(self):
        self._command.insert(1, "--sync")
        return super().start()


class JackRoom:
    """A stereo room as the device "24Ao", with its microphone as the device "UMIK".

    The server freewheels, so that no block is dropped and the room sets the pace.
    """

    def __init__(self):
        self.calibrator_spl, self._frame, self._due = None, 0, 0.0
        self._in_the_air = collections.deque()  # blocks, between the two clients
        self._room = SimulatedRoom(load_layout("stereo"), RATE)

    def __enter__(self):
        try:
            import jack
        except (ImportError, OSError):
            missing("JACK-Client")
        with contextlib.ExitStack() as stack:
            self.server = stack.enter_context(_SynchronousJack(2, 2, RATE, block=4096))
            name = self.server.environment["JACK_DEFAULT_SERVER"]
            card, umik = (jack.Client(device, servername=name) for device in ("24Ao", "UMIK"))
            self._feeds = [card.inports.register(f"loudspeaker_{n}") for n in (1, 2)]
            self._microphone = umik.outports.register("microphone")
            card.set_process_callback(self._hear)
            umik.set_process_callback(self._pass_on)
            stack.enter_context(umik)
            stack.enter_context(card)
            card.set_freewheel(True)
            self._card = card
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def stop_freewheeling(self):
        """Before a client's process ends, or the server waits ten seconds for it."""
        self._card.set_freewheel(False)

    def _hear(self, frames):
        heard = self._room.hear(np.array([port.get_array() for port in self._feeds]))[0]
        if self.calibrator_spl:
            turns = (self._frame + np.arange(frames)) * 2 * np.pi * 1000 / RATE
            heard += 10 ** ((self.calibrator_spl - FULL_SCALE_SPL) / 20) * np.sin(turns)
        self._in_the_air.extend([heard] * (1 if self._frame else 2))  # either may run first
        self._frame += frames
        self._due = max(self._due + frames / RATE / _SPEED, time.monotonic())
        time.sleep(max(self._due - time.monotonic(), 0))

    def _pass_on(self, frames):
        self._microphone.get_array()[:] = self._in_the_air.popleft() if self._in_the_air else 0
