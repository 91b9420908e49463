"""Upmixer scoring and speed benchmarks."""

__all__: list[str] = []
