"""Every example of docs/analysis.md, on simulated listeners."""

import json
import re
from pathlib import Path

import pytest
from pytest import approx

from esfera.listening.results import Answer, Design, ListenerResults, save_listener
from support import ROOT, manual
from support.ratings import long_text, run, simulate

PAGE = "analysis.md"
FOLDER, WEBMUSHRA, PART, WIDE = (arguments[1:] for arguments in manual.commands(PAGE))
MEANS = {"reference": 100, "focus": 80, "dirac": 60, "harpex": 50}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_results(playback, gain=0):
    (folder := Path("results")).mkdir(exist_ok=True)
    conditions = [{"name": name} for name in MEANS]
    design = Design(
        title="Upmixers",
        method="mushra",
        scale={"name": "continuous", "low": 0, "high": 100, "step": 1},
        conditions=conditions,
        items=[{"name": "voices"}],
        playback=playback,
    )
    for n in (-1, 0, 1):
        scores = MEANS | {"focus": MEANS["focus"] + gain + n}
        answers = [Answer(item="voices", stimuli=list(MEANS), scores=scores)]
        results = ListenerResults(
            code=f"L{n + 2}", seed=1, design=design, order=answers, answers=answers
        )
        save_listener(folder, results)


def test_a_folder_of_results_gives_a_report_and_three_tables():
    save_results("loudspeakers")
    assert re.search(r"focus +3 +80\.0", run(*FOLDER))
    endings = ("-ratings.csv", "-summary.csv", "-tests.csv", ".html")
    assert sorted(map(str, Path().glob("*.*"))) == [f"results-report{end}" for end in endings]


def test_a_part_with_a_contrast_and_the_experimenters_text():
    save_results("loudspeakers")
    save_results("headphones", gain=10)
    [about] = manual.blocks(PAGE, "yaml")
    Path("about.yaml").write_text(about)
    assert "focus vs dirac, harpex: 35.0" in run(*PART)
    report = Path("paper.html").read_text("utf-8")
    assert "<h1>First-order upmixers" in report and "reverberation time 0.2 s" in report


def test_webmushras_table_gives_the_keys_that_the_page_lists():
    given = [r._replace(score=0) if r.listener == "L1" else r for r in simulate(4, 2)]
    header = "session_uuid,trial_id,rating_stimulus,rating_score"
    Path("mushra.csv").write_text(long_text(given, header))
    result = json.loads(run(*WEBMUSHRA))
    assert result["excluded"] == [] and result["conditions"]["reference"]["mean"] == 75
    section = (ROOT / "docs" / PAGE).read_text("utf-8").split("## JSON")[1].split("\n## ")[0]
    listed = set(re.findall(r"`(\w+)", "\n".join(re.findall(r"(?m)^\|.*", section))))
    inner = result["conditions"]["new"], result["anova"]["condition"]
    test = result["contrasts"]["pairs"][0]["tests"]["t"]
    assert len(listed) > 30 and listed <= set(result).union(*inner, test)


def test_a_wide_table_with_named_columns():
    [table] = manual.blocks(PAGE, "csv")
    Path("wide.csv").write_text(table)
    result = json.loads(run(*WIDE))
    assert result["listeners"] == ["L1", "L2", "L3"]
    assert result["conditions"]["opus"]["mean"] == approx(187 / 3)
