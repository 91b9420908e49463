import os
import sys

import pytest

from esfera.files.apart import call_apart


def test_what_the_function_prints_does_not_spoil_its_answer():
    assert call_apart(os.write, 1, b"noise", seconds=60) == 5


def test_a_crash_ends_only_the_child():
    with pytest.raises(ChildProcessError, match="crashed"):
        call_apart(os.abort, seconds=60)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's data")
def test_memory_is_capped():
    with pytest.raises(MemoryError):
        call_apart(bytes, 4 << 30, seconds=60)
