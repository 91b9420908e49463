"""Keeps prepared stimuli between runs, under names that follow from all that went into them."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from ..dsp.errors import EsferaError
from ..dsp.native.arrays import Array
from ..dsp.native.compiler import cache_folder
from ..files.atomic import replacing
from ..files.text import unreadable

MOST_SPARE_BYTES = 5e9
_UNUSED_SECONDS = 30 * 86_400
_BELOW = ("dsp", "files", "layouts", "renderer")
Facts = dict[str, Any]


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
    """Of all code that makes sound, so that no stimulus outlives the version that made it."""
    here = Path(__file__).parent
    below = (path for name in _BELOW for path in (here.parent / name).rglob("*.py"))
    return identity([str(path) for path in sorted([*here.glob("*.py"), *below])])


def _checksum(audio: Array) -> int:
    return zlib.crc32(audio.data, zlib.crc32(repr((audio.shape, audio.dtype.str)).encode()))


class Cache:
    def __init__(self) -> None:
        self.folder = cache_folder("stimuli")
        self._used: set[str] = set()

    def _path(self, key: str, ending: str) -> Path:
        path = self.folder / f"{identity(key, _code())}{ending}"
        self._used.add(path.name)
        with contextlib.suppress(OSError):
            os.utime(path)
        return path

    def _write(self, path: Path, write: Callable[[BinaryIO], object]) -> None:
        with contextlib.suppress(OSError):  # writing will tell
            self.folder.mkdir(parents=True, exist_ok=True)
        try:
            with replacing(path) as partial, partial.open("wb") as file:
                write(file)
        except EsferaError as error:
            raise EsferaError(f"{error} Or set ESFERA_CACHE to another folder.") from None

    def _read_facts(self, key: str) -> Facts | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            facts, seal = json.loads(self._path(key, ".json").read_bytes())
            return facts if seal == identity(facts) else None
        return None

    def _keep_facts(self, key: str, facts: Facts) -> Facts:
        text = json.dumps([facts, identity(facts)])
        self._write(self._path(key, ".json"), lambda file: file.write(text.encode()))
        return facts

    def facts(self, key: str, find: Callable[[], Facts]) -> Facts:
        return self._read_facts(key) or self._keep_facts(key, find())

    def keep_sound(self, key: str, make: Callable[[], tuple[Array, Facts]]) -> Facts:
        """Sees to it that `sound(key)` is whole, and returns its facts and its "checksum"."""
        with contextlib.suppress(EsferaError):
            facts = self._read_facts(key)
            if facts and facts["checksum"] == _checksum(self.sound(key)):
                return facts
        audio, facts = make()
        audio = np.ascontiguousarray(audio, np.float32)
        self._write(self._path(key, ".npy"), lambda file: np.save(file, audio))
        return self._keep_facts(key, facts | {"checksum": _checksum(audio)})

    def sound(self, key: str) -> Array:
        """Mapped from the disk: copy it before the audio thread reads it."""
        try:
            return np.load(self._path(key, ".npy"), mmap_mode="r")
        except (OSError, ValueError, EOFError, TokenError):
            raise EsferaError(
                f"{self.folder}: a prepared stimulus has gone. Restart Esfera to make it again; "
                "the listener resumes."
            ) from None

    def trim(self) -> None:
        """Of what this test has not used, keeps only the most recent, up to a size and an age."""
        others = []
        for path in self.folder.glob("*"):
            with contextlib.suppress(OSError):  # another server may be trimming too
                others += [] if path.name in self._used else [(path.stat(), path)]
        size = 0
        for status, path in sorted(others, key=lambda other: -other[0].st_mtime):
            size += status.st_size
            if size > MOST_SPARE_BYTES or time.time() - status.st_mtime > _UNUSED_SECONDS:
                with contextlib.suppress(OSError):
                    path.unlink()
