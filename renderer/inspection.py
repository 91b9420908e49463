"""What a running session is doing now, which may be more than its scene says."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..dsp.geometry import rotation_matrix
from ..dsp.native.arrays import Array
from .model.editing import POSITION, position_as, stored_value
from .model.keys import Key
from .session import Session


def _place_of(session: Session, number: int) -> tuple[float, float, float]:
    motion = session.players.motion
    return motion.under_way(number - 1) or motion.resting(session.scene.sources[number - 1])


def current_value(session: Session, key: Key, index: int = 0) -> Any:
    """A readable key's value now, with defaults and trajectories worked out."""
    name, scene = key.path[-1], session.scene
    if key.path[0] == "source" and name in (*POSITION, "aed", "xyz"):
        return position_as(name, _place_of(session, index))
    if key.name == "source.N.panner" and not scene.sources[index - 1].panner:
        voice = session.players.voices.get(index - 1)
        return "vbap" if voice and voice.format.places else "ambisonic"
    if key.name == "listener.quaternion":
        head = Rotation.from_matrix(rotation_matrix(*scene.listener.ypr))
        return tuple(head.as_quat(canonical=True, scalar_first=True).tolist())
    if key.name == "field.order":
        return session.wires.recipe.order
    return stored_value(scene, key, index)


def upmixer_findings(session: Session) -> Array:
    """Rows (identity, x, y, z, power) for what the first destination's upmixers hear now."""
    first = session.wires.recipe.routing.destinations[0]
    found = [
        built.findings
        for path, built in session.wires.paths.items()
        if built.findings is not None and path[0] == first
    ]
    rows = np.concatenate([np.zeros((0, 5)), *found])
    return rows[rows[:, 4] > 1e-12]
