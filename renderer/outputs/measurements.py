"""From a SOFA file to responses that can be played, or to the reason why it cannot serve."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...dsp.binaural import preparation, selection
from ...dsp.binaural.interpolation import Hrirs
from ...dsp.errors import EsferaError
from ...dsp.native.arrays import Array
from ...files.sofa import check_delays, read_sofa
from ...files.sofa_variables import MOST_SAMPLES, Sofa

_MOST_ROOM_RESPONSES = 128
_WIDEST_DELAY_SECONDS = 0.01  # in a free field, whose responses are cut to about this
_ALL_ROUND = "Choose a set that goes round the head."


def prepared_responses(
    path: Path, distance: float | None, diffuse_field: bool, rate: int
) -> tuple[Hrirs, list[str]]:
    """The responses, and warnings for the user. A room's have no onsets and no triangles."""
    file, notes = read_sofa(path), list[str]()
    if "Headphone" in file.convention:
        raise EsferaError(
            f"{path}: this is a measurement of headphones ({file.convention}), not an HRTF. "
            "Give it as binaural.equaliser."
        )
    # A file can be hundreds of megabytes, so only what is finally used gets copied.
    file.responses[:] /= max(file.responses.max(), -file.responses.min())
    energies = np.einsum("net,net->ne", file.responses, file.responses)
    kept = _one_per_direction(path, file, energies, distance, notes)
    directions = file.sources[kept] / np.linalg.norm(file.sources[kept], axis=1, keepdims=True)
    responses, delays = file.responses, file.delays
    if selection.first_ear_advantage(directions, energies[kept]) < -1:
        if file.right_ear_first:
            responses, delays = responses[:, ::-1], delays[:, ::-1]
        else:
            directions[:, 1] *= -1
            notes.append(
                "sources on the left are louder in the right ear, so the file's azimuths are "
                "taken to run clockwise."
            )
    some = selection.spread_out(directions, min(len(kept), _MOST_ROOM_RESPONSES))
    if preparation.is_room(sample := responses[kept[some]], file.rate):
        if sample.size * rate / file.rate > MOST_SAMPLES:
            raise EsferaError(
                f"{path}: at {rate} Hz these responses are over the limit of {MOST_SAMPLES} "
                "samples. Keep fewer or shorter responses."
            )
        ready = preparation.room(sample, delays[kept[some]], file.rate, rate, diffuse_field)
        return Hrirs(directions[some], ready, np.zeros(0), np.zeros(0)), notes
    if np.abs(directions[:, 1]).max() < 0.45:
        raise EsferaError(
            f"{path}: no direction lies to the side of the head, so nothing can be placed there. "
            f"{_ALL_ROUND}"
        )
    check_delays(path, np.ptp(delays[kept]) / file.rate, _WIDEST_DELAY_SECONDS)
    hrirs, filled = preparation.free_field(
        directions, responses[kept], delays[kept], file.rate, rate, diffuse_field
    )
    if filled > 0.01:
        notes.append(
            f"{filled:.0%} of the sphere is far from any measurement. Sound from there keeps its "
            "side, but takes the response of another height or of the other half."
        )
    return hrirs, notes


def _one_per_direction(
    path: Path, file: Sofa, energies: Array, distance: float | None, notes: list[str]
) -> Array:
    kept = np.flatnonzero(energies.all(axis=1) & (np.linalg.norm(file.sources, axis=1) > 1e-6))
    if missing := len(energies) - len(kept):
        notes.append(f"{missing} responses are silent or have no direction, and are left out.")
    if len(kept):
        kept = kept[selection.one_per_direction(file.sources[kept], distance)]
    if len(kept) < 2:
        raise EsferaError(
            f"{path}: this file ({file.convention}) has usable responses for fewer than two "
            f"directions, so nothing can be placed. {_ALL_ROUND}"
        )
    return kept
