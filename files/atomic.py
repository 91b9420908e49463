"""Writing a file so that it is either whole or untouched."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import re
import secrets
import shutil
import socket
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..dsp.errors import EsferaError

_MACHINE = f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"
_SCRATCH = re.compile(rf"\..*\.{_MACHINE}-(\d{{1,9}})-[0-9a-f]{{8}}\.partial", re.DOTALL)
_RETRY_SECONDS = (0.02, 0.1, 0.4)


def unwritable(path: Path, error: OSError) -> EsferaError:
    return EsferaError(
        f"{path}: cannot be written ({error.strerror or error}). "
        "Check that the folder exists, may be written to, and has free space."
    )


def _is_running(process: int) -> bool:
    if sys.platform == "win32":  # where os.kill would end it
        kernel, may_query, no_such_process = (
            ctypes.WinDLL("kernel32", use_last_error=True),
            4096,
            87,
        )
        if handle := kernel.OpenProcess(may_query, False, process):
            kernel.CloseHandle(handle)
            return True
        return ctypes.get_last_error() != no_such_process
    try:
        os.kill(process, 0)
    except OSError as error:
        return error.errno != errno.ESRCH
    return True


def scratch_beside(target: Path) -> Path:
    """A new hidden name in the same folder, for a file or a folder that is not whole yet.

    It names this machine and process, so that what killed processes left there is removed here.
    """
    with contextlib.suppress(OSError), os.scandir(target.parent) as entries:
        for entry in entries:
            if (found := _SCRATCH.fullmatch(entry.name)) and not _is_running(int(found[1])):
                with contextlib.suppress(OSError):
                    (shutil.rmtree if entry.is_dir() else os.unlink)(entry.path)
    owner = f"{_MACHINE}-{os.getpid()}-{secrets.token_hex(4)}"
    return target.with_name(f".{target.name[:40]}.{owner}.partial")


def _permissions(path: Path) -> int | None:
    """Of the file that is there, if any. Raises if it must not be replaced."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(mode):
        raise EsferaError(f"{path}: this is a folder or a device. Name a file to write.")
    if not os.access(path, os.W_OK):
        raise EsferaError(f"{path}: it is write-protected. Lift that, or use another name.")
    return stat.S_IMODE(mode)


def _rename(partial: Path, target: Path) -> None:
    """Windows refuses while either is open, as a virus scanner briefly has each new file."""
    for seconds in (0.0, *_RETRY_SECONDS):
        time.sleep(seconds)
        with contextlib.suppress(PermissionError):
            partial.replace(target)
            return
    raise EsferaError(
        f"{target}: cannot be replaced. Close the program that has it open, or use another name."
    )


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a scratch path to write, which becomes `path` only if the block succeeds."""
    partial = None
    try:
        permissions, target = _permissions(path), path.resolve()
        partial = scratch_beside(target)
        partial.touch(exist_ok=False)
        if permissions is not None:
            with contextlib.suppress(OSError):  # some file systems have none
                partial.chmod(permissions | stat.S_IRUSR | stat.S_IWUSR)
        yield partial
        _sync(partial, os.O_RDWR)
        _rename(partial, target)
        with contextlib.suppress(OSError):  # against a power cut; Windows cannot open a folder
            _sync(target.parent, os.O_RDONLY)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if partial:
            with contextlib.suppress(OSError):
                partial.unlink()


def write_text(path: Path, text: str) -> None:
    """As UTF-8. Half a character, as a browser may send, is written as its escape."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
