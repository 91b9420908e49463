"""The yardstick and the other programs that Esfera is timed against. Costs are shares of a core."""

from __future__ import annotations

import ctypes
import ctypes.util
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files.wave import write_audio

RATE, BLOCK = 48_000, 128


def noise(channels: int, seconds: float) -> Array:
    shape = (channels, round(seconds * RATE))
    return np.random.default_rng(0).standard_normal(shape, np.float32) * 0.05


def yardstick(seconds: float, repeats: int) -> float:
    """ffmpeg's loudness meter with true peak on 24 channels, by its own count of CPU time."""
    if not shutil.which("ffmpeg"):
        raise EsferaError("the yardstick is ffmpeg, which is not installed. Install it.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "noise24.wav")
        write_audio(path, [noise(24, seconds)], 24, RATE)
        command = ["ffmpeg", "-nostdin", "-benchmark", "-threads", "1", "-filter_threads", "1"]
        command += ["-i", str(path), "-af", "ebur128=peak=true", "-f", "null", "-"]
        logs = [
            subprocess.run(command, capture_output=True, text=True).stderr for _ in range(repeats)
        ]
    times = [re.findall(r"\b[us]time=([\d.]+)s", log) for log in logs]
    if not all(times):
        raise EsferaError(
            f"ffmpeg failed: {logs[0][-200:]} Install a build with the ebur128 filter."
        )
    return min(sum(map(float, parts)) for parts in times) / seconds


class Ebur128:
    """libebur128, with every measure switched on."""

    def __init__(self, channels: int, rate: int) -> None:
        self._library = ctypes.CDLL(ctypes.util.find_library("ebur128"))
        self._library.ebur128_init.restype = ctypes.c_void_p
        self._state = ctypes.c_void_p(
            self._library.ebur128_init(channels, ctypes.c_ulong(rate), 63)
        )

    def add(self, interleaved: Array) -> None:
        data, frames = ctypes.c_void_p(interleaved.ctypes.data), ctypes.c_size_t(len(interleaved))
        self._library.ebur128_add_frames_float(self._state, data, frames)

    def read(self, measure: str, *channel: int) -> float:
        value = ctypes.c_double()
        getattr(self._library, f"ebur128_{measure}")(self._state, *channel, ctypes.byref(value))
        return value.value

    def __del__(self) -> None:
        self._library.ebur128_destroy(ctypes.byref(self._state))


def _cost(work: Callable[[], object], seconds: float) -> float:
    work()
    started = time.process_time()
    work()
    return (time.process_time() - started) / seconds


def libebur128(seconds: float) -> float | None:
    """Fed in long pieces, so that no time goes to calling it."""
    if not ctypes.util.find_library("ebur128"):
        return None
    meters, audio = [Ebur128(1, RATE) for _ in range(24)], noise(24, seconds)
    pieces = [(m, p) for m, row in zip(meters, audio, strict=True) for p in np.array_split(row, 8)]

    def feed() -> None:
        for meter, piece in pieces:
            meter.add(piece)

    return _cost(feed, seconds)


def spaudiopy(job: str, seconds: float) -> float | None:
    """Its functions, called once per block as a live renderer would have to."""
    try:
        import spaudiopy as spa
    except (ImportError, OSError):
        return None
    from scipy import special

    from ...layouts.layout import directions_of
    from ...layouts.loading import load_layout

    if not hasattr(special, "sph_harm"):  # spaudiopy calls what SciPy 1.17 removed
        special.sph_harm = lambda m, n, around, down: special.sph_harm_y(n, m, down, around)
    blocks = range(round(seconds * RATE / BLOCK))
    random = np.random.default_rng(0)
    if job == "encode":
        audio, (azimuths, zeniths) = noise(64, BLOCK / RATE), random.uniform(0, np.pi, (2, 64))
        return _cost(
            lambda: [spa.sph.src_to_sh(audio, azimuths, zeniths, 3) for _ in blocks], seconds
        )
    hull = spa.decoder.LoudspeakerSetup(*directions_of(load_layout("jaulab")).T)
    audio, places = noise(16, BLOCK / RATE), random.normal(size=(16, 3))
    return _cost(
        lambda: [spa.decoder.vbap(places, hull, jobs_count=1).T @ audio for _ in blocks], seconds
    )
