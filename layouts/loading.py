"""Finds a layout by name or reads it from a file."""

from __future__ import annotations

import os
from pathlib import Path

from ..dsp.errors import EsferaError, suggest
from ..files.documents import read_document, save_document, take_version, validate
from ..files.folders import names_a_file
from .builtin import BUILT_IN, built_in
from .layout import Layout

VERSION = 1


def load_layout(name_or_path: str | os.PathLike[str]) -> Layout:
    """A built-in layout such as "jaulab", or the one in a file."""
    text = os.fspath(name_or_path)
    if isinstance(name_or_path, str) and not names_a_file(text):
        if not (named := built_in(text)):
            raise EsferaError(f"no layout is called '{text}'. {suggest(text, BUILT_IN)}")
        return named
    document = read_document(Path(text))
    take_version(document, VERSION)
    layout = validate(Layout, document)
    return layout.model_copy(update={"name": layout.name or document.path.stem})


def save_layout(layout: Layout, path: Path) -> None:
    save_document(path, layout.model_dump(mode="json", exclude_defaults=True), VERSION)
