"""Keeps the engine's voices and objects in step with a scene's sources."""

from __future__ import annotations

import logging
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ...dsp import objects
from ...dsp.errors import EsferaError
from ...dsp.mixing import GLIDE_SECONDS
from ...layouts.layout import Layout, radius_of
from ..engine.branches import FADE_SECONDS, Branch
from ..engine.commands import Batch
from ..engine.engine import MOST_OBJECTS, Engine
from ..engine.fields import field_rows
from ..model.sources import SILENT_DB, SOURCES, Source, amplitude
from .beds import placement
from .motion import Motion
from .voice import Voice

log = logging.getLogger("esfera")

_SENDS = {"ambisonic": objects.AMBISONIC, "vbap": objects.VBAP, "nearest": objects.NEAREST}
_MOST_LEAVING = 4 * SOURCES
_BED_ROWS = range(SOURCES, MOST_OBJECTS - objects.LFE_ROWS)
_PLACE = operator.attrgetter("azimuth", "elevation", "distance", "trajectory")
_SEND = operator.attrgetter("panner", "spread", "reference_distance", "lfe_gain")


class _Playing(NamedTuple):
    voice: Voice
    branch: Branch
    rows: list[int]  # its objects; none if it is a field


class Players:
    """Slots count from 0 here."""

    def __init__(self, engine: Engine, report: Callable[[str], None] | None) -> None:
        """`report` hears of faults in live playing. Offline it is None, and faults raise."""
        self._engine, self._report = engine, report
        self.motion = Motion(engine)
        self._playing: dict[int, _Playing] = {}
        self._leaving: list[_Playing] = []
        self._object_count = 0
        self._gaps: dict[Voice, int] = {}
        self._layout: Layout | None = None
        self._formations: dict[int, objects.Formation] = {}

    @property
    def voices(self) -> dict[int, Voice]:
        return {slot: playing.voice for slot, playing in self._playing.copy().items()}

    @property
    def latency(self) -> int:
        """Of device inputs: a microphone array's filters hold them all back. Files have none."""
        return max((voice.stage.latency for voice in self.voices.values()), default=0)

    def _everyone(self) -> list[_Playing]:
        return [*self._playing.copy().values(), *self._leaving]

    def _free_rows(self) -> list[int]:
        taken = {row for playing in self._everyone() for row in playing.rows}
        return [row for row in _BED_ROWS if row not in taken]

    def check_room(self, arriving: Iterable[Voice]) -> None:
        if sum(len(voice.format.places) for voice in arriving) > len(self._free_rows()):
            raise EsferaError(
                f"channel beds may have {len(_BED_ROWS)} channels in all, those fading out "
                "included. Stop one first."
            )
        if len(self._leaving) > _MOST_LEAVING:
            raise EsferaError("too many sources are still fading out. Send changes more slowly.")

    def update(
        self,
        batch: Batch,
        old: tuple[Source, ...],
        new: tuple[Source, ...],
        voices: Mapping[int, Voice | None],
        moves: Mapping[int, float],
        fade: float | None,
    ) -> None:
        """`voices` replace those in their slots. A `fade` of None is the first, unfaded, start."""
        touched = {slot for slot in range(SOURCES) if old[slot] is not new[slot]}.union(voices)
        solos_changed = any(old[slot].solo != new[slot].solo for slot in touched)
        soloing = any(source.solo for source in new)
        for slot in range(SOURCES) if solos_changed or fade is None else sorted(touched):
            before, source = old[slot], new[slot]
            fresh = slot in voices
            if fresh:
                self._replace(batch, slot, source, voices[slot], fade)
            moved = _PLACE(before) != _PLACE(source)
            if moved or fade is None or slot in moves:
                seconds = moves.get(slot, 0.0 if fresh else fade or 0.0)
                self.motion.follow(batch, slot, before, source, seconds)
            if not (playing := self._playing.get(slot)):
                continue
            if fresh or _SEND(before) != _SEND(source) or (moved and playing.voice.format.bed):
                self._send(batch, slot, source)
            elif moved and playing.rows:
                batch.put(self._engine.objects, "remaining", slot, self._engine.objects.glide)
            if fresh:
                playing.branch.start_at(_gain(source, soloing))
            elif solos_changed or (before.gain, before.mute) != (source.gain, source.mute):
                playing.branch.glide(batch, _gain(source, soloing), fade or GLIDE_SECONDS)
            if playing.voice.reader and before.loop != source.loop:
                batch.set(playing.voice.reader, "loop", source.loop)
        if voices:
            self._align_inputs(batch)

    def _align_inputs(self, batch: Batch) -> None:
        late = self.latency > 0
        for voice in self.voices.values():
            if voice.lag:
                batch.set(voice.lag, "wanted", late)

    def set_layout(self, batch: Batch, layout: Layout | None, sources: tuple[Source, ...]) -> None:
        """Distances and downmixes depend on the loudspeakers, if there are any."""
        changed, self._layout = layout != self._layout, layout
        if (radius := radius_of(layout) if layout else 1.0) != self.motion.radius:
            self.motion.radius = radius
            batch.set(self._engine.objects, "radius", radius)
            for slot, source in enumerate(sources):
                self.motion.follow(batch, slot, source, source, 0.0)
        for slot, playing in self._playing.items():
            if changed and playing.voice.format.bed:
                self._send(batch, slot, sources[slot])

    def _replace(
        self, batch: Batch, slot: int, source: Source, voice: Voice | None, fade: float | None
    ) -> None:
        engine = self._engine
        if leaving := self._playing.pop(slot, None):
            leaving.branch.fade_out(batch, fade or FADE_SECONDS)
            self._leaving.append(leaving)
            self._form(batch, slot, None)
        if voice is None:
            return
        transport = engine.uptime if source.input else engine.transport
        rows: list[int] = []
        if order := voice.format.order:
            fields = engine.side_chain if source.side_chain else engine.fields
            batch.put(fields, "used", order, 1)
            branch = Branch(voice.stage, fields.block, field_rows(order), transport, engine.rate)
        else:
            rows = self._free_rows()[: len(voice.format.places)] or [slot]
            self._object_count = max(self._object_count, max(rows) + 1)
            batch.set(engine.objects, "count", self._object_count)
            lfe = range(_BED_ROWS.stop, MOST_OBJECTS)[: len(voice.stage.block) - len(rows)]
            block = engine.objects.block
            branch = Branch(voice.stage, block, [*rows, *lfe], transport, engine.rate)
            if (
                lfe
                and not (self._layout and self._layout.subwoofers)
                and source.lfe_gain <= SILENT_DB
            ):
                log.info("%s: no subwoofer plays its LFE. Set lfe_gain to mix it in.", voice.name)
        if fade is not None:
            branch.fade_in(fade or FADE_SECONDS)
        voice.start(self._report)
        self._playing[slot] = _Playing(voice, branch, rows)
        engine.voices.change(batch, add=[branch])

    def _send(self, batch: Batch, slot: int, source: Source) -> None:
        table, (voice, _, rows) = self._engine.objects, self._playing[slot]
        bed, gains = voice.format.bed, [1.0] * len(rows)
        if bed:
            places, gains = placement(bed, source, self._layout)
            self._form(batch, slot, objects.Formation(table, slot, rows, places))
        chosen = _SENDS[source.panner or ("vbap" if bed else "ambisonic")]
        for row, gain in zip(rows, gains, strict=True):
            for send in _SENDS.values():
                batch.put(table, "sends", send * MOST_OBJECTS + row, gain * (send == chosen))
            batch.put(table, "places", objects.SPREAD * MOST_OBJECTS + row, source.spread)
            batch.put(
                table,
                "places",
                objects.REFERENCE * MOST_OBJECTS + row,
                source.reference_distance or 0,
            )
            batch.put(table, "remaining", row, table.glide)

    def _form(self, batch: Batch, slot: int, formation: objects.Formation | None) -> None:
        """A bed follows the object of its own slot, which `motion` moves like any other."""
        before = self._formations.pop(slot, None)
        if formation:
            self._formations[slot] = formation
        if before or formation:
            self._engine.trajectories.change(
                batch, filter(None, [formation]), filter(None, [before])
            )

    def sweep(self, batch: Batch) -> None:
        """Lets go of the voices that have faded out, and reports files that fall behind."""
        gone = self._engine.voices.sweep(batch)
        finished = [playing for playing in self._leaving if playing.branch in gone]
        self._leaving = [playing for playing in self._leaving if playing.branch not in gone]
        for playing in finished:
            playing.voice.close()
            self._gaps.pop(playing.voice, None)
            for row in set(playing.rows).difference(*(other.rows for other in self._everyone())):
                for send in _SENDS.values():
                    batch.put(self._engine.objects, "sends", send * MOST_OBJECTS + row, 0)
        for voice, *_ in self._playing.values():
            stream = voice.stream
            if self._report and stream and stream.reader.gaps > self._gaps.get(voice, 0):
                self._gaps[voice] = stream.reader.gaps
                if not stream.failed:
                    self._report(
                        f"{voice.name}: the disk fell behind, so the source is silent until it "
                        "catches up. Move the file to a faster, local disk."
                    )

    def fill(self) -> None:
        """Offline, where nothing reads in the background."""
        for playing in self._everyone():
            if playing.voice.stream:
                playing.voice.stream.fill(1.0)

    def close(self) -> None:
        for playing in self._everyone():
            playing.voice.close()


def _gain(source: Source, soloing: bool) -> float:
    heard = source.solo or source.side_chain or not soloing
    return amplitude(source.gain) if heard and not source.mute else 0.0
