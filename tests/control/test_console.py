"""The web console in headless Chromium, and the guard in front of it."""

import re

import pytest
from playwright.sync_api import expect

from support.server import Server, eventually, http_status

pytestmark = pytest.mark.realtime
PINK = "--set", "source.1.signal=pink"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(*PINK, cwd=tmp_path_factory.mktemp("console")) as server:
        yield server


def opened(browser, url):
    page = browser.new_page(viewport={"width": 1440, "height": 1000})
    page.faults, page.fetched = [], []
    page.on("pageerror", lambda error: page.faults.append(error))
    page.on("request", lambda request: page.fetched.append(request.url))
    page.goto(url)
    expect(page.locator("#map .speaker")).to_have_count(24)
    return page


@pytest.fixture
def page(browser, server):
    page = opened(browser, server.url)
    yield page
    page.close()
    assert not page.faults and all(url.startswith(server.url) for url in page.fetched)


@pytest.mark.parametrize("channel", [12, 22])
def test_a_dragged_source_sounds_from_where_it_is_dropped(page, server, channel):
    speaker = page.locator(f'#map .speaker[data-channel="{channel}"]')
    page.locator("#map .source").drag_to(speaker, force=True)
    eventually(lambda: server.osc.loudest() == channel)
    expect(speaker).to_have_class(re.compile("lit"))


def test_the_keyboard_moves_a_source_stops_and_panics(page, server):
    server.osc.set("/source/1/aed", 10, 0, 1)
    expect(page.locator('[data-key="source.1.azimuth"]')).to_have_value("10")
    page.locator("#map .source").focus()
    for key in ("ArrowLeft", "Space", "Escape"):
        page.keyboard.press(key)
    expect(page.locator("#mute")).to_have_attribute("aria-pressed", "true")
    assert (server.osc.get("/source/1/azimuth"), server.osc.get("/status/running")) == (15, 0)
    page.click("#mute")
    page.click("#play")
    eventually(lambda: server.osc.get("/status/running") and not server.osc.get("/master/mute"))


def test_switching_the_upmixer_shows_what_it_finds(page, server):
    page.get_by_role("button", name="dirac").click()
    expect(page.locator("#map .finding").first).to_be_attached()
    assert server.osc.get("/upmix/method") == "dirac"
    server.osc.send("/upmix/method", "none")
    expect(page.get_by_role("button", name="none")).to_have_attribute("aria-pressed", "true")


def test_scenes_are_saved_and_loaded_and_mistakes_explained(page, server):
    page.fill("#scene", "kept.yaml")
    page.click("#save")
    page.select_option('[data-key="decoder.method"]', "epad")
    eventually(lambda: server.osc.get("/decoder/method") == "epad")
    server.osc.set("/scene/save", "other.yaml")
    page.fill("#scene", "other.yaml")
    server.osc.set("/decoder/method", "sampling")
    page.click("#load")
    eventually(lambda: server.osc.get("/decoder/method") == "epad")
    page.fill('[data-key="source.1.file"]', "absent.wav")
    page.keyboard.press("Enter")
    expect(page.locator("#error")).to_contain_text("no such file")
    expect(
        page.locator(
            '#scene-files option[value="kept.yaml"], #scene-files option:text("kept.yaml")'
        )
    ).to_be_attached()


def test_text_stays_text(page, server):
    markup = "<b id=planted>x</b>"
    server.osc.send("/source/1/name", markup)
    server.osc.send(f"/{markup}")
    expect(page.locator('[data-key="source.1.name"]')).to_have_value(markup)
    expect(page.locator("#monitor li.bad").first).to_contain_text(markup)
    assert page.locator("#planted").count() == 0


def test_it_fits_a_tablet(page):
    page.set_viewport_size({"width": 768, "height": 1024})
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    assert page.locator("#meters").evaluate("bars => bars.scrollWidth <= bars.clientWidth")
    expect(page.locator("#panic")).to_be_in_viewport(ratio=1)


def test_other_sites_are_turned_away(server):
    port = server.http_port
    upgrade = {
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec_WebSocket_Version": "13",
        "Sec_WebSocket_Key": "A" * 22 + "==",
    }
    assert http_status(port) == http_status(port, Host=f"localhost:{port}") == 200
    assert http_status(port, "/console/socket", Origin=server.url.rstrip("/"), **upgrade) == 101
    assert http_status(port, Host=f"rebound.example:{port}") == 403
    assert http_status(port, Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="script") == 403
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        assert http_status(port, "/console/socket", Origin=origin, **upgrade) == 403


def test_it_loses_and_regains_the_server(browser, server):
    """This comes last, since it stops the shared server."""
    page = opened(browser, server.url)
    assert server.stop() == 0
    expect(page.locator("#connection")).to_contain_text("No connection")
    with Server(*PINK, "--http-port", server.http_port, "--set", "source.1.gain=-17"):
        expect(page.locator('[data-key="source.1.gain"]')).to_have_value("-17")
        expect(page.locator("#connection")).to_be_hidden()
    page.close()
