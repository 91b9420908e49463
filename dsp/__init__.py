"""Signal processing. It knows no files, devices or scenes, and only its error is public."""

from .errors import EsferaError

__all__ = ["EsferaError"]
