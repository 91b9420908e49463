"""Nothing but a later unmute brings the sound back, and nothing keeps a panic waiting."""

import time

import pytest

from esfera.control.osc.server import OscServer
from esfera.renderer.engine.port import Port
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Event, Scene
from esfera.renderer.session import Session
from support.acoustics import RATE
from support.server import Client, bundle, eventually, message

PINK = with_settings(Scene(), {"source.1.signal": "pink"})


def started(scene=PINK):
    session = Session(scene, RATE)
    return session, Port(session.engine)


def test_the_sound_is_gone_in_15_ms_and_an_event_does_not_bring_it_back():
    unmute = Event(time=0.1, set={"master.mute": False})
    session, port = started(PINK.model_copy(update={"events": (unmute,)}))
    change = session.panic()
    assert not port.pull(1280)[:, 720:].any()
    session.apply([change])
    assert not port.pull(9600).any()
    session.run_events()
    assert not port.pull(9600).any()


def test_an_unmute_between_two_panics_does_not_answer_the_second():
    session, port = started()
    first, _ = session.panic(), session.panic()
    session.apply([first])
    session.set({"master.mute": False})
    assert not port.pull(9600)[:, 1000:].any()


def test_the_sound_returns_even_while_a_fader_moves():
    session, port = started()
    session.apply([session.panic()])
    port.pull(4800)
    session.set({"master.mute": False})
    for step in range(30):
        session.set({"master.gain": -step / 10})
        last = port.pull(448)
    assert abs(last).max() > 0.02


@pytest.fixture
def served():
    with Live(PINK, DeviceChoice("null")) as live:
        server = OscServer(live, "127.0.0.1", 0)
        server.start()
        yield live.session, Client(server.port)
        server.close()


@pytest.mark.realtime
def test_a_panic_acts_while_changes_are_stuck(served):
    session, osc = served
    eventually(lambda: session.engine.master.opening == 1)

    def hold_the_session(batch):
        osc.send("/source/1/azimuth", 30)
        time.sleep(0.05)
        osc.send("/panic")
        eventually(lambda: session.engine.master.opening == 0, seconds=5)

    session.edit(hold_the_session)
    assert osc.get("/master/mute") == 1


@pytest.mark.realtime
def test_an_unmute_scheduled_before_a_panic_is_refused(served):
    _, osc = served
    osc.raw(bundle(message("/master/mute", 0), at=time.time() + 0.5))
    osc.sync()
    osc.send("/panic")
    assert "panic since" in osc.until("/error")[-1][1][1] and osc.get("/master/mute") == 1
