"""Paths inside documents and remote commands: where they start from, and where they may lead."""

from __future__ import annotations

import os
import unicodedata
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, PlainSerializer, SerializationInfo, ValidationInfo

from ..dsp.errors import EsferaError

_FILE_ENDINGS = (".yaml", ".yml", ".json", ".csv", ".tsv", ".txt", ".xml", ".ambdec", ".sofa")


class Folders(NamedTuple):
    """Relative paths start from `base`. If `allowed` is given, no path may leave those folders."""

    base: Path = Path()
    allowed: tuple[Path, ...] | None = None

    def resolve(self, text: str) -> Path:
        if "\0" in text or len(text) > 4096:
            raise EsferaError(f"{text[:60]!r} is not a path. Check the file's name.")
        if self.allowed is not None and text.replace("\\", "/").startswith(("//", "/??/")):
            # Merely resolving a network path makes Windows contact that host.
            raise EsferaError(f"{text} is a network path. Give one relative to {self.base}.")
        # A document written on Windows, or on macOS with its decomposed accents, still opens.
        spellings = [text, text.replace("\\", "/")]
        spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
        paths = [Path(self.base, os.path.expanduser(name)) for name in spellings]  # noqa: PTH111
        path = Path(os.path.realpath(next(filter(os.path.exists, paths), paths[1])))
        if self.allowed is not None and not any(
            path.is_relative_to(folder.resolve()) for folder in self.allowed
        ):
            raise EsferaError(
                f"{text} is outside the folders that remote commands may use "
                f"({', '.join(map(str, self.allowed))}). Move the file there, or start the server "
                "with --folder."
            )
        return path


def names_a_file(text: str) -> bool:
    """As opposed to something built in, such as the layout '5.1'."""
    return "/" in text or "\\" in text or text.lower().endswith(_FILE_ENDINGS)


def _absolute(text: str, info: ValidationInfo) -> str:
    if not text.strip():
        raise ValueError("the path is empty; give a file's name")
    try:
        return str((info.context or Folders()).resolve(text))
    except EsferaError as error:
        raise ValueError(str(error)) from None


def _absolute_or_name(text: str, info: ValidationInfo) -> str:
    return _absolute(text, info) if names_a_file(text) else text.strip().lower()


def _relative(text: str, info: SerializationInfo) -> str:
    if not isinstance(info.context, Folders) or not Path(text).is_absolute():
        return text
    try:
        relative = Path(os.path.relpath(text, info.context.base.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return text
    return relative if Path(relative).suffix else f"./{relative}"


FilePath = Annotated[str, AfterValidator(_absolute), PlainSerializer(_relative)]
"""Absolute in memory and relative on disk. Pass Folders as pydantic's context."""
NameOrPath = Annotated[str, AfterValidator(_absolute_or_name), PlainSerializer(_relative)]
