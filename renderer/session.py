"""A scene and the engine that plays it. All changes, live or offline, go through this."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.geometry import rotation_matrix
from ..dsp.loudness import Tally
from ..dsp.mixing import GLIDE_SECONDS
from ..dsp.native.arrays import QUANTUM, Array
from ..dsp.rotation import Orientation
from ..files.audio import Sound
from ..files.folders import Folders
from .engine.commands import Batch
from .engine.engine import Engine
from .inputs.formats import open_sound
from .inputs.players import Players
from .inputs.voice import Voice, content_of
from .model.editing import NO_OUTPUT
from .model.keys import KEYS, Change, parse_change
from .model.scene import Scene
from .model.sources import Source, amplitude
from .model.storage import save_scene
from .outputs.loudspeakers import Correction
from .outputs.routing import Routing, check_switch, plan_routing, reroutes
from .outputs.wiring import Wires, Wiring, recipe_for
from .recorder import Recorder
from .request import Request, fold
from .timeline import Timeline

log = logging.getLogger("esfera")


class _Plan(NamedTuple):
    request: Request
    voices: dict[int, Voice | None]
    wires: Wires


class Session:
    """Any thread may call `apply`. A change either takes effect whole, or raises and does nothing.

    Slow work (opening files, design, compiling) happens outside the lock, so it holds up nobody.
    """

    def __init__(
        self,
        scene: Scene,
        rate: int,
        *,
        live: bool = False,
        limit: bool = False,
        inputs: int = 0,
        calibrate: Callable[[Routing, int], tuple[Correction, ...]] | None = None,
        folders: Folders | None = None,
        pinned: Collection[str] = (),
        sounds: Callable[[Source], Sound] = open_sound,
    ) -> None:
        """`calibrate` gives a routing's corrections, or raises. `folders` bind remote paths.

        Loading a scene leaves the `pinned` keys as they are.
        """
        self.folders, self._pinned, self._sounds = folders, pinned, sounds
        self._calibrate, self._rate = calibrate, rate
        self.fault_listeners: list[Callable[[str], None]] = []
        self.recorder: Recorder | None = None
        self.running, self._live, self._panicked = True, live, False
        self._lock = threading.RLock()
        self._revision = self._crossfade_ends = self._settled_at = self._sought = 0
        self._timeline = Timeline(scene.events, rate)
        self._straight_ahead = np.eye(3)
        self._routing = self._opening = self._plan_routing(scene)
        ceiling = scene.master.ceiling if live or limit else None
        self.engine = Engine(rate, inputs, len(self._routing.weights), ceiling, metered=live)
        self.players = Players(self.engine, self.report if live else None)
        self._wiring = Wiring(self.engine)
        self.scene = scene.model_copy(update={"sources": Scene().sources, "outputs": {}})
        made: dict[Any, Any] = {}
        try:
            self._commit(self._plan(Request(scene), made), first=True)
        finally:
            self._discard(made)

    @property
    def wires(self) -> Wires:
        assert self._wiring.wires
        return self._wiring.wires

    @property
    def latency(self) -> int:
        return self._wiring.latency

    @property
    def position(self) -> float:
        """Of the transport, in seconds."""
        return self.engine.transport.clock.value / self.engine.rate

    def report(self, fault: str) -> None:
        """For faults that no caller is waiting to hear of."""
        log.error("%s", fault)
        for listener in self.fault_listeners:
            listener(fault)

    def set(self, settings: Mapping[str, Any]) -> None:
        self.apply([parse_change(name, value, self.folders) for name, value in settings.items()])

    def apply(self, changes: Iterable[Change]) -> None:
        changes = list(changes)
        made: dict[Any, Any] = {}

        def plan() -> _Plan:
            motion = self.players.motion
            request = fold(self.scene, changes, motion, self.folders, self._pinned)
            return self._plan(request, made)

        try:
            with self._lock:  # never in the middle of another thread's commit
                revision = self._revision
            planned = plan()
            if self._live and planned.wires.recipe != self.wires.recipe:
                time.sleep(self._crossfading() / self._rate)
            if path := planned.request.actions.get("scene.save"):
                save_scene(planned.request.scene, Path(path))
            with self._lock:
                recorder = self.recorder
                self._commit(planned if revision == self._revision else plan())
                finished = recorder is not self.recorder
            if recorder and finished:
                recorder.close()
        finally:
            self._discard(made)

    def edit(self, make: Callable[[Batch], object]) -> None:
        """Posts changes to processors that the caller has hung in the engine's racks."""
        with self._lock, self.engine.commands.batch() as batch:
            make(batch)

    def panic(self) -> Change:
        """Shuts the outputs without waiting for anything, until the returned change is applied."""
        count = self.engine.master.panics.value + 1
        self.engine.master.panics.publish(count)
        return Change(KEYS["panic"], 0, count)

    def _crossfading(self) -> int:
        """Frames until the paths may change again: one replaced as it fades in leaves a gap."""
        return max(self._crossfade_ends - self.engine.uptime.clock.value, 0)

    def _plan_routing(self, scene: Scene) -> Routing:
        routing = plan_routing(scene)
        if self._calibrate:
            return plan_routing(scene, self._calibrate(routing, self._rate))
        return routing

    def _plan(self, request: Request, made: dict[Any, Any]) -> _Plan:
        """`made` keeps what was slow to make, in case the scene moves on and this is redone."""
        old, scene, playing = self.scene, request.scene, self.players.voices
        voices: dict[int, Voice | None] = {}
        for slot, (before, source) in enumerate(zip(old.sources, scene.sources, strict=True)):
            restart, seek = slot in request.restarts, request.seek is not None and source.file
            if before is source and not seek:
                continue
            content = content_of(source)
            if restart or seek or (content, source.playing) != (content_of(before), before.playing):
                start = round((request.seek or 0) * self.engine.rate) if not restart else 0
                key = (slot, content, start, source.loop)
                if content and key not in made:
                    made[key] = Voice(source, slot + 1, start, self.engine, self._sounds)
                voices[slot] = made[key] if content and source.playing else None
        wires, routing = self._wiring.wires, self._routing
        if request.loaded or reroutes(old, scene):
            routing = self._plan_routing(scene)
            check_switch(self._opening, routing)
        same = routing is self._routing and scene.upmix is old.upmix
        if wires is None or voices or not same or scene.field.order != old.field.order:
            self.players.check_room(filter(None, voices.values()))
            needs = frozenset(
                voice.format.order
                for slot, voice in {**playing, **voices}.items()
                if voice and not scene.sources[slot].side_chain
            )
            orders = needs | wires.needs if wires and not request.loaded else needs
            wires = self._wiring.plan(recipe_for(scene, routing, orders), needs, made)
        for channel in scene.outputs.keys() - old.outputs.keys():
            if channel > len(self.engine.outputs):
                count = len(self.engine.outputs)
                raise EsferaError(f"there is no output {channel}. Use a number from 1 to {count}.")
        return _Plan(request, voices, wires)

    def _discard(self, made: dict[Any, Any]) -> None:
        for thing in made.values():
            if isinstance(thing, Voice) and not thing.started:
                thing.close()

    def _commit(self, plan: _Plan, first: bool = False) -> None:
        actions, commands = plan.request.actions, self.engine.commands
        commands.check()
        # This can still fail, so it comes before anything is changed.
        recorder = self._start_recorder(actions) if "record.start" in actions else None
        with commands.batch() as batch:
            self._follow(batch, plan, first)
            self._steer_transport(batch, plan.request)
            if recorder or "record.stop" in actions:
                taps = [[each.tap] if each else [] for each in (recorder, self.recorder)]
                self.engine.taps.change(batch, *taps)
                self.recorder = recorder
            if plan.request.seek is not None:
                self._sought = commands.posted.value + len(batch.stores)

    def _follow(self, batch: Batch, plan: _Plan, first: bool) -> None:
        """Brings the engine to the planned scene."""
        request, engine, old = plan.request, self.engine, self.scene
        scene, actions, fade = request.scene, request.actions, None if first else request.fade
        rerouted = first or plan.wires.recipe.routing is not self._routing
        self.scene, self._routing = scene, plan.wires.recipe.routing
        self._revision += 1
        crossfade = self._wiring.commit(batch, plan.wires)
        settled = engine.uptime.clock.value + round(max(crossfade, GLIDE_SECONDS) * engine.rate)
        if crossfade and not first:
            self._crossfade_ends = settled
        self._settled_at = max(self._settled_at, settled)
        if rerouted:
            self.players.set_layout(batch, self._routing.layout, old.sources)
        self.players.update(batch, old.sources, scene.sources, plan.voices, request.moves, fade)
        if first or scene.master is not old.master or scene.outputs is not old.outputs:
            glide = 0.0 if first else GLIDE_SECONDS if scene.master.mute else fade or GLIDE_SECONDS
            engine.master.glide(batch, _output_gains(scene, len(engine.outputs)), glide)
        self._panicked = scene.master.mute and (self._panicked or "panic" in actions)
        if panics := actions.get("panic"):
            engine.master.answer(batch, panics)
        if first or scene.field.ypr != old.field.ypr:
            self._turn(batch, engine.field_rotation, rotation_matrix(*scene.field.ypr))
        if "listener.recenter" in actions:
            self._straight_ahead = _head(scene)
        if first or scene.listener is not old.listener or "listener.recenter" in actions:
            self._turn(batch, engine.head_rotation, _head(scene).T @ self._straight_ahead)
        if "meter.reset" in actions and engine.meter:
            batch.set(engine.meter, "tally", Tally(len(engine.outputs)))

    def _start_recorder(self, actions: Mapping[str, Any]) -> Recorder:
        if self.recorder and self.recorder.running and "record.stop" not in actions:
            raise EsferaError(f"already recording to {self.recorder.path}. Stop that first.")
        path = Path(str(actions["record.start"]))
        return Recorder(path, self.engine.outputs, self.engine.rate, self.report)

    def _turn(self, batch: Batch, orientation: Orientation, matrix: Array) -> None:
        for index, value in enumerate(matrix.ravel().tolist()):
            batch.put(orientation, "matrix", index, value)
        batch.set(orientation, "version", self._revision)

    def _steer_transport(self, batch: Batch, request: Request) -> None:
        transport = self.engine.transport
        if request.running is not None:
            self.running = request.running
            batch.set(transport, "running", request.running)
        if request.seek is not None:
            batch.set(transport.clock, "value", round(request.seek * self.engine.rate))
        if request.seek is not None or request.loaded:
            now = self.position if request.seek is None else request.seek
            self._timeline.cue(self.scene.events, now)

    def next_event_frame(self) -> int | None:
        """The start of the quantum in which the next timed event takes effect."""
        return self._timeline.next_frame(self.engine.transport.clock.value + self._crossfading())

    def run_events(self) -> None:
        """Applies the timed events that are due."""
        commands = self.engine.commands
        if commands.applied.observe() < self._sought:
            return  # the clock does not show the last seek yet
        while True:
            with self._lock:
                now = self.engine.transport.clock.value
                changes = self._timeline.take(now, crossfading=self._crossfading() > 0)
            if changes is None:
                return
            # No event may undo a panic.
            self.apply(c for c in changes if not (self._panicked and c.name == "master.mute"))

    def sweep(self) -> None:
        """Frees what has faded out. Call it now and then."""
        with self._lock, self.engine.commands.batch() as batch:
            self.players.sweep(batch)
            self._wiring.sweep(batch)
            self.engine.commands.release()

    def settling(self) -> Callable[[], bool]:
        """A test of whether every change so far has reached the outputs, fades included."""
        commands, clock = self.engine.commands, self.engine.uptime.clock
        posted = commands.posted.value
        frames = max(self._settled_at - clock.value, 0) + self.latency + QUANTUM
        due: int | None = None

        def settled() -> bool:
            nonlocal due
            if due is None and commands.applied.observe() >= posted:
                due = clock.value + frames
            return due is not None and clock.value >= due

        return settled

    def close(self) -> None:
        if self.recorder:
            self.recorder.close()
        self.players.close()


def _head(scene: Scene) -> Array:
    listener = scene.listener
    inverted = (listener.invert_yaw, listener.invert_pitch, listener.invert_roll)
    return rotation_matrix(*np.where(inverted, -1, 1) * listener.ypr)


def _output_gains(scene: Scene, count: int) -> Array:
    outputs = [scene.outputs.get(channel, NO_OUTPUT) for channel in range(1, count + 1)]
    soloing = any(output.solo for output in outputs)
    gains = [amplitude(o.trim) * (not o.mute and (o.solo or not soloing)) for o in outputs]
    return np.array(gains) * amplitude(scene.master.gain) * (not scene.master.mute)
