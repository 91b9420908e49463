"""Damaged and oversized input, on both ports."""

import asyncio
import contextlib
import re
from pathlib import Path

import aiohttp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.acoustics import RATE
from support.server import (
    bundle,
    http_status,
    message,
)

pytestmark = pytest.mark.realtime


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


@pytest.fixture
def in_little_memory(osc, server):
    def peak_mb():
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1e3

    before = peak_mb()
    yield
    assert osc.get("/status/rate") == RATE and peak_mb() < before + 100
    assert "Traceback" not in server.log


def test_oversized_files(osc, folder, in_little_memory):
    with (folder / "huge.yaml").open("wb") as file:
        file.truncate(4 << 30)
    (folder / "deep.json").write_text("[" * 500_000)
    (folder / "bomb.yaml").write_text(
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(40))
    )
    for address in ("/scene/load", "/layout"):
        for name in ("huge.yaml", "deep.json", "bomb.yaml"):
            assert name in osc.refusal(message(address, name))


def test_oversized_packets(osc, in_little_memory):
    nested = message("/source/1/gain", -1)
    for _ in range(3000):
        nested = bundle(nested)
    for packet, words in [
        (nested, "nested"),
        (message("/source/1/name", *[True] * 60_000), "256 arguments"),
        (message("/layout", "x" * 60_000), "8192 bytes"),
        (message("/" + "*" * 60_000), "256 letters"),
        (message("/adm/env/change", "音" * 128), "no scene"),
        (bundle(*[message("/source/*/gain", -1)] * 2000), "4096 addresses"),
    ]:
        assert words in osc.refusal(packet)


@pytest.mark.parametrize(
    ("address", "searched"),
    [("/*/*/*/*/*/*/x#", 64), ("/source/1/gain#", 64), ("/*" + "{,}" * 80 + "#", 8)],
)
def test_only_so_many_addresses_of_a_packet_are_searched_for(
    osc, address, searched, in_little_memory
):
    unknown = [message(address.replace("#", str(n)), 0) for n in range(100)]
    osc.refusal(bundle(*unknown, message("/source/1/gain", -5)))
    skipped = ["64 patterns" in text for _, text in osc.errors]
    assert skipped == [False] * searched + [True] * (100 - searched)
    assert osc.get("/source/1/gain") == -5


def test_oversized_console_messages(server, in_little_memory):
    async def outcome(text):
        async with (
            aiohttp.ClientSession() as web,
            web.ws_connect(server.url + "console/socket") as page,
        ):
            with contextlib.suppress(ConnectionError):
                await page.send_str(text)
            async for answer in page:
                if answer.type == aiohttp.WSMsgType.TEXT and answer.json().get("errors"):
                    return answer.json()["errors"][0]
        return "hung up"

    for text, words in [
        ("[" * 100_000, "not a JSON object"),
        ('{"source.1.gain": ' + "[" * 500 + "]" * 500 + "}", "source.1.gain"),
        (" " * 20_000_000, "hung up"),
    ]:
        assert words in asyncio.run(asyncio.wait_for(outcome(text), 20))


def test_oversized_http_requests(server, in_little_memory):
    port = server.http_port
    assert http_status(port, "/" + "a" * 20_000) == http_status(port, Accept="a" * 20_000) == 400
    assert http_status(port, "/source" * 1000) == 404
    assert http_status(port, method="POST", Content_Length=4 << 30) == 405
