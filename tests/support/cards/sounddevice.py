"""Simulated sound cards behind the part of sounddevice that Esfera uses.

Put this folder first on PYTHONPATH, or load the module afresh for one test. Like PortAudio, it
lists what was `plugged` in when it started.
"""

import ctypes
import threading
import types

import numpy as np

plugged = [
    ("Speakers (Realtek Audio)", "MME", 0, 2),
    ("Out 1-2 (MOTU Pro Audio)", "Windows WASAPI", 0, 2),
    ("MOTU Pro Audio", "ASIO", 2, 64),
]
streams = []
refusal = None  # why a stream does not start
CoreAudioSettings = dict
default = types.SimpleNamespace(device=(-1, 0))
_ffi = types.SimpleNamespace(cast=lambda kind, address: address)
_lib, _libname, _exit_handler = object(), None, None
_listed, _initialized = list(plugged), 1
_POINTER, _LONG = ctypes.c_void_p, ctypes.c_ulong
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, _POINTER, _POINTER, _LONG, _POINTER, _LONG, _POINTER)


class PortAudioError(Exception):
    pass


def _initialize():
    global _listed, _initialized
    _listed, _initialized = list(plugged), 1


def _terminate():
    global _initialized
    assert all(stream.closed for stream in streams if stream.library is _lib)
    _initialized = 0


def query_hostapis():
    return [{"name": host} for _, host, *_ in _listed]


def query_devices():
    keys = "name", "hostapi", "max_input_channels", "max_output_channels", "default_samplerate"
    return [
        dict(zip(keys, (name, number, inputs, outputs, 48_000.0), strict=True))
        for number, (name, _, inputs, outputs) in enumerate(_listed)
    ]


class _StreamBase:
    def __init__(self, kind, **options):
        self.options, self.card, self.library = options, _listed[options["device"][1]], _lib
        self.latency = (0.05, 0.05) if kind == "duplex" else 0.05
        self.peaks = np.zeros(options["channels"][1])
        self.closed, self.hangs, self._ending = False, False, threading.Event()
        self._thread = threading.Thread(target=self._play, daemon=True)
        streams.append(self)

    def start(self):
        if refusal:
            raise PortAudioError(refusal)
        self._thread.start()

    def _play(self):
        options, frames = self.options, self.options["blocksize"] or 480
        given, out = (np.ones((frames, width), "f4") for width in options["channels"])
        call = _CALLBACK(options["callback"])
        while not self._ending.wait(frames / options["samplerate"]) and self.card in plugged:
            call(given.ctypes.data, out.ctypes.data, frames, None, 0, options["userdata"])
            self.peaks = np.maximum(self.peaks, abs(out).max(axis=0))

    def abort(self):
        if self.hangs:
            threading.Event().wait()
        self._ending.set()
        self._thread.join()

    def close(self):
        self.closed = True
