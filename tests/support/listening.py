"""Small listening tests, and a way to run them off the clock or as a real server."""

import contextlib
import re
import subprocess

import numpy as np
import soundfile
import yaml

from esfera.control.cli import build_app
from esfera.listening.design import describe_test
from esfera.listening.loading import load_definition
from esfera.listening.playback import Playback
from esfera.listening.preparation import Stimuli
from esfera.listening.roster import Roster
from esfera.listening.sitting import Health, Sitting
from esfera.renderer.engine.port import Port
from esfera.renderer.session import Session

from . import ESFERA

RATE = 48_000


def noise(channels, seconds=0.6, seed=0):
    shape = channels, round(seconds * RATE)
    return np.random.default_rng(seed).normal(0, 0.05, shape).astype(np.float32)


def write(path, audio, rate=RATE):
    soundfile.write(path, audio.T, rate, "FLOAT")
    return path.name


def define(folder, channels=2, items=("itemone", "itemtwo"), seconds=0.6, **keys):
    """A test in which each of two conditions is the item plus a noise of its own."""
    for number, item in enumerate(items):
        clean = noise(channels, seconds, number)
        write(folder / f"{item}.wav", clean)
        for seed, name in enumerate(("alpha", "beta"), 100):
            write(folder / f"{item}-{name}.wav", clean + noise(channels, seconds, seed))
    data = {
        "layout": "stereo" if channels == 2 else "jaulab",
        "conditions": {name: f"{{item}}-{name}.wav" for name in ("alpha", "beta")},
        "items": [{"name": item, "file": f"{item}.wav"} for item in items],
        "training": "none",
        "groups": [],
    }
    return save(folder, **data | keys)


def save(folder, **data):
    path = folder / "test.yaml"
    path.write_text(yaml.safe_dump(data, sort_keys=False), encoding="utf-8")
    return path


def prepare(path, to=None, language=None):
    loaded = load_definition(path, to=to, language=language)
    return Stimuli(loaded, Playback(loaded.definition), RATE)


def listen(*args):
    """Runs the command in this process, for runs that end by themselves."""
    build_app()(["listen", *map(str, args)], standalone_mode=False)


class Room:
    """A sitting on an engine that runs only when it is pulled."""

    def __init__(self, path, to=None):
        self.stimuli = prepare(path, to)
        self.session = Session(self.stimuli.playback.scene, RATE)
        self.pull = Port(self.session.engine).pull
        self.folder, self.health = path.parent / "results", Health()
        roster = Roster(self.folder, self.stimuli.test, describe_test(self.stimuli, {}))
        deck = self.stimuli.playback.deck(self.session)
        self.sitting = Sitting(self.stimuli, roster, deck, lambda: self.health)

    def answer(self):
        """Does all that the page asks, giving top grades and the first choice, and goes on."""
        sitting = self.sitting
        for label in sitting.view()["sounds"]:
            sitting.play(label)
            if sitting.view()["movable"]:
                sitting.rate(sitting.view()["movable"], 1000)
        if sitting.view()["choices"]:
            sitting.choose("A")
        sitting.next()


@contextlib.contextmanager
def serving(path, *options, port=0):
    """Runs `esfera listen` on the null device, and gives the process and its ready line."""
    ports = "--http-port", port, "--osc-port", 0
    command = [*ESFERA, "listen", path, "--device", "null", *ports, *options]
    with (path.parent / "server.log").open("a") as log:
        server = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=log, text=True
        )
    with server:
        try:
            ready = server.stdout.readline()
            assert ready.startswith("ready"), (path.parent / "server.log").read_text()
            server.url = re.search(r"http://\S+", ready)[0]
            server.osc_port = int(re.search(r"OSC on port (\d+)", ready)[1])
            yield server
        finally:
            server.terminate()
