"""One stimulus of one scene, rendered and scored. A job holds all that a remote worker needs."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...dsp.anchor import decorrelated
from ...dsp.errors import EsferaError
from ...dsp.harmonics import channel_count
from ...dsp.native.arrays import Array
from ...files.audio import AudioArray
from ...renderer import measure_loudness, render
from ...renderer.model.editing import with_settings, with_source
from ...renderer.model.scene import Scene as EngineScene
from ...renderer.offline import Rendering
from .external import Output, run_external
from .interaural import Seat, binaural
from .metrics import Scorer, Scores
from .scenes import Scene, Truth
from .spectra import Bands
from .sphere import LAYOUT, ORDER, RATE, SPEAKERS
from .stimuli import VIA_ORDER, Stimulus

STIMULUS_LUFS = -23.0
_worker = threading.local()


class Job(NamedTuple):
    run: str  # tells this run's scenes from those that a worker has kept from another
    scene: Scene
    stimulus: Stimulus
    bands: Bands
    seats: Mapping[str, Seat]
    timeout: float
    keep_sound: bool


class Outcome(NamedTuple):
    scores: Scores
    shares: list[float]
    error: str = ""
    sound: tuple[Array, Array] | None = None  # feeds and ears


def failure(error: BaseException) -> Outcome:
    known = isinstance(error, EsferaError)
    return Outcome({}, [], str(error) if known else f"{type(error).__name__}: {error}"[:400])


def _prepared(job: Job) -> tuple[Truth, Scorer]:
    """Jobs come scene by scene, so a worker keeps the last."""
    if getattr(_worker, "key", None) != (job.run, job.scene.name):
        truth = job.scene.truth()
        _worker.prepared = truth, Scorer(truth.feeds, job.bands, job.seats)
        _worker.key = job.run, job.scene.name
    return _worker.prepared


@functools.cache
def _warm_up() -> None:
    """Loading the engine's code is no part of a method's cost."""
    render(np.zeros((4, 256), np.float32), RATE, to=LAYOUT)


def _rendered(field: Array, settings: Mapping[str, Any]) -> Output:
    """As `render` does, with the clock started once the engine is built."""
    _warm_up()
    sound = AudioArray(field, RATE)
    scene = with_source(EngineScene(), 1, file=sound.name, format="ambix")
    scene = with_settings(scene, {"layout": LAYOUT, **settings})
    rendering = Rendering(scene, RATE, lambda source: sound)
    latency, start = rendering.session.latency, time.thread_time()
    pieces = [piece.copy() for piece in rendering.pieces()]
    load = (time.thread_time() - start) * RATE / sound.frames
    return Output(np.concatenate(pieces, axis=1), latency, load)


def _produced(job: Job, truth: Truth) -> Output:
    stimulus, order = job.stimulus, job.scene.recorded_order
    if stimulus.kind == "reference":
        return Output(truth.feeds, None, None)
    if stimulus.kind == "anchor":
        return Output(decorrelated(truth.feeds, range(SPEAKERS), RATE), None, None)
    field = truth.field[: channel_count(ORDER if stimulus.kind == "toa" else 1)]
    if stimulus.external:
        to = f"ambix{order}" if order else LAYOUT
        output = run_external(stimulus.external, field, to, job.timeout)
        if len(output.audio) == SPEAKERS:
            return output
        return output._replace(audio=_rendered(output.audio, stimulus.settings).audio)
    # A recording is no sharper than its order, so panning more sharply would count as an error.
    via = {VIA_ORDER: order} if order and stimulus.kind == "upmix" else {}
    return _rendered(field, {**via, **stimulus.settings})


def _matched(feeds: Array, centre: Seat) -> tuple[Array, Array]:
    """As in the study, loudness is matched on the binaural version."""
    feeds = feeds * np.float32(0.5 / np.abs(feeds).max())  # clear of the meter's absolute gate
    ears = binaural(feeds, centre)
    loudness = measure_loudness(ears, RATE).programme.integrated_lufs
    if loudness is None:
        raise EsferaError("its output has no loudness to match.")
    gain = np.float32(10 ** ((STIMULUS_LUFS - loudness) / 20))
    return feeds * gain, ears * gain


def run_job(job: Job) -> Outcome:
    """Never raises: an error is the outcome."""
    try:
        truth, scorer = _prepared(job)
        feeds, latency, load = _produced(job, truth)
        scores, shares = scorer.score(feeds)
        if job.scene.family == "diffuse":  # it has no direction
            scores |= {key: None for key in scores if key.endswith(("direction_deg", "itd_us"))}
        scores["cpu_percent"] = None if load is None else 100 * load
        scores["latency_ms"] = None if latency is None else 1000 * latency / RATE
        sound = _matched(feeds, job.seats["centre"]) if job.keep_sound else None
        return Outcome(scores, shares, "", sound)
    except Exception as error:
        return failure(error)
