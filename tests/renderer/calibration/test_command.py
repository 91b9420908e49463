import contextlib
import signal
import subprocess
import time

import numpy as np
import pytest
import soundfile
import yaml
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.dsp.errors import EsferaError
from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.room import SimulatedRoom
from support import ESFERA, esfera, missing
from support.jack import Jack
from support.shoebox import FULL_SCALE_SPL, RATE, Shoebox, alignment_dba


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrate(*args, status=0, **options):
    done = CliRunner().invoke(
        build_app(), ["calibrate", *map(str, args)], catch_exceptions=False, **options
    )
    assert done.exit_code == status, done.output
    return done.output


@contextlib.contextmanager
def running(*args, **options):
    command = [*ESFERA, "calibrate", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def line_with(word, process):
    seen = []
    for line in process.stdout:
        if word in line:
            return line
        seen.append(line)
    pytest.fail("".join(seen))


def stored(path):
    return yaml.safe_load(path.read_text())


def test_write_record_and_analyse(tmp_path):
    calibrate("--to", "stereo", "--write-signal", "s.wav")
    room = Shoebox(load_layout("stereo"))
    heard = room.record(soundfile.read("s.wav")[0].T, rate=44_100)[0]
    soundfile.write("r.wav", np.c_[0 * heard, heard], 44_100, "PCM_24")
    given = ["--to", "stereo", "--recording", "r.wav", "--mic-channel", 2, "-o", "room.yaml"]
    assert "2 of 2 loudspeakers pass" in calibrate(*given, "--full-scale-spl", FULL_SCALE_SPL)
    first = (tmp_path / "room.yaml").read_text()
    assert {"version", "date", "method", "fingerprint"} < yaml.safe_load(first).keys()
    assert (tmp_path / "room.html").read_text().count("<img") == 3

    tone = 10 ** ((94 - FULL_SCALE_SPL) / 20) * np.sin(2 * np.pi * np.arange(2 * RATE) / 48)
    soundfile.write("tone.wav", np.c_[0 * tone, tone], RATE)
    calibrate(*given, "--calibrator", 94, "--calibrator-recording", "tone.wav", "--target", 75)
    assert [kept.read_text() for kept in tmp_path.glob("room.2*.yaml")] == [first]
    levels, times = room.errors("room.yaml", "stereo", target=75)
    assert np.abs(list(levels.values())).max() < 0.25 and np.ptp(list(times.values())) < 2
    shown = calibrate(
        "--sound-level", *given[4:6], "--full-scale-spl", 100, "--recording", "tone.wav"
    )
    assert shown.splitlines()[1].split()[:3] == ["A", "76.0", "76.0"]


def test_a_sensitivity_line_alone_is_labelled_an_estimate(tmp_path):
    calibrate("--to", "stereo", "--write-signal", "s.wav")
    heard = Shoebox(load_layout("stereo")).record(soundfile.read("s.wav")[0].T, ppm=0)
    soundfile.write("r.wav", heard[0], RATE, "FLOAT")
    (tmp_path / "umik.txt").write_text('"Sens Factor =-1dB, SERNO: 1"\n20 0\n20000 0\n')
    said = calibrate("--to", "stereo", "--recording", "r.wav", "--mic-file", "umik.txt")
    assert "estimate" in said and stored(tmp_path / "calibration.yaml")["estimate"]
    assert "estimate" in (tmp_path / "calibration.html").read_text()


@pytest.mark.realtime
def test_one_asked_reading_gives_the_microphone_its_scale(tmp_path):
    room = SimulatedRoom(load_layout("stereo"), RATE)
    typed = "".join(f"{room.meter(*now)}\n" for now in [(None, 0), (1, -12), (1, -2)])
    given = ["--simulate", "--meter-reading", "ask", "--start-level", -12]
    calibrate("--to", "stereo", *given, input=typed)
    assert stored(tmp_path / "calibration.yaml")["full_scale_spl"] == pytest.approx(120, abs=0.1)


def test_a_rehearsal_names_the_faults_planted_in_it(ring, tmp_path):
    faults = ["dead=1", "inverted=2", "clipping=3", "noisy=4", "weak=5", "swapped=7"]
    options = [f"--fault={fault}" for fault in faults]
    said = calibrate("--to", ring(*range(1, 10))[0], "--simulate", *options, status=1)
    found = stored(tmp_path / "calibration.yaml")
    named = [f"{fault}={o['channel']}" for o in found["outputs"] for fault in o["faults"]]
    assert named == [*faults, "swapped=8"] and found["simulated"]
    assert "Loudspeaker 2 (inverted)" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--walk --meter", "exclude each other"),
        ("--simulate --calibrator 94 --full-scale-spl 120", "exclude each other"),
        ("--meter --eq", "no use with --meter"),
        ("--simulate --to binaural", "no loudspeakers"),
        ("--simulate --fault daed=1", "Did you mean 'dead'"),
        ("--simulate -o nowhere/room.yaml", "cannot be written"),
        ("--simulate -o room.wav", r"End the name in \.yaml"),
        ("--device null --full-scale-spl 120", "--simulate"),
        ("--recording r.wav", "absolute level is unknown"),
        ("--recording r.wav --full-scale-spl 120 --mic-channel 2", "no channel 2"),
    ],
)
def test_mistakes_are_refused_before_any_sound(tmp_path, options, message):
    soundfile.write("r.wav", np.zeros(100), RATE)
    with pytest.raises(EsferaError, match=message):
        calibrate(*options.split())
    assert [path.name for path in tmp_path.iterdir()] == ["r.wav"]


@pytest.mark.realtime
def test_typed_readings_and_an_unfinished_round_leaves_the_earlier_result(tmp_path):
    given = ["--to", "stereo", "--meter", "--device", "null", "--start-level", -10]
    assert "not a reading" in calibrate(*given, input="35\n72\noops\n78.1\n70\n78\n")
    trims = [output["trim_db"] for output in stored(tmp_path / "calibration.yaml")["outputs"]]
    assert trims == pytest.approx([-4, -2], abs=0.02)
    calibrate(*given, input="35\n78\n", status=1)
    assert stored(tmp_path / "calibration.yaml")["complete"]
    assert stored(tmp_path / "calibration.partial.yaml")["outputs"][0]["trim_db"] == -10


@pytest.mark.realtime
def test_readings_typed_on_the_page(browser, tmp_path):
    from playwright.sync_api import expect

    given = ["--to", "stereo", "--web", "--device", "null", "--http-port", 0, "--start-level", -10]
    with running(*given) as process:
        page = browser.new_page()
        page.goto(line_with("ready", process).split()[-1])
        for shown, typed in [
            ("Nothing is playing", "35"),
            ("Loudspeaker 1 is playing at -10.0", "<b>"),
            ("'<b>' is not a reading", "72,0"),
            ("Loudspeaker 1 is playing at -4.0", "78"),
        ]:
            expect(page.locator("form")).to_contain_text(shown, timeout=20_000)
            page.fill("#reading", typed)
            page.press("#reading", "Enter")
        expect(page.locator("#outputs .pass")).to_contain_text("78.0", timeout=20_000)
        page.get_by_role("button", name="Dead").click()
        expect(page.locator("#question")).to_contain_text("Finished", timeout=20_000)
        assert "Loudspeaker 2 (dead)" in process.stdout.read() and process.wait() == 1
    assert stored(tmp_path / "calibration.yaml")["outputs"][0]["trim_db"] == -4


@pytest.mark.realtime
def test_the_walk_names_each_loudspeaker():
    said = calibrate("--to", "stereo", "--walk", "--device", "null", "--seconds", 1)
    assert [line[:26] for line in said.splitlines()] == [
        "Loudspeaker 1: azimuth 30,",
        "Loudspeaker 2: azimuth -30",
    ]


@pytest.fixture
def jack_room():
    """The server's environment, and a client "second-card" that passes the microphone on."""
    try:
        import jack
    except (ImportError, OSError):
        missing("JACK-Client")
    with Jack(2, 2, block=4096) as server:
        environment = server.environment
        with running("--to", "stereo", "--jack-room", env=environment) as room:
            line_with("ready", room)
            client = jack.Client("second-card", servername=environment["JACK_DEFAULT_SERVER"])
            inlet, outlet = client.inports.register("in"), client.outports.register("out")
            peaks = []

            @client.set_process_callback
            def forward(frames):
                outlet.get_array()[:] = inlet.get_array()
                peaks.append(np.abs(inlet.get_array()).max())

            with client:
                client.connect("esfera-room:microphone_1", inlet)
                yield environment, peaks


JACK_OPTIONS = ["--to", "stereo", "--device", "esfera-room", "--full-scale-spl", 120, "--block", 0]


@pytest.mark.realtime
def test_the_loop_runs_through_jack_with_the_microphone_on_a_second_device(jack_room, tmp_path):
    options = [*JACK_OPTIONS, "--input-device", "second-card", "--start-level", -15]
    esfera("calibrate", *options, env=jack_room[0])
    room, arrivals = SimulatedRoom(load_layout("stereo"), RATE), []
    for output in stored(tmp_path / "calibration.yaml")["outputs"]:
        click = np.zeros((2, RATE))
        click[output["channel"] - 1, 0] = 0.5
        response = 2 * room.hear(click)[0]
        level = alignment_dba(response) + 120 - FULL_SCALE_SPL + output["trim_db"]
        assert output["verified"] and level == pytest.approx(78, abs=0.25)
        arrivals.append(np.abs(response).argmax() + round(output["delay_ms"] * 48))
    assert np.ptp(arrivals) <= 2


@pytest.mark.realtime
def test_ctrl_c_silences_and_keeps_the_measurements(jack_room, tmp_path):
    environment, peaks = jack_room
    with running(*JACK_OPTIONS, "--start-level", -10, env=environment) as process:
        line_with("Pass 1", process)
        began = len(peaks)
        while sum(peak > 0.01 for peak in peaks[began:]) < 40:  # into the second loudspeaker
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        stopped = len(peaks)
        assert "incomplete" in process.stdout.read() and process.wait() == 1
    assert max(peaks[stopped + 10 :]) < 0.001
    first, second = stored(tmp_path / "calibration.yaml")["outputs"]
    assert first["result"] == "pass" and second["faults"] == ["unmeasured"]
