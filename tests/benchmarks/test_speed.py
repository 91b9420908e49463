"""That the benchmarks run and measure the right thing. Their times are not judged here."""

import re
import subprocess
import sys

import pytest

from esfera.benchmarks.speed import jobs, whole
from support import program


def run(module, *args):
    command = [sys.executable, "-m", f"esfera.benchmarks.{module}", *args]
    return subprocess.run(command, capture_output=True, text=True, timeout=280)


def test_every_cost_row_is_printed_beside_the_yardstick():
    program("ffmpeg")
    done = run("speed", "--only", "costs", "kernels", "--scale", "0.02")
    assert done.returncode == 0, done.stderr
    assert all(re.search(rf"{job.name} +[\d.]+ +target", done.stdout) for job in jobs.JOBS)
    assert "yardstick" in done.stdout and re.search(r"libebur128 \d", done.stdout)


@pytest.mark.parametrize("make", [jobs.encode, jobs.vbap])
def test_the_panners_are_timed_on_sound(make):
    loop = make()
    jobs.cost(loop, 0.1, 1)
    assert abs(loop.work.steps[0].out).max() > 0.01


def test_the_mixing_kernel_has_only_vector_multiply_adds():
    found = jobs.mixing_instructions()
    assert found.total() >= 8 and not [name for name in found if "ss " in name]


def test_the_latency_that_is_reported_is_the_true_one():
    assert whole.latency({}) == 64 and whole.latency({"upmix.method": "dirac"}) == 64 + 1024


@pytest.mark.realtime
def test_a_short_endurance_run():
    program("jackd")
    done = run("endurance", "--minutes", "0.4")
    verdicts = done.stdout.splitlines()[1:]
    assert len(verdicts) == 6, done.stderr
    assert all(line.startswith("pass") for line in verdicts[1:]), done.stdout
    # On a shared machine the two counts differ by chance, so only a gross excess fails here.
    dropouts, blocks, empty = map(int, re.findall(r"\d+", verdicts[0]))
    assert dropouts <= empty + 0.02 * blocks
