"""The examples of docs/playing.md, on a simulated MOTU."""

import os

import pytest
import soundfile

from support import ROOT, esfera, manual
from support.playing import played
from support.server import Server


@pytest.mark.realtime
def test_the_examples_run(tmp_path):
    path = [str(ROOT / "tests/support/cards"), *filter(None, [os.environ.get("PYTHONPATH")])]
    where = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": os.pathsep.join(path)}}
    (tmp_path / "scene.yaml").write_text("sources: [{signal: sine}]")
    listing, *servers = manual.commands("playing.md")
    assert "MOTU Pro Audio, ASIO" in esfera(*listing, **where).stdout
    for (name, *arguments), rate in zip(servers, (48_000, 96_000), strict=True):
        with Server(*arguments, device=None, **where) as server:
            assert name == "serve" and f"on MOTU Pro Audio, ASIO at {rate} Hz" in server.ready
            played(server.osc, 0.2)
    take, rate = soundfile.read(tmp_path / "take.wav")
    assert (rate, take.shape[1]) == (96_000, 24) and abs(take).max() > 0.05
