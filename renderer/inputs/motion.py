"""Turns a source's position, trajectory or timed move into what the engine follows."""

from __future__ import annotations

from ...dsp import objects
from ...dsp.geometry import wrap_degrees
from ..engine.commands import Batch
from ..engine.engine import MOST_OBJECTS, Engine
from ..model.editing import Position
from ..model.sources import Source


class Motion:
    """The positions of the mono sources. Source N is object N - 1."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.radius = engine, 1.0
        self._moving: dict[int, objects.Trajectory] = {}

    def resting(self, source: Source) -> Position:
        distance = self.radius if source.distance is None else source.distance
        return source.azimuth, source.elevation, distance

    def under_way(self, row: int) -> Position | None:
        """Where an object is, if a trajectory or a move has it."""
        trajectory = self._moving.get(row)
        if trajectory is None:
            return None
        now = trajectory.clock.value
        if trajectory.clock is self._engine.uptime.clock and now > trajectory.points[-1, 0]:
            return None
        azimuth, elevation, distance = self._engine.objects.places[:3, row].tolist()
        return wrap_degrees(azimuth), elevation, distance

    def place(self, batch: Batch, row: int, position: Position) -> None:
        for axis, value in enumerate(position):
            batch.put(self._engine.objects, "places", axis * MOST_OBJECTS + row, value)

    def follow(self, batch: Batch, row: int, old: Source, new: Source, seconds: float) -> None:
        """Takes an object to its new settings, along the short way round in `seconds` if given."""
        engine, goal, trajectory = self._engine, self.resting(new), None
        if new.trajectory and (new.trajectory.speed or new.trajectory.points):
            points, loop = self._corners(new), new.trajectory.loop or bool(new.trajectory.speed)
            trajectory = objects.Trajectory(
                engine.objects, row, engine.transport.clock, points, loop
            )
        elif seconds:
            start, now = self.under_way(row) or self.resting(old), engine.uptime.clock.value
            turned = start[0] + wrap_degrees(goal[0] - start[0])
            points = [(now, *start), (now + seconds * engine.rate, turned, *goal[1:])]
            trajectory = objects.Trajectory(engine.objects, row, engine.uptime.clock, points, False)
        else:
            self.place(batch, row, goal)
        before = self._moving.pop(row, None)
        if trajectory:
            self._moving[row] = trajectory
        if before or trajectory:
            engine.trajectories.change(batch, filter(None, [trajectory]), filter(None, [before]))

    def _corners(self, source: Source) -> list[tuple[float, ...]]:
        assert source.trajectory
        at, speed, rate = self.resting(source), source.trajectory.speed, self._engine.rate
        if speed:
            period = 360 / max(abs(speed), 1e-6)
            return [(0, *at), (period * rate, at[0] + speed * period, *at[1:])]
        corners: list[tuple[float, ...]] = []
        for point in source.trajectory.points:
            given = (point.azimuth, point.elevation, point.distance)
            last = corners[-1][1:] if corners else at
            place = [old if new is None else new for old, new in zip(last, given, strict=True)]
            corners.append((point.time * rate, *place))
        return corners
