import csv
import json
import shlex
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from esfera.benchmarks.upmix import executors
from esfera.dsp.errors import EsferaError
from esfera.renderer import measure_loudness
from support import esfera, missing, real_data

QUICK = ("--seconds", "1", "--scenes", "study6")
COPY = shlex.join([sys.executable, "-c", "import shutil, sys; shutil.copy(*sys.argv[1:])"])
FAIL = shlex.join([sys.executable, "-c", "raise SystemExit('<b>no licence</b>')"])


def by_stimulus(document):
    return {row["stimulus"]: row for row in document["rows"]}


def repeatable(row):
    return {key: value for key, value in row.items() if key != "cpu_percent"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    own = [
        f"--command=copy={COPY} {{input}} {{output}}",
        f"--command=bad={FAIL} {{input}} {{output}}",
    ]
    done = esfera("bench", *QUICK, *own, "--stimuli", "--jobs", 2, cwd=folder)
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
    assert document["settings"]["seed"] == 1 and "--stimuli" in document["settings"]["command"]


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
    ],
)
def test_a_mistake_writes_nothing(tmp_path, arguments, message):
    assert message in esfera("bench", *arguments, status=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_a_real_recording_serves_as_truth(tmp_path):
    parts = sorted(real_data("ambisonics").glob("hoa3_rec1_*"))
    esfera("render", *parts, "--format", "n3d", "--to", "ambix3", "-o", tmp_path / "hoa.wav")
    chosen = "--scenes recorded --methods foa,toa,dirac --seconds 1 --start 1 --band 700 8000"
    done = esfera("bench", "--recording", "hoa.wav", *chosen.split(), "--json", cwd=tmp_path)
    document = json.loads(done.stdout)
    foa, toa, dirac = document["rows"]
    assert toa["misplaced_percent"] < 0.01 and not document["settings"]["synthetic_voices"]
    assert dirac["covariance_percent"] < foa["covariance_percent"]


@pytest.fixture
def distributed():
    try:
        import distributed
    except ImportError:
        missing("distributed")
    return distributed


def test_a_dask_cluster_gives_the_same_figures(run, distributed, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        own = f"--command=bad={FAIL} {{input}} {{output}}"
        chosen = ["--methods", "toa,dirac", own, "--cluster", cluster.scheduler_address]
        done = esfera("bench", *QUICK, *chosen, "--json", "-o", tmp_path)
        assert cluster.scheduler.n_tasks >= 3
    local, remote = by_stimulus(run[2]), by_stimulus(json.loads(done.stdout))
    assert [repeatable(remote[name]) for name in ("toa", "dirac", "bad")] == [
        repeatable(local[name]) for name in ("toa", "dirac", "bad")
    ]


def test_an_absent_scheduler_is_named(distributed, monkeypatch):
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
