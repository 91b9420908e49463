"""Fields to upmix, a bare driver for an upmixer, and measures of what comes out."""

import numpy as np
from scipy import signal

from esfera.dsp.native.arrays import QUANTUM, bus
from esfera.dsp.native.compiler import kernel
from esfera.dsp.native.state import Chain, Processor, run
from esfera.dsp.spectral.fft import forward, inverse
from esfera.dsp.spectral.stft import SYNTHESISE, Frame
from esfera.dsp.upmix import methods
from esfera.dsp.upmix._method import Setup
from esfera.dsp.upmix._two_waves import split_two_waves
from esfera.renderer import render

from .acoustics import JAULAB, RATE, energies, noise, plane_wave

# ITU-R BS.1770's weighting at 48 kHz.
_K_WEIGHTING = [
    [1.53512485958697, -2.69169618940638, 1.19839281085285, 1, -1.69065929318241, 0.73248077421585],
    [1, -2, 1, 1, -1.99004745483398, 0.99007225036621],
]


class OnSynthesis(Processor):
    """Runs a processor once per frame."""

    frame: Frame
    step: Processor

    def __init__(self, frame, step):
        self.frame, self.step = frame, step

    def process(self):
        if self.frame.step == SYNTHESISE:
            run(self.step)


@kernel
def split_exactly(field, damping, directions, waves, remainder):
    split_two_waves(field, field, damping, directions[0], directions[1], waves, remainder)


@kernel
def there_and_back(plan, spectra):
    forward(plan, spectra[0], spectra[1])
    inverse(plan, spectra[0], spectra[1])


def upmixed(method, field, to="jaulab", rate=RATE, **options):
    """Through the whole renderer. A double underscore in an option stands for a dot."""
    settings = {f"upmix.{method}.{key.replace('__', '.')}": value for key, value in options.items()}
    return render(np.asarray(field, np.float32), rate, to=to, upmix=method, settings=settings)


def drive(steps, source, out, audio):
    """Runs processors bound to these two buses over the audio."""
    chain, result = Chain(steps), np.zeros((len(out), audio.shape[1]), np.float32)
    for at in range(0, audio.shape[1] - QUANTUM + 1, QUANTUM):
        source[:] = audio[:, at : at + QUANTUM]
        chain.run()
        result[:, at : at + QUANTUM] = out
    return result


def bare(method, field, target, **options):
    """The output, late by the latency, and the Upmixer."""
    source, out, chosen = bus(len(field)), bus(target.channels), methods()[method]
    upmixer = chosen.build(Setup(source, out, target, RATE), chosen.options(**options))
    return drive(upmixer.steps, source, out, field), upmixer


def on_speakers(signals, speakers, order=1):
    """Plane waves from JAULAB loudspeakers, counted from 0."""
    pairs = zip(signals, speakers, strict=True)
    return sum(plane_wave(samples, *JAULAB[speaker], order) for samples, speaker in pairs)


def isotropic(seconds=1.0, order=1, seed=0, rms=0.05):
    degrees = np.sqrt(np.arange((order + 1) ** 2)).astype(int)
    rows = [noise(seconds, 100 * seed + row + 100, rms) for row in range(len(degrees))]
    return (rows / np.sqrt(2 * degrees + 1)[:, None]).astype(np.float32)


def voice(number, seconds=1.0):
    """Syllables of a gliding pitch: as sparse in time and frequency as speech is."""
    time = np.arange(round(seconds * RATE)) / RATE
    pitch = 110 * 1.27**number * (1 + 0.1 * np.sin(2 * np.pi * 1.3 * time + number))
    phase = 2 * np.pi * np.cumsum(pitch) / RATE
    syllables = np.maximum(np.sin(2 * np.pi * (3 + 0.7 * number) * time + 2 * number) + 0.5, 0)
    return 0.05 * syllables * sum(np.sin(k * phase + k * k) / k**0.7 for k in range(1, 21))


def loudness(audio):
    return 10 * np.log10(energies(signal.sosfilt(_K_WEIGHTING, audio)).sum())


def share(feeds, speakers):
    """Of all the energy, what these loudspeakers play."""
    return energies(feeds[speakers]).sum() / energies(feeds).sum()
