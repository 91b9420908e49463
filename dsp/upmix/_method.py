"""What an upmixing method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..native.arrays import Array, Floats2, zeros
from ..native.state import Processor
from ..settings import Settings
from ..spectral.stft import Frame, Stft, frame_size
from ..spectral.targets import Target

FINDINGS = 16
IDENTITY, X, Y, Z, POWER = range(5)
"""Columns of `Upmixer.findings`."""


class Setup(NamedTuple):
    field: Floats2  # the input, ACN/SN3D, of at most the method's highest order
    out: Floats2  # one row per channel of the target
    target: Target
    rate: int
    side_chain: Floats2 | None = None  # a field of the same order, to analyse in its place

    @property
    def order(self) -> int:
        return round(len(self.field) ** 0.5) - 1


class Upmixer(NamedTuple):
    steps: list[Processor]  # together they overwrite `Setup.out`
    latency: int
    findings: Array
    """(FINDINGS, 5), kept current by the method: where it hears sound, and the mean square of that
    sound. Unused rows have no power. An identity above 0 stays with one tracked source."""


class Method(NamedTuple):
    about: str
    options: type[Settings]  # they become the keys upmix.NAME.OPTION
    highest_order: int  # a field of higher order is cut to this
    build: Callable[[Setup, Any], Upmixer]


def no_findings() -> Array:
    return zeros(FINDINGS, 5)


def on_stft(setup: Setup, make: Callable[[Frame, Array], Processor]) -> Upmixer:
    """An upmixer from a processor that works on the shared STFT's frame and fills findings."""
    frame = Frame(frame_size(setup.rate), len(setup.field), len(setup.out))
    findings = no_findings()
    stft = Stft(frame, make(frame, findings), setup.field, setup.out)
    return Upmixer([stft], frame.size, findings)
