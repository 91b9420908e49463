"""That the benchmarks measure the right thing. Their times are not judged here."""

import pytest

from esfera.benchmarks.speed import jobs, whole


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
