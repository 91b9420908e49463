"""Notices when a sound plainly is not in the format that it is read as.

In SN3D, X, Y and Z together carry the energy of W: for one plane wave, for any sum of unrelated
ones, and for diffuse sound. They carry 3 dB more in FuMa, and 4.8 dB more in N3D.
"""

from __future__ import annotations

import logging

import numpy as np

from ...dsp.conventions import COUNTS, to_ambix
from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files.audio import Sound

log = logging.getLogger("esfera")

_EXCERPTS, _EXCERPT_FRAMES, _SHORTEST = 6, 8192, 128
_BAND_EDGES = 400 * 2 ** (np.arange(12) / 3)  # real microphones are least true outside these
_QUIETEST_BAND = 1e-3  # of the loudest
_LEAST_SHARE = 1e-4  # of the whole sound, below which a band may hold only leakage or dither
_CLOSE_DB, _EXACT_DB = 0.8, 0.05
_FEW_BANDS = 4  # a few tones can interfere to any ratio, so they must fit exactly
_TOO_MUCH_DB = 2.2, 9.0  # more than an SN3D microphone errs; beyond it, no format explains it
# W, Y, Z and X from a small tetrahedron of cardioids.
_A_FORMAT = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]]) * np.sqrt(
    [[1 / 4], [3 / 4], [3 / 4], [3 / 4]]
)


def _band_covariances(sound: Sound) -> Array:
    """Of the first four channels, in the bands that carry sound: (bands, channels, channels)."""
    count = min(_EXCERPT_FRAMES, sound.frames)
    starts = np.linspace(0, sound.frames - count, min(_EXCERPTS, sound.frames // count))
    pieces = np.array([sound.read(int(start), count)[:4] for start in starts], float)
    # The window stays open at the very start, where a room response has its direct sound.
    window = np.tile(np.hanning(count + 2)[1:-1], (len(pieces), 1, 1))
    window[0, :, : count // 2] = 1
    spectra = np.fft.rfft(pieces * window, _EXCERPT_FRAMES)
    edges = np.searchsorted(np.fft.rfftfreq(_EXCERPT_FRAMES, 1 / sound.rate), _BAND_EDGES)
    bands = np.split(spectra, edges, axis=-1)[1:-1]
    covariances = np.array([np.einsum("eaf,ebf->ab", band, band.conj()).real for band in bands])
    power = np.trace(covariances, axis1=1, axis2=2)
    least = max(_QUIETEST_BAND * power.max(), _LEAST_SHARE * np.sum(np.abs(spectra) ** 2))
    return covariances[power > least]


def _excesses(covariances: Array, channels: int) -> dict[str, Array]:
    """For each possible reading, the dB by which first order exceeds W in each band."""
    readings = {name: to_ambix(name, channels) for name in COUNTS if channels in COUNTS[name]}
    if channels == 4:
        readings["a-format"] = _A_FORMAT
    found = {}
    for name, matrix in readings.items():
        power = np.einsum("ca,fab,cb->fc", matrix[:4, :4], covariances, matrix[:4, :4])
        power = np.maximum(power, 1e-60)
        found[name] = 10 * np.log10(power[:, 1:].sum(axis=1) / power[:, 0])
    return found


def likelier_formats(sound: Sound, declared: str) -> list[str]:
    """Empty unless short excerpts plainly contradict the declared format."""
    if sound.channels < 3 or sound.frames < _SHORTEST:
        return []
    try:
        covariances = _band_covariances(sound)
    except EsferaError:  # playing reports the fault, if it ever gets there
        return []
    excess = _excesses(covariances, sound.channels)
    if declared not in excess or not len(covariances):
        return []
    # Capsules wider than cardioids give A-format too little first order, but never too much.
    if declared == "a-format" and np.median(excess[declared]) < _TOO_MUCH_DB[0]:
        return []
    misfit = {name: float(np.median(np.abs(values))) for name, values in excess.items()}
    broadband = len(covariances) >= _FEW_BANDS
    limit = min(_CLOSE_DB if broadband else _EXACT_DB, (misfit[declared] - _CLOSE_DB) / 2)
    fitting = [name for name in misfit if misfit[name] < limit]
    if declared != "ambix" or not broadband:
        return fitting
    # One sound panned to several directions has too little first order, and may fit A-format.
    if np.median(excess["ambix"]) < 0 and np.ptp(excess["ambix"]) < _EXACT_DB:
        return []
    lower, median = np.percentile(excess["ambix"], [25, 50])
    if fitting or lower < _TOO_MUCH_DB[0] or median > _TOO_MUCH_DB[1]:
        return fitting
    # Real microphones miss the exact ratios. Height is mostly the weakest, and is last in FuMa.
    power = np.diagonal(covariances.sum(axis=0))
    if len(power) == 4 and "fuma" in misfit and power[3] < 0.1 * power[1:3].min():
        return ["fuma"]
    return sorted(misfit.keys() & {"n3d", "fuma"}, key=lambda name: (misfit[name], name))


def warn_of_contradiction(sound: Sound, declared: str | None) -> None:
    if declared and (names := likelier_formats(sound, declared)):
        log.warning(
            "%s: it is read as %s, but the levels of its channels point to %s. If so, pass "
            "--format %s, or set 'format' in the scene.",
            sound.name,
            declared,
            " or ".join(names),
            names[0],
        )
