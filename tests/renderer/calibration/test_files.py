"""Microphone files, tables of readings, and the result."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioArray
from esfera.layouts.layout import Subwoofer
from esfera.layouts.loading import load_layout, save_layout
from esfera.renderer.calibration.applying import CalibrationFile
from esfera.renderer.calibration.goal import Goal
from esfera.renderer.calibration.microphone import Microphone, full_scale_from_tone, read_microphone
from esfera.renderer.calibration.reading_table import calibrate_from_readings, read_readings
from esfera.renderer.calibration.result import fingerprint, save_calibration
from esfera.renderer.engine.port import Port
from esfera.renderer.model.editing import with_source
from esfera.renderer.model.scene import Scene
from esfera.renderer.model.storage import load_scene
from esfera.renderer.session import Session
from support import real_data

VERSION_1 = Path(__file__).with_name("version1.yaml")
STEREO = load_layout("stereo")


def written(folder, text, encoding="utf-8"):
    (folder / "given.txt").write_bytes(text.encode(encoding))
    return folder / "given.txt"


def test_microphone_files_as_shipped():
    umik = read_microphone(real_data("miccal/umik1_7175488.txt"))
    assert (len(umik.hertz), umik.hertz[0], umik.response_db[-1]) == (615, 10.054, -0.2581)
    assert umik.estimated_full_scale == pytest.approx(124.545)
    dayton = read_microphone(real_data("miccal/dayton_imm6c_cmm26181.txt"))
    assert (len(dayton.hertz), dayton.hertz[0], dayton.response_db[-1]) == (256, 20, -3)
    assert dayton.estimated_full_scale is None


@pytest.mark.parametrize(
    "text",
    [
        '"Sens Factor =-1.2dB, AGain =18dB, SERNO: 7"\r\n"90-degree"\r\n20.5\t-1.5\r\n2000\t2\r\n',
        "*1000Hz\t-40.3\n\n20.5 -1.5 12.0\n2000 2 -3\n",
        "Hz,dB\n20.5,-1.5\n2000,2\n",
        "Hz;dB\n20,5;-1,5\n2000;2\n",
        "2000, 2\n20.5, -1.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_microphone_files_in_every_spelling(tmp_path, text, encoding):
    assert read_microphone(written(tmp_path, text, encoding))[:2] == ((20.5, 2000), (-1.5, 2))


@pytest.mark.parametrize("row", ["n/a 1.5", "500 1.5-", "500", "500 94"])
def test_a_damaged_row_of_a_microphone_file_is_not_skipped(tmp_path, row):
    with pytest.raises(EsferaError, match="line 2"):
        read_microphone(written(tmp_path, f"20 0\n{row}\n2000 0\n"))


def test_an_impossible_sensitivity_is_refused(tmp_path):
    with pytest.raises(EsferaError, match="Sens Factor of -545"):
        read_microphone(written(tmp_path, '"Sens Factor =-545dB"\n20 0\n2000 0\n'))


def test_a_calibrator_is_found_between_handling_noise():
    noise = np.random.default_rng(1).normal(0, 0.2, 48_000)
    tone = 0.05 * np.sin(2 * np.pi * 1001.3 * np.arange(96_000) / 48_000)
    sound = AudioArray(np.r_[noise, tone, noise], 48_000)
    assert full_scale_from_tone(sound, 94, Microphone()) == pytest.approx(120.02, abs=0.02)
    for useless in (np.tile(noise, 2), np.clip(30 * tone, -1, 1), 0 * tone):
        with pytest.raises(EsferaError, match="no steady, unclipped tone"):
            full_scale_from_tone(AudioArray(useless, 48_000), 94, Microphone())


@pytest.mark.parametrize(
    "text",
    [
        "channel,dba\n1,80.5\n2,76\n",
        "2,76\n1,80.5\n",
        "Sala 3\n\nCanal;Nivel dB(A)\n1;80,5\n2;76 dBA\n",
        "Note\tSPL\tOutput\tGain_dB\nleft\t70.5\t1\t-10\n\t76\t2\n",
    ],
)
def test_readings_in_every_spelling(tmp_path, text):
    assert read_readings(written(tmp_path, text), STEREO) == {1: 80.5, 2: 76}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,80\n1,81\n", "line 2: channel 1 is listed twice"),
        ("1,80\n", "no reading for channel 2"),
        ("0,80\n1,80\n", "line 1: .* no loudspeaker on channel 0"),
        ("1,805\n2,80\n", "line 1: the reading '805'"),
        ("channel,dba\n1,80,5\n2,76,0\n", "line 2: a comma splits a number"),
        ("1,80,5\n2,76,0\n", "Head them"),
        ("channel,dBA before,dBA after\n1,80,78\n", "could both be the reading"),
    ],
)
def test_bad_readings_are_placed(tmp_path, text, message):
    with pytest.raises(EsferaError, match=message):
        read_readings(written(tmp_path, text), STEREO)


@given(
    st.lists(st.sampled_from([*'1280.,; \t\n-"e', "channel", "dba", "gain", "dead"]), max_size=40)
)
def test_no_text_crashes_a_reader(tmp_path_factory, parts):
    path = written(tmp_path_factory.getbasetemp(), "".join(parts))
    with contextlib.suppress(EsferaError):
        assert np.isfinite(read_microphone(path).response(np.array([0, 1e5]))).all()
    with contextlib.suppress(EsferaError):
        assert len(calibrate_from_readings(path, STEREO, Goal()).outputs) == 2


def test_readings_give_trims_and_the_layout_gives_delays(tmp_path):
    near = STEREO.speakers[0].model_copy(update={"distance": 0.657})
    changes = {"speakers": (near, STEREO.speakers[1]), "subwoofers": (Subwoofer(channel=4),)}
    layout = STEREO.model_copy(update=changes)
    found = calibrate_from_readings(written(tmp_path, "1,84\n2,82\n"), layout, Goal())
    assert [(o.channel, o.trim_db, o.delay_ms) for o in found.outputs] == [
        *[(1, -6, 1.0), (2, -4, 0)],
        (4, -5, 0),
    ]
    save_layout(layout, tmp_path / "layout.yaml")
    save_calibration(found, tmp_path / "room.yaml")
    CalibrationFile(tmp_path / "room.yaml").check(load_layout(tmp_path / "layout.yaml"))


def test_loudspeakers_wait_for_a_farther_subwoofer(tmp_path):
    layout = STEREO.model_copy(update={"subwoofers": (Subwoofer(channel=3, distance=1.686),)})
    found = calibrate_from_readings(written(tmp_path, "1,84\n2,82\n"), layout, Goal())
    assert [output.delay_ms for output in found.outputs] == [2, 2, 0]


def test_meters_trims_and_calibration_follow_a_sparse_map_through_a_restart(ring, tmp_path):
    channels = [*range(1, 17), *range(25, 33)]
    to, layout = ring(*channels)
    untrimmed = {channel: 76 + channel / 4 for channel in channels}
    table = written(tmp_path, "".join(f"{c},{untrimmed[c]}\n" for c in reversed(channels)))
    save_calibration(calibrate_from_readings(table, layout, Goal()), tmp_path / "room.yaml")
    with contextlib.closing(Session(Scene(layout=to), 48_000)) as before:
        before.set({"output.25.trim": -6, "scene.save": str(tmp_path / "scene.yaml")})

    file = CalibrationFile(tmp_path / "room.yaml")
    for channel, expected_dba in {16: 78, 25: 72, 32: 78}.items():
        speaker = layout.speakers[channels.index(channel)]
        place = {"azimuth": speaker.azimuth, "elevation": speaker.elevation, "panner": "nearest"}
        scene = with_source(load_scene(tmp_path / "scene.yaml"), 1, signal="pink", **place)
        session = Session(scene, 48_000, live=True, calibrate=file.corrections)
        with contextlib.closing(session):
            level = file.watch(session)
            out = Port(session.engine).pull(4 * 48_000)
        assert (np.flatnonzero(out.any(axis=1)) + 1).tolist() == [channel]
        gain = 20 * np.log10(out[channel - 1].std() * 2**0.5) + 18
        assert untrimmed[channel] + gain == pytest.approx(expected_dba, abs=0.25)
        assert level.dba == pytest.approx(expected_dba, abs=0.25)
        metered = [n + 1 for n in range(32) if session.engine.meter.tally.integrated(n) is not None]
        assert metered == [channel]


def test_the_fingerprint_sees_places_but_not_names_or_order():
    def changed(**update):
        speakers = (STEREO.speakers[1], STEREO.speakers[0].model_copy(update=update))
        return fingerprint(STEREO.model_copy(update={"name": "other", "speakers": speakers}))

    assert changed(label="L") == fingerprint(STEREO)
    assert changed(azimuth=11.25, distance=1.625) == changed(azimuth=11.2500001, distance=1.6250001)
    others = {changed(**{key: 3}) for key in ("channel", "azimuth", "elevation", "distance")}
    assert len(others - {fingerprint(STEREO)}) == 4


@pytest.mark.parametrize(("cap", "expected"), [(None, 78), (70, 70)])
def test_a_version_1_file_applies_and_shows_the_level_at_the_listener(cap, expected):
    file = CalibrationFile(VERSION_1)
    scene = with_source(Scene(layout="stereo"), 1, signal="pink", azimuth=30, panner="nearest")
    session = Session(scene, 48_000, calibrate=file.corrections)
    level, port = file.watch(session, cap), Port(session.engine)
    out = port.pull(6 * 48_000)
    assert expected - (0.7 if cap else 0.2) < level.dba < expected + 0.2
    assert 20 * np.log10(out[0].std() * 2**0.5) == pytest.approx(level.dba - 100, abs=0.3)


@pytest.mark.parametrize(
    ("to", "old", "new", "message"),
    [
        ("jaulab", "", "", "made for another layout"),
        ("ambix3", "", "", "has no loudspeakers"),
        ("stereo", "channel: 2", "channel: 3", "channel 2 is missing"),
        ("stereo", "channel: 2", "channel: 1", "listed twice"),
        ("stereo", "trim_db: -4.0", "trim_db: 40", r"line \d+: outputs.1.trim_db"),
        ("stereo", "version: 1", "version: 2", "upgrade"),
        ("stereo", "estimate: false", "estimate: true", "no basis for a cap"),
    ],
)
def test_calibrations_that_do_not_fit_are_refused(tmp_path, to, old, new, message):
    with pytest.raises(EsferaError, match=message):
        file = CalibrationFile(written(tmp_path, VERSION_1.read_text().replace(old, new)))
        file.watch(Session(Scene(layout=to), 48_000, calibrate=file.corrections), 90)
