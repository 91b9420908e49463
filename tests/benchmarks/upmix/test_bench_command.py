import csv
import json
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from esfera.benchmarks.upmix import executors
from esfera.benchmarks.upmix import run as running
from esfera.dsp.errors import EsferaError
from esfera.renderer import measure_loudness, render_file
from support import esfera, real_data
from support.bench import bench, by_stimulus, needs_dask, python_line, repeatable

QUICK = ("--seconds", "1", "--scenes", "study6")
COPY = python_line("import shutil, sys; shutil.copy(*sys.argv[1:])")
FAIL = python_line("raise SystemExit('<b>no licence</b>')")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The real command, with its own worker processes."""
    folder = tmp_path_factory.mktemp("bench")
    own = [f"--command=copy={COPY}", f"--command=bad={FAIL}"]
    done = esfera("bench", *QUICK, *own, "--save-stimuli", "--jobs", 2, cwd=folder)
    (folder,) = folder.glob("bench-*")
    return done, folder, json.loads((folder / "results.json").read_text())


def test_it_ranks_the_stimuli_as_the_listeners_of_the_study_did(run):
    rows = by_stimulus(run[2])
    assert list(rows)[:8] == [
        *("reference", "anchor", "foa", "toa", "dirac", "harpex-toa", "compass-toa", "focus")
    ]
    ranked = ["reference", "dirac", "toa", "foa", "anchor"]
    assert np.diff([rows[name]["misplaced_percent"] for name in ranked]).min() > 1
    assert rows["anchor"]["misplaced_percent"] > 100 * 20 / 24  # four of 24 are right at most
    assert rows["foa"]["off_centre_ild_db"] > rows["foa"]["centre_ild_db"]  # a small sweet spot
    assert rows["toa"]["latency_ms"] == 0 < rows["dirac"]["latency_ms"]
    assert rows["dirac"]["cpu_percent"] > 0


def test_an_own_method_that_changes_nothing_scores_as_first_order(run):
    rows = by_stimulus(run[2])
    assert repeatable(rows["copy"]) == repeatable(rows["foa"]) | {"stimulus": "copy"}


def test_a_failed_job_costs_only_its_row(run):
    done, _, document = run
    assert [row["stimulus"] for row in document["rows"] if row["error"]] == ["bad"]
    assert "bad failed in study6" in done.stderr and "bad (failed)" in done.stdout


def test_table_csv_and_json_agree_and_record_the_run(run):
    done, folder, document = run
    with (folder / "results.csv").open(newline="") as file:
        line = next(row for row in csv.DictReader(file) if row["stimulus"] == "toa")
    misplaced = by_stimulus(document)["toa"]["misplaced_percent"]
    assert float(line["misplaced_percent"]) == misplaced and f"{misplaced:.1f}" in done.stdout
    assert "synthetic" in done.stdout and "10 of 10 jobs" in done.stderr
    assert document["settings"]["seed"] == 1 and "--save-stimuli" in document["settings"]["command"]


def test_the_file_still_holds_what_version_1_promised(run):
    promised, now = json.loads(Path(__file__).with_name("version1.json").read_text()), run[2]
    assert now["version"] == promised["version"] and promised["settings"].keys() <= {
        *now["settings"]
    }
    for part in ("scenes", "stimuli", "means", "rows"):
        assert promised[part][0].keys() <= now[part][0].keys()


def test_stimuli_are_saved_at_one_binaural_loudness(run):
    folder = run[1] / "stimuli" / "study6"
    loudness = [measure_loudness(p).programme.integrated_lufs for p in folder.glob("*.binaural.*")]
    assert loudness == pytest.approx([-23] * 9, abs=0.1)
    feeds = soundfile.read(folder / "01-reference.wav")[0]
    assert list(np.flatnonzero(feeds.std(axis=0) > 1e-4) + 1) == [3, 7, 14, 22]


def test_the_report_stands_alone_and_shows_messages_as_text(run, browser):
    page, fetched = browser.new_page(), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(url := (run[1] / "report.html").as_uri())
    assert [each for each in fetched if not each.startswith("data:")] == [url]
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).length") == 2
    assert "It said: <b>no licence</b>" in page.inner_text("body")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenes", "moveing"], "Did you mean 'moving"),
        (["--sweep", "upmix.via_order"], "KEY=VALUE"),
        (["--seconds", "nan"], "--seconds nan"),
        (["--sound", "absent.wav"], "absent.wav"),
        (["--python", "mine=absent.py:upmix"], "no file absent.py"),
        (["--python", r"mine=C:\lab\mine.py"], "name the function"),
        (["--command", "mine=absent {input} {output}"], "no program 'absent'"),
        (["--command", "mine='up {input} {output}"], "Check its quotes"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, arguments, message):
    with pytest.raises(EsferaError, match=message):
        bench(tmp_path, *arguments)
    assert not list(tmp_path.iterdir())


def test_the_decoder_and_decimal_commas_reach_an_own_method(run, tmp_path):
    copy = python_line("import shutil, sys; float(sys.argv[1]); shutil.copy(*sys.argv[2:])", "{a}")
    chosen = ["--methods", "foa", "--set", "decoder.weights=basic", "--sweep", "mine.a=0,5;"]
    rows = by_stimulus(bench(tmp_path, *QUICK, *chosen, f"--command=mine={copy}"))
    assert repeatable(rows["mine"]) == repeatable(rows["foa"]) | {"stimulus": "mine"}
    assert repeatable(rows["foa"]) != repeatable(by_stimulus(run[2])["foa"])


def test_neither_a_full_disk_nor_ctrl_c_loses_finished_rows(tmp_path, monkeypatch, caplog):
    def full(path, *_):
        raise EsferaError(f"{path}: cannot be written.")

    def until_toa(job, run_job=running.run_job):
        if job.stimulus.name == "toa":
            raise KeyboardInterrupt
        return run_job(job)

    monkeypatch.setattr(running, "write_audio", full)
    monkeypatch.setattr(running, "run_job", until_toa)
    (old := tmp_path / "out/stimuli/free1").mkdir(parents=True)
    (old / "01-foa.wav").touch()
    chosen = "--methods", "reference,foa,toa", "--save-stimuli"
    document = bench(tmp_path, *QUICK, *chosen, status=130)
    assert [row["error"] for row in document["rows"]] == [None, None, "the run was interrupted."]
    assert caplog.text.count("cannot be written") == 1 and "an earlier run" in caplog.text


def test_a_real_recording_serves_as_truth(tmp_path):
    first, *more = sorted(real_data("ambisonics").glob("hoa3_rec1_*"))
    settings = {"source.1.more_files": list(map(str, more)), "duration": 2}
    render_file(first, tmp_path / "hoa.wav", format="n3d", to="ambix3", settings=settings)
    chosen = "--scenes recorded --methods foa,toa,dirac --seconds 1 --start 1 --band 700 8000"
    document = bench(tmp_path, "--recording", "hoa.wav", *chosen.split())
    foa, toa, dirac = document["rows"]
    assert toa["misplaced_percent"] < 0.01 and not document["settings"]["synthetic_voices"]
    assert dirac["covariance_percent"] < foa["covariance_percent"]


def test_an_absent_scheduler_is_named(monkeypatch):
    needs_dask()
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # bound, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(EsferaError, match="no scheduler"), executors.opener(1, address)():
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(EsferaError, match=r"\[cluster\]"), executors.opener(1, "unused")():
        pass
