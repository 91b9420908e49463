"""The demo plays on whatever this machine has, and says which that is."""

from __future__ import annotations

import logging
from pathlib import Path

from ..dsp.errors import EsferaError
from ..renderer.devices import NULL, choose_output
from ..renderer.model.editing import with_settings
from ..renderer.model.scene import Scene
from ..renderer.outputs.routing import plan_routing

log = logging.getLogger("esfera")

DEMO = Path(__file__).parent / "demo" / "demo.yaml"


def _has(outputs: int) -> bool:
    try:
        choose_output(None, outputs)
    except EsferaError:
        return False
    return True


def fit_demo(scene: Scene, may_use_headphones: bool) -> tuple[Scene, str | None]:
    """The scene to play, and the device to play it on if that is not the default."""
    outputs = len(plan_routing(scene).weights)
    if _has(outputs):
        return scene, None
    missing = f"No sound card with {outputs} outputs was found"
    if may_use_headphones and _has(2):
        log.info("%s, so the demo plays binaurally on the default output. Use headphones.", missing)
        return with_settings(scene, {"layout": "binaural"}), None
    log.info("%s, so the demo runs on the null device, which plays nothing.", missing)
    return scene, NULL
