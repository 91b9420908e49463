"""Keeps the engine's paths and routes in step with a scene, and crossfades when they change."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from ...dsp.errors import EsferaError
from ...dsp.mixing import quanta
from ...dsp.native.arrays import QUANTUM
from ..engine.commands import Batch
from ..engine.engine import Engine
from ..model.scene import DEFAULT_ORDER, Scene
from .paths import Built, DirectPath, FieldPath, Path, RoutePath, Upmixing
from .routing import Routing

CROSSFADE_SECONDS = 0.05
_SETTLE_SECONDS = 0.02  # for the filters and estimates of a new path, beyond its latency
_OBJECTS = 0  # among the orders that sources need, this stands for objects


class Recipe(NamedTuple):
    """All that the paths depend on, apart from which kinds of source are playing."""

    routing: Routing
    order: int
    upmixing: Upmixing | None


class Wires(NamedTuple):
    recipe: Recipe
    needs: frozenset[int]
    paths: dict[Path, Built]


def recipe_for(scene: Scene, routing: Routing, needs: Iterable[int]) -> Recipe:
    method, upmixing = scene.upmix.method, None
    if method != "none":
        side_chain = any(source.side_chain for source in scene.sources)
        upmixing = Upmixing(method, getattr(scene.upmix, method), scene.upmix.via_order, side_chain)
    order = scene.field.order or max(routing.order or DEFAULT_ORDER, *needs, 0)
    return Recipe(routing, order, upmixing)


class Wiring:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.wires: Wires | None = None

    @property
    def latency(self) -> int:
        paths = self.wires.paths if self.wires else {}
        routes = [b.branch.latency for path, b in paths.items() if isinstance(path, RoutePath)]
        others = [b.branch.latency for path, b in paths.items() if not isinstance(path, RoutePath)]
        return max(others, default=0) + max(routes, default=0) + self._engine.latency

    def plan(self, recipe: Recipe, needs: frozenset[int], made: dict[Any, Any]) -> Wires:
        """Builds what is not running already. This can be slow, and changes nothing."""
        current = self.wires
        if current and current.recipe == recipe:
            if needs <= current.needs:
                return current
            needs |= current.needs  # what has stopped may still be fading out
        if len(recipe.routing.weights) > len(self._engine.outputs):
            raise EsferaError(
                f"this needs {len(recipe.routing.weights)} outputs, and "
                f"{len(self._engine.outputs)} were opened. Restart the server with it."
            )
        paths: dict[Path, Built] = {}

        def include(path: Path) -> int:
            if current and path in current.paths:
                paths[path] = current.paths[path]
            else:
                paths[path] = made[path] = made.get(path) or path.build(self._engine)
            return paths[path].branch.latency

        orders = {min(order or recipe.order, recipe.order) for order in needs} or {recipe.order}
        for destination in recipe.routing.destinations:
            latency = max(
                include(FieldPath(destination, order, order == recipe.order, recipe.upmixing))
                for order in sorted(orders)
            )
            if _OBJECTS in needs or not needs:
                include(DirectPath(destination, latency))
        for route in recipe.routing.routes:
            include(RoutePath(route))
        return Wires(recipe, needs, paths)

    def commit(self, batch: Batch, wires: Wires) -> float:
        """Returns the seconds until the change is complete."""
        engine, before = self._engine, self.wires
        if wires is before:
            return 0.0
        self.wires = wires
        running = before.paths if before else {}
        new = {path: built.branch for path, built in wires.paths.items() if path not in running}
        # A new path first runs unheard until it carries sound, while the old one plays on.
        longest = max((branch.latency for branch in new.values()), default=0)
        hold = quanta(longest / engine.rate + _SETTLE_SECONDS, engine.rate)
        for path, built in running.items():
            if path not in wires.paths:
                built.branch.fade_out(batch, CROSSFADE_SECONDS, hold)
        if before and before.recipe != wires.recipe:
            for branch in new.values():
                branch.fade_in(CROSSFADE_SECONDS, hold)
        for rack, routes in ((engine.paths, False), (engine.routes, True)):
            rack.change(
                batch, [b for path, b in new.items() if isinstance(path, RoutePath) == routes]
            )
        if engine.meter:
            weights = wires.recipe.routing.weights
            for row in range(len(engine.outputs)):
                batch.put(engine.meter, "weights", row, weights[row] if row < len(weights) else 0)
        return hold * QUANTUM / engine.rate + CROSSFADE_SECONDS

    def sweep(self, batch: Batch) -> None:
        self._engine.paths.sweep(batch)
        self._engine.routes.sweep(batch)
