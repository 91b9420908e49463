"""A simulated listener, in headless Chromium."""

import contextlib
import itertools
import json
import re
import signal
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect
from pythonosc.udp_client import SimpleUDPClient

from esfera.control.web.host import WebHost
from esfera.control.web.rating.server import lasting_token, rating_app
from esfera.layouts.loading import load_layout
from esfera.listening.results import read_results
from esfera.renderer.calibration.result import Calibration, fingerprint, save_calibration
from support import esfera
from support.listening import Room, define, prepare, serving

FADE = 240
RISE = np.sin(np.pi / 2 * np.arange(FADE) / FADE) ** 2
MIDI_CONTROLLER = """
window.lamps = {};
const input = { name: "MIDI Mix" };
const output = { name: "MIDI Mix", send: ([, note, on]) => (lamps[note] = on) };
window.midi = (...data) => input.onmidimessage({ data });
navigator.requestMIDIAccess = async () => ({
  inputs: new Map([[1, input]]), outputs: new Map([[1, output]]),
});
"""
expect.set_options(timeout=30_000)


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context() as context:
        opened = context.new_page()
        opened.on("pageerror", lambda error: errors.append(error))
        yield opened
    assert not errors


@contextlib.contextmanager
def showing(page, path):
    room, host = Room(path), WebHost("127.0.0.1", 0)
    with contextlib.closing(host):
        host.start(rating_app(room.sitting))
        page.goto(host.url)
        yield room


def strip(page, label):
    return page.locator(f'.strip[data-label="{label}"]')


def slide(page, label, share):
    box = strip(page, label).locator(".slider").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] * (1 - share))


def listen_to(page, url, label):
    """Presses a button, and waits until the engine has played some of that."""
    strip(page, label).locator("button").click()
    expect(strip(page, label).locator("button")).to_have_attribute("aria-pressed", "true")
    positions = set()
    while len(positions) < 5:
        positions.add(page.request.get(f"{url}state").json()["position"])
        time.sleep(0.01)


def rate_trial(page, url, number):
    expect(page.locator("h1")).to_contain_text(f"Trial {number} of 3")
    listen_to(page, url, "R")
    for slot in range(1, 6):
        listen_to(page, url, str(slot))
        slide(page, str(slot), slot / 5)
    page.click("#next")


def stretches(recording, stimuli):
    """What a recording holds. Each stretch between silent frames must be one stimulus, faded."""
    audio = soundfile.read(recording, dtype="float32")[0].T
    sounds = {
        (item, name): sound
        for item, prepared in stimuli.items.items()
        for name, sound in zip(prepared.names, stimuli.load(item), strict=True)
    }
    found, position = [], 0
    for first, last in itertools.pairwise(np.flatnonzero(~audio.any(axis=0))):
        if (frames := last - first) == 1:
            position = 0
            continue
        envelope = np.r_[RISE, np.ones(frames - 2 * FADE), 1 - RISE]
        errors = {
            key: np.abs(
                sound[:, position : position + frames] * envelope - audio[:, first:last]
            ).max()
            for key, sound in sounds.items()
        }
        found.append(min(errors, key=errors.get))
        assert errors[found[-1]] < 1e-6
        position += frames
        position *= position + 2 * FADE <= sounds[found[-1]].shape[1]
    return [key for key, _ in itertools.groupby(found)]


@pytest.mark.realtime
def test_a_listener_finishes_on_24_channels_through_a_dropout_a_reload_and_a_kill(page, tmp_path):
    path = define(tmp_path, 24, ("itemone", "itemtwo", "itemthree"), groups=["lay", "expert"])
    folder, responses, said = tmp_path / "test-results", [], []
    page.on("requestfinished", lambda request: responses.append(request.response()))
    page.on("console", lambda message: said.append(message.text))

    def read_responses():
        said.extend(response.text() for response in responses[:])
        responses.clear()

    with serving(path, "--record", tmp_path / "first.wav") as server:
        page.goto(url := server.url)
        page.click("#begin")
        page.check("[value=expert]")
        page.click("#next")
        rate_trial(page, url, 1)
        expect(page.locator("h1")).to_contain_text("Trial 2")
        listen_to(page, url, "R")
        server.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        server.send_signal(signal.SIGCONT)
        read_responses()
        page.reload()
        rate_trial(page, url, 2)
        expect(page.locator("h1")).to_contain_text("Trial 3")
        time.sleep(1)  # the recording is a little behind the sound
        server.kill()
    expect(page.locator("#notice")).to_contain_text("Connection lost")
    before = read_results(folder)[0].answers
    assert len(before) == 2 and before[1].dropouts > 0

    with serving(path, "--record", tmp_path / "second.wav", port=urlsplit(url).port):
        rate_trial(page, url, 3)
        expect(page.locator("h1")).to_have_text("Thank you")
    (saved,) = read_results(folder)
    assert saved.complete and saved.answers[:2] == before and saved.group == "expert"
    for answer in saved.answers:
        scores = [answer.scores[name] for name in answer.stimuli]
        assert scores == pytest.approx([20, 40, 60, 80, 100], abs=1)

    pressed = [(t.item, name) for t in saved.order for name in ("reference", *t.stimuli)]
    stimuli = prepare(path)
    heard = [key for f in ("first", "second") for key in stretches(tmp_path / f"{f}.wav", stimuli)]
    assert heard == [key for key, _ in itertools.groupby(pressed)]
    assert len(said) > 20
    assert not re.search(rf"alpha|beta|anchor|itemone|\.wav|{saved.seed}", "".join(said))
    analysis = esfera("analyze", folder, "--json", "--no-screening", cwd=tmp_path).stdout
    assert set(json.loads(analysis)["conditions"]) == set(saved.order[0].stimuli)


@pytest.mark.realtime
def test_the_very_first_play_sounds_through_the_calibration_and_a_panic_is_undone(page, tmp_path):
    path, room = define(tmp_path), tmp_path / "room.yaml"
    outputs = [{"channel": 1, "trim_db": -6}, {"channel": 2, "delay_ms": 1, "invert": True}]
    made = Calibration(fingerprint=fingerprint(load_layout("stereo")), outputs=outputs)
    save_calibration(made, room)
    options = "--calibration", room, "--max-dba", 100, "--listener", "P7"
    with serving(path, *options, "--record", tmp_path / "out.wav") as server:
        time.sleep(0.5)  # for the fade with which the engine starts
        page.goto(server.url)
        expect(page.locator("#code")).to_have_text("Listener P07")
        listen_to(page, server.url, "R")
        osc = SimpleUDPClient("127.0.0.1", server.osc_port)
        osc.send_message("/panic", 1)
        expect(page.locator("#notice")).to_contain_text("shut off")
        expect(strip(page, "R").locator("button")).to_have_attribute("aria-pressed", "false")
        time.sleep(0.3)  # for the terminal
        osc.send_message("/master/gain", -20.0)
        osc.send_message("/master/mute", 0)
        expect(page.locator("#notice")).to_be_hidden()
        time.sleep(0.3)
        listen_to(page, server.url, "R")
    assert "send /master/mute 0" in (tmp_path / "server.log").read_text()
    (saved,) = read_results(tmp_path / "test-results")
    assert "room.yaml" in saved.design.equipment["calibration"]
    assert saved.design.equipment["level cap"] == "100 dBA"
    left, right = soundfile.read(tmp_path / "out.wav")[0].T
    sounding = np.flatnonzero(left)
    first, again = sounding[np.diff(sounding, prepend=-9999) > 2 * FADE] - 1 + FADE
    wanted = prepare(path).load(saved.order[0].item)[0, :, FADE : FADE + 400]
    for start in (first, again):
        np.testing.assert_allclose(left[start:][:400], wanted[0] * 10 ** (-6 / 20), atol=1e-6)
        np.testing.assert_allclose(right[start + 48 :][:400], -wanted[1], atol=1e-6)


def test_a_made_up_token_outlasts_a_restart(tmp_path, monkeypatch):
    monkeypatch.setenv("ESFERA_CACHE", str(tmp_path))
    given = [lasting_token(tmp_path / test, fresh) for test, fresh in ("a1", "a2", "b3")]
    assert given == ["1", "1", "3"]


def test_keys_alone_in_spanish_and_users_text_stays_text(page, tmp_path):
    title = "<img src=x onerror=alert(1)>"
    keys = {"method": "triple", "language": "es", "title": title, "words": {"submit": "¡Vale!"}}
    with showing(page, define(tmp_path, **keys)) as room:
        expect(page.locator("h1")).to_have_text(title)
        page.press("#begin", "Enter")
        expect(page.locator(".legend")).to_contain_text("Ligeramente molesta")
        expect(page.locator("#next")).to_have_text("¡Vale!")
        page.fill("#comment", "b r 1 ñ")
        for key in (
            "Escape",
            "r",
            "Home",
            "b",
            "Home",
            "ArrowRight",
            "PageDown",
            "ArrowUp",
            "Enter",
        ):
            page.keyboard.press(key)
        expect(page.locator("h1")).to_contain_text("Prueba 2 de 4")
    (answer,) = read_results(room.folder)[0].answers
    assert [answer.scores[name] for name in answer.stimuli] == [5, 2.1]
    assert answer.comment == "b r 1 ñ"


@pytest.mark.parametrize(
    ("keys", "presses", "outcome"),
    [
        ({"method": "abx"}, "a b x ArrowDown", lambda a: a.choice == a.stimuli[1]),
        ({"method": "paired"}, "r b End", lambda a: a.scores == {a.stimuli[1]: 1}),
    ],
)
def test_quick_keys_are_not_lost(page, tmp_path, keys, presses, outcome):
    with showing(page, define(tmp_path, instructions="Sit still.", **keys)) as room:
        page.click("#begin")
        page.click("#help")
        expect(page.locator("dialog")).to_contain_text("Sit still.")
        page.click("#close")
        assert ("R for the" in page.inner_text(".keys")) == (keys["method"] != "abx")
        for key in (*presses.split(), "Enter"):
            page.keyboard.press(key)
        expect(page.locator("h1")).to_contain_text("Trial 2")
    assert outcome(read_results(room.folder)[0].answers[0])


def test_a_simulated_midimix_moves_only_the_playing_fader(page, tmp_path):
    page.add_init_script(MIDI_CONTROLLER)
    with showing(page, define(tmp_path)) as room:
        page.click("#midi")
        page.click("#begin")
        expect(page.locator("h1")).to_contain_text("Trial 1")
        messages = [(0x90, 27, 127)]
        for note, fader, value in zip(
            (1, 4, 7, 10, 13), (19, 23, 27, 31, 62), (127, 0, 32, 64, 95), strict=True
        ):
            messages += [(0x90, note, 127), (0x80, note, 127), (0xB0, fader, value)]
        page.evaluate("all => all.forEach(m => midi(...m))", [*messages, (0xB0, 19, 5)])
        expect(page.locator("#next")).to_be_enabled()
        assert page.evaluate("Object.keys(lamps).filter(note => lamps[note])") == ["13"]
        page.evaluate("midi(0x90, 24, 127)")
        expect(page.locator("h1")).to_contain_text("Trial 2")
    (answer,) = read_results(room.folder)[0].answers
    assert [answer.scores[name] for name in answer.stimuli] == [100, 0, 25, 50, 75]


def test_twelve_sliders_fit_an_upright_tablet_and_an_idle_one_does_not_move(page, tmp_path):
    page.set_viewport_size({"width": 768, "height": 1024})
    with showing(page, define(tmp_path, conditions={f"c{n}": "{item}.wav" for n in range(9)})):
        page.click("#begin")
        box = strip(page, "12").bounding_box()
        assert box["x"] + box["width"] < 768
        strip(page, "1").locator("button").click()
        slide(page, "2", 0.9)
        slide(page, "1", 1.01)
        expect(page.locator(".score")).to_have_text(["100", *"\N{EN DASH}" * 11])
        page.drag_and_drop("#loop_start", "#loop_end")
        expect(page.locator(".grow .caption")).to_contain_text("Loop 0.1")
        expect(page.locator("#louder")).to_be_disabled()
