"""Every example of the page, on scenes of one second."""

import contextlib
import os
import re
import shlex
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import soundfile

from esfera.benchmarks.upmix import executors
from support import ROOT, manual
from support.bench import bench, by_stimulus, needs_dask, python_line, repeatable

PAGE = "comparing-upmixers.md"
PLAIN, SOUNDS, RECORDING, SWEEP, COMMAND, FUNCTION, CLUSTER = manual.commands(PAGE)
(MINE,) = manual.blocks(PAGE, "python")
(ENTRY_POINT,) = manual.blocks(PAGE, "toml")
RATE = 48_000


def shortened(folder, example, *more):
    scenes = [] if "--scenes" in example else ["--scenes", "study4"]
    return bench(folder, *example[1:], "--seconds", "1", *scenes, *more)


def misplaced(document):
    return {name: row["misplaced_percent"] for name, row in by_stimulus(document).items()}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return shortened(tmp_path_factory.mktemp("bench"), PLAIN)


def test_by_default_focus_beats_third_order(plain):
    found = misplaced(plain)
    assert len(found) == 8 and found["focus"] < 2 and 40 < found["toa"] < found["foa"]


def test_own_sounds(tmp_path):
    for number, name in enumerate(("speech.wav", "cello.flac"), 1):
        soundfile.write(tmp_path / name, *soundfile.read(ROOT / f"control/demo/voice{number}.ogg"))
    document = shortened(tmp_path, SOUNDS)
    assert [each["file"] for each in document["settings"]["sounds"]] == ["speech.wav", "cello.flac"]
    assert misplaced(document)["focus"] < misplaced(document)["toa"]


def test_a_recording(tmp_path):
    noise = 0.05 * np.random.default_rng(0).standard_normal((3 * RATE, 32))
    soundfile.write(tmp_path / "hall.wav", noise, RATE)
    document = shortened(tmp_path, RECORDING, "--methods", "foa,toa")
    assert [scene["about"] for scene in document["scenes"]] == ["hall.wav, order 4"]
    assert misplaced(document)["toa"] < misplaced(document)["foa"]


def test_a_sweep(tmp_path, plain):
    found = misplaced(shortened(tmp_path, SWEEP))
    assert list(found) == ["toa", "dirac via_order=0", "dirac via_order=3"]
    assert found["dirac via_order=0"] < found["dirac via_order=3"]
    assert abs(found["toa"] - misplaced(plain)["toa"]) > 1


def test_a_command(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    found = misplaced(shortened(tmp_path, COMMAND))
    assert found["mine"] < found["toa"] / 4


def test_a_function(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    found = misplaced(shortened(tmp_path, FUNCTION))
    assert found["mine width=0.5"] > found["mine width=1"] == found["foa"]


def test_an_entry_point(tmp_path, monkeypatch):
    ((group, entries),) = tomllib.loads(ENTRY_POINT)["project"]["entry-points"].items()
    for name, text in {
        "package/module.py": MINE,
        "package-1.dist-info/METADATA": "Name: package\nVersion: 1\n",
        "package-1.dist-info/entry_points.txt": f"[{group}]\nmine = {entries['mine']}\n",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    found = misplaced(shortened(tmp_path, PLAIN, "--methods", "foa,mine"))
    assert found["mine"] == found["foa"]


def test_a_dask_cluster_gives_the_same_figures(tmp_path, plain, monkeypatch):
    needs_dask()
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 60)  # it starts as the bench does
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    script = "".join(manual.blocks(PAGE, "sh")).replace("8786", port)
    scheduler, worker = re.findall(r"^(dask .*) &$", script, re.MULTILINE)
    tells = python_line("import os, sys; sys.exit(str(os.getppid()))")
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((tmp_path / "dask.log").open("wb"))
        for line in (f"{scheduler} --port {port}", f"{worker} --no-nanny"):
            arguments = [sys.executable, "-m", *shlex.split(line)]
            started = stack.enter_context(subprocess.Popen(arguments, stdout=log, stderr=log))
            stack.callback(started.kill)
        example = [word.replace("8786", port) for word in CLUSTER]
        remote = by_stimulus(shortened(tmp_path, example, f"--command=parent={tells}"))
    assert remote.pop("parent")["error"].endswith(f"It said: {started.pid}")
    assert list(remote) == ["toa", "dirac"]
    assert all(repeatable(remote[name]) == repeatable(by_stimulus(plain)[name]) for name in remote)
