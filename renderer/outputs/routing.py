"""Decides, from a scene, which destinations and routes there are."""

from __future__ import annotations

import re
from difflib import get_close_matches
from typing import NamedTuple

from ...dsp.convolution import LATENCY
from ...dsp.errors import EsferaError
from ...dsp.harmonics import MAX_ORDER
from ...files.designs import stamped
from ...layouts.layout import Layout, loudness_weights
from ...layouts.loading import load_layout
from ..model.scene import DEFAULT_LAYOUT, Scene
from .destinations import AmbisonicOutput, Destination, HeldBack, Route
from .equaliser import HeadphoneRoute
from .headphones import Headphones
from .hrtf import hrtf_choice
from .loudspeakers import Correction, LoudspeakerRoute, Loudspeakers

BINAURAL = "binaural"


class Routing(NamedTuple):
    destinations: tuple[Destination, ...]
    routes: tuple[Route, ...]
    weights: tuple[float, ...]  # of each output in the programme loudness
    layout: Layout | None = None
    order: int | None = None  # of an Ambisonic output
    ears: tuple[int, ...] = ()  # the rows of the outputs that carry headphones, left then right


def reroutes(old: Scene, new: Scene) -> bool:
    """Whether something that `plan_routing` reads has been set.

    It is told by identity, so that naming the same file again reads it again.
    """
    if new.layout is not old.layout or new.decoder is not old.decoder:
        return True
    order_given = (new.field.order is None) != (old.field.order is None)
    touched = new.binaural is not old.binaural or order_given
    return touched and (_has_headphones(old) or _has_headphones(new))


def _has_headphones(scene: Scene) -> bool:
    return scene.layout == BINAURAL or scene.binaural.outputs is not None


def plan_routing(scene: Scene, calibration: tuple[Correction, ...] | None = None) -> Routing:
    if scene.layout == BINAURAL:
        return _with_headphones(Routing((), (), ()), scene)
    routing = _main_output(scene, calibration)
    return _with_headphones(routing, scene) if _has_headphones(scene) else routing


def check_switch(opening: Routing, new: Routing) -> None:
    """Raises if a server that started with `opening` would put headphone sound on other outputs."""
    if wrong := sorted(set(new.ears) - set(opening.ears)):
        raise EsferaError(
            f"output {wrong[0] + 1} was not opened for headphones, and may feed a loudspeaker. "
            "Restart the server with --to binaural, or with the headphones' own outputs in "
            "--set binaural.outputs=LEFT,RIGHT."
        )


def _with_headphones(main: Routing, scene: Scene) -> Routing:
    settings = scene.binaural
    left, right = settings.outputs or (1, 2)
    equaliser = stamped(settings.equaliser) if settings.equaliser else None
    route = HeadphoneRoute((left - 1, right - 1), equaliser)
    taken = {row for destination in main.destinations for row in destination.rows}
    if shared := sorted(taken.intersection(route.rows)):
        raise EsferaError(
            f"binaural.outputs: output {shared[0] + 1} belongs to the layout '{scene.layout}'. "
            f"Give the headphones their own, such as {max(taken) + 2},{max(taken) + 3}."
        )
    virtual = main.layout
    if settings.layout or not virtual:
        virtual = load_layout(settings.layout or DEFAULT_LAYOUT)
    headphones = Headphones(
        hrtf=hrtf_choice(settings),
        route=settings.route,
        order_given=scene.field.order is not None,
        layout=virtual,
        layout_given=settings.layout is not None,
        decoder=scene.decoder,
    )
    weights = [*main.weights, *[0.0] * (max(route.rows) + 1 - len(main.weights))]
    for row in route.rows:  # beside another output, they are not part of the programme
        weights[row] = 0.0 if main.destinations else 1.0
    return main._replace(
        destinations=(*main.destinations, headphones),
        routes=(*(HeldBack(other, LATENCY) for other in main.routes), route),
        weights=tuple(weights),
        ears=route.rows,
    )


def _main_output(scene: Scene, calibration: tuple[Correction, ...] | None) -> Routing:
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
    if get_close_matches(scene.layout, [BINAURAL, "headphones"], cutoff=0.8):
        raise EsferaError(f"no layout is called '{scene.layout}'. Did you mean '{BINAURAL}'?")
    layout = load_layout(scene.layout)
    return Routing(
        (Loudspeakers(layout, scene.decoder),),
        (LoudspeakerRoute(layout, calibration),),
        tuple(loudness_weights(layout).tolist()),
        layout,
    )
