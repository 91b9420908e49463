"""The constants of the focus upmixer."""

from typing import TYPE_CHECKING, Any

from ..native.state import State

VALUES = {
    "side": 0.6,
    "memory": 0.35,
    "reach": 4,
    "coarse": 1,
    "fine": 2,
    "again": 2,
    "shape": 0.5,
    "coarse_shape": 0.5,
    "learn": 0.4,
    "recent": 0.2,
    "track_floor": 0.02,
    "amb_floor": 1e-3,
    "even": 0.1,
    "pool": 0.0,
    "blend": 0.0,
    "purity": 0.12,
    "kappa": 0.3,
    "birth": 4.0,
    "vote_time": 0.15,
    "feed": 0.02,
    "trust": 0.3,
    "jerk": 1.0,
    "wander": 1e-4,
    "g2": 1.2,
    "g3": 1.2,
    "ridge": 0.05,
    "width": 1.5,
    "least": 4,
    "boost": 6.0,
    "m2": 1.0,
    "m3": 1.0,
    "level": 0.0,
    "loud": 0.0,
    "a": 0.0,
    "b": 0.0,
    "c": 0.0,
    "d": 0.0,
}


class Tuning(State):
    __annotations__ = dict.fromkeys(VALUES, float)

    def __init__(self) -> None:
        for name, value in VALUES.items():
            setattr(self, name, value)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
