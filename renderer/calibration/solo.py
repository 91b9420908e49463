"""One loudspeaker at a time: steady noise for a meter, and announcements for a walk round."""

from __future__ import annotations

import io
import shutil
import subprocess
import time

import numpy as np
import soundfile
import soxr

from ...dsp.native.arrays import Array
from ...dsp.signals import ALIGNMENT_RMS
from ..engine.branches import Branch
from ..inputs.playback import table_reader
from ..session import Session
from .playing import branch_for, start_branch
from .programme import RATE, faded, pink_period

_RISE_SECONDS, _FALL_SECONDS = 0.5, 0.02
_NOISE_FRAMES = 32_768  # shorter than a slow meter's memory, so that its reading holds still


def _noise(rate: int) -> Array:
    spectrum, frames = (
        np.fft.rfft(pink_period(_NOISE_FRAMES, 0)),
        round(_NOISE_FRAMES * rate / RATE),
    )
    return np.fft.irfft(spectrum, frames) * frames / _NOISE_FRAMES


class Solo:
    def __init__(self, session: Session) -> None:
        self._session, self._noise = session, _noise(session.engine.rate)
        self._branch: Branch | None = None
        self._channel: int | None = None

    def play(self, channel: int | None, gain_db: float, samples: Array | None = None) -> None:
        """Alignment noise without end, or else `samples` once. None for a channel is silence."""
        session, old, gain = self._session, self._branch, 10 ** (gain_db / 20)
        if old and channel == self._channel and samples is None:
            session.edit(lambda batch: old.glide(batch, gain, _RISE_SECONDS / 2))
            return
        if old:
            session.edit(lambda batch: old.fade_out(batch, _FALL_SECONDS))
        self._branch, self._channel = None, channel
        if channel is not None:
            table = self._noise if samples is None else samples
            reader = table_reader(table[None], loop=samples is None)
            self._branch = branch_for(session, reader, range(channel - 1, channel))
            self._branch.fade_in(_RISE_SECONDS if samples is None else _FALL_SECONDS)
            self._branch.start_at(gain)
            start_branch(session, self._branch)

    def announce(self, channel: int, gain_db: float, noise_seconds: float) -> None:
        """Returns once the announcement has been played."""
        engine = self._session.engine
        samples = announcement(channel, engine.rate, noise_seconds)
        self.play(channel, gain_db, samples)
        end = engine.uptime.clock.value + len(samples)
        while engine.uptime.clock.value < end:
            time.sleep(0.02)


def _spoken(number: int, rate: int) -> Array | None:
    if not (program := shutil.which("espeak-ng") or shutil.which("espeak")):
        return None
    try:
        said = subprocess.run(
            [program, "--stdout", str(number)], capture_output=True, check=True, timeout=10
        )
        samples, own_rate = soundfile.read(io.BytesIO(said.stdout))
    except (OSError, subprocess.SubprocessError, soundfile.SoundFileError):
        return None
    return soxr.resample(samples, own_rate, rate) * 0.25 / max(np.abs(samples).max(), 1e-9)


def _beeped(number: int, rate: int) -> Array:
    """A long, low beep for each ten, then a short, high one for each unit."""
    pieces = []
    for hertz, seconds in [(500, 0.4)] * (number // 10) + [(1000, 0.1)] * (number % 10):
        tone = np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)
        pieces += [faded(tone * ALIGNMENT_RMS), np.zeros(rate // 7)]
    return np.concatenate(pieces)


def announcement(channel: int, rate: int, noise_seconds: float) -> Array:
    """The channel's number, spoken if eSpeak is installed and else in beeps, and then noise."""
    spoken = _spoken(channel, rate)
    noise = faded(np.resize(_noise(rate), round(noise_seconds * rate)), rate // 10)
    pause = np.zeros(rate // 4)
    return np.concatenate(
        [pause, _beeped(channel, rate) if spoken is None else spoken, pause, noise]
    )
