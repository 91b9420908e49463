"""What many tests need: the command, the real files, and programs that must be installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ESFERA = [sys.executable, "-m", "esfera.control"]


def esfera(*args, status=0, **options):
    """Runs the command, and checks its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*ESFERA, *map(str, args)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def real_data(relative):
    """A path in the folder of real recordings, layouts and ratings."""
    if not os.environ.get("ESFERA_TEST_DATA"):
        pytest.skip("ESFERA_TEST_DATA is not set")
    return Path(os.environ["ESFERA_TEST_DATA"], relative)


def missing(what):
    """Skips on a developer's machine. In CI everything must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def program(name):
    return shutil.which(name) or missing(name)
