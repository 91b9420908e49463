"""A script that calls a researcher's function: call_function.py MODULE:NAME FOLDER RATE JSON.

It imports nothing of Esfera, to start quickly. The last line that it prints explains a failure.
"""

from __future__ import annotations

import functools
import importlib
import importlib.util
import json
import sys
import time
import traceback
from pathlib import Path
from types import ModuleType

import numpy as np


def _module(where: str) -> ModuleType:
    if not where.endswith(".py"):
        sys.path.append(str(Path.cwd()))
        return importlib.import_module(where)
    # By its path, since its name may be taken (random.py) or no module's at all (upmix.v2.py).
    path = Path(where).resolve()
    sys.path.insert(0, str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)
    spec.loader.exec_module(module)
    return module


def _explained(error: Exception, where: str) -> str:
    """In one line, with the last place in the researcher's own file."""
    name = Path(where).name if where.endswith(".py") else f"{where.split('.')[-1]}.py"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == name]
    place = f"{name}, line {lines[-1]}: " if lines else ""
    return f"{place}{type(error).__name__}: {' '.join(str(error).split())}"


def main(target: str, folder: str, rate: str, keywords: str) -> None:
    where, _, name = target.rpartition(":")
    field = np.load(Path(folder, "input.npy"))
    try:
        function = functools.reduce(getattr, name.split("."), _module(where))
        start = time.process_time()
        returned = function(field, int(rate), **json.loads(keywords))  # type: ignore[operator]
        audio, seconds = np.asarray(returned), time.process_time() - start
    except Exception as error:
        sys.exit(_explained(error, where))
    if audio.ndim != 2 or audio.dtype.kind != "f" or len(audio) > audio.shape[1]:
        what = "None" if returned is None else f"{audio.dtype} of the shape {audio.shape}"
        sys.exit(f"{name} returned {what}. Return floats of the shape (channels, frames).")
    if not np.isfinite(audio).all():
        frame, row = np.argwhere(~np.isfinite(audio.T))[0]
        sys.exit(
            f"{name} returned NaN or infinity, first at [{row}, {frame}]. Look for a division by "
            "zero: the input holds silence."
        )
    np.savez(Path(folder, "output.npz"), audio=audio, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
