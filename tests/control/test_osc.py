"""Esfera's own addresses, against a running server."""

import asyncio
import contextlib
import json
import os
import re
import socket
import struct
import time
import urllib.error
import urllib.request
from pathlib import Path

import aiohttp
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from esfera.control.osc import publisher
from esfera.control.osc.server import OscServer
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.scene import Scene
from support import esfera
from support.acoustics import RATE, noise, plane_wave
from support.server import Client, Server, bundle, eventually, free_port, message

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("allowed")
    (folder / "empty.yaml").write_text("version: 1")
    soundfile.write(folder / "field.wav", plane_wave(noise(), 154.5, 15.5).T, RATE, "FLOAT")
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with Server(folder / "empty.yaml", "--set", "master.ceiling=-12") as server:
        yield server


@pytest.fixture
def osc(server):
    client = Client(server.port)
    client.send("/scene/load", "empty.yaml")
    client.set("/master/mute", 0)
    return client


def pink_at(osc, azimuth, elevation):
    osc.send("/source/1/signal", "pink")
    osc.set("/source/1/aed", azimuth, elevation, 1)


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


def test_bad_files_are_refused_and_the_sound_goes_on(osc, folder):
    soundfile.write(folder / "seven.wav", np.zeros((100, 7)), RATE)
    soundfile.write(folder / "nan.wav", np.array([0, np.nan]), RATE, "FLOAT")
    (folder / "cut.wav").write_bytes((folder / "field.wav").read_bytes()[:5000])
    (folder / "typo.yaml").write_text("sources:\n  - {signal: pink, azimut: 3}")
    (folder / "twice.yaml").write_text(
        "speakers: [{channel: 5, azimuth: 0}, {channel: 5, azimuth: 9}]"
    )
    pink_at(osc, 64.5, 15.5)
    for address, name, words in [
        ("/source/1/file", "seven.wav", "7 channels"),
        ("/source/1/file", "nan.wav", "NaN"),
        ("/source/1/file", "cut.wav", "truncated"),
        ("/source/1/file", "absent.wav", "no such file"),
        (
            "/scene/load",
            "typo.yaml",
            "line 2: sources.1: unknown key 'azimut'. Did you mean 'azimuth'?",
        ),
        ("/layout", "twice.yaml", "twice"),
        ("/record/start", "field.wav", "never replaces"),
    ]:
        assert words in osc.refusal(message(address, name))
    assert osc.loudest() == 8 and osc.get("/source/1/signal") == "pink"


def test_a_fault_deep_in_a_playing_file_is_reported(osc, folder):
    soundfile.write(folder / "late.wav", np.r_[noise(1.2), np.nan], RATE, "FLOAT")
    osc.send("/source/1/file", "late.wav")
    assert "NaN at 1.200 s" in osc.until("/error")[-1][1][1]


@pytest.mark.parametrize(
    "address", ["/source/1/file", "/scene/load", "/scene/save", "/record/start", "/layout"]
)
def test_paths_outside_the_folder_are_refused(osc, folder, tmp_path, address):
    link = folder / f"link{len(address)}{address[-1]}"
    link.symlink_to(tmp_path)
    for path in (
        tmp_path / "x.yaml",
        os.path.relpath(tmp_path / "x.yaml", folder),
        link / "x.yaml",
    ):
        assert "outside the folders" in osc.refusal(message(address, str(path)))
    assert not list(tmp_path.iterdir())


def test_a_loaded_scene_cannot_reach_outside_lift_the_ceiling_or_undo_a_panic(
    osc, folder, tmp_path
):
    (folder / "out.yaml").write_text(f"sources: [{{file: {tmp_path}/x.wav}}]")
    assert "outside the folders" in osc.refusal(message("/scene/load", "out.yaml"))
    (folder / "loud.yaml").write_text(
        "{master: {ceiling: 0, gain: 24}, sources: [{signal: sine, gain: 24}]}"
    )
    osc.set("/panic")
    osc.send("/scene/load", "loud.yaml")
    assert osc.get("/master/mute") == 1
    osc.set("/meter/reset")
    osc.set("/master/mute", 0)
    osc.loudest()
    assert osc.get("/meter/programme/true_peak") == pytest.approx(-12, abs=0.3)
    assert osc.get("/status/limiting") > 20


def test_a_saved_scene_comes_back(osc, folder):
    osc.send("/source/3/file", "field.wav")
    osc.send("/source/3/name", "no: 010")
    osc.send("/decoder/weights", "in-phase")
    osc.send("/scene/save", "saved.yaml")
    osc.set("/scene/load", "empty.yaml")
    assert (
        osc.get("/source/3/file") == "" and "file: field.wav" in (folder / "saved.yaml").read_text()
    )
    osc.set("/scene/load", "saved.yaml")
    assert (osc.get("/source/3/name"), osc.get("/decoder/weights")) == ("no: 010", "in-phase")


def test_a_timed_move_takes_its_time_and_the_short_way(osc):
    osc.set("/source/1/azimuth", 150)
    start = osc.get("/status/position")
    osc.send("/source/1/move", -150, 0, 1, 1.0)
    eventually(lambda: osc.get("/status/position") > start + 0.3)
    assert abs(osc.get("/source/1/azimuth")) > 160
    eventually(lambda: osc.get("/source/1/azimuth") == -150)
    assert osc.get("/status/position") > start + 1


def test_a_recall_fades(osc, folder):
    (folder / "tone.yaml").write_text("sources: [{signal: sine, panner: nearest}]")
    osc.send("/record/start", "recall.wav")
    osc.set("/scene/recall", "tone.yaml", 0.8)
    osc.loudest()
    osc.loudest()
    osc.set("/record/stop")
    level = abs(soundfile.read(folder / "recall.wav")[0]).max(axis=1) / 10 ** (-18 / 20)
    quarter, three_quarters = (np.argmax(level > np.sin(np.pi * x / 8) ** 2) / RATE for x in (1, 3))
    assert three_quarters - quarter == pytest.approx(0.4, abs=0.01)


def test_a_bundle_applies_in_one_block_and_at_its_time(osc, folder):
    for number, azimuth in ((1, 64), (2, -77)):
        for name, value in {
            "mute": 1,
            "signal": "white",
            "panner": "nearest",
            "azimuth": azimuth,
        }.items():
            osc.send(f"/source/{number}/{name}", value)
    osc.set("/record/start", "bundle.wav")
    due = time.time() + 0.5
    osc.raw(
        bundle(
            message("/source/1/mute", 0), message("/nonsense"), message("/source/2/mute", 0), at=due
        )
    )
    eventually(lambda: osc.get("/source/2/mute") == 0)
    assert time.time() >= due
    osc.sync()
    osc.set("/record/stop")
    sounding = soundfile.read(folder / "bundle.wav")[0] != 0
    first, second = sounding.argmax(axis=0)[sounding.any(axis=0)]
    assert first == second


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


def test_a_flood_ends_on_the_newest_values_and_a_panic_cuts_through(osc, folder):
    pink_at(osc, 0, 0)
    osc.set("/record/start", "flood.wav")
    packets = [message(f"/source/{1 + n % 64}/azimuth", n % 170) for n in range(6400)]
    for packet in packets * 10:
        osc.raw(packet)
    time.sleep(0.02)  # UDP itself may drop what meets a full buffer
    osc.send("/panic")
    for number in range(1, 65):
        osc.send(f"/source/{number}/azimuth", -number)
    osc.set("/record/stop")
    assert [osc.get(f"/source/{n}/azimuth") for n in range(1, 65)] == list(range(-1, -65, -1))
    assert osc.get("/master/mute") == 1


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


def test_esfera_send(osc, server):
    esfera("send", "/source/5/azimuth", -30.5, "--port", server.port)
    assert (
        esfera("send", "/source/5/azimuth", "--port", server.port).stdout
        == "/source/5/azimuth -30.5\n"
    )
    assert (
        "Did you mean" in esfera("send", "/sorce/5/gain", 0, "--port", server.port, status=2).stderr
    )
    assert "no answer" in esfera("send", "/panic", "--port", free_port(), status=2).stderr


def test_the_reply_port_and_the_list_of_senders(tmp_path):
    listening = Client(0)
    port = listening.socket.getsockname()[1]
    with Server("--reply-port", port, "--osc-from", "127.0.0.1", "--monitor") as server:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as unlisted:
            unlisted.bind(("127.0.0.2", 0))
            unlisted.sendto(message("/master/gain", -9), ("127.0.0.1", server.port))
        server.osc.send("/master/gain")
        assert listening.receive() == ("/master/gain", [0])
        assert "/master/gain" in server.process.stdout.readline() and "not listed" in server.log


ADDRESSES = "/source/1/aed /source/*/gain /source/2/move /source/1/format /source/3/name /field/ypr /field/order/norm /listener/quaternion /transport/seek /adm/obj/1/xy /adm/obj/2/dmax /adm/obj/2/dist /adm/env/change /quaternion /qw /StereoEncoder/width /MultiEncoder/elevation3 /time /lastmarker/name /track/1/volume/db /*/*/*"  # noqa: E501
arguments = st.lists(
    st.floats(width=32)
    | st.integers(-(2**31), 2**31 - 1)
    | st.booleans()
    | st.text("ab/.\\\n%é", max_size=5),
    max_size=4,
)


def test_no_input_disturbs_the_server(osc, server):
    @settings(max_examples=600)
    @given(st.sampled_from(ADDRESSES.split()), arguments, st.binary(max_size=4), st.integers(0, 60))
    def survive(address, args, damage, where):
        packet = message(address, *args)
        osc.raw(packet)
        osc.raw(packet[:where] + damage + packet[where + len(damage) :])
        assert osc.get("/status/rate") == RATE

    survive()
    osc.sync()
    assert "Traceback" not in server.log


def test_subscriptions_expire_and_a_listening_test_hears_only_the_tracker(monkeypatch):
    monkeypatch.setattr(publisher, "LEASE_SECONDS", 0.4)
    with Live(Scene(), DeviceChoice("null")) as live:
        servers = [OscServer(live, "127.0.0.1", 0, only=only) for only in (None, ("listener",))]
        for server in servers:
            server.start()
        open_, guarded = (Client(server.port) for server in servers)
        try:
            open_.send("/meter/subscribe")
            assert open_.until("/status/load")
            time.sleep(0.6)
            open_.sync()
            time.sleep(0.3)
            assert open_.sync() == []
            guarded.send("/ypr", 30, 0, 0)
            for packet in (
                message("/source/1/file"),
                message("/master/gain", 9),
                message("/subscribe"),
            ):
                guarded.raw(packet)
                assert guarded.receive()[1][1] == "refused."
            eventually(lambda: live.session.scene.listener.ypr == pytest.approx((30, 0, 0)))
            assert live.session.scene.master.gain == 0
        finally:
            for server in servers:
                server.close()


def test_oversized_input_is_refused_without_filling_the_memory(osc, server, folder):
    def peak_mb():
        return (
            int(
                re.search(
                    r"VmHWM:\s+(\d+)", Path(f"/proc/{server.process.pid}/status").read_text()
                )[1]
            )
            / 1e3
        )

    async def send_to_console(text):
        async with (
            aiohttp.ClientSession() as web,
            web.ws_connect(server.url + "console/socket") as page,
        ):
            with contextlib.suppress(ConnectionError):
                await page.send_str(text)
            async for answer in page:
                if answer.type != aiohttp.WSMsgType.TEXT or json.loads(answer.data).get("errors"):
                    break

    before = peak_mb()
    with (folder / "huge.yaml").open("wb") as file:
        file.truncate(4 << 30)
    (folder / "deep.json").write_text("[" * 500_000)
    (folder / "bomb.yaml").write_text(
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(40))
    )
    for address in ("/scene/load", "/layout"):
        for name in ("huge.yaml", "deep.json", "bomb.yaml"):
            assert name in osc.refusal(message(address, name))
    assert "4096 addresses" in osc.refusal(bundle(*[message("/source/*/gain", -1)] * 2000))
    for text in ("[" * 100_000, " " * 20_000_000):
        asyncio.run(asyncio.wait_for(send_to_console(text), 20))
    assert osc.get("/status/rate") == RATE and peak_mb() < before + 100


def test_dragging_a_decoder_fader_leaves_no_gap(osc, folder):
    pink_at(osc, 0, 0)
    osc.set("/record/start", "drag.wav")
    for step in range(40):
        osc.send("/decoder/crossover", 300 + step)
        time.sleep(0.016)
    osc.set("/record/stop")
    take = soundfile.read(folder / "drag.wav")[0]
    powers = (take[: len(take) // 2400 * 2400] ** 2).reshape(-1, 2400 * 24).mean(axis=1)
    assert powers.min() > powers.mean() / 3 and osc.get("/decoder/crossover") == 339


def test_sync_answers_any_identifier(osc):
    osc.raw(b"/sync\0\0\0,d\0\0" + struct.pack(">d", 1e300))
    osc.until("/synced")
    osc.send("/sync", "seven")
    assert osc.until("/synced")[-1][1] == ["seven"]
