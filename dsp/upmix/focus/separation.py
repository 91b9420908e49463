"""Splits a first-order field into tracked sources and the rest, which add up to it exactly."""

from __future__ import annotations

from ...native.arrays import LANES, Array, Floats2, Floats3, zeros
from ...native.compiler import inner
from ...native.lanes import load, splat, store, total
from ...native.state import Processor
from ...spectral.fft import power
from ...spectral.stft import ANALYSE, SYNTHESISE, Frame
from .._method import IDENTITY, POWER, X
from .algebra import add_scaled, dot, load_triangle, load_vector, whiten
from .grid import GRID
from .model import TRACKS, Model, expect, fit, guess, learn, observe, wave
from .tracks import Tracks, discover, follow, predict

_LEVEL_SECONDS = 0.1
_PREPARE = SYNTHESISE + 2  # what needs no new frame is kept out of the two busy steps


class Separation(Processor):
    """Run it in every quantum. `sources` and `rest` are new after the step ANALYSE.

    Row n of `sources` and of `findings` belongs to the track in slot n, while there is one.
    """

    frame: Frame
    model: Model
    tracks: Tracks
    sources: Floats3
    rest: Floats3
    findings: Floats2

    def __init__(self, frame: Frame, findings: Array, rate: int) -> None:
        self.frame, self.findings = frame, findings
        self.model = Model(frame.spectra, frame.size / 2 / rate)
        self.tracks = Tracks(self.model)
        self.sources, self.rest = (
            zeros(TRACKS, *frame.spectra.shape[1:]),
            zeros(*frame.spectra.shape),
        )

    def process(self) -> None:
        model = self.model
        if self.frame.step == _PREPARE:
            learn(model)
            predict(self.tracks)
        if self.frame.step != ANALYSE:
            return
        observe(model)
        discover(self.tracks)
        guess(model)
        expect(model)
        # One bin says little about 32 waves, so the grid takes its shape mostly from many bins.
        # Stopping after so few updates keeps the fit near what was learnt.
        fit(model, model.wide, 0.75)
        for _ in range(2):
            fit(model, model.local, 0.25)
        for slot in model.rows[GRID : model.count]:
            follow(self.tracks, slot)
        expect(model)
        fit(model, model.local, 0.25)
        _separate(self)
        _report(self)


@inner
def _separate(self: Separation) -> None:
    model, rest = self.model, self.rest
    for k in range(0, rest.shape[2], LANES):
        white = load_triangle(model.whitener, k)
        for part in range(2):
            left = load_vector(model.spectra, part, k)
            heard = whiten(white, left)
            for slot in model.rows[GRID : model.count]:
                a = wave(model, slot)
                source = dot(whiten(white, a), heard) * load(model.powers, slot, k)
                store(self.sources, slot, part, k, source)
                left = add_scaled(left, -source, a)
            store(rest, 0, part, k, left[0])
            store(rest, 1, part, k, left[2])
            store(rest, 2, part, k, left[3])
            store(rest, 3, part, k, left[1])


@inner
def _report(self: Separation) -> None:
    for slot in range(TRACKS):
        finding, identity = self.findings[slot], self.tracks.identities[slot]
        energy = splat(0.0)
        for k in range(0, self.sources.shape[2], LANES):
            energy += power(self.sources[slot], k)
        level = total(energy) * 4 / self.frame.size**2
        if finding[IDENTITY] == identity:
            level = finding[POWER] + (level - finding[POWER]) * self.model.hop / _LEVEL_SECONDS
        finding[IDENTITY] = identity
        finding[POWER] = level if identity and 1e-20 < level < 1e20 else 0.0
        for axis in range(3):
            finding[X + axis] = self.model.directions[slot, axis]
