"""A simulated shoebox room for testing calibration. It shares no code with the product's room.

Early sound comes from image sources, and the rest is decaying noise.
"""

import itertools
from fractions import Fraction

import numpy as np
from scipy import signal

from esfera.renderer.calibration.applying import CalibrationFile
from esfera.renderer.calibration.playing import branch_for, start_branch
from esfera.renderer.engine.port import Port
from esfera.renderer.inputs.playback import table_reader
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session

RATE = 48_000
FULL_SCALE_SPL = 118.0
_ROOM, _LISTENER = np.array([6.2, 5.3, 4.6]), np.array([3.0, 2.5, 2.2])
_PINK_HERTZ = np.fft.rfftfreq(1 << 17, 1 / RATE)


def a_weighting(hertz):
    """As a power ratio, by the formula of IEC 61672-1."""
    f2 = np.square(hertz)
    c = 12194.217**2 * f2 / ((f2 + 20.598997**2) * (f2 + 12194.217**2))
    return (c * f2) ** 2 / ((f2 + 107.65265**2) * (f2 + 737.86223**2)) * 10**0.2


def alignment_dba(response):
    """What endless pink noise at alignment level gives through an impulse response."""
    pink = ((_PINK_HERTZ >= 20) & (_PINK_HERTZ <= 20_000)) / np.maximum(_PINK_HERTZ, 1)
    power = np.abs(np.fft.rfft(response, 1 << 17)) ** 2 * a_weighting(_PINK_HERTZ)
    return FULL_SCALE_SPL - 18 + 10 * np.log10(power @ pink / pink.sum())


class Shoebox:
    """`responses[channel]` is (W, Y, Z, X), and `arrivals[channel]` is in frames."""

    def __init__(self, layout, seed=1, reverberation=0.5, usual_dba=79.0, noise_dba=45.0):
        self.random, self.noise_dba = np.random.default_rng(seed), noise_dba
        self.responses, self.arrivals, self.faults = {}, {}, {}
        offsets = self.random.permutation(np.linspace(-6, 6, len(layout.speakers)))
        for speaker, offset in zip(layout.speakers, offsets, strict=True):
            azimuth, elevation = np.radians([speaker.azimuth, speaker.elevation])
            way = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(
                elevation
            )
            distance = self.random.uniform(1.1, 2.1)
            response = self._response(_LISTENER + distance * way, reverberation)
            gain = 10 ** ((usual_dba + offset - alignment_dba(response[0])) / 20)
            self.responses[speaker.channel] = response * gain
            self.arrivals[speaker.channel] = distance / 343 * RATE

    def _response(self, place, reverberation):
        length = round(max(reverberation, 0.1) * RATE)
        response, taps = np.zeros((4, length)), np.arange(-32, 33)
        for mirrors in itertools.product((-1, 0, 1), repeat=3):
            image = np.where(mirrors, (np.array(mirrors) + 1) * _ROOM - place, place) - _LISTENER
            distance = np.linalg.norm(image)
            whole, part = divmod(distance / 343 * RATE, 1)
            pulse = np.sinc(taps - part) * np.hanning(65) * 0.8 ** np.count_nonzero(mirrors)
            pattern = [1, *image[[1, 2, 0]] / distance]
            response[:, int(whole) + taps] += np.outer(pattern, pulse / distance)
        times = np.arange(length) / RATE
        late = self.random.normal(size=(4, length)) * 1e-3 ** (times / reverberation)
        late *= (times > 0.015) * np.array([[1], [0.58], [0.58], [0.58]])
        response += late * np.sqrt(reverberation) / np.linalg.norm(late[0])
        driver = signal.butter(2, [self.random.uniform(50, 90), 17_000], "band", fs=RATE)
        return signal.lfilter(*driver, response)

    def record(self, feeds, lead=1.3, ppm=200, rate=RATE, capsules=1):
        """`feeds` is (channels, frames). `faults[channel]` may alter a feed."""
        lead = round(lead * RATE)
        heard = np.zeros((capsules, lead + feeds.shape[1] + 3 * RATE))
        for channel, response in self.responses.items():
            feed = feeds[channel - 1]
            active = np.flatnonzero(np.abs(feed) > 1e-7)
            for run in np.split(active, np.flatnonzero(np.diff(active) > RATE) + 1):
                if len(run):
                    played = self.faults.get(channel, lambda x: x)(feed[run[0] : run[-1] + 1])
                    sound = signal.oaconvolve(played[None], response[:capsules], axes=1)
                    heard[:, lead + run[0] :][:, : sound.shape[1]] += sound
        rumble = signal.lfilter([1], [1, -0.9], self.random.normal(size=heard.shape))
        hertz, density = signal.welch(rumble[0, : 4 * RATE], RATE, nperseg=4800)
        rumble_dba = FULL_SCALE_SPL + 10 * np.log10(20 * density @ a_weighting(hertz))
        heard += rumble * 10 ** ((self.noise_dba - rumble_dba) / 20)
        if ppm:
            steps = round(1e6 / abs(ppm))
            up = steps + int(np.sign(ppm))
            taps = signal.firwin(64 * steps + 1, 0.97 / max(up, steps), window=("kaiser", 9))
            heard = signal.resample_poly(heard, up, steps, axis=1, window=taps)
        if rate != RATE:
            up, down = Fraction(rate, RATE).as_integer_ratio()
            taps = signal.firwin(80 * up + 1, 0.97 / max(up, down), window=("kaiser", 9))
            heard = signal.resample_poly(heard, up, down, axis=1, window=taps)
        return heard.astype(np.float32)

    def errors(self, path, to, target=78.0):
        """Level errors in dB and arrivals in frames, of the engine's calibrated output."""

        session = Session(Scene(layout=str(to)), RATE, calibrate=CalibrationFile(path).corrections)
        clicks = np.zeros((max(self.responses), 8192))
        clicks[:, 0] = 1
        start_branch(session, branch_for(session, table_reader(clicks), range(len(clicks))))
        out = Port(session.engine).pull(8192)
        levels, times = {}, {}
        for channel, response in self.responses.items():
            levels[channel] = alignment_dba(signal.fftconvolve(out[channel - 1], response[0]))
            times[channel] = self.arrivals[channel] + np.abs(out[channel - 1]).argmax()
        return {c: level - target for c, level in levels.items()}, times
