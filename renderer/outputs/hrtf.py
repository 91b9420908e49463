"""An HRTF file made ready for playing, with everything that is designed from it cached."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...dsp import binaural
from ...dsp.binaural import preparation, selection
from ...dsp.binaural.interpolation import Hrirs
from ...dsp.binaural.levels import resampled
from ...dsp.binaural.magls import magls_filters
from ...dsp.binaural.panner import HrirTable, hrir_table
from ...dsp.binaural.target import HrtfTable, HrtfTarget, hrtf_table
from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files import sofa
from ...files.audio import AudioFile
from ...files.designs import cached_design

log = logging.getLogger("esfera")

DEFAULT_HRTF = Path(__file__).parent / "ku100" / "ku100.sofa"
_HASHED_BYTES = 1 << 26
_MOST_ROOM_RESPONSES = 128
_LONGEST_EQUALISER_SECONDS = 2.0


class Stamped(NamedTuple):
    """A file, and a digest that changes when it does."""

    path: Path
    digest: str


def stamped(name: str | os.PathLike[str]) -> Stamped:
    path = Path(name)
    size = sofa.check_size(path)
    try:
        with path.open("rb") as file:
            digest = hashlib.sha256(file.read(min(size, _HASHED_BYTES))).hexdigest()
        rest = f"{size} {path.stat().st_mtime_ns}" if size > _HASHED_BYTES else ""
    except OSError as error:
        raise EsferaError(f"{path}: cannot be read ({error.strerror}). Check the file.") from None
    return Stamped(path, digest + rest)


class HrtfChoice(NamedTuple):
    file: Stamped
    distance: float | None = None
    diffuse_field: bool = False


@functools.cache
def _code_digest() -> str:
    """Stands for a version of the cache, which nobody can forget to raise."""
    files = sorted(Path(binaural.__file__).parent.glob("*.py"))
    files += [Path(sofa.__file__), Path(__file__)]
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


@functools.lru_cache(maxsize=3)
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
    path, notes = choice.file.path, []
    file = sofa.read_sofa(path)
    if stamped(path) != choice.file:
        raise EsferaError(f"{path}: the file changed while it was in use. Choose it again.")
    if "Headphone" in file.convention:
        raise EsferaError(
            f"{path}: this is a measurement of headphones ({file.convention}), not an HRTF. "
            "Give it as binaural.equaliser."
        )
    distances = np.linalg.norm(file.sources, axis=1)
    usable = np.flatnonzero(np.all(file.responses.any(axis=2), axis=1) & (distances > 1e-6))
    if missing := len(distances) - len(usable):
        notes.append(f"{missing} responses are silent or have no direction, and are left out.")
    kept = usable
    if len(usable):
        kept = usable[selection.one_per_direction(file.sources[usable], choice.distance)]
    if len(kept) < 2:
        raise EsferaError(
            f"{path}: this file ({file.convention}) has usable responses for {len(kept)} "
            "directions, so nothing can be placed. Choose a set that goes round the head."
        )
    directions = file.sources[kept] / distances[kept, None]
    responses, delays = file.responses[kept], file.delays[kept]
    responses /= max(responses.max(), -responses.min())
    if selection.first_ear_advantage(directions, responses) < -1:
        if file.right_ear_first:
            responses, delays = responses[:, ::-1], delays[:, ::-1]
        else:
            directions[:, 1] *= -1
            notes.append(
                "sources on the left are louder in the right ear, so the file's azimuths are "
                "taken to run clockwise."
            )
    if preparation.is_room(responses, file.rate):
        kept = selection.spread_out(directions, min(len(directions), _MOST_ROOM_RESPONSES))
        ready = preparation.room(
            responses[kept], delays[kept], file.rate, rate, choice.diffuse_field
        )
        return [np.array(notes, str), directions[kept], ready, np.zeros(0), np.zeros(0)]
    if np.abs(directions[:, 1]).max() < 0.45:
        raise EsferaError(
            f"{path}: no direction lies to the side of the head, so nothing can be placed there. "
            "Choose a set that goes round the head."
        )
    hrirs, filled = preparation.free_field(
        directions, responses, delays, file.rate, rate, choice.diffuse_field
    )
    if filled > 0.01:
        notes.append(
            f"{filled:.0%} of the sphere is far from any measurement. Sound from there keeps its "
            "side, but takes the response of another height or of the other half."
        )
    return [np.array(notes, str), *hrirs]


def equaliser_filters(path: Path, rate: int) -> Array:
    """Of the shape (ears, taps). A filter is used as it is, and a measurement is inverted."""
    if path.suffix.lower() == ".sofa":
        file = sofa.read_sofa(path)
        if "Headphone" not in file.convention:
            raise EsferaError(
                f"{path}: this file is {file.convention}, not a measurement of headphones. "
                "Give SimpleHeadphoneIR, or a filter as an audio file."
            )
        return preparation.headphone_inverse(file.responses, file.rate, rate)
    with contextlib.closing(AudioFile(path)) as sound:
        if sound.channels > 2 or not 0 < sound.frames <= _LONGEST_EQUALISER_SECONDS * sound.rate:
            raise EsferaError(
                f"{path}: {sound.channels} channels of {sound.frames / sound.rate:.1f} s are not a "
                f"headphone filter. Give one or two of at most {_LONGEST_EQUALISER_SECONDS:g} s."
            )
        filters = resampled(sound.read(0, sound.frames), sound.rate, rate, lead=24)
    if not filters.any(axis=1).all():
        raise EsferaError(f"{path}: the filter of an ear is silent. Export it again.")
    return np.broadcast_to(filters, (2, filters.shape[1]))
