"""One running server, and a client that starts each test from an empty scene."""

import pytest
import soundfile

from support.acoustics import RATE, noise, plane_wave
from support.server import Client, Server


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("allowed")
    (folder / "empty.yaml").write_text("version: 1")
    soundfile.write(folder / "field.wav", plane_wave(noise(), 154.5, 15.5).T, RATE, "FLOAT")
    return folder


@pytest.fixture(scope="package")
def server(folder):
    with Server(folder / "empty.yaml", "--set", "master.ceiling=-12") as server:
        yield server


@pytest.fixture
def osc(server):
    client = Client(server.port)
    client.send("/scene/load", "empty.yaml")
    client.set("/master/mute", 0)
    return client
