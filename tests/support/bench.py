"""`esfera bench` inside the test's own process, which saves starting it and its workers."""

import contextlib
import importlib.util
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from esfera.benchmarks.upmix import executors
from esfera.control.cli import build_app

from . import missing


@contextlib.contextmanager
def _one_thread(workers):
    with ThreadPoolExecutor(1) as executor:
        yield executors.Pool(executor, 1)


def bench(folder, *arguments, status=0):
    """Runs it in the folder, and gives its results.json. The report is slow, and left out."""
    with (
        contextlib.chdir(folder),
        mock.patch.object(executors, "_local", _one_thread),
        mock.patch("esfera.benchmarks.upmix.report.save_report"),
    ):
        ended = build_app()(["bench", *arguments, "-o", "out"], standalone_mode=False)
    assert (ended or 0) == status
    return json.loads((folder / "out" / "results.json").read_text("utf-8"))


def python_line(code, *arguments):
    """For --command. The code holds no double quote."""
    return " ".join([f'"{sys.executable}" -c "{code}"', *arguments, "{input} {output}"])


def by_stimulus(document):
    return {row["stimulus"]: row for row in document["rows"]}


def repeatable(row):
    return {key: value for key, value in row.items() if key != "cpu_percent"}


def needs_dask():
    if not importlib.util.find_spec("distributed"):
        missing("distributed")
