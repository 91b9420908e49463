"""The engine against the clock, on JACK's dummy driver and on the null device."""

import json
import os
import resource
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import soundfile

from esfera.dsp.native.state import Processor
from esfera.dsp.native.system import sleep
from esfera.files.audio import AudioArray
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.editing import with_settings, with_source
from esfera.renderer.model.scene import Scene
from support import ESFERA, ROOT, esfera, program
from support.acoustics import RATE, click_db, noise, plane_wave, tone
from support.jack import Jack
from support.server import Server, eventually, free_port, message

pytestmark = pytest.mark.realtime
SINE = "--set", "source.1.signal=sine"


@pytest.fixture(scope="module")
def jack():
    with Jack() as jack:
        yield jack


def played(osc, seconds):
    start = osc.get("/status/position")
    eventually(lambda: osc.get("/status/position") > start + seconds)


def test_on_jack_each_source_comes_from_its_loudspeaker(jack, tmp_path):
    places = {3: (-19.3, 60), 8: (64.5, 15.5), 17: (-167.5, -15.5), 22: (-83.8, -60)}
    command = [program("esfera")]
    with Server(device="system", command=command, env=jack.environment, cwd=tmp_path) as server:
        osc = server.osc
        for number, (channel, place) in enumerate(places.items(), 1):
            osc.send(f"/source/{number}/frequency", 200 * channel)
            osc.send(f"/source/{number}/signal", "sine")
            osc.send(f"/source/{number}/aed", *place, 1)
        osc.sync()
        osc.set("/record/start", "take.wav")
        played(osc, 0.6)
    audio, rate = soundfile.read(tmp_path / "take.wav")
    spectra = abs(np.fft.rfft(audio[: rate // 2], axis=0))
    assert [spectra[100 * channel].argmax() + 1 for channel in places] == list(places)


def test_a_device_input_plays(jack):
    with Server("--set", "source.1.input=2", device="system", env=jack.environment) as server:
        assert server.osc.get("/meter/programme/true_peak") == -200
        ports = subprocess.check_output(["jack_lsp"], env=jack.environment, text=True).split()
        quiet = {"env": jack.environment, "stdout": subprocess.DEVNULL}
        with subprocess.Popen(
            ["jack_metro", "-b", "600", "-D", "50", "-n", "tick"], **quiet
        ) as tick:
            try:
                connect = [
                    "jack_connect",
                    "tick:600_bpm",
                    next(p for p in ports if p.endswith(":in_1")),
                ]
                eventually(
                    lambda: (
                        not subprocess.run(connect, stderr=subprocess.DEVNULL, **quiet).returncode
                    )
                )
                eventually(lambda: server.osc.get("/meter/5/true_peak") > -30)
            finally:
                tick.kill()
        assert "2 are open" in server.osc.refusal(message("/source/1/input", 3))


def test_a_busy_interpreter_and_an_osc_storm_cost_no_blocks(jack):
    """The same lock-holding thread starves a Python callback, which shows that it would matter."""
    done = subprocess.run(
        [sys.executable, ROOT / "tests/support/busy_interpreter.py"],
        env=jack.environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["messages per second"] >= 5000
    assert found["python callback, busy"] < 0.5
    # The machine itself loses a block now and then, which 1% of 1100 blocks allows for.
    assert found["busy"] >= found["idle"] - 0.01 and found["busy"] > 0.9


def test_a_device_with_too_few_outputs_is_refused(jack):
    options = "--osc-port", 0, "--http-port", 0
    done = esfera(
        "serve", "--device", "system", "--to", "ambix5", *options, status=2, env=jack.environment
    )
    assert "has 24 outputs, and 36 are needed" in done.stderr and "ASIO" in done.stderr
    done = esfera(
        "serve", "--device", "system", "--rate", 44_100, *options, status=2, env=jack.environment
    )
    assert "--rate 48000" in done.stderr
    listed = json.loads(esfera("devices", "--json", env=jack.environment).stdout)
    assert ("system", 24) in [(device["name"], device["outputs"]) for device in listed]


def test_the_server_outlives_its_audio_server(jack, tmp_path):
    take = tmp_path / "take.wav"
    with Server(*SINE, "--record", take, device="system", env=jack.environment) as server:
        osc = server.osc
        for _ in range(2):
            jack.process.kill()
            jack.process.wait()
            eventually(lambda: osc.get("/status/device_lost") == 1)
            osc.set("/source/1/gain", -3)
            jack.start()
            eventually(lambda: osc.get("/status/device_lost") == 0)
            played(osc, 0.2)
            assert "PortAudio:out" in subprocess.check_output(
                ["jack_lsp"], env=jack.environment, text=True
            )
        assert "has stopped playing" in server.log and "playing again" in server.log
    assert soundfile.info(take).duration > 1


@pytest.mark.parametrize(("rate", "block"), [(48_000, 256), (44_100, 735), (96_000, 100)])
def test_live_and_offline_output_agree(tmp_path, rate, block):
    soundfile.write(tmp_path / "a.wav", plane_wave(noise(0.7), 20, 30).T, RATE, "FLOAT")
    scene = tmp_path / "scene.yaml"
    scene.write_text(
        "upmix: {method: dirac}\nduration: 9\nsources:\n- {file: a.wav, loop: true}\n"
        "- {signal: pink, panner: vbap, trajectory: {speed: 90}}"
    )
    with Server(
        scene, "--rate", rate, "--block", block, "--record", tmp_path / "live.wav"
    ) as server:
        played(server.osc, 1.1)
        latency = server.osc.get("/status/latency")
    esfera("render", scene, "--rate", rate, "--set", "duration=1", "-o", tmp_path / "offline.wav")
    live, offline = (soundfile.read(tmp_path / f"{name}.wav")[0] for name in ("live", "offline"))
    assert np.array_equal(live[latency:][rate // 8 : rate], offline[rate // 8 :])
    assert abs(live[: rate // 100]).max() < 0.03 * abs(offline).max()  # live starts with a fade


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


def test_sound_and_control_go_on_while_an_upmixer_compiles(tmp_path):
    """Also the first start: it has an empty cache."""
    environment = {**os.environ, "ESFERA_CACHE": str(tmp_path / "cache")}
    with Server("--set", "source.1.signal=pink", cwd=tmp_path, env=environment) as server:
        osc = server.osc
        assert "Compiling" in server.log
        osc.set("/record/start", "take.wav")
        osc.send("/upmix/method", "dirac")
        osc.send("/source/1/azimuth", 60)
        assert osc.get("/source/1/azimuth") == 60 and osc.get("/status/latency") == 64
        assert osc.get("/upmix/method") == "dirac"
        played(osc, 0.3)
    take = soundfile.read(tmp_path / "take.wav", dtype="float32")[0][RATE // 5 : -RATE // 5]
    assert abs(take[: len(take) // 64 * 64]).reshape(-1, 64 * 24).max(axis=1).min() > 0.005


def test_of_two_servers_started_at_once_one_runs_and_one_says_why():
    port = free_port()
    command = [*ESFERA, "serve", "--device", "null", "--osc-port", str(port), "--http-port", "0"]
    both = [subprocess.Popen(command, stdout=-1, stderr=-1, text=True) for _ in range(2)]
    try:
        loser, winner = sorted(both, key=lambda server: server.stdout.readline())
        assert loser.wait(20) == 2 and f"port {port} is in use" in loser.stderr.read()
        assert winner.poll() is None
    finally:
        for server in both:
            server.kill()
            server.communicate()
