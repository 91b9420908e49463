"""The audio thread allocates nothing: a preloaded library counts the calls made inside it."""

import os
import subprocess
import sys

import pytest

from support import program

COUNTER = """
#include <stddef.h>
extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t);
extern void __libc_free(void *);
static __thread long calls __attribute__((tls_model("initial-exec")));
void *malloc(size_t n) { calls++; return __libc_malloc(n); }
void *calloc(size_t n, size_t m) { calls++; return __libc_calloc(n, m); }
void *realloc(void *p, size_t n) { calls++; return __libc_realloc(p, n); }
void *aligned_alloc(size_t a, size_t n) { calls++; return __libc_memalign(a, n); }
int posix_memalign(void **p, size_t a, size_t n) { calls++; return !(*p = __libc_memalign(a, n)); }
void free(void *p) { calls++; __libc_free(p); }
typedef int callback(void *, void *, unsigned long, void *, unsigned long, void *);
long count_in(callback *call, void *in, void *out, long frames, void *state, long times) {
    long before = calls;
    while (times--) call(in, out, frames, 0, 0, state);
    return calls - before;
}
"""

PROGRAM = """
import ctypes, numba, numpy as np, soundfile
from esfera.dsp.upmix import methods
from esfera.renderer.engine.port import Port, callback
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session

count_in = ctypes.CDLL(None).count_in
count_in.argtypes = [ctypes.c_void_p] * 6
given, out = np.ones((100, 2), "f4"), np.zeros((100, 26), "f4")

def count(address, state):
    return count_in(address, given.ctypes.data, out.ctypes.data, 100, state, 100)

@numba.cfunc("intc(voidptr, voidptr, ulong, voidptr, ulong, voidptr)")
def wasteful(given, out, frames, times, flags, state):
    return len(str(frames))

print(count(wasteful.address, 0))
soundfile.write("field.wav", np.random.default_rng(0).normal(size=(44100, 4)) / 9, 44100)
session = Session(with_settings(Scene(), {"binaural.outputs": "25,26"}), 48000, live=True, inputs=2)
port = Port(session.engine, device_inputs=2)
for change in [
    {"source.1.file": "field.wav", "source.1.loop": 1, "record.start": "take.wav"},
    {"source.2.signal": "pink", "source.2.spread": 40, "source.2.trajectory": {"speed": 90}},
    {"source.3.input": 1, "source.3.panner": "vbap", "listener.ypr": (1, 2, 3)},
    *({"upmix.method": name} for name in methods()),
    {"field.ypr": (9, 9, 9), "master.gain": 24, "meter.reset": 1, "transport.seek": 0.5},
]:
    session.set(change)
    print(count(callback().address, port.address))
    assert out.any()
    session.sweep()
session.close()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the counter wraps glibc")
def test_the_audio_thread_allocates_and_frees_nothing(tmp_path):
    library = tmp_path / "counter.so"
    build = [program("gcc"), "-shared", "-fPIC", "-O1", "-x", "c", "-", "-o", library]
    subprocess.run(build, input=COUNTER, text=True, check=True)
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        env={**os.environ, "LD_PRELOAD": str(library), "PYTHONMALLOC": "malloc"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    control, *counts = map(int, done.stdout.split())
    assert control >= 100 and len(counts) >= 8 and not any(counts)
