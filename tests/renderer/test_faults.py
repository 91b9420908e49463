"""Each fault of a long day is really made: it gets a clear message, and nothing is lost."""

import os
import resource
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
import soundfile

from esfera.dsp.native.compiler import cache_folder
from esfera.dsp.native.state import Processor
from esfera.dsp.native.system import sleep
from esfera.files.audio import AudioArray
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.editing import with_settings, with_source
from esfera.renderer.model.scene import Scene
from support import ESFERA, ROOT
from support.acoustics import RATE, click_db, tone
from support.jack import Jack
from support.playing import played
from support.server import Client, Server, eventually, free_port, message

pytestmark = pytest.mark.realtime
SINE = "--set", "source.1.signal=sine"


def cache_without(folder, *names):
    """An environment whose cache lacks the code of whatever has one of these in its name."""
    (folder / "code").mkdir(parents=True)
    (folder / "designs").symlink_to(cache_folder("designs").resolve())
    for entry in cache_folder("code").glob("?" * 32):
        stored = entry.read_bytes()
        if not any(name.encode() in stored for name in names):
            (folder / "code" / entry.name).symlink_to(entry.resolve())
    return {**os.environ, "ESFERA_CACHE": str(folder)}


def test_the_server_outlives_its_audio_server(tmp_path):
    take = tmp_path / "take.wav"
    with (
        Jack() as jack,
        Server(*SINE, "--record", take, device="system", env=jack.environment) as server,
    ):
        osc = server.osc

        def restart(rate):
            jack.kill()
            eventually(lambda: osc.get("/status/device_lost") == 1)
            osc.set("/source/1/gain", -3)
            jack.start(rate)

        def plays_again():
            eventually(lambda: osc.get("/status/device_lost") == 0)
            played(osc, 0.2)
            return "PortAudio:out" in jack.ports()

        restart(48_000)
        assert plays_again()
        restart(44_100)
        eventually(lambda: "--rate 44100" in server.log)
        time.sleep(0.3)  # between two tries
        restart(48_000)
        assert plays_again()
        assert "has stopped playing" in server.log and "playing again" in server.log
        jack.process.terminate()  # as at a log-out, both end at once
        assert server.stop() == 0
    assert soundfile.info(take).duration > 1


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_recording_survives_the_end_of_the_server(tmp_path, how):
    with Server(
        *SINE, "--set", "source.1.frequency=100", "--record", tmp_path / "take.wav"
    ) as server:
        played(server.osc, 1.3)
        position = server.osc.get("/status/position")
        status = server.stop(how)
    audio = soundfile.read(tmp_path / "take.wav")[0].T
    if how == signal.SIGKILL:
        assert audio.shape[1] / RATE > position - 1 and abs(audio[:, -480:]).max() > 0.05
    else:
        assert status == 0 and audio.shape[1] / RATE >= position
        assert not audio[:, -64:].any() and click_db(audio) < -60


def test_a_full_disk_ends_the_recording_but_not_the_sound(tmp_path):
    with Server(*SINE, cwd=tmp_path) as server:
        osc, unlimited = server.osc, resource.RLIM_INFINITY
        osc.set("/scene/save", "scene.yaml")
        saved = (tmp_path / "scene.yaml").read_text()
        osc.set("/record/start", "take.wav")
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (3_000_000, unlimited))
        assert "cannot be written" in osc.until("/error")[-1][1][1]
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (20, unlimited))
        assert "free space" in osc.refusal(message("/scene/save", "scene.yaml"))
        assert osc.loudest() == 5 and osc.get("/status/recording") == ""
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert 0.3 < soundfile.info(tmp_path / "take.wav").duration < 0.66
    assert (tmp_path / "scene.yaml").read_text() == saved
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scene.yaml", "take.wav"]


def test_a_file_that_vanishes_or_shrinks_while_playing(tmp_path):
    for name in ("gone", "cut"):
        soundfile.write(tmp_path / f"{name}.wav", tone(100, 2.5, 0.1), RATE)
    with Server(tmp_path / "gone.wav", "--set", "source.1.loop=1") as server:
        (tmp_path / "gone.wav").unlink()
        server.osc.set("/source/2/file", "cut.wav")
        os.truncate(tmp_path / "cut.wav", 1000)
        assert "cut.wav: the file is truncated" in server.osc.until("/error")[-1][1][1]
        played(server.osc, 2.6)
        assert server.osc.get("/meter/5/momentary") > -40
        assert "no such file" in server.osc.refusal(message("/transport/seek", 0))
        assert server.osc.loudest() == 5


def test_a_stalled_file_fades_out_is_reported_and_comes_back(tmp_path):
    flowing = threading.Event()

    class Stalling(AudioArray):
        def read(self, start, count):
            assert start < 0.6 * RATE or flowing.wait(20)
            return super().read(start, count)

    scene = with_settings(with_source(Scene(), 1, file="slow"), {"layout": "ambix1"})
    live, faults = (
        Live(scene, DeviceChoice("null"), sounds=lambda _: Stalling(tone(100, 9), RATE)),
        [],
    )
    live.session.fault_listeners.append(faults.append)
    live.session.set({"record.start": str(tmp_path / "take.wav")})
    with live:
        eventually(lambda: faults)
        flowing.set()
        resumed = live.session.position
        eventually(lambda: live.session.position > resumed + 0.7)
    take = soundfile.read(tmp_path / "take.wav")[0][64:, 0]
    assert "disk fell behind" in faults[0] and abs(np.diff(take)).max() < 0.02
    late = slice(round((resumed + 0.5) * RATE), round((resumed + 0.6) * RATE))
    assert np.allclose(take[late], tone(100, 9)[late], atol=1e-6)  # it kept its place in time


def test_a_stall_on_the_audio_thread_is_counted_by_esferas_own_timer():
    class Stall(Processor):
        done: int

        def process(self):
            if not self.done:
                sleep(0.2)
            self.done = 1

    stall = Stall()
    with Live(Scene(), DeviceChoice("null")) as live:
        eventually(lambda: live.status.blocks > 5)
        before = live.status.dropouts
        live.session.edit(lambda batch: live.session.engine.taps.change(batch, [stall]))
        eventually(lambda: stall.done and live.status.dropouts > before)


def test_sound_and_control_go_on_while_an_upmixer_compiles_and_a_sofa_file_loads(tmp_path):
    environment = cache_without(tmp_path / "cache", "upmix.dirac")
    sofa = tmp_path / "head.sofa"
    sofa.write_bytes((ROOT / "renderer/outputs/ku100/ku100.sofa").read_bytes())
    keys = "--set", "source.1.signal=pink", "--set", "binaural.outputs=25,26"
    with Server(*keys, cwd=tmp_path, env=environment) as server:
        osc = server.osc
        osc.set("/record/start", "take.wav")
        osc.set("/binaural/hrtf", sofa.name)
        osc.send("/upmix/method", "dirac")
        osc.send("/source/1/azimuth", 60)
        assert osc.get("/source/1/azimuth") == 60 and osc.get("/status/latency") < 1000
        assert osc.get("/upmix/method") == "dirac" and "Compiling" in server.log
        played(osc, 0.3)
    take = soundfile.read(tmp_path / "take.wav", dtype="float32")[0][RATE // 5 : -RATE // 5]
    quanta = abs(take[: len(take) // 64 * 64]).reshape(-1, 64, 26).max(axis=1)
    assert quanta[:, :24].max(axis=1).min() > 0.005 and quanta[:, 24:].max(axis=1).min() > 0.005


def test_of_two_servers_started_at_once_one_runs_and_one_says_why(tmp_path):
    """They want one port and one recording, and both have code to compile for one cache."""
    environment = cache_without(tmp_path / "cache", "engine.master")
    port = free_port()
    command = [*ESFERA, "serve", "--device", "null", "--osc-port", str(port), "--http-port", "0"]
    command += [*SINE, "--record", tmp_path / "take.wav"]
    both = [
        subprocess.Popen(command, stdout=-1, stderr=-1, text=True, env=environment)
        for _ in range(2)
    ]
    try:
        loser, winner = sorted(both, key=lambda server: server.stdout.readline())
        assert loser.wait(20) == 2 and f"port {port} is in use" in loser.stderr.read()
        played(Client(port), 0.3)
        winner.terminate()
        assert winner.wait(20) == 0 and "warning" not in winner.stderr.read()
    finally:
        for server in both:
            server.kill()
            server.communicate()
    assert abs(soundfile.read(tmp_path / "take.wav")[0]).max() > 0.05
