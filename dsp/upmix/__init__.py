"""Upmixers. Every module or package here without a leading underscore is one, and sets METHOD."""

from __future__ import annotations

import functools
import importlib
import pkgutil

from ._method import Method


@functools.cache
def methods() -> dict[str, Method]:
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    return {name: importlib.import_module(f"{__name__}.{name}").METHOD for name in sorted(names)}
