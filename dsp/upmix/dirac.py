"""Directional audio coding after Pulkki (2007): one direction and a diffuseness per band."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np

from ..mixing import Delay, add, clear
from ..native.arrays import Array, Floats1, Floats2, Floats3, bus, floats, zeros
from ..native.state import Chain, Processor, run
from ..settings import Number, Settings, Spelt, setting
from ..spectral.ambience import Ambience
from ..spectral.fft import bin_frequencies, scale_spectra
from ..spectral.leveller import Leveller, note_ambience
from ..spectral.stft import SYNTHESISE, Frame, frame_size
from ._findings import Clusters
from ._method import Method, Setup, Upmixer, on_stft
from ._sector import Sector, Shared, shapes

_CROSSOVER_HZ = (1000, 2000)  # between the two resolutions


class Options(Settings):
    synthesis: Annotated[Literal["virtual-microphone", "mono"], Spelt] = setting(
        "virtual-microphone", "Pan a microphone aimed at each band's direction, or W alone"
    )
    horizontal: bool = setting(False, "Ignore Z, and estimate diffuseness for a flat field")
    smoothing: Number = setting(1.0, "Scales the averaging times", 0.1, 10)
    multi_resolution: bool = setting(
        False, "Longer frames in the bass and shorter in the treble, at twice the latency"
    )


class _Dirac(Processor):
    frame: Frame
    sectors: Processor
    diffuse: Floats3
    ambience: Processor
    leveller: Leveller
    clusters: Clusters
    passband: Floats1  # a gain per bin, or empty

    def __init__(self, frame: Frame, findings: Array, setup: Setup, options: Options) -> None:
        self.frame, self.diffuse = frame, zeros(*frame.spectra.shape)
        self.ambience = Ambience(setup.target, self.diffuse, frame.out, setup.rate)
        self.leveller = Leveller(setup.target, frame.spectra, frame.out, setup.rate)
        self.clusters = Clusters(findings, frame.size, setup.rate)
        shared = Shared(self.diffuse, zeros(*frame.spectra.shape), self.leveller, self.clusters)
        self.sectors = Chain(
            Sector(
                frame,
                setup,
                shape,
                shared,
                mono=options.synthesis == "mono",
                horizontal=options.horizontal,
                smoothing=options.smoothing,
            )
            for shape in shapes(setup.order)
        )
        if options.multi_resolution:
            rise = np.interp(bin_frequencies(frame.size, setup.rate), _CROSSOVER_HZ, [0, np.pi / 2])
            bass = frame.size > frame_size(setup.rate)
            self.passband = floats(np.cos(rise) ** 2 if bass else np.sin(rise) ** 2)

    def process(self) -> None:
        run(self.sectors)
        if self.frame.step == SYNTHESISE:
            note_ambience(self.leveller, self.diffuse)
            run(self.ambience)
            run(self.leveller)
            scale_spectra(self.frame.out, self.passband, self.frame.out)
            for row in range(len(self.diffuse)):
                clear(self.diffuse[row])
        elif self.frame.step == SYNTHESISE + 1:
            run(self.clusters)


class _Add(Processor):
    source: Floats2
    out: Floats2

    def __init__(self, source: Floats2, out: Floats2) -> None:
        self.source, self.out = source, out

    def process(self) -> None:
        add(self.source, self.out)


def _build(setup: Setup, options: Options) -> Upmixer:
    def at_size(size: int, out: Floats2) -> Upmixer:
        return on_stft(
            setup._replace(out=out),
            lambda frame, findings: _Dirac(frame, findings, setup, options),
            size=size,
        )

    size = frame_size(setup.rate)
    if not options.multi_resolution:
        return at_size(size, setup.out)
    early = bus(len(setup.out))
    bass, treble = at_size(2 * size, setup.out), at_size(size // 2, early)
    join = [Delay(bass.latency - treble.latency, early), _Add(early, setup.out)]
    return bass._replace(steps=[*bass.steps, *treble.steps, *join])


METHOD = Method("One direction and a diffuseness in each band and sector", Options, 3, _build)
