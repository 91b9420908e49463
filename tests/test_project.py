"""The project as a whole: its imports, its installed form, and its manual."""

import ast
import os
import re
import shutil
import site
import subprocess
import sys

import pytest

from support import ROOT, program
from support.manual import blocks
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
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_a_page_with_examples_has_a_test_that_runs_them(page):
    test = ROOT / "tests/manual" / f"test_{page.stem.replace('-', '_')}.py"
    assert test.exists() == bool(blocks(page.name, "(?:sh|yaml|python|csv)"))


def test_the_manual_names_only_options_that_exist():
    import typer

    from esfera.control.cli import build_app

    commands = typer.main.get_command(build_app()).commands.values()
    known = {flag for command in commands for option in command.params for flag in option.opts}
    quoted = [part for page in PAGES for part in re.findall("`(.+?)`", page.read_text("utf-8"))]
    ours = [part for part in quoted if re.match(r"(esfera )?([a-z]+ )?--", part)]
    named = {flag for part in ours for flag in re.findall(r"--[a-z][a-z-]+", part)}
    assert "--to" in named and named - {"--help", "--version"} <= known
