"""The examples of docs/control.md, as printed, on free ports and the null device."""

import signal
import socket
import subprocess

import pytest

from support import ESFERA, ROOT
from support.manual import commands
from support.server import Client, Server, eventually, http_status, message, run_send

pytestmark = pytest.mark.realtime
MOVE, QUERY, SUBSCRIBE, REAPER, MAX, REMOTE = (words[1:] for words in commands("control.md"))


@pytest.fixture(scope="module")
def reaper():
    with Server(*REAPER, cwd=ROOT) as server:
        yield server


def test_moving_asking_and_following_from_a_shell(reaper):
    command = [*ESFERA, "send", *SUBSCRIBE, "--osc-port", str(reaper.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as following:
        try:
            assert "/source/1/azimuth 0\n" in following.stdout
            assert run_send(reaper.port, *MOVE) == ""
            assert "/source/1/azimuth 90\n" in following.stdout
        finally:
            following.terminate()
    lines = run_send(reaper.port, *QUERY).splitlines()
    assert lines == [f"/source/{n}/azimuth {90 * (n < 3)}" for n in range(1, 5)]


def test_the_markers_of_the_reaper_project_recall_their_scenes(reaper):
    project = (ROOT / "examples/reaper/esfera.rpp").read_text().splitlines()
    markers, methods = [line.split('"')[1] for line in project if "MARKER" in line], []
    for marker in markers:
        reaper.osc.set("/lastmarker/name", marker)
        methods.append(reaper.osc.get("/upmix/method"))
    assert methods == ["none", "focus"] and reaper.osc.get("/source/2/file").endswith("voice2.ogg")


def test_max_is_answered_on_its_own_port():
    udpreceive = Client(0)
    port = udpreceive.socket.getsockname()[1]
    with Server(*MAX, "--reply-port", port, "--monitor") as server:
        server.osc.send("/source/1/mute")
        assert udpreceive.receive() == ("/source/1/mute", [0])
        assert any("/source/1/mute" in line for line in server.process.stdout)


def test_beyond_loopback_pages_need_the_token_and_osc_a_listed_sender(tmp_path):
    (tmp_path / "scene.yaml").write_text("version: 1")

    def as_nohup_does():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    with Server(
        *REMOTE, "--osc-from", "127.0.0.1", cwd=tmp_path, preexec_fn=as_nohup_does
    ) as server:
        server.process.send_signal(signal.SIGHUP)
        port, token = server.http_port, server.url.partition("?")[2]
        assert http_status(port) == http_status(port, "/?token=guess") == 401
        assert http_status(port, f"/status/load?{token}") == 200
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as unlisted:
            unlisted.bind(("127.0.0.2", 0))
            unlisted.sendto(message("/master/gain", -9), ("127.0.0.1", server.port))
        eventually(lambda: "not listed" in server.log)
        assert server.osc.get("/master/gain") == 0
        with pytest.raises(subprocess.TimeoutExpired):
            server.process.wait(0.5)
