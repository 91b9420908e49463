"""Scenes, the engine, offline rendering and metering."""

from ..dsp.errors import EsferaError
from .metering import measure_loudness
from .offline import render, render_file

__all__ = ["EsferaError", "measure_loudness", "render", "render_file"]
