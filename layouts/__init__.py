"""Loudspeaker layouts: the built-in ones, and those in files."""

from .layout import Layout, Speaker
from .loading import load_layout

__all__ = ["Layout", "Speaker", "load_layout"]
