"""Finds the responses and their directions among the variables of a SOFA file (AES69).

Every shape is checked before anything is read. `sofa.read_sofa` runs this in another process, so
it imports little.
"""

from __future__ import annotations

import math
import mmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.geometry import unit_vectors
from ..dsp.native.arrays import Array

MOST_SAMPLES = 80_000_000
_MOST_RESPONSES = 200_000
_MOST_VALUES = 8 * _MOST_RESPONSES  # of any variable but the responses
_MOST_CHUNKS = 1_000_000
_PIECE_SAMPLES = 1 << 20
_EXPORT = "Export the set as SimpleFreeFieldHRIR."


class Sofa(NamedTuple):
    convention: str
    rate: float
    responses: Array  # (n, 2, taps), in the file's order of ears
    delays: Array  # (n, 2), in frames
    sources: Array  # (n, 3), in metres from the head and along its axes
    right_ear_first: bool  # by the receivers' positions, which are often wrong


def damaged(path: Path, error: Exception) -> EsferaError:
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return EsferaError(
        f"{path}: not readable as SOFA ({cause}); it is truncated, damaged or of another kind. "
        "Copy or download it again."
    )


def read_variables(path: Path) -> Sofa:
    import netCDF4

    try:
        # Given a name, netCDF would parse it as a URL, lock the file, and on Windows lose accents.
        with path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with netCDF4.Dataset("sofa", memory=content) as dataset, np.errstate(all="ignore"):
            dataset.set_auto_mask(False)
            return _Reader(path, dataset).read()
    except EsferaError:
        raise
    except Exception as error:  # damage shows as all kinds
        raise damaged(path, error) from None


class _Reader:
    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._dataset = path, dataset
        self._convention = str(getattr(dataset, "SOFAConventions", "of no named convention"))[:60]

    def _refusal(self, cause: str, remedy: str = _EXPORT) -> EsferaError:
        return EsferaError(f"{self._path}: {cause}. {remedy}")

    def read(self) -> Sofa:
        data = self._impulse_responses()
        self._count, rate = len(data), self._rate()
        sources = self._vectors("SourcePosition", None, self._count)
        axis = 2 if data.dimensions[2] == "E" else 3  # of the emitters, if there is one
        if data.ndim == 4 and data.shape[axis] > 1:
            responses, delays, sources = self._emitters(data, axis, sources)
        else:
            delays, sources = self._delays(), self._heard_from(sources)
            responses = self._samples(data, range(self._count)).reshape(self._count, 2, -1)
        return Sofa(self._convention, rate, responses, delays, sources, self._right_ear_first())

    def _impulse_responses(self) -> Any:
        variables = self._dataset.variables
        if "Data.IR" not in variables:
            kind = str(getattr(self._dataset, "DataType", "unknown"))[:20]
            raise self._refusal(
                f"this file ({self._convention}, data type {kind}) has no impulse responses"
            )
        data = variables["Data.IR"]
        if data.ndim not in (3, 4) or 0 in data.shape:
            raise self._refusal(f"Data.IR ({self._convention}) has the shape {data.shape}")
        if data.shape[1] != 2:
            raise self._refusal(
                f"this file ({self._convention}) has {data.shape[1]} receivers, not two ears",
                "Choose a set measured on a head.",
            )
        if "harmonic" in str(getattr(variables.get("EmitterPosition"), "Type", "")):
            raise self._refusal(f"this file ({self._convention}) holds spherical harmonics")
        if len(data) > _MOST_RESPONSES or math.prod(data.shape) > MOST_SAMPLES:
            raise self._refusal(
                f"Data.IR has the shape {data.shape}, where the limits are {_MOST_RESPONSES} "
                f"measurements and {MOST_SAMPLES} samples",
                "Keep fewer or shorter responses.",
            )
        return data

    def _chunk(self, variable: Any) -> list[int] | None:
        """The shape of the parts that are unpacked whole, however little of them is used."""
        chunk = variable.chunking()
        if not isinstance(chunk, list):
            return None
        size = math.prod(variable.shape)
        if not size / _MOST_CHUNKS <= math.prod(chunk) <= max(2 * size, 4 * _PIECE_SAMPLES):
            raise self._refusal(
                f"{variable.name} of the shape {variable.shape} is stored in chunks of "
                f"{tuple(chunk)}, which would take too much memory"
            )
        return chunk

    def _samples(self, data: Any, measurements: range) -> Array:
        """In single precision, and read in pieces: the doubles would take twice as much again."""
        out = np.empty((len(measurements), *data.shape[1:]), np.float32)
        step = max(_PIECE_SAMPLES // out[0].size, 1)
        if chunk := self._chunk(data):  # so that each is unpacked only once
            data.set_var_chunk_cache(size=16 * chunk[0] * out[0].size, nelems=10_007)
        for first in range(0, len(out), step):
            piece, start = out[first : first + step], measurements[first]
            piece[:] = data[start : start + len(piece)]
            if not (usable := (np.abs(piece) < 1e12).reshape(len(piece), -1).all(axis=1)).all():
                raise self._refusal(
                    f"response {start + np.argmin(usable) + 1} holds samples that are missing or "
                    "not finite",
                    "Repair or remove it.",
                )
        return out

    def _values(self, name: str) -> Array | None:
        if (variable := self._dataset.variables.get(name)) is None:
            return None
        if math.prod(variable.shape) > _MOST_VALUES:
            raise self._refusal(f"{name} has the shape {variable.shape}, which is too large")
        self._chunk(variable)
        values = np.asarray(variable[:], float)
        if not (np.abs(values) < 1e9).all():
            raise self._refusal(f"{name} holds values that are missing or not finite")
        return values

    def _rate(self) -> float:
        rates = self._values("Data.SamplingRate")
        if rates is None or not rates.size or np.ptp(rates):
            raise self._refusal("Data.SamplingRate does not give one rate for all responses")
        return float(rates.flat[0])

    def _delays(self, emitters: int = 1, only: int | slice = slice(None)) -> Array:
        """Of the shape (n, 2): for each measurement, or for each emitter of only one."""
        delays = self._values("Data.Delay")
        if delays is None or not delays.any():
            delays = np.zeros(2)
        shape, delays = delays.shape, np.atleast_3d(delays)
        try:
            delays = np.broadcast_to(delays, (self._count, 2, emitters))
        except ValueError:
            raise self._refusal(f"Data.Delay has the shape {shape}, not (1, 2) or (M, 2)") from None
        return delays[only].swapaxes(-2, -1).reshape(-1, 2)

    def _vectors(self, name: str, default: list[int] | None, count: int) -> Array:
        """A position or direction for each of `count` things, in cartesian form."""
        values = self._values(name)
        if values is None or (default and not values.any()):
            if default is None:
                raise self._refusal(f"{name} is missing, so the responses have no directions")
            return np.tile(np.array(default, float), (count, 1))
        values = np.atleast_2d(values[..., 0] if values.ndim == 3 else values)
        if values.shape not in ((1, 3), (count, 3)):
            raise self._refusal(f"{name} has the shape {values.shape}, not ({count}, 3)")
        described = self._dataset.variables[name]
        if name == "ListenerUp":  # which shares the description of the view
            described = self._dataset.variables.get("ListenerView", described)
        units = str(getattr(described, "Units", "")).lower()
        radians = units.lstrip().startswith("rad")
        kind = "spherical" if "deg" in units or radians else "cartesian"
        kind = str(getattr(described, "Type", kind)).strip().lower()
        if kind not in ("spherical", "cartesian"):
            raise self._refusal(f"{name} ({self._convention}) is of the type '{kind[:30]}'")
        # Writers leave the default up of (0, 0, 1) in place beside a spherical view.
        if kind == "spherical" and not (name == "ListenerUp" and (values == default).all()):
            angles = np.degrees(values[:, :2]) if radians else values[:, :2]
            # Some files give no distance.
            values = unit_vectors(*angles.T) * np.where(values[:, 2:] > 0, values[:, 2:], 1)
        return np.broadcast_to(values, (count, 3))

    def _heard_from(self, sources: Array, only: int | slice = slice(None)) -> Array:
        """Positions in the room as the listener of each measurement has them."""
        place, front, up = (
            self._vectors(f"Listener{name}", default, self._count)[only]
            for name, default in (("Position", [0, 0, 0]), ("View", [1, 0, 0]), ("Up", [0, 0, 1]))
        )
        left = np.cross(up, front)
        axes = np.stack([front, left, np.cross(front, left)], axis=-2)
        lengths = np.linalg.norm(axes, axis=-1, keepdims=True)
        if lengths.min() < 1e-9:
            raise self._refusal("ListenerView and ListenerUp do not say which way the head faces")
        return np.einsum("...ac,...c->...a", axes / lengths, sources - place)

    def _emitters(self, data: Any, axis: int, sources: Array) -> tuple[Array, Array, Array]:
        """Of several loudspeakers in each measurement, take the one where the head faces front."""
        if (count := data.shape[axis]) > _MOST_RESPONSES:
            raise self._refusal(f"{count} emitters are over the limit of {_MOST_RESPONSES}")
        views = self._vectors("ListenerView", [1, 0, 0], self._count)
        ahead = int(np.argmax(views[:, 0] / (np.linalg.norm(views, axis=1) + 1e-12)))
        emitters = self._vectors("EmitterPosition", [0, 0, 0], count)
        if not np.ptp(emitters, axis=0).any():
            raise self._refusal(f"the {count} emitters of this file ({self._convention}) coincide")
        return (
            np.moveaxis(self._samples(data, range(ahead, ahead + 1))[0], axis - 1, 0),
            self._delays(count, ahead),
            self._heard_from(sources[ahead] + emitters, ahead),
        )

    def _right_ear_first(self) -> bool:
        try:
            first, second = self._vectors("ReceiverPosition", None, 2)[:, 1]
        except EsferaError:  # the sound tells the ears apart without them
            return False
        return bool(first < 0 < second)
