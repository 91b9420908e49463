"""Cards that are unplugged, hang or come back changed, behind a simulated PortAudio."""

import importlib.util
import time

import numpy as np
import pytest

from esfera.renderer import EsferaError, drivers, playout, portaudio
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Scene
from support import ROOT
from support.server import eventually

pytestmark = pytest.mark.realtime
PINK = with_settings(Scene(), {"source.1.signal": "pink"})


@pytest.fixture
def cards(monkeypatch):
    spec = importlib.util.spec_from_file_location(
        "cards", ROOT / "tests/support/cards/sounddevice.py"
    )
    cards = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(cards)
    cards._terminate()  # so that it lists what the test plugs in
    monkeypatch.setattr(portaudio, "_module", lambda: cards)
    monkeypatch.setattr(portaudio, "_fresh_copy", lambda library: object())
    monkeypatch.setattr(playout, "_WATCH_SECONDS", 0.25)
    monkeypatch.setattr(drivers, "_CLOSE_SECONDS", 0.3)
    return cards


def test_a_channel_map_on_a_larger_card_and_on_one_too_small(cards):
    with Live(PINK, DeviceChoice("motu", channels=tuple(range(8, 32)))):
        stream = cards.streams[0]
        eventually(lambda: stream.peaks.max() > 0.01)
    assert list(np.flatnonzero(stream.peaks)) == list(range(8, 32)) and stream.closed
    assert not stream.options.get("clip_off")  # or a sample of 1.0 would wrap round
    with pytest.raises(EsferaError, match="has 64 outputs, and 72 are needed"):
        Live(PINK, DeviceChoice("motu", channels=tuple(range(48, 72))))
    with pytest.raises(EsferaError, match="lists 2 channels for 24 outputs"):
        Live(PINK, DeviceChoice("motu", channels=(0, 1)))


@pytest.mark.parametrize("hangs", [False, True])
def test_an_unplugged_card_is_reopened_under_its_new_number(cards, hangs):
    cards.plugged[:] = [(f"24Ao: USB Audio (hw:{card},0)", "ALSA", 0, 24) for card in (0, 1)]
    live, faults = Live(PINK, DeviceChoice("hw:1")), []
    live.session.fault_listeners.append(faults.append)
    with live:
        cards.streams[0].hangs = hangs
        cards.plugged.pop()
        eventually(lambda: faults)
        position = live.session.position
        eventually(lambda: live.session.position > position + 0.6)
        assert live.status.lost and len(cards.streams) == 1  # its twin does not stand in
        cards.plugged.insert(0, ("24Ao: USB Audio (hw:2,0)", "ALSA", 0, 24))
        eventually(lambda: not live.status.lost and cards.streams[-1].peaks.max() > 0.01)
    assert "(hw:1,0), ALSA' has stopped playing" in faults[0] and live.status.dropouts >= 1
    assert cards.streams[-1].card == cards.plugged[0] and cards.streams[0].closed != hangs


def test_a_card_that_returns_unusable_is_reported_once_and_the_sound_is_not_disturbed(cards):
    live, faults = Live(PINK, DeviceChoice("motu")), []
    live.session.fault_listeners.append(faults.append)
    with live:
        cards.refusal, card = "Device unavailable", cards.plugged.pop()
        eventually(lambda: faults)
        cards.plugged.append(card)
        stand_in = live.driver
        eventually(lambda: len(cards.streams) > 3)
        assert live.driver is stand_in and all(stream.closed for stream in cards.streams[:3])
        cards.refusal = None
        eventually(lambda: not live.status.lost)
    assert len(faults) == 2 and "24 outputs and 2 inputs at 48000 Hz (Device un" in faults[1]


def test_a_start_that_fails_leaves_no_recording_in_the_way(cards, tmp_path):
    cards.refusal, live = "Invalid sample rate", Live(PINK, DeviceChoice("motu", rate=96_000))
    live.session.set({"record.start": str(tmp_path / "take.wav")})
    with pytest.raises(EsferaError, match="try --rate 48000"):
        live.start()
    assert not list(tmp_path.iterdir())


def test_core_audio_is_told_to_set_the_rate_and_not_to_resample(cards):
    cards.plugged[:] = [("24Ao", "Core Audio", 0, 24)]
    with Live(PINK, DeviceChoice()):
        assert cards.streams[0].options["extra_settings"] == {"change_device_parameters": True}


def test_the_null_device_keeps_time_with_blocks_shorter_than_any_sleep():
    """As all usual blocks are on Windows."""
    with Live(
        with_settings(Scene(), {"layout": "stereo"}), DeviceChoice("null", None, 96_000, 1)
    ) as live:
        started, position = time.monotonic(), live.session.position
        time.sleep(0.3)
        assert live.session.position - position > 0.7 * (time.monotonic() - started)
