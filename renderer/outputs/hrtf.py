"""An HRTF file made ready for playing, with everything that is designed from it cached."""

from __future__ import annotations

import functools
import hashlib
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.binaural.interpolation import Hrirs
from ...dsp.binaural.magls import magls_filters
from ...dsp.binaural.panner import HrirTable, hrir_table
from ...dsp.binaural.target import HrtfTable, HrtfTarget, hrtf_table
from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files.designs import Stamped, cached_design, stamped
from ..model.binaural import BinauralSettings
from .measurements import prepared_responses

log = logging.getLogger("esfera")

DEFAULT_HRTF = Path(__file__).parent / "ku100" / "ku100.sofa"
_DESIGNING_CODE = (
    "dsp/binaural/*.py",
    "dsp/convolution.py",
    "dsp/geometry.py",
    "dsp/harmonics.py",
    "files/sofa*.py",
    "renderer/outputs/hrtf.py",
    "renderer/outputs/measurements.py",
)


class HrtfChoice(NamedTuple):
    file: Stamped
    distance: float | None = None
    diffuse_field: bool = False


def hrtf_choice(settings: BinauralSettings) -> HrtfChoice:
    file = stamped(settings.hrtf or DEFAULT_HRTF)
    return HrtfChoice(file, settings.distance, settings.diffuse_field)


@functools.cache
def _code_digest() -> str:
    """Stands for a version of the cache, which nobody can forget to raise."""
    root = Path(__file__).parents[2]
    files = sorted(file for pattern in _DESIGNING_CODE for file in root.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class Hrtf:
    """Of a room, only `hrirs.directions` and `hrirs.responses` can be used."""

    def __init__(self, choice: HrtfChoice, rate: int) -> None:
        self.path, self.rate = choice.file.path, rate
        self._key = (_code_digest(), choice.file.digest, *choice[1:], rate)
        self._designs: dict[str, list[Array]] = {}
        notes, *arrays = self._design("responses", lambda: _prepared(choice, rate))
        self.hrirs = Hrirs(*arrays)
        self.is_room = not len(self.hrirs.triangles)
        for note in notes:
            log.warning("%s: %s", self.path, note)

    def _design(self, name: str, make: Callable[[], Sequence[Array]]) -> list[Array]:
        if name not in self._designs:
            self._designs[name] = cached_design((*self._key, name), make)
        return self._designs[name]

    def magls(self, order: int) -> Array:
        name = f"order {order}"
        return self._design(name, lambda: [magls_filters(self.hrirs, order, self.rate)])[0]

    def table(self) -> HrirTable:
        return HrirTable(*self._design("table", lambda: hrir_table(self.hrirs, self.rate)))

    def target(self) -> HrtfTarget:
        table = HrtfTable(*self._design("target", lambda: hrtf_table(self.hrirs, self.rate)))
        return HrtfTarget(table, self.magls, self.rate)


@functools.lru_cache(maxsize=1)  # a set takes tens of megabytes, and comes back quickly from disk
def load_hrtf(choice: HrtfChoice, rate: int) -> Hrtf:
    return Hrtf(choice, rate)


def hrirs_at(directions: ArrayLike, rate: int, path: Path = DEFAULT_HRTF) -> Array:
    """Responses (n, ears, taps) for unit vectors (n, 3). The left ear comes first."""
    hrtf = load_hrtf(HrtfChoice(stamped(path)), rate)
    if hrtf.is_room:
        raise EsferaError(f"{path}: room responses cannot be interpolated. Choose an HRTF.")
    return hrtf.hrirs.at(np.asarray(directions, float))


def _prepared(choice: HrtfChoice, rate: int) -> list[Array]:
    """Warnings for the user, then the fields of Hrirs."""
    path = choice.file.path
    hrirs, notes = prepared_responses(path, choice.distance, choice.diffuse_field, rate)
    if stamped(path) != choice.file:
        raise EsferaError(f"{path}: the file changed while it was in use. Choose it again.")
    return [np.array(notes, str), *hrirs]
