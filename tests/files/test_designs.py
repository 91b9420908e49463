import numpy as np
import pytest

from esfera.files.designs import cached_design


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ESFERA_CACHE", str(tmp_path))
    return tmp_path / "designs"


def design(key, value):
    return cached_design(key, lambda: [np.full(1000, value)])[0][0]


def test_a_design_is_made_once_for_its_key(folder):
    assert [design("a", 1), design("a", 2), design("b", 3)] == [1, 1, 3]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-50], lambda b: b[:4000] + b"\x55" + b[4001:]]
)
def test_a_damaged_entry_is_made_again(folder, damage):
    design("a", 1)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [design("a", 2), design("a", 3)] == [2, 2]


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.write_text("a file in the way")
    assert [design("a", 1), design("a", 2)] == [1, 2]
