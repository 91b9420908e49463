"""A script that calls a researcher's function: call_function.py MODULE:NAME FOLDER RATE JSON."""

from __future__ import annotations

import functools
import importlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def _find(target: str) -> Any:
    where, _, name = target.rpartition(":")
    if where.endswith(".py"):
        if not Path(where).is_file():
            sys.exit(f"there is no file {where}. Check its path.")
        sys.path.insert(0, str(Path(where).parent))
        where = Path(where).stem
    else:
        sys.path.append(str(Path.cwd()))
    return functools.reduce(getattr, name.split("."), importlib.import_module(where))


def main(target: str, folder: str, rate: str, keywords: str) -> None:
    function, field = _find(target), np.load(Path(folder, "input.npy"))
    start = time.process_time()
    audio = np.asarray(function(field, int(rate), **json.loads(keywords)))
    seconds = time.process_time() - start
    if audio.ndim != 2 or audio.dtype.kind != "f" or len(audio) > audio.shape[1]:
        sys.exit(
            f"{target} returned {audio.dtype} of the shape {audio.shape}. "
            "Return floats of the shape (channels, frames)."
        )
    np.savez(Path(folder, "output.npz"), audio=audio, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
