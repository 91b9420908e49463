"""Finds a layout by name, reads it from a file of any known kind, and saves it."""

from __future__ import annotations

import logging
import os
import re
from pathlib import Path

from ..dsp.errors import EsferaError, suggest
from ..files.documents import (
    Document,
    check_replaceable,
    parse_document,
    save_document,
    take_version,
    validate,
)
from ..files.folders import names_a_file
from ..files.text import check_size, read_text
from .ambdec import is_ambdec, read_ambdec
from .builtin import BUILT_IN, built_in
from .ear import is_ear, read_ear
from .iem import is_iem, read_iem, write_iem
from .layout import Layout
from .spatgris import read_spatgris
from .tabular import read_tabular

log = logging.getLogger("esfera")

VERSION = 1
_MOST_LIST_BYTES = 250_000  # of a table or an AmbDec preset, which take more memory for their size
_YAML = (".yaml", ".yml")
_STARTS_A_DOCUMENT = re.compile(r'\A\s*\{\s*"|^speakers *:', re.MULTILINE | re.IGNORECASE)


def load_layout(name_or_path: str | os.PathLike[str], *, axes: str | None = None) -> Layout:
    """A built-in layout such as "jaulab", or the one in a file.

    `axes` says where a table's x, y and z point, as in "right,front,up".
    """
    text = os.fspath(name_or_path)
    if isinstance(name_or_path, str) and not names_a_file(text):
        if not (named := built_in(text)):
            raise EsferaError(
                f"no layout is called '{text[:200]}'. {suggest(text, BUILT_IN)} 'esfera layout "
                "--list' shows all; for a file, start with './'."
            )
        return named
    layout = _read(Path(text), axes)
    return layout.model_copy(update={"name": layout.name or Path(text).stem[:200]})


def _read(path: Path, axes: str | None) -> Layout:
    text, ending = read_text(path), path.suffix.lower()
    if text.lstrip().startswith("<"):
        return read_spatgris(text, path)
    ambdec = ending == ".ambdec" or is_ambdec(text)
    if ambdec or not (ending in (*_YAML, ".json") or _STARTS_A_DOCUMENT.search(text)):
        check_size(path, _MOST_LIST_BYTES)
        return read_ambdec(text, path) if ambdec else read_tabular(text, path, axes)
    document = parse_document(text, path)
    if is_iem(document):
        return read_iem(document)
    return read_ear(document) if is_ear(document) else _read_own(document)


def _read_own(document: Document) -> Layout:
    take_version(document, VERSION)
    document.data.pop("report", None)  # what `esfera layout --json` adds
    layout = validate(Layout, document)
    unstated = [s.channel for s in layout.speakers if "distance" not in s.model_fields_set]
    if 0 < len(unstated) < len(layout.speakers):
        log.warning(
            "%s: output %d has no distance while others have, so it is taken to be at 1 m.",
            document.path,
            unstated[0],
        )
    return layout


def save_layout(layout: Layout, path: Path) -> None:
    """As Esfera's YAML or as IEM JSON, by the ending."""
    if path.suffix.lower() == ".json":
        return write_iem(layout, path)
    if path.suffix.lower() not in _YAML:
        raise EsferaError(f"{path}: end the name in .yaml for Esfera, or in .json for IEM.")
    check_replaceable(path, Layout, "layout")
    data = layout.model_dump(mode="json", exclude_defaults=True)
    data["speakers"] = [
        speaker.model_dump(exclude={key for key in ("gain", "label") if not getattr(speaker, key)})
        for speaker in layout.speakers
    ]
    save_document(path, data, VERSION)
