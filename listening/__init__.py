"""Listening tests and their statistics."""

__all__: list[str] = []
