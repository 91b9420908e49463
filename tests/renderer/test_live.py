"""The engine against the clock, on JACK's dummy driver and on the null device."""

import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from support import ROOT, esfera, program
from support.acoustics import RATE, noise, plane_wave
from support.jack import Jack
from support.playing import played
from support.server import Server, eventually, message

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def jack():
    with Jack() as jack:
        yield jack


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
        ports = jack.ports().split()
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
