"""Running somebody's program, which may crash, hang or never stop talking."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from ...dsp.errors import EsferaError

_WINDOWS = sys.platform == "win32"
_MOST_PRINTED_BYTES = 100_000_000
_WATCH_SECONDS = 0.2


def split_line(line: str, windows: bool = _WINDOWS) -> list[str]:
    """Either kind of quote groups words. On Windows a backslash belongs to a path."""
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if windows:
        words.escape = ""
    return list(words)


def join_line(arguments: Sequence[str]) -> str:
    """As it would be typed on this system."""
    return subprocess.list2cmdline(arguments) if _WINDOWS else shlex.join(arguments)


def _last_words(logs: Sequence[Path]) -> str:
    for log in logs:
        with log.open("rb") as file:
            file.seek(max(log.stat().st_size - 2000, 0))
            if lines := file.read().decode(errors="replace").strip().splitlines():
                return f" It said: {lines[-1].strip()[:300]}"
    return ""


def _wait(process: subprocess.Popen[bytes], logs: Sequence[Path], timeout: float) -> int:
    deadline = time.monotonic() + timeout
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.wait(min(left, _WATCH_SECONDS))
        if sum(log.stat().st_size for log in logs) > _MOST_PRINTED_BYTES:
            raise EsferaError(
                f"it was stopped after printing over {_MOST_PRINTED_BYTES / 1e6:g} MB. "
                "Make it quieter."
            )
    raise EsferaError(f"it was stopped after {timeout:g} s. Raise --timeout.{_last_words(logs)}")


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def run_program(arguments: Sequence[str], result: Path, timeout: float) -> None:
    """It must make the file `result`. What it prints is kept beside that."""
    logs = result.with_name("stderr.txt"), result.with_name("stdout.txt")
    # By itself Windows would find only an .exe, and no .bat or .cmd.
    program = shutil.which(arguments[0]) or arguments[0]
    with logs[0].open("wb") as errors, logs[1].open("wb") as printed:
        try:
            process = subprocess.Popen(
                [program, *arguments[1:]],
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=errors,
                start_new_session=True,
            )
        except OSError as error:
            raise EsferaError(
                f"'{arguments[0]}' cannot be started ({error.strerror}). Check its name and path."
            ) from None
    try:
        status = _wait(process, logs, timeout)
    finally:
        if process.returncode is None:
            _kill_with_children(process)
    if status:
        ending = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
        raise EsferaError(f"it {ending}.{_last_words(logs)}")
    if not result.exists():
        raise EsferaError(f"it ended and gave no output.{_last_words(logs)}")
