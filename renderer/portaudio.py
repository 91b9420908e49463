"""Loading and restarting PortAudio. It is imported on first use, since it may be missing."""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..dsp.errors import EsferaError

_original: list[str] = []


def portaudio() -> Any:
    """The sounddevice module."""
    os.environ.setdefault("SD_ENABLE_ASIO", "1")  # read once, at import
    try:
        import sounddevice
    except OSError:
        raise EsferaError(
            "PortAudio is not installed, so sound cards cannot be used. Install it (on Debian or "
            "Ubuntu: sudo apt install libportaudio2), or use --device null."
        ) from None
    except Exception as error:  # its own PortAudioError, which a failed import leaves unnamed
        raise EsferaError(
            f"PortAudio cannot start ({error}). Check the system's sound service, or use "
            "--device null."
        ) from None
    # PortAudio is never terminated at exit (see `abandon`), so its threads outlive Python. cffi
    # would unload the library under them; once ctypes has loaded it too, it stays.
    atexit.unregister(sounddevice._exit_handler)
    ctypes.CDLL(sounddevice._libname)
    return sounddevice


def rescan() -> None:
    """PortAudio lists devices only when it starts. This ends all its streams."""
    library = portaudio()
    if library._initialized:
        library._terminate()
    library._initialize()


def abandon() -> None:
    """Swaps in a fresh copy of the library, to be started by `rescan`.

    Once its JACK server has died, PortAudio aborts the whole process if it is terminated, and
    cannot be started a second time without that. So the old copy is left as it is.
    """
    library = portaudio()
    _original[:] = _original or [_file_of(library)]
    folder = Path(tempfile.mkdtemp(prefix="esfera-"))
    copy = str(shutil.copy(_original[0], folder))
    ctypes.CDLL(copy)
    library._lib, library._initialized = library._ffi.dlopen(copy), 0
    with contextlib.suppress(OSError):  # Windows keeps a loaded library's file
        shutil.rmtree(folder)


def _file_of(library: Any) -> str:
    if sys.platform == "win32" or Path(library._libname).is_file():
        return library._libname
    found = (ctypes.c_char_p * 4)()  # a Dl_info, whose first member is the file's name
    symbol = int(library._ffi.cast("uintptr_t", library._lib.Pa_Initialize))
    ctypes.CDLL(None).dladdr(ctypes.c_void_p(symbol), found)
    return os.fsdecode(found[0] or b"")
