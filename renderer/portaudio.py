"""Starting and restarting PortAudio. It is imported on first use, since it may be missing."""

from __future__ import annotations

import atexit
import ctypes
import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..dsp.errors import EsferaError

open_streams: list[object] = []
"""Whatever holds a stream is listed here until that has closed."""
_abandoned_streams: list[object] = []  # one that hangs may still use its memory
_abandoned_copies: list[object] = []


@functools.cache
def _module() -> Any:
    os.environ.setdefault("SD_ENABLE_ASIO", "1")  # read once, at import
    try:
        import sounddevice
    except OSError:
        raise EsferaError(
            "PortAudio is not installed, so sound cards cannot be used. Install it (on Debian or "
            "Ubuntu: sudo apt install libportaudio2), or use --device null."
        ) from None
    except Exception as error:  # its own PortAudioError, which a failed import leaves unnamed
        raise _cannot_start(error) from None
    # PortAudio is never terminated at exit (see `release`), so its threads outlive Python. cffi
    # would unload the library under them; once ctypes has loaded it too, it stays.
    atexit.unregister(sounddevice._exit_handler)
    ctypes.CDLL(sounddevice._libname)
    return sounddevice


def _cannot_start(error: Exception) -> EsferaError:
    return EsferaError(
        f"PortAudio cannot start ({error}). Check the system's sound service, or use --device null."
    )


def join_com() -> None:
    """ASIO and WASAPI are COM, which PortAudio sets up only for the thread that starts it."""
    if sys.platform == "win32":
        ctypes.windll.ole32.CoInitialize(None)


def portaudio() -> Any:
    """The sounddevice module, started, and ready for the calling thread."""
    library = _module()
    join_com()
    try:
        if library._lib in _abandoned_copies:
            library._lib, library._initialized = _fresh_copy(library), 0
        if not library._initialized:
            library._initialize()
    except (OSError, library.PortAudioError) as error:
        raise _cannot_start(error) from None
    return library


def release(just_started: bool = False) -> None:
    """Makes the next use start PortAudio anew, since it lists devices only then.

    Terminating it would hang on a stream that does, and aborts the whole process if a JACK server
    has died since it started. In those cases it is left as it is, and a copy takes over.
    """
    library = _module()
    if not library._initialized or library._lib in _abandoned_copies:
        return
    knows_jack = any(host["name"].startswith("JACK") for host in library.query_hostapis())
    if open_streams or (knows_jack and not just_started):
        _abandoned_copies.append(library._lib)
        _abandoned_streams.extend(open_streams)
        open_streams.clear()
    else:
        library._terminate()


def _fresh_copy(library: Any) -> Any:
    # Windows keeps the file of a loaded library.
    with tempfile.TemporaryDirectory(prefix="esfera-", ignore_cleanup_errors=True) as folder:
        copy = shutil.copy(_original_file(library), folder)
        ctypes.CDLL(copy)
        return library._ffi.dlopen(copy)


def _original_file(library: Any) -> str:
    if sys.platform == "win32" or Path(library._libname).is_file():
        return library._libname
    found = (ctypes.c_char_p * 4)()  # a Dl_info, whose first member is the file's name
    symbol = ctypes.cast(ctypes.CDLL(library._libname).Pa_Initialize, ctypes.c_void_p)
    ctypes.CDLL(None).dladdr(symbol, found)
    return os.fsdecode(found[0] or b"")
