"""Esfera's own addresses: what they take, refuse and answer."""

import json
import struct
import urllib.error
import urllib.request

import pytest

from esfera.dsp.errors import EsferaError
from support.server import Client, bundle, eventually, message, pink_at, run_send

pytestmark = pytest.mark.realtime


def test_a_message_moves_a_source_and_the_meters_show_it(osc):
    pink_at(osc, 64.5, 15.5)
    assert osc.loudest() == 8
    osc.send("/source/1/panner", "vbap")
    osc.send("/source/1/xyz", -0.94, -0.208, -0.267)
    assert osc.loudest() == 17
    eventually(lambda: osc.get("/meter/8/momentary") == -200)
    assert osc.get("/meter/programme/momentary") == pytest.approx(
        osc.get("/meter/17/momentary"), abs=0.1
    )
    osc.send("/master/mute", 1)
    osc.sync()
    osc.set("/meter/reset")
    assert osc.get("/meter/17/true_peak") == osc.get("/meter/17/integrated") == -200


def test_a_first_order_file_plays_through_dirac(osc):
    osc.send("/source/2/loop", 1)
    osc.send("/source/2/file", "field.wav")
    assert osc.get("/status/latency") == 64
    osc.send("/upmix/method", "DirAC")
    assert osc.get("/upmix/method") == "dirac" and osc.loudest() == 14
    assert osc.get("/meter/14/momentary") > osc.get("/meter/13/momentary") + 30
    assert osc.get("/status/latency") == 1024 + 64
    osc.send("/upmix/subscribe")
    _, azimuth, elevation, _ = osc.until("/upmix/tracked")[-1][1]
    assert (azimuth, elevation) == pytest.approx((154.5, 15.5), abs=1)
    osc.send("/upmix/subscribe", 0)


@pytest.mark.parametrize(
    ("address", "sent", "read"),
    [
        ("/source/1/azimuth", 270, -90),
        ("/source/1.0/elevation", 30, 30),
        ("/source/64/mute", 1.0, 1),
        ("/source/3/loop", True, 1),
        ("/field/order", 2.0, 2),
        ("/source/1/gain", -1000.0, -120),
        ("/output/24/trim", -3, -3),
        ("/field/yaw", 45, 45),
    ],
)
def test_numbers_and_switches_are_interchangeable(osc, address, sent, read):
    osc.send(address, sent)
    assert osc.get(address.replace("1.0", "1")) == read


@pytest.mark.parametrize(
    ("name", "share", "value"),
    [
        ("azimuth", 0.75, 90),
        ("azimuth", 0, -180),
        ("gain", 1, 0),
        ("gain", 0, -120),
        ("panner", 0.5, "vbap"),
    ],
)
def test_norm_covers_the_range_and_never_boosts(osc, name, share, value):
    osc.send(f"/source/1/{name}/norm", share)
    assert osc.get(f"/source/1/{name}") == value and osc.get(f"/source/1/{name}/norm") == share


def test_patterns_set_and_ask(osc):
    osc.set("/source/[2-4]/{gain,elevation}", -6)
    osc.send("/source/?/gain")
    assert [values[0] for _, values in osc.sync()] == [0, -6, -6, -6, 0, 0, 0, 0, 0]


def test_a_trigger_ignores_a_release(osc):
    osc.set("/transport/stop", 0.0)
    assert osc.get("/status/running") == 1
    osc.set("/transport/stop", 1.0)
    assert osc.get("/status/running") == 0
    osc.set("/transport/play")


@pytest.mark.parametrize(
    ("packet", "words"),
    [
        (message("/source/1/gain/z", 0), "no such address"),
        (message("/accxyz", 0.1, 0.2, 0.3), "no such address"),
        (message("/source/65/gain", 0), "1 to 64"),
        (message("/source/1/gian", 0), "Did you mean 'gain'"),
        (message("/source/1/gain", 99), "less than or equal to 24"),
        (message("/source/1/gain", float("nan")), "finite"),
        (message("/source/1/gain", "loud"), "finite number"),
        (message("/source/1/aed", 1, 2), "3 finite numbers"),
        (message("/ypr[-20,30,40]"), "matches no address"),
        (message("/upmix/method", "magic"), "dirac"),
        (message("/status/blocks", 3), "read-only"),
        (message("/master/ceiling", 0), "read-only"),
        (message("/listener/quaternion", 0, 0, 0, 0), "zeros"),
        (message("/source/1/input", 200), "128"),
        (message("/layout", "ambix7"), "Restart"),
        (message("/source/1/gain", -1.0)[:-4], "cut short"),
        (bundle(message("/source/1/gain", -1.0), b"junk"), "malformed"),
    ],
)
def test_what_is_refused_says_why_and_changes_nothing(osc, packet, words):
    osc.send("/source/1/gain", -7)
    assert words in osc.refusal(packet)
    assert osc.get("/source/1/gain") == -7


def test_oscquery_describes_the_namespace(osc, server):
    def fetch(path):
        with urllib.request.urlopen(server.url + path) as answer:
            return json.load(answer) if answer.status == 200 else answer.status

    osc.set("/source/2/elevation", 12)
    node = fetch("")["CONTENTS"]["source"]["CONTENTS"]["2"]["CONTENTS"]["elevation"]
    assert (node["FULL_PATH"], node["TYPE"], node["ACCESS"]) == ("/source/2/elevation", "f", 3)
    assert (node["VALUE"], node["RANGE"]) == ([12], [{"MIN": -90, "MAX": 90}])
    assert fetch("?HOST_INFO")["OSC_PORT"] == server.port
    assert "dirac" in fetch("upmix/method?RANGE")["RANGE"][0]["VALS"]
    assert fetch("panic?VALUE") == 204 and fetch("status/load")["ACCESS"] == 1
    for path, status in (("source/65", 404), ("source?COLOUR", 400)):
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            fetch(path)


def test_sync_answers_any_identifier(osc):
    osc.raw(b"/sync\0\0\0,d\0\0" + struct.pack(">d", 1e300))
    osc.until("/synced")
    osc.send("/sync", "seven")
    assert osc.until("/synced")[-1][1] == ["seven"]


@pytest.mark.parametrize(
    "name", ["source/1/gain", "source/1/lfe_gain", "master/gain", "output/1/trim"]
)
def test_no_full_fader_is_above_0_db(osc, name):
    osc.send(f"/{name}", -9)
    osc.send(f"/{name}/norm", 1.0)
    assert osc.get(f"/{name}") == 0


def test_digits_in_a_name_stay_as_they_were(osc):
    osc.send("/source/1/name", "take", 20240115, 1234567.0, 0.1)
    assert osc.get("/source/1/name") == "take 20240115 1234567 0.1"


def test_refusals_are_counted_and_logged(osc, server):
    before = osc.get("/status/refused")
    osc.set("/source/1.0/mute", True)
    assert osc.refusal(message("/source/1/mute", "on")) and osc.refusal(b"junk")
    assert osc.get("/status/refused") == before + 2
    eventually(lambda: osc.refusal(message("/unheard/of")) and "/unheard/of" in server.log)


def test_a_malformed_turn_leaves_the_head_and_the_sound_alone(osc):
    pink_at(osc, 64.5, 15.5)
    osc.set("/listener/ypr", 5, 6, 7)
    assert "matches no address" in osc.refusal(message("/ypr[-20,30,40]"))
    assert "3 finite numbers" in osc.refusal(message("/ypr", -20, 30))
    assert osc.get("/listener/ypr") == [5, 6, 7] and osc.loudest() == 8


def test_esfera_send(osc, server):
    assert run_send(server.port, "/source/5/azimuth", -30.5) == ""
    assert run_send(server.port, "source.5.azimuth") == "/source/5/azimuth -30.5\n"
    run_send(server.port, "/source/5/name", "007", 20240115)
    assert run_send(server.port, "/source/5/name") == "/source/5/name 007 20240115\n"
    for address in ("/sorce/5/gain", "/metre/subscribe"):
        with pytest.raises(EsferaError, match="Did you mean"):
            run_send(server.port, address)
    with Client(0).socket as deaf, pytest.raises(EsferaError, match="no answer"):
        run_send(deaf.getsockname()[1], "/status/load", "--timeout", 1)
