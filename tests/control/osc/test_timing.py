"""Timed moves, fades, bundles and floods."""

import time

import numpy as np
import pytest
import soundfile

from support.acoustics import RATE
from support.server import bundle, eventually, message, pink_at

pytestmark = pytest.mark.realtime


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


def test_a_refused_panic_still_mutes_so_that_an_unmute_brings_the_sound_back(osc):
    pink_at(osc, 64.5, 15.5)
    too_many = [message("/source/*/spread", 0)] * 64
    assert "4096 addresses" in osc.refusal(bundle(*too_many, message("/panic")))
    assert osc.get("/master/mute") == 1
    osc.set("/master/mute", 0)
    assert osc.loudest() == 8 and osc.get("/meter/8/momentary") > -40
