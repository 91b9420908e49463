"""A simulated room with uneven loudspeakers and a microphone, to rehearse with."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import soxr
from scipy.fft import irfft, next_fast_len, rfft

from ...dsp.errors import EsferaError, suggest
from ...dsp.native.arrays import Array
from ...dsp.near_field import SPEED_OF_SOUND
from ...dsp.signals import ALIGNMENT_RMS
from ...dsp.sound_level import sections_power, weighting_power
from ...files.audio import AudioArray
from ...layouts.layout import Layout, directions_of
from .capsules import Recording
from .equaliser import Peak, peak_sections
from .loop import Stopped
from .playing import rendered
from .programme import Programme
from .result import Output

FULL_SCALE_SPL = 120.0
BACKGROUND_DBA = 32.0
FAULTS = ("dead", "inverted", "clipping", "noisy", "weak", "swapped")
_USUAL_DBA, _REVERBERATION_SECONDS, _DRIFT = 82.0, 0.3, 80e-6


def parse_faults(texts: Iterable[str], layout: Layout) -> list[tuple[str, int]]:
    """From texts such as "dead=3"."""
    faults, channels = [], [str(speaker.channel) for speaker in layout.speakers]
    for text in texts:
        kind, _, channel = (part.strip() for part in text.lower().partition("="))
        if kind not in FAULTS:
            raise EsferaError(f"--fault {text}: there is no such fault. {suggest(kind, FAULTS)}")
        if channel not in channels:
            raise EsferaError(
                f"--fault {text}: name a loudspeaker, from {kind}={channels[0]} to {channels[-1]}."
            )
        faults.append((kind, int(channel)))
    return faults


class SimulatedRoom:
    """The same for a layout every time.

    A swapped cable changes places with the next one, and makes the microphone Ambisonic.
    """

    def __init__(self, layout: Layout, rate: int, faults: Iterable[tuple[str, int]] = ()) -> None:
        self._faults, self._random = set(faults), np.random.default_rng(1534)
        ambisonic = any(kind == "swapped" for kind, _ in self._faults)
        self.rate, self.outputs = rate, 4 if ambisonic else 1
        self.levels_dba: dict[int, float] = {}
        self._responses: dict[int, Array] = {}
        farthest = max(speaker.distance for speaker in layout.speakers) + 0.3
        self._length = round((_REVERBERATION_SECONDS + farthest / SPEED_OF_SOUND) * rate) + 128
        channels = [speaker.channel for speaker in layout.speakers]
        for index in [n for n, c in enumerate(channels) if ("swapped", c) in self._faults]:
            other = (index + 1) % len(channels)
            channels[index], channels[other] = channels[other], channels[index]
        for channel, speaker, way in zip(
            channels, layout.speakers, directions_of(layout), strict=True
        ):
            level = _USUAL_DBA + self._random.uniform(-6, 6) - 22 * self._has("weak", channel)
            self.levels_dba[channel] = -np.inf if self._has("dead", channel) else level
            gain = 10 ** ((self.levels_dba[channel] - FULL_SCALE_SPL) / 20) / np.sqrt(2)
            sign = -1 if self._has("inverted", channel) else 1
            self._responses[channel] = sign * gain * self._response(speaker.distance, way)
        self._spectra: dict[tuple[int, int], Array] = {}
        self._tail = np.zeros((self.outputs, self._length))
        # White noise loses about 2.4 dB to the A weighting.
        self._hiss = 10 ** ((BACKGROUND_DBA + 2.4 - FULL_SCALE_SPL) / 20) * np.sqrt(rate / 96_000)

    def _has(self, fault: str, channel: int) -> bool:
        return (fault, channel) in self._faults

    def _response(self, distance: float, way: Array) -> Array:
        """ACN/SN3D, scaled so that alignment noise gives an A-weighted RMS of 1."""
        random, rate, length = self._random, self.rate, self._length
        hertz = np.fft.rfftfreq(length, 1 / rate)
        delay = max(distance + random.uniform(-0.3, 0.3), 0.1) / SPEED_OF_SOUND + 64 / rate
        late = np.arange(length) / rate - delay - 0.003
        tail = random.normal(size=(4, length)) * 1e-3 ** (np.abs(late) / _REVERBERATION_SECONDS)
        tail *= (late > 0) * np.array([[1], *[[3**-0.5]] * 3])
        direct = np.outer([1, *way[[1, 2, 0]]], np.exp(-2j * np.pi * hertz * delay))
        bump = Peak(frequency_hz=random.uniform(300, 4000), gain_db=random.uniform(-4, 4))
        s = 1j * hertz / 70
        colour = s**2 / (s**2 + 1.41 * s + 1) / (1 + (hertz / 18_000) ** 8)
        colour *= np.sqrt(sections_power(peak_sections([bump], rate), hertz, rate))
        spectra = (direct + rfft(0.7 * tail / np.linalg.norm(tail[0]))) * colour
        pink = ((hertz >= 20) & (hertz <= 20_000)) / np.maximum(hertz, 1)
        power = pink * weighting_power("A", hertz) @ np.abs(spectra[0]) ** 2 / pink.sum()
        return irfft(spectra[: self.outputs], length) / (np.sqrt(power) * ALIGNMENT_RMS)

    def hear(self, feeds: Array) -> Array:
        """The microphone's next frames, for the loudspeakers' next frames."""
        frames = feeds.shape[1]
        size = next_fast_len(frames + self._length, real=True)
        heard = np.pad(self._tail, ((0, 0), (0, frames)))
        heard[:, :frames] += self._random.normal(0, self._hiss, (self.outputs, frames))
        for channel, response in self._responses.items():
            feed = feeds[channel - 1]
            if np.abs(feed).max() < 1e-7:
                continue
            if self._has("clipping", channel):
                feed = np.clip(feed, -0.03, 0.03)
            if self._has("noisy", channel):
                feed = feed + self._random.normal(0, 0.4 * feed.std(), frames)
            if (channel, size) not in self._spectra:
                self._spectra[channel, size] = rfft(response, size)
            heard += irfft(rfft(feed, size) * self._spectra[channel, size], size)[:, : len(heard.T)]
        self._tail = heard[:, frames:]
        return np.clip(heard[:, :frames], -1, 1).astype(np.float32)

    def meter(self, channel: int | None, gain_db: float) -> float:
        """What a hand-held meter shows while a loudspeaker, or none, plays alignment noise."""
        level = -np.inf if channel is None else self.levels_dba[channel] + gain_db
        return round(float(10 * np.log10(10 ** (level / 10) + 10 ** (BACKGROUND_DBA / 10))), 1)


class SimulatedRig:
    """The engine and the room without a sound card, and a microphone whose clock drifts."""

    def __init__(self, to: str, room: SimulatedRoom) -> None:
        self._to, self._room, self.rate = to, room, room.rate

    def record(self, programme: Programme, settings: Mapping[int, Output]) -> Recording:
        pieces = [np.zeros((self._room.outputs, 1), np.float32)]
        try:
            pieces += map(self._room.hear, rendered(programme, self._to, settings, self.rate))
        except KeyboardInterrupt:
            raise Stopped(self._recording(pieces)) from None
        return self._recording(pieces)

    def _recording(self, pieces: list[Array]) -> Recording:
        samples = soxr.resample(np.concatenate(pieces, 1).T, self.rate, self.rate * (1 + _DRIFT))
        return Recording(AudioArray(samples.T, self.rate, "the simulated microphone"))
