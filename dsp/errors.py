"""The one exception that stands for a user's mistake."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class EsferaError(Exception):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a name that does not exist: the nearest known one, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower()[:100], names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Use one of: {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."
