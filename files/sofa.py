"""Reads the impulse responses of two ears from SOFA files (AES69)."""

from __future__ import annotations

import math
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.geometry import unit_vectors
from ..dsp.native.arrays import Array
from .audio import RATES
from .text import file_size

MOST_BYTES = 1 << 30
MOST_SAMPLES = 80_000_000
MOST_MEASUREMENTS = 200_000
LONGEST_SECONDS = 12.0
_LONGEST_DELAY_SECONDS = 0.1  # between responses, in Data.Delay
_PIECE_SAMPLES = 1 << 24
_EXPORT = "Export the set as SimpleFreeFieldHRIR."
_LIBRARY = threading.Lock()  # netCDF is not safe for threads


class Sofa(NamedTuple):
    convention: str
    rate: float
    responses: Array  # (n, 2, taps), in the file's order of ears
    delays: Array  # (n, 2), in frames
    sources: Array  # (n, 3), in metres from the head and along its axes
    right_ear_first: bool  # by the receivers' positions, which are often wrong


def check_size(path: Path) -> int:
    if (size := file_size(path)) > MOST_BYTES:
        raise EsferaError(
            f"{path}: {size >> 20} MB, where the limit is {MOST_BYTES >> 20} MB. "
            "Keep fewer or shorter responses."
        )
    return size


def read_sofa(path: Path) -> Sofa:
    check_size(path)
    with _LIBRARY, warnings.catch_warnings(action="ignore"):
        import netCDF4

        try:
            with netCDF4.Dataset(path.resolve()) as dataset:
                dataset.set_auto_mask(False)
                return _Reader(path, dataset).read()
        except (OSError, RuntimeError, ValueError, TypeError, AttributeError, IndexError) as error:
            cause = getattr(error, "strerror", None) or error
            raise EsferaError(
                f"{path}: not readable as SOFA ({cause}); it is truncated, damaged or of another "
                "kind. Copy or download it again."
            ) from None


def _single_precision(data: Any) -> Array:
    """Read in pieces, since the doubles in a large file would take twice the memory again."""
    out = np.empty(data.shape, np.float32)
    step = max(_PIECE_SAMPLES * len(out) // out.size, 1)
    for first in range(0, len(out), step):
        out[first : first + step] = data[first : first + step]
    return out


class _Reader:
    def __init__(self, path: Path, dataset: Any) -> None:
        self._path, self._dataset = path, dataset
        self._convention = str(getattr(dataset, "SOFAConventions", "of no named convention"))[:60]

    def _refusal(self, cause: str, remedy: str = _EXPORT) -> EsferaError:
        return EsferaError(f"{self._path}: {cause}. {remedy}")

    def read(self) -> Sofa:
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
        self._count = data.shape[0]
        if self._count > MOST_MEASUREMENTS or math.prod(data.shape) > MOST_SAMPLES:
            raise self._refusal(
                f"Data.IR has the shape {data.shape}, where the limits are {MOST_MEASUREMENTS} "
                f"measurements and {MOST_SAMPLES} samples",
                "Keep fewer or shorter responses.",
            )
        rate = self._rate()
        if data.ndim == 4:
            responses, delays, sources = self._emitters(data)
        else:
            responses, delays = _single_precision(data), self._delays(self._count)
            sources = self._heard_from(self._vectors("SourcePosition", None, self._count))
        self._check(responses, delays, rate)
        return Sofa(self._convention, rate, responses, delays, sources, self._right_ear_first())

    def _values(self, name: str) -> Array | None:
        if (variable := self._dataset.variables.get(name)) is None:
            return None
        if math.prod(variable.shape) > 8 * MOST_MEASUREMENTS:
            raise self._refusal(f"{name} has the shape {variable.shape}, which is too large")
        values = np.asarray(variable[:], float)
        if not (np.abs(values) < 1e9).all():
            raise self._refusal(f"{name} holds values that are missing or not finite")
        return values

    def _rate(self) -> float:
        rates = self._values("Data.SamplingRate")
        if rates is None or not rates.size or np.ptp(rates):
            raise self._refusal("Data.SamplingRate does not give one rate for all responses")
        if not RATES[0] <= (rate := float(rates.flat[0])) <= RATES[1]:
            raise self._refusal(
                f"Data.SamplingRate is {rate:g} Hz", f"Use {RATES[0]} to {RATES[1]} Hz."
            )
        return rate

    def _delays(self, count: int) -> Array:
        delays = self._values("Data.Delay")
        if delays is None or not delays.any():
            return np.zeros((count, 2))
        if delays.size not in (2, 2 * count) or delays.shape[-1] != 2:
            raise self._refusal(f"Data.Delay has the shape {delays.shape}, not (1, 2) or (M, 2)")
        return np.broadcast_to(delays.reshape(-1, 2), (count, 2))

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
        kind = "spherical" if "deg" in units or "rad" in units else "cartesian"
        kind = str(getattr(described, "Type", kind)).strip().lower()
        if kind not in ("spherical", "cartesian"):
            raise self._refusal(f"{name} ({self._convention}) is of the type '{kind[:30]}'")
        # Writers leave the default up of (0, 0, 1) in place beside a spherical view.
        if kind == "spherical" and not (name == "ListenerUp" and (values == default).all()):
            angles = np.degrees(values[:, :2]) if "rad" in units else values[:, :2]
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

    def _emitters(self, data: Any) -> tuple[Array, Array, Array]:
        """Of several loudspeakers in each measurement, take the one where the head faces front."""
        axis = 2 if data.dimensions[2] == "E" else 3
        count = data.shape[axis]
        if "harmonic" in str(getattr(self._dataset.variables.get("EmitterPosition"), "Type", "")):
            raise self._refusal(f"this file ({self._convention}) holds spherical harmonics")
        sources = self._vectors("SourcePosition", None, self._count)
        if count == 1:
            responses = _single_precision(data).squeeze(axis)
            delays = self._values("Data.Delay")
            delays = np.zeros(2) if delays is None else delays.reshape(-1, 2)
            return (
                responses,
                np.broadcast_to(delays, (len(responses), 2)),
                self._heard_from(sources),
            )
        views = self._vectors("ListenerView", [1, 0, 0], self._count)
        ahead = int(np.argmax(views[:, 0] / (np.linalg.norm(views, axis=1) + 1e-12)))
        emitters = self._vectors("EmitterPosition", [0, 0, 0], count)
        if not np.ptp(emitters, axis=0).any():
            raise self._refusal(f"the {count} emitters of this file ({self._convention}) coincide")
        delays = self._values("Data.Delay")
        delays = np.zeros((count, 2)) if delays is None else delays[ahead % len(delays)].T
        return (
            np.moveaxis(np.asarray(data[ahead], np.float32), axis - 1, 0),
            np.broadcast_to(delays, (count, 2)),
            self._heard_from(sources[ahead] + emitters, ahead),
        )

    def _right_ear_first(self) -> bool:
        variable = self._dataset.variables.get("ReceiverPosition")
        if variable is None or variable.shape[:2] != (2, 3) or variable.ndim > 3:
            return False
        first, second = np.atleast_3d(variable[..., :1] if variable.ndim == 3 else variable[:])
        return bool(first[1, 0] < 0 < second[1, 0])

    def _check(self, responses: Array, delays: Array, rate: float) -> None:
        if responses.shape[2] > LONGEST_SECONDS * rate:
            raise self._refusal(
                f"the responses last {responses.shape[2] / rate:.1f} s, where the limit is "
                f"{LONGEST_SECONDS:g} s",
                "Shorten them.",
            )
        if np.ptp(delays) > _LONGEST_DELAY_SECONDS * rate:
            raise self._refusal(f"Data.Delay spans {np.ptp(delays):g} samples, too many for a head")
        peaks = np.maximum(responses.max(axis=(1, 2)), -responses.min(axis=(1, 2)))
        if not (usable := peaks < 1e12).all():
            raise self._refusal(
                f"response {np.argmin(usable) + 1} holds samples that are missing or not finite",
                "Repair or remove it.",
            )
        if not peaks.any():
            raise self._refusal("all responses are silent", "Export the set again.")
