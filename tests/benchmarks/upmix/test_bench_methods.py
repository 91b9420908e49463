"""Choosing stimuli, running researchers' own methods, and surviving their failures."""

import contextlib
import operator
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esfera.benchmarks.upmix import process
from esfera.benchmarks.upmix.executors import opener, run_all
from esfera.benchmarks.upmix.external import External, run_external
from esfera.benchmarks.upmix.stimuli import plan_stimuli
from esfera.dsp.errors import EsferaError

FIELD = 0.1 * np.random.default_rng(0).standard_normal((4, 48_000), np.float32)
COMMAND = External(("up", "{input}", "{output}"))


def names(*args, **options):
    return [stimulus.name for stimulus in plan_stimuli(*args, **options)]


def python(code, *arguments):
    return External((sys.executable, "-c", code, *arguments))


def test_a_sweep_multiplies_only_what_it_concerns():
    sweeps = [("Upmix.Dirac.Smoothing", ["1", "2"]), ("decoder.method", ["epad", "allrad"])]
    assert names(["reference", "toa", "dirac", "focus"], sweeps=sweeps) == [
        "reference",
        "toa decoder.method=epad",
        "toa decoder.method=allrad",
        "dirac smoothing=1 decoder.method=epad",
        "dirac smoothing=1 decoder.method=allrad",
        "dirac smoothing=2 decoder.method=epad",
        "dirac smoothing=2 decoder.method=allrad",
        "focus decoder.method=epad",
        "focus decoder.method=allrad",
    ]
    assert names(["dirac", "dirac-toa"], sweeps=[("upmix.via_order", ["0", "5"])]) == [
        "dirac via_order=0",
        "dirac via_order=5",
        "dirac-toa",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["focsu"]}, "Did you mean 'focus'"),
        ({"sweeps": [("upmix.dirac.smoothing", ["1", "99"])]}, "smoothing"),
        ({"sweeps": [("layout", ["5.1"])]}, "sets layout itself"),
        ({"names": ["foa"], "sweeps": [("upmix.dirac.smoothing", ["1"])]}, "changes none"),
        ({"sweeps": [("decoder.crossover", list(range(100, 200)))]}, "limit is 200"),
        ({"sweeps": [("upmix.via_order", [1]), ("upmix.via-order", [2])]}, "twice"),
        ({"own": [("Focus", COMMAND)]}, "taken"),
        ({"own": [("my/own", COMMAND)]}, "cannot name"),
        ({"own": [("mine", External(("up", "{input}")))]}, "no {output}"),
        ({"own": [("mine", External(("up", "{inptu}", "{output}")))]}, "mean 'input'"),
        ({"own": [("mine", COMMAND)], "sweeps": [("mine.alpha", [1, 2])]}, "no {alpha}"),
    ],
)
def test_slips_are_refused_before_any_work(options, message):
    with pytest.raises(EsferaError, match=message):
        plan_stimuli(**options)


@settings(max_examples=25)
@given(
    st.sampled_from(["", "upmix.", "upmix.dirac.", "mine.", "mine", "decoder.method"]),
    st.text(max_size=6) | st.sampled_from(["smoothing", "via_order"]),
    st.lists(st.text("0123.,e-", max_size=3), min_size=1, max_size=3),
)
def test_any_sweep_gives_distinct_names_or_a_message(prefix, rest, values):
    with contextlib.suppress(EsferaError):
        found = names(own=[("mine", External(function="m:f"))], sweeps=[(prefix + rest, values)])
        assert len(set(found)) == len(found) >= 9


@pytest.mark.parametrize(
    ("line", "windows", "words"),
    [
        (r"C:\up\new.exe \\lab\x#1 {input}", True, [r"C:\up\new.exe", r"\\lab\x#1", "{input}"]),
        (r"'C:\Program Files\up' -d 'D:\'", True, [r"C:\Program Files\up", "-d", "D:\\"]),
        (r'''"C:\it's\up" --to="a b" ""''', True, [r"C:\it's\up", "--to=a b", ""]),
        (r"my\ up 'a\b' #1", False, ["my up", r"a\b", "#1"]),
    ],
)
def test_a_command_is_split_as_its_system_writes_paths(line, windows, words):
    assert process.split_line(line, windows) == words


@given(st.lists(st.text("a:\\ {}#é", min_size=1).filter(lambda word: word[-1] != "\\"), max_size=4))
def test_a_line_quoted_for_windows_gives_its_words_back(words):
    assert process.split_line(subprocess.list2cmdline(words), windows=True) == words


def function(folder, body, name="mine.py", **parameters):
    (folder / name).write_text(f"def upmix(field, rate, **given):\n    {body}\n")
    return External(function=f"{folder / name}:upmix", parameters=parameters)


def test_a_function_gets_typed_values_and_its_delay_is_found(tmp_path):
    texts = {"a": "3", "b": ".5", "c": "0,5", "d": "False", "e": "[1, 2]", "f": "wide"}
    wanted = {"a": 3, "b": 0.5, "c": 0.5, "d": False, "e": [1, 2], "f": "wide"}
    late = "import numpy; return numpy.pad(field, [(0, 5), (777, 0)])"
    # Its file is named as a module that is already loaded.
    method = function(
        tmp_path, f"assert repr(given) == {repr(wanted)!r}; {late}", "json.py", **texts
    )
    output = run_external(method, FIELD, "jaulab", 60)
    assert output.latency == 777 and output.audio.shape == (9, 48_000)
    assert np.array_equal(output.audio[:4], FIELD)


def test_a_value_reaches_a_command_as_one_literal_argument():
    text = "two words; $HOME {output}"
    check = f"import sys, shutil; assert sys.argv[3:] == [{text[:-8]!r} + chr(123) + 'output}}']"
    method = python(f"{check}; shutil.copy(*sys.argv[1:3])", "{input}", "{output}", "{note}")
    output = run_external(method._replace(parameters={"note": text}), FIELD, "jaulab", 60)
    assert output.latency == 0 and np.array_equal(output.audio, FIELD)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"mine\.py, line 2: ZeroDivisionError"),
        ("pass", "returned None"),
        ("return field.T", r"\(channels, frames\)"),
        ("return field[:3]", "3 channels"),
        ("return field[:, :999]", "999 frames"),
        ("return field / field", r"NaN or infinity, first at \[0, 48000\]"),
        ("raise SystemExit", "gave no output"),
    ],
)
def test_a_faulty_function_is_explained(tmp_path, body, message):
    with pytest.raises(EsferaError, match=message):
        run_external(function(tmp_path, body), FIELD, "jaulab", 60)


def test_a_faulty_command_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_MOST_PRINTED_BYTES", 1000)
    complains = "import os; os.write(2, b'no licence'); os.write(1, b' bye'); os._exit(1)"
    not_sound = "import sys; open(sys.argv[1], 'w').write('text')"
    for method, message in [
        (External((str(tmp_path / "absent"),)), "cannot be started"),
        (python(complains), "status 1. It said: no licence$"),
        (python("import os; os.kill(os.getpid(), 9)"), "signal 9|status 9"),
        (python("import time; print('x' * 2000, flush=True); time.sleep(60)"), "printing over"),
        (python(not_sound, "{output}"), r"^output\.wav: not readable"),
        (python("pass"), "gave no output"),
    ]:
        with pytest.raises(EsferaError, match=message):
            run_external(method, FIELD, "jaulab", 60)


@pytest.mark.skipif(os.name != "posix", reason="process groups")
def test_a_timeout_also_stops_what_the_command_started(tmp_path):
    beat = tmp_path / "beat"
    script = '(for i in $(seq 100); do echo >> "$0"; sleep 0.05; done) & wait'
    with pytest.raises(EsferaError, match="--timeout"):
        run_external(External(("sh", "-c", script, str(beat))), FIELD, "jaulab", 0.5)
    size = beat.stat().st_size
    time.sleep(0.3)
    assert beat.stat().st_size == size


def test_a_job_that_kills_its_process_costs_only_itself():
    jobs = [partial(abs, -1), partial(os._exit, 1), partial(int, "x"), *[partial(abs, -4)] * 3]
    results = dict(run_all(opener(2), operator.call, jobs))
    assert "died" in str(results.pop(1)) and isinstance(results.pop(2), ValueError)
    assert results == {0: 1, 3: 4, 4: 4, 5: 4}
