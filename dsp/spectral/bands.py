"""Groups of bins, evenly spaced on the scale of equivalent rectangular bandwidths (ERB)."""

from __future__ import annotations

import numpy as np

from ..native.arrays import Floats1, Ints1, ints, padded
from ..native.compiler import inner
from ..native.state import State
from .fft import bin_frequencies


class Bands(State):
    """Bands `width` ERB wide, or `least_bins` where that is more. `centres` are in Hz."""

    count: int
    edges: Ints1

    def __init__(self, size: int, rate: int, width: float = 1.0, least_bins: int = 1) -> None:
        frequencies = bin_frequencies(size, rate)[: size // 2 + 1]
        erb = 21.4 * np.log10(1 + 0.00437 * frequencies)
        edges = [0]
        for k in range(1, len(erb) - least_bins):
            if k - edges[-1] >= least_bins and erb[k] - erb[edges[-1]] >= width:
                edges.append(k)
        self.edges, self.count = ints([*edges, len(erb)]), len(edges)
        self.columns = padded(self.count)
        self.centres = np.add.reduceat(frequencies, edges) / np.diff(self.edges)


@inner
def sum_bands(bands: Bands, bins: Floats1, out: Floats1) -> None:
    edges = bands.edges
    for band in range(bands.count):
        total = np.float32(0)
        for k in range(np.uint64(edges[band]), np.uint64(edges[band + 1])):
            total += bins[k]
        out[band] = total


@inner
def fill_bins(bands: Bands, values: Floats1, bins: Floats1) -> None:
    """Gives every bin its band's value, and leaves the padding alone."""
    edges = bands.edges
    for band in range(bands.count):
        value = values[band]
        for k in range(np.uint64(edges[band]), np.uint64(edges[band + 1])):
            bins[k] = value
