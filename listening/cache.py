"""Keeps prepared stimuli between runs, under names that follow from all that went into them."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from ..dsp.native.compiler import cache_folder
from ..files.atomic import replacing, unwritable, write_text
from ..files.text import unreadable

_UNUSED_SECONDS = 30 * 86_400
_SOUND_CODE = ("dsp", "layouts", "renderer", "listening")


@functools.lru_cache(maxsize=4096)
def _contents(path: Path, *state: int) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(path, error) from None


def _portable(value: Any) -> Any:
    """A file counts by what it holds, so a study can move to another folder or machine."""
    if isinstance(value, dict):
        return {str(key): _portable(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(part) for part in value]
    if isinstance(value, str) and Path(value).is_absolute() and os.path.isfile(value):  # noqa: PTH113
        status = Path(value).stat()
        return _contents(Path(value), status.st_size, status.st_mtime_ns)
    return value


def identity(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(_portable(facts)).encode()).hexdigest()[:32]


@functools.cache
def _code() -> str:
    root = Path(__file__).parents[1]
    return identity([str(p) for name in _SOUND_CODE for p in sorted((root / name).rglob("*.py"))])


class Cache:
    def __init__(self) -> None:
        self.folder = cache_folder("stimuli")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EsferaError(f"{unwritable(self.folder, error)} Or set ESFERA_CACHE.") from None
        for entry in self.folder.iterdir():
            with contextlib.suppress(OSError):
                if time.time() - entry.stat().st_mtime > _UNUSED_SECONDS:
                    entry.unlink()

    def _path(self, key: str, ending: str) -> Path:
        return self.folder / f"{identity(key, _code())}{ending}"

    def facts(self, key: str, find: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        path = self._path(key, ".json")
        with contextlib.suppress(OSError, ValueError):
            os.utime(path)
            return dict(json.loads(path.read_bytes()))
        found = find()
        write_text(path, json.dumps(found))
        return found

    def keep_sound(
        self, key: str, make: Callable[[], tuple[Array, dict[str, Any]]]
    ) -> dict[str, Any]:
        """Sees to it that `sound(key)` exists, and returns the facts that came with it."""

        def store() -> dict[str, Any]:
            audio, facts = make()
            with replacing(self._path(key, ".npy")) as partial, partial.open("wb") as file:
                np.save(file, np.ascontiguousarray(audio, np.float32))
            return facts

        try:
            self.sound(key)
            os.utime(self._path(key, ".npy"))
        except (EsferaError, OSError):
            with contextlib.suppress(OSError):
                self._path(key, ".json").unlink()
        return self.facts(key, store)

    def sound(self, key: str) -> Array:
        """Mapped from the disk: copy it before the audio thread reads it."""
        try:
            return np.load(self._path(key, ".npy"), mmap_mode="r")
        except (OSError, ValueError, EOFError):
            raise EsferaError(
                f"{self.folder}: a prepared stimulus has gone. Restart Esfera to make it again; "
                "the listener resumes."
            ) from None
