"""What may overtake a slow change, and what may not."""

import threading
from types import SimpleNamespace

import pytest

from esfera.control.dispatcher import Dispatcher, Message, Question
from esfera.renderer.model.keys import parse_change


@pytest.fixture
def held():
    """A dispatcher whose session takes until `finish` over anything but a gain or the transport."""
    applied, refused, done = [], [], threading.Event()

    def apply(changes):
        names = [change.name for change in changes]
        if names[0] in ("upmix.method", "record.start"):
            assert done.wait(20)
        applied.extend(names)

    def submit(name, value=None, times=1):
        dispatcher.submit([[Message([parse_change(name, value)] * times, refused.append)]])

    def finish():
        answered = threading.Event()
        dispatcher.submit([Question(answered.set, None)])
        done.set()
        assert answered.wait(20)
        return applied

    dispatcher = Dispatcher(SimpleNamespace(apply=apply))
    yield SimpleNamespace(submit=submit, finish=finish, refused=refused)
    done.set()
    dispatcher.close()


def test_a_source_moves_while_an_upmixer_is_built(held):
    held.submit("upmix.method", "dirac")
    held.submit("source.1.gain", -3)
    assert held.finish() == ["source.1.gain", "upmix.method"]


def test_nothing_overtakes_the_start_of_a_recording(held):
    held.submit("record.start", "take.wav")
    held.submit("transport.play")
    held.submit("source.1.gain", -3)
    assert held.finish() == ["record.start", "transport.play", "source.1.gain"]


def test_the_queue_is_bounded_by_its_changes(held):
    for _ in range(10):
        held.submit("upmix.method", "dirac", times=4096)
    assert len(held.refused) == 6 and "too many changes" in held.refused[0]
