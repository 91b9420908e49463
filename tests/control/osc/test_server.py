"""Who is heard, who is answered, and for how long."""

import contextlib
import socket
import time

import pytest

from esfera.control import sockets
from esfera.control.osc import publisher
from esfera.control.osc.inbox import Inbox
from esfera.control.osc.server import OscServer
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.scene import Scene
from support.acoustics import RATE
from support.server import Client, bundle, eventually, message

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def live():
    with Live(Scene(), DeviceChoice("null")) as live:
        yield live


@pytest.fixture
def serve(live):
    with contextlib.ExitStack() as servers:

        def started(listen="127.0.0.1", **options):
            server = servers.enter_context(
                contextlib.closing(OscServer(live, listen, 0, **options))
            )
            server.start()
            return Client(server.port)

        yield started


def test_subscriptions_expire(serve, monkeypatch):
    monkeypatch.setattr(publisher, "LEASE_SECONDS", 0.4)
    osc = serve()
    osc.send("/meter/subscribe")
    assert osc.until("/status/load")
    time.sleep(0.6)
    osc.sync()
    time.sleep(0.3)
    assert osc.sync() == []


def test_a_listening_test_hears_only_the_tracker(serve, live):
    osc = serve(only=("listener",))
    osc.send("/ypr", 30, 0, 0)
    for packet in (message("/source/1/file"), message("/master/gain", 9), message("/subscribe")):
        osc.raw(packet)
        assert osc.receive()[1][1] == "refused."
    eventually(lambda: live.session.scene.listener.ypr == pytest.approx((30, 0, 0)))
    assert live.session.scene.master.gain == 0


def test_a_listed_ipv4_sender_is_known_on_an_ipv6_socket(serve):
    assert str(sockets.ip_address("::ffff:127.0.0.1")) == "127.0.0.1"
    if socket.has_dualstack_ipv6():
        assert serve("::ffff:127.0.0.1", senders=["127.0.0.1"]).get("/status/rate") == RATE


def test_long_messages_fill_the_schedule_sooner(serve):
    osc, packet = serve(), bundle(*[message("/layout", "x" * 8000)] * 7, at=time.time() + 3600)
    for _ in range(100):
        osc.raw(packet)
        osc.get("/status/rate")
    assert "too many bundles" in osc.errors[0][1]


def test_a_reply_that_found_no_one_does_not_stop_the_reading():
    """Windows reports it as an error of the next read."""

    class Resetting(socket.socket):
        resets = 1

        def recvfrom(self, size):
            self.resets -= 1
            if self.resets == 0:
                raise ConnectionResetError
            return super().recvfrom(size)

    assert received(Resetting(type=socket.SOCK_DGRAM), [b"/a"]) == [b"/a"]


def test_a_flood_keeps_the_newest_value_but_every_press_and_query(live):
    values = [message("/source/1/gain", -n / 100) for n in range(700)]
    others = [message("/listener/recenter", 1), message("/listener/recenter", 0)]
    others += [message("/subscribe", 1), message("/subscribe", 1), message("/source/1/gain")]
    with contextlib.closing(OscServer(live, "127.0.0.1", 0)) as server:
        actions = server.namespace.actions()
    kept = received(socket.socket(type=socket.SOCK_DGRAM), values + others, actions)
    assert len(kept) < 600 and kept[-6:] == [values[-1], *others]


def received(opened, packets, actions=()):
    """What waits in an inbox after these packets."""
    with contextlib.closing(Inbox(print, lambda host: True, actions)) as inbox:
        opened.bind(("127.0.0.1", 0))
        inbox.listen(opened, None)
        sender, kept = Client(opened.getsockname()[1]), []
        for packet in packets:
            sender.raw(packet)
            inbox.collect(5)
        while inbox:
            kept.append(inbox.take()[0])
        return kept
