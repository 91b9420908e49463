"""Reads the impulse responses of two ears from SOFA files (AES69)."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..dsp.errors import EsferaError
from .apart import call_apart
from .audio import RATES
from .sofa_variables import Sofa, damaged, read_variables
from .text import file_size

_MOST_BYTES = 1 << 30
_LONGEST_SECONDS = 12.0
_WIDEST_DELAY_SECONDS = 0.1  # between responses, in Data.Delay
_PATIENCE_SECONDS, _BYTES_PER_SECOND = 20.0, 2e6


def read_sofa(path: Path) -> Sofa:
    if (size := file_size(path)) > _MOST_BYTES:
        raise EsferaError(
            f"{path}: {size >> 20} MB, where the limit is {_MOST_BYTES >> 20} MB. "
            "Keep fewer or shorter responses."
        )
    seconds = _PATIENCE_SECONDS + size / _BYTES_PER_SECOND
    try:
        # HDF5 is not safe for threads, and one wrong byte can send it into an endless loop.
        file = call_apart(read_variables, path, seconds=seconds)
    except ChildProcessError as error:
        raise damaged(path, error) from None
    except OSError as error:
        raise EsferaError(
            f"{path}: no process could be started to read it ({error.strerror}). "
            "Close other programs, and try again."
        ) from None
    if not RATES[0] <= file.rate <= RATES[1]:
        raise EsferaError(
            f"{path}: Data.SamplingRate is {file.rate:g} Hz. Use {RATES[0]} to {RATES[1]} Hz."
        )
    if (seconds := file.responses.shape[2] / file.rate) > _LONGEST_SECONDS:
        raise EsferaError(
            f"{path}: the responses last {seconds:.1f} s, where the limit is "
            f"{_LONGEST_SECONDS:g} s. Shorten them."
        )
    check_delays(path, np.ptp(file.delays) / file.rate, _WIDEST_DELAY_SECONDS)
    if not file.responses.any():
        raise EsferaError(f"{path}: all responses are silent. Export the set again.")
    return file


def check_delays(path: Path, span_seconds: float, limit_seconds: float) -> None:
    if span_seconds > limit_seconds:
        raise EsferaError(
            f"{path}: Data.Delay spans {span_seconds * 1000:g} ms, where the limit for this kind "
            f"of set is {limit_seconds * 1000:g} ms. Check that it counts samples."
        )
