"""Compiles kernels without numba's allocator, and caches the machine code safely.

With the allocator off, a kernel that would allocate fails to compile, and arrays carry no
reference counts. numba's own cache misses edits to a callee in another file, so entries here are
named after the source of the module and of every project module that it imports.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import caching, compiler, serialize, sigutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger("esfera")

# No "nnan" or "ninf": the guards against NaN and infinity must survive optimisation.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_UNUSED_SECONDS = 30 * 86400


def cache_folder(kind: str) -> Path:
    """Where results of one kind are kept between runs. Deleting it loses nothing but time."""
    return Path(os.environ.get("ESFERA_CACHE") or platformdirs.user_cache_dir("esfera"), kind)


@functools.cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """The digest of its source, and the files that it imports from."""
    source = path.read_bytes()
    imported = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source.decode()):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if base.is_dir():
            parts = (base / f"{name}.py" for name in re.findall(r"\w+", names))
            imported += [part if part.is_file() else base / "__init__.py" for part in parts]
        else:
            imported.append(base.with_suffix(".py"))
    return hashlib.sha256(source).digest(), [module for module in imported if module.is_file()]


@functools.cache
def _fingerprint(path: Path) -> bytes:
    seen: set[Path] = set()
    pending = [path, *Path(__file__).parent.glob("*.py")]
    while pending:
        if (module := pending.pop()) not in seen:
            seen.add(module)
            pending += _read_module(module)[1]
    return b"".join(sorted(_read_module(module)[0] for module in seen))


@functools.cache
def _announce_compiling() -> None:
    log.info("Compiling the audio code for this machine. It is kept for later starts.")
    with contextlib.suppress(OSError):
        for entry in cache_folder("code").iterdir():
            if time.time() - entry.stat().st_mtime > _UNUSED_SECONDS:
                entry.unlink()


@functools.cache
def _warn_unwritable(cause: str) -> None:
    log.warning(
        "Compiled code cannot be kept in %s (%s), so every start compiles. "
        "Set ESFERA_CACHE to a writable folder.",
        cache_folder("code"),
        cause,
    )


def _read_entry(entry: Path) -> bytes | None:
    """What it holds, if it is there and whole. Reading counts as use, and so keeps it."""
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


class _Cache(caching.NullCache):
    """One checksummed file per function and signature, so concurrent starts cannot clash."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        source = Path(function.__code__.co_filename)
        # Taken now, while the file is still the one that was imported. Without one, none is kept.
        self._fingerprint = _fingerprint(source) if source.is_file() else b""

    def _entry(self, signature: Any, codegen: Any) -> Path:
        name = self._function.__qualname__
        arguments = sigutils.normalize_signature(signature)[0]
        processor = codegen.magic_tuple()  # its name and features, so machines may share a cache
        switches = numba.config.OPT, numba.config.BOUNDSCHECK
        key = repr((name, arguments, processor, switches, numba.__version__, sys.version))
        digest = hashlib.sha256(key.encode() + self._fingerprint).hexdigest()
        return cache_folder("code") / digest[:32]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if self._fingerprint:
            payload = _read_entry(self._entry(sig, target_context.codegen()))
            if payload is not None:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals or not self._fingerprint:
            return
        payload = serialize.dumps(cres._reduce())
        entry = self._entry(sig, cres.codegen)
        partial = entry.with_suffix(f".{os.getpid()}")
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(entry)
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            if _read_entry(entry) is None:  # Windows refuses while another start reads its own
                _warn_unwritable(error.strerror or "unknown cause")


def inner(function: F) -> F:
    """A function that only compiled code calls."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """As `inner`, and always inlined: for small functions that take or return Lanes."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(F, numba.njit(forceinline=True, **options)(function))


def kernel(function: F) -> F:
    """A cached function that Python may call too. It releases the interpreter lock."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def c_function(function: Callable[..., Any], signature: Any) -> Callable[[], CFunc]:
    """A getter that compiles `function` for the C calling convention, or loads it, on first use."""
    compiled = CFunc(function, sigutils.normalize_signature(signature), {}, dict(_OPTIONS))
    compiled._cache = _Cache(function)

    def get() -> CFunc:
        if compiled.address is None:
            with global_compiler_lock:
                if compiled.address is None:
                    compiled.compile()
        return compiled

    return get
