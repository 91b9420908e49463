"""What subscribers are told."""

import json
import time

import pytest

from support.server import Client

pytestmark = pytest.mark.realtime


def test_subscribers_stay_in_step(osc, server):
    other = Client(server.port)
    for client in (osc, other):
        client.send("/subscribe")
        assert client.until("/upmix/method")[-1][1] == ["none"]
    osc.send("/source/9/spread", 45)
    assert other.until("/source/9/spread")[-1][1] == osc.until("/source/9/spread")[-1][1] == [45]
    other.send("/meter/subscribe")
    assert other.until("/meter/24/short_term")
    for client, address in (
        (osc, "/subscribe"),
        (other, "/subscribe"),
        (other, "/meter/subscribe"),
    ):
        client.set(address, 0)
    time.sleep(0.15)
    other.sync()
    time.sleep(0.25)
    assert other.sync() == []


def settings_told(client):
    """A fresh subscription's, which end with those of the last source."""
    client.send("/subscribe", 0)
    client.send("/subscribe")
    told = dict(client.until("/source/64/side_chain"))
    client.set("/subscribe", 0)
    return told


def test_a_controller_can_send_back_all_that_it_was_told(osc):
    osc.set("/source/64/gain", -3)
    told = settings_told(osc)
    assert told["/duration"] == [0] and told.pop("/master/ceiling") == [-12]
    for address, values in told.items():
        osc.send(address, *values)
    osc.sync()
    assert osc.errors == [] and osc.get("/status/running") == 1
    again = settings_told(osc)
    assert {address: again[address] for address in told} == told


def test_a_subscriber_follows_a_default_that_depends_on_the_layout(osc, server, folder):
    ring = [{"channel": n, "azimuth": 15 * n, "distance": 3} for n in range(1, 25)]
    (folder / "wide.yaml").write_text(json.dumps({"speakers": ring}))
    osc.send("/source/1/signal", "pink")
    osc.send("/subscribe")
    assert osc.until("/source/1/distance")[-1][1] == pytest.approx([1.45])
    try:
        server.osc.set("/layout", "wide.yaml")
        assert osc.until("/source/1/distance")[-1][1] == pytest.approx([3])
    finally:
        osc.send("/subscribe", 0)
        osc.set("/layout", "jaulab")
