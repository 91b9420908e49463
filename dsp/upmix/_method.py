"""What an upmixing method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import EsferaError
from ..harmonics import field_order
from ..mixing import Copy
from ..native.arrays import Array, Floats2, bus, zeros
from ..native.state import Processor
from ..panners import Shaping
from ..settings import Settings
from ..spectral.stft import Frame, Stft, frame_size
from ..spectral.targets import Target
from ._matching import Matched

FINDINGS = 16
IDENTITY, X, Y, Z, POWER = range(5)
"""Columns of `Upmixer.findings`."""


class Setup(NamedTuple):
    field: Floats2  # the input, ACN/SN3D, of at most the method's highest order
    out: Floats2  # one row per channel of the target
    target: Target
    rate: int
    side_chain: Floats2 | None = None  # a field of the same order, to analyse in its place
    shaping: Shaping | None = None  # of the linear decoder whose loudness is to be kept
    onward: Shaping | None = None  # of the decoder that plays the output, if that is a field

    @property
    def order(self) -> int:
        return field_order(self.field)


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


def refuse_side_chain(setup: Setup) -> None:
    if setup.side_chain is not None:
        raise EsferaError(
            "A source has side_chain set, but this upmixer cannot analyse a side chain. "
            "Set upmix.method to compass, or turn side_chain off."
        )


def on_stft(
    setup: Setup,
    make: Callable[[Frame, Array], Processor],
    side_chain: bool = False,
    size: int | None = None,
) -> Upmixer:
    """An upmixer from a processor that works on the shared STFT's frame and fills findings.

    For a method that takes a `side_chain`, any such spectra follow the field's in the frame.
    """
    source, steps = setup.field, list[Processor]()
    if not side_chain:
        refuse_side_chain(setup)
    elif setup.side_chain is not None:
        source = bus(2 * len(setup.field))
        steps = [Copy(setup.field, source), Copy(setup.side_chain, source[len(setup.field) :])]
    frame = Frame(size or frame_size(setup.rate), len(source), len(setup.out))
    findings = no_findings()
    method = make(frame, findings)
    if setup.shaping:
        method = Matched(frame, method, setup.order, setup.rate, setup.shaping, setup.onward)
    stft = Stft(frame, method, source, setup.out)
    return Upmixer([*steps, stft], frame.size, findings)
