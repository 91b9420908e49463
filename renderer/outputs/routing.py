"""Decides, from a scene, which destinations and routes there are."""

from __future__ import annotations

import re
from typing import NamedTuple

from ...dsp.errors import EsferaError
from ...dsp.harmonics import MAX_ORDER
from ...layouts.layout import Layout, loudness_weights
from ...layouts.loading import load_layout
from ..model.scene import Scene
from .destinations import AmbisonicOutput, Destination, Route
from .loudspeakers import Correction, LoudspeakerRoute, Loudspeakers


class Routing(NamedTuple):
    destinations: tuple[Destination, ...]
    routes: tuple[Route, ...]
    weights: tuple[float, ...]  # of each output in the programme loudness
    layout: Layout | None = None
    order: int | None = None  # of an Ambisonic output


def routing_settings(scene: Scene) -> tuple[object, ...]:
    """The parts of a scene that `plan_routing` reads."""
    return scene.layout, scene.decoder


def plan_routing(scene: Scene, calibration: tuple[Correction, ...] | None = None) -> Routing:
    if named := re.fullmatch(r"ambix(\d{0,3})", scene.layout):
        order = int(named[1] or 0)
        if not 1 <= order <= MAX_ORDER:
            raise EsferaError(
                f"there is no output '{scene.layout}'. Use ambix1 to ambix{MAX_ORDER}."
            )
        output = AmbisonicOutput(order)
        # W alone carries the sound pressure at the listener.
        return Routing(
            (output,), (output,), tuple(float(row == 0) for row in output.rows), None, order
        )
    layout = load_layout(scene.layout)
    return Routing(
        (Loudspeakers(layout, scene.decoder),),
        (LoudspeakerRoute(layout, calibration),),
        tuple(loudness_weights(layout).tolist()),
        layout,
    )
