"""The project as a whole: its imports, its installed form, and its manual."""

import ast
import os
import re
import shlex
import shutil
import site
import subprocess
import sys

import pytest
import soundfile

from support import ROOT, esfera, program
from support.acoustics import RATE, noise, plane_wave
from support.server import Server

LEVELS = {
    "dsp": 0,
    "files": 1,
    "layouts": 2,
    "renderer": 3,
    "listening": 4,
    "benchmarks": 4,
    "control": 5,
}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_imports_point_one_way():
    crossings = set()
    for folder in LEVELS:
        for path in (ROOT / folder).rglob("*.py"):
            depth = len(path.relative_to(ROOT).parts)
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    assert node.level or not node.module.startswith("esfera"), path
                    if node.level == depth:
                        crossings.add((folder, (node.module or node.names[0].name).split(".")[0]))
    assert ("renderer", "dsp") in crossings
    assert [(a, b) for a, b in crossings if a != b and LEVELS[b] >= LEVELS[a]] == []


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs_the_demo(tmp_path, origin):
    """The dependencies are borrowed from this environment; Esfera itself is not."""
    copy, target = tmp_path / "source", tmp_path / "installed"
    listed = subprocess.check_output(
        [program("git"), "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True
    )
    for name in filter(lambda name: (ROOT / name).exists(), listed.splitlines()):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if origin == "git":
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Test"]):
            subprocess.run(["git", *step], cwd=copy, check=True)
        package = f"git+{copy.as_uri()}"
    else:
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, copy], check=True)
        package = next(tmp_path.glob("*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--target", target, package], check=True)
    shutil.rmtree(copy)
    assert sorted(path.name.split("-")[0] for path in target.iterdir()) == [
        "bin",
        "esfera",
        "esfera",
    ]

    # Without site, no editable install is found.
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(target), *site.getsitepackages()]),
    }
    command = [sys.executable, "-S", target / "bin" / "esfera"]
    with Server(
        "--demo", "--to", "binaural", command=command, cwd=tmp_path, env=environment
    ) as server:
        assert server.osc.get("/source/1/file").startswith(str(target.resolve()))
        server.osc.loudest(outputs=2)
        assert -60 < server.osc.get("/meter/programme/momentary") < -20
    shipped = {str(path.relative_to(target / "esfera")) for path in (target / "esfera").rglob("*")}
    assert {name for name in listed.splitlines() if name.split("/")[0] in LEVELS} <= shipped


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_the_manual_parse(page):
    import typer

    from esfera.control.cli import build_app

    commands = typer.main.get_command(build_app()).commands
    text = page.read_text("utf-8").replace("\\\n", " ")
    for block in re.findall(r"^```\w*\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        for line in re.findall(r"^(?:\$ )?esfera ([a-z].*)", block, re.MULTILINE):
            name, *words = shlex.split(line, comments=True)
            known = {
                flag
                for option in commands[name].params
                for flag in (*option.opts, *option.secondary_opts)
            }
            assert {word.split("=")[0] for word in words if re.match(r"--?[a-z]", word)} <= known, (
                line
            )


def test_the_examples_of_the_first_pages_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("voice.wav", noise(0.5), RATE)
    for name in ("park.wav", "recording.wav"):
        soundfile.write(name, plane_wave(noise(0.5), 30, 0).T, RATE)
    ran = 0
    for page in ("docs/first-run.md", "docs/scenes.md", "docs/python.md"):
        for kind, block in re.findall(
            r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE
        ):
            if kind == "yaml":
                (tmp_path / "scene.yaml").write_text(block)
                esfera("render", "scene.yaml", "-o", "example.wav", "--set", "duration=0.2")
            elif kind == "python":
                exec(block, {})
            for line in re.findall(r"^esfera ((?:render|meter|layout) .*)", block, re.MULTILINE):
                esfera(*shlex.split(line, comments=True))
            ran += 1
    assert ran >= 5
