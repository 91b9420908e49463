"""That the benchmarks run. Their times are not judged here."""

import re
import shlex
import subprocess
import sys

import pytest

from esfera.benchmarks.speed import jobs
from support import program
from support.manual import blocks

SPEED, ENDURANCE = blocks("figures.md", "sh")[0].splitlines()


def run(line, *args):
    command = [sys.executable, *shlex.split(line, comments=True)[1:], *args]
    return subprocess.run(command, capture_output=True, text=True, timeout=280)


def test_every_cost_row_is_printed_beside_the_yardstick():
    program("ffmpeg")
    done = run(SPEED, "--only", "costs", "kernels", "--scale", "0.02")
    assert done.returncode == 0, done.stderr
    assert all(re.search(rf"{job.name} +[\d.]+ +target", done.stdout) for job in jobs.JOBS)
    assert "yardstick" in done.stdout and re.search(r"libebur128 \d", done.stdout)


@pytest.mark.realtime
def test_a_short_endurance_run():
    program("jackd")
    done = run(ENDURANCE, "--minutes", "0.4")
    verdicts = done.stdout.splitlines()[1:]
    assert len(verdicts) == 6, done.stderr
    assert all(line.startswith("pass") for line in verdicts[1:]), done.stdout
    # When a shared machine pauses, a callback with work to do loses more than one without. So only
    # a gross excess fails here.
    dropouts, blocks, empty = map(int, re.findall(r"\d+", verdicts[0]))
    assert dropouts <= 2 * empty + 0.02 * blocks
