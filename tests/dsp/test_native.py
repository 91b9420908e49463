import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from esfera.dsp.native.arrays import Floats1, floats, zeros
from esfera.dsp.native.compiler import kernel
from esfera.dsp.native.lanes import largest, load, maximum, reverse, store, total, transpose, where
from esfera.dsp.native.state import Processor
from support.permissions import obey_permissions


def test_lanes_compute_what_numpy_does():
    @kernel
    def compute(x, out):
        a, b = load(x, 0, 0), load(x, 1, 0)
        store(out, 16, 0, where((a > b) & ~(a < 0), a * b - 1, maximum(abs(a) / 2, -b)))
        store(out, 17, 0, reverse(a) + total(b) + largest(a))
        transpose(x, 0, 0, out, 0, 0)

    x, out = floats(np.random.default_rng(0).normal(size=(16, 16))), zeros(18, 16)
    compute(x, out)
    a, b = x[:2]
    assert np.array_equal(out[:16], x.T)
    assert np.allclose(out[16], np.where((a > b) & (a >= 0), a * b - 1, np.maximum(abs(a) / 2, -b)))
    assert np.allclose(out[17], a[::-1] + b.sum() + a.max(), atol=1e-5)


def test_a_processor_that_would_allocate_does_not_compile():
    class Wasteful(Processor):
        samples: Floats1

        def process(self):
            self.samples[0] = np.zeros(4)[0]

    with pytest.raises(
        (numba.core.errors.NumbaError, RuntimeError), match=r"NRT|returning of array"
    ):
        Wasteful()


def test_a_state_refuses_an_array_that_compiled_code_would_misread():
    from esfera.dsp.mixing import Clear

    for wrong in (np.zeros((2, 64)), zeros(64, 2).T, zeros(64)):
        with pytest.raises(TypeError, match="block must be"):
            Clear(wrong)


class TestCache:
    @pytest.fixture
    def answer(self, tmp_path):
        """Runs a kernel whose callee is in another file, in a new process."""
        package = tmp_path / "sample"
        package.mkdir()
        (package / "caller.py").write_text(
            "from esfera.dsp.native.compiler import kernel\n"
            "from .callee import (\n    value,\n)\n"
            "@kernel\ndef ask():\n    return value()\n"
        )

        def run(value, **environment):
            (package / "callee.py").write_text(
                "from esfera.dsp.native.compiler import inner\n"
                f"@inner\ndef value():\n    return {value}\n"
            )
            code = "import logging; logging.basicConfig(level=20); import sample.caller as c; "
            done = subprocess.run(
                [sys.executable, "-B", "-c", code + "print(c.ask())"],
                cwd=tmp_path,
                env={**os.environ, "ESFERA_CACHE": str(tmp_path / "cache"), **environment},
                preexec_fn=obey_permissions,
                capture_output=True,
                text=True,
                check=True,
            )
            assert done.stdout.strip() == str(value)
            return done.stderr

        return run

    def test_it_is_used_unless_stale_corrupt_or_another_processor_s(self, answer, tmp_path):
        code = tmp_path / "cache" / "code"
        assert "Compiling" in answer(1)
        assert "Compiling" in answer(1, NUMBA_CPU_NAME="generic")
        for entry in code.iterdir():
            entry.write_bytes(entry.read_bytes()[:-99])
        assert "Compiling" in answer(1)
        for path in (*code.iterdir(), code):
            path.chmod(0o555)
        assert answer(1) == ""  # mended, and of use although read-only
        log = answer(2)
        assert "Compiling" in log and "Permission denied" in log and "Set ESFERA_CACHE" in log
        code.chmod(0o755)
