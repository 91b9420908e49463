"""The simulated stereo room behind two simulated devices, "card" and the microphone "usb"."""

import importlib.util
import threading

import numpy as np

from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.room import SimulatedRoom

from . import ROOT

_RATE, _BLOCK, _SPEED = 48_000, 2048, 5
_LONG_SECONDS = 0.6  # longer than the short bursts that find the levels


class RoomCards:
    """`module` stands in for sounddevice. The room runs faster than the clock until the second
    loudspeaker is being measured, and then calls `event`."""

    def __init__(self, event):
        path = ROOT / "tests/support/cards/sounddevice.py"
        spec = importlib.util.spec_from_file_location("cards", path)
        self.module = cards = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(cards)
        cards.plugged[:] = [("card", "ASIO", 1, 2), ("usb", "ASIO", 1, 0)]
        cards._terminate()
        cards._StreamBase = self._open
        self._event, self._streams, self._ending = event, [], threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.seconds_of_sound_after = 0.0

    def __enter__(self):
        self._thread.start()

    def __exit__(self, *exception):
        self._ending.set()
        self._thread.join()

    def unplug(self, name):
        self.module.plugged[:] = [card for card in self.module.plugged if card[0] != name]

    def _open(self, kind, **options):
        self._streams.append(_Stream(self.module, kind, options))
        return self._streams[-1]

    def _run(self):
        room, heard = SimulatedRoom(load_layout("stereo"), _RATE), np.zeros((_BLOCK, 1), "f4")
        period, sounding, happened = _BLOCK / _RATE, 0.0, False
        while not self._ending.wait(period if happened else period / _SPEED):
            out = np.zeros((_BLOCK, 2), "f4")
            for stream in self._streams:
                stream.call(heard, out)
            heard = room.hear(out.T).T.copy()
            loud = np.abs(out).max(axis=0) > 1e-4
            self.seconds_of_sound_after += period * (happened and loud.any())
            sounding = sounding + period if loud[1] else 0.0
            if sounding > _LONG_SECONDS and not happened:
                happened = True
                self._event()


class _Stream:
    def __init__(self, cards, kind, options):
        self._cards, self._options, self._running = cards, options, False
        self._card = cards._listed[options["device"][kind != "input"]]
        self.latency, self._lock = (0.1, 0.1) if kind == "duplex" else 0.1, threading.Lock()

    def start(self):
        self._running = True

    def call(self, heard, out):
        with self._lock:
            if self._running and self._card in self._cards.plugged:
                call = self._cards._CALLBACK(self._options["callback"])
                call(heard.ctypes.data, out.ctypes.data, _BLOCK, None, 0, self._options["userdata"])

    def abort(self):
        if self._card not in self._cards.plugged:
            threading.Event().wait()  # as PortAudio may, for a device that is gone
        with self._lock:
            self._running = False

    def close(self):
        pass
