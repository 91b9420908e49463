import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from esfera.dsp.errors import EsferaError
from esfera.files import atomic
from esfera.files.atomic import replacing, write_text
from support.permissions import obey_permissions


def in_a_child(code, folder):
    header = "import os; from pathlib import Path; from esfera.files.atomic import *\n"
    return subprocess.run(
        [sys.executable, "-c", header + code],
        cwd=folder,
        preexec_fn=obey_permissions,
        capture_output=True,
        text=True,
    )


def test_kills_during_saves_leave_the_old_file_and_do_not_pile_up(tmp_path):
    (tmp_path / "scene.yaml").write_text("old")
    killed = (
        "scratch_beside(Path('stems')).mkdir()\n"
        "with replacing(Path('scene.yaml')) as partial:\n"
        "    partial.write_text('half'); os.kill(os.getpid(), 9)"
    )
    with replacing(tmp_path / "slow.wav") as still_written:
        for _ in range(3):
            assert in_a_child(killed, tmp_path).returncode == -signal.SIGKILL
            assert (tmp_path / "scene.yaml").read_text() == "old"
            assert still_written.exists() and len(list(tmp_path.iterdir())) == 4
    write_text(tmp_path / "scene.yaml", "new")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scene.yaml", "slow.wav"]


def test_permissions_and_links_are_kept_and_write_protection_holds(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_text(link, "private")
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    real.chmod(0o400)
    assert "write-protected" in in_a_child("write_text(Path('real'), '')", tmp_path).stderr
    assert real.read_text() == "private"


def test_odd_names_and_texts_are_written_or_refused(tmp_path):
    write_text(tmp_path / ("音" * 84), "\ud83d")
    assert (tmp_path / ("音" * 84)).read_text() == r"\ud83d"
    (tmp_path / "loop").symlink_to("loop")
    for name in ("x" * 300, "loop", "absent/a", ".", os.devnull):
        with pytest.raises(EsferaError):
            write_text(tmp_path / name, "")


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_windows_has_open_is_waited_for_or_named(tmp_path, monkeypatch, refusals):
    errors, replace = [PermissionError()] * refusals, Path.replace

    def as_on_windows(source, target):
        if errors:
            raise errors.pop()
        replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", (0, 0, 0))
    (tmp_path / "a.csv").write_text("old")
    if refusals == 2:
        write_text(tmp_path / "a.csv", "new")
    else:
        with pytest.raises(EsferaError, match="Close the program"):
            write_text(tmp_path / "a.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old" if errors else "new"]
