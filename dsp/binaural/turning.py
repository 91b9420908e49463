"""Objects as a turning head hears them, and loudspeakers as objects."""

from __future__ import annotations

from ..geometry import angles
from ..native.arrays import LANES, Array, padded
from ..native.lanes import load, minimum, store
from ..native.state import Processor
from ..objects import AZIMUTH, ELEVATION, VBAP, Objects
from ..rotation import Orientation


def standing(directions: Array, gain: float, rate: int) -> Objects:
    """Objects that never move, and so need not be run."""
    count = len(directions)
    objects = Objects(padded(count), rate)
    objects.count, objects.sends[VBAP, :count] = count, gain
    objects.places[AZIMUTH, :count], objects.places[ELEVATION, :count] = angles(directions)
    objects.run()
    return objects


class Turning(Processor):
    """Keeps `turned` equal to `objects`, but for directions that are turned by `orientation`."""

    objects: Objects
    orientation: Orientation
    turned: Objects
    version: int
    remaining: int  # quanta of the glide to the last orientation

    def __init__(self, objects: Objects, orientation: Orientation, rate: int) -> None:
        self.objects, self.orientation, self.version = objects, orientation, -1
        self.turned = turned = Objects(len(objects.block), rate)
        turned.block, turned.places, turned.amounts = objects.block, objects.places, objects.amounts

    def process(self) -> None:
        objects, turned, m = self.objects, self.turned, self.orientation.matrix
        if self.version != self.orientation.version:
            self.remaining = turned.glide if self.version >= 0 else 0
            self.version = self.orientation.version
        turned.count, directions = objects.count, objects.directions
        pace = 1 / max(self.remaining, 1)
        self.remaining = max(self.remaining - 1, 0)
        for first in range(0, objects.count, LANES):
            x, y = load(directions, 0, first), load(directions, 1, first)
            z = load(directions, 2, first)
            for axis in range(3):
                store(
                    turned.directions, axis, first, m[axis, 0] * x + m[axis, 1] * y + m[axis, 2] * z
                )
            store(turned.pace, first, minimum(load(objects.pace, first), pace))
