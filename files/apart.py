"""Runs a reader in a process of its own, where a crash, a hang or a huge allocation ends only that.

multiprocessing would import the caller's main module again, and numba with it.
"""

from __future__ import annotations

import contextlib
import faulthandler
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_BYTES = 3 << 30  # the largest SOFA file, if packed as one chunk, takes over 2 GB to unpack
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import _answer; _answer()"
)


def call_apart(function: Callable[..., T], *args: Any, seconds: float) -> T:
    """Raises what the function raises, or ChildProcessError if it crashes or runs out of time."""
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    ) as child:
        assert child.stdin and child.stdout
        try:
            with child.stdin:
                child.stdin.write(pickle.dumps(sys.path) + pickle.dumps((function, args, seconds)))
            result, error = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ChildProcessError(f"the reader crashed or hung for {seconds:.0f} s") from None
        finally:
            child.kill()
    if error:
        raise error
    return result


def _answer() -> None:
    function, args, seconds = pickle.load(sys.stdin.buffer)
    # This watchdog needs neither the interpreter lock nor a parent that is still alive.
    faulthandler.dump_traceback_later(seconds, exit=True)
    if sys.platform != "win32":
        import resource

        for limit, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_DATA, _MOST_BYTES)):
            with contextlib.suppress(ValueError):  # a lower limit is in force
                resource.setrlimit(limit, (most, most))
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(2, 1)  # so that nothing a library prints gets into the answer
        answer: tuple[Any, Exception | None]
        try:
            answer = function(*args), None
        except Exception as error:
            answer = None, error
        pickle.dump(answer, parent, protocol=5)  # which copies no arrays
