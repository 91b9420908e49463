import itertools
import os
import re
import shutil
import subprocess
import time

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from esfera.dsp.errors import EsferaError
from esfera.layouts.loading import load_layout
from esfera.listening import cache, preparation
from esfera.listening.alignment import lateness
from esfera.listening.anchors import make_anchor
from esfera.listening.design import describe_test
from esfera.listening.loading import load_definition
from esfera.listening.playback import Playback
from support import ROOT, program
from support.listening import RATE, Room, define, listen, noise, prepare, save, write


def sounds_of(stimuli, item):
    return dict(zip(stimuli.items[item].names, stimuli.load(item), strict=True))


def ffmpeg_lufs(audio, folder):
    write(folder / "metered.wav", audio)
    meter = "ebur128=metadata=1,ametadata=print:key=lavfi.r128.I"
    command = [program("ffmpeg"), "-i", folder / "metered.wav", "-af", meter, "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return float(re.findall(r"r128\.I=(\S+)", log)[-1])


@pytest.mark.parametrize("rate", [44_100, 48_000, 96_000])
@pytest.mark.parametrize(("name", "cutoff"), [("anchor35", 3500), ("anchor70", 7000)])
def test_low_pass_anchors_meet_the_mask_and_add_no_delay(name, cutoff, rate):
    impulse = signal.unit_impulse(rate, "mid", np.float32)[None]
    response = make_anchor(name, impulse, [0], rate)[0]
    decibels = 20 * np.log10(np.abs(np.fft.rfft(response)) + 1e-12)  # a bin per hertz
    assert np.abs(decibels[: cutoff + 1]).max() < 0.1
    assert decibels[cutoff * 8 // 7 :].max() < -25 and decibels[cutoff * 9 // 7 :].max() < -50
    assert response.argmax() == rate // 2


def test_the_spatial_anchor_is_the_same_spectrum_everywhere_and_decorrelated():
    reference = np.zeros((24, RATE), np.float32)
    reference[[0, 4]] = noise(2, 1.0)
    anchor = make_anchor("anchor_spatial", reference, range(24), RATE)
    assert np.abs(np.corrcoef(anchor) - np.eye(24)).max() < 0.25
    bands = signal.welch(np.vstack([reference.sum(0), anchor * 24**0.5]), nperseg=128)[1]
    assert np.abs(10 * np.log10(bands[1:, 1:-1] / bands[0, 1:-1])).max() < 1


@settings(max_examples=15)
@given(st.integers(-4000, 4000), st.sampled_from([1, -0.2]), st.booleans())
def test_lateness_survives_inversion_noise_and_swapped_channels(lag, gain, swap):
    model = noise(2, 1.0)[:, :16_000]
    audio = gain * (np.roll(model, lag, axis=1) + noise(2, 1.0, 5)[:, :16_000])
    assert lateness(audio[::-1] if swap else audio, model, 8000) == lag


def test_files_are_aligned_and_matched_as_ffmpeg_measures_them(tmp_path):
    clean = noise(2, 2.0) * np.float32(np.sin(np.linspace(0, 9, 2 * RATE)) ** 2)
    dull = signal.sosfiltfilt(signal.butter(4, 2000, fs=RATE, output="sos"), clean)
    write(tmp_path / "item.wav", clean)
    conditions = {
        "late": write(tmp_path / "late.wav", np.pad(clean * 0.1, ((0, 0), (1105, 0)))),
        "early": write(tmp_path / "early.wav", dull[:, 300:] * 3),
        "other rate": write(tmp_path / "rate.wav", signal.resample_poly(dull, 147, 160, 1), 44_100),
    }
    items = [{"name": "x", "file": "item.wav", "start": 0.2, "duration": 1.5}]
    stimuli = prepare(save(tmp_path, layout="stereo", conditions=conditions, items=items))
    sounds = sounds_of(stimuli, "x")
    assert list(sounds) == ["reference", *conditions, "anchor35", "anchor70"]
    assert np.corrcoef(sounds["reference"][0], clean[0, 9600:81_600])[0, 1] > 0.9999
    for sound in sounds.values():
        assert signal.correlate(sound[0], sounds["reference"][0]).argmax() == sound.shape[1] - 1
        assert ffmpeg_lufs(sound, tmp_path) == pytest.approx(-23, abs=0.05)


def scene_test(folder, **keys):
    write(folder / "voice.wav", noise(1, 1.0))
    items = [{"name": "x", "sources": [{"file": "voice.wav", "azimuth": 64.5, "elevation": 15.5}]}]
    conditions = {"FOA": {"order": 1}, "TOA": {"order": 3}, "DirAC": {"upmix": "dirac"}}
    plain = {"training": "none", "groups": [], "anchors": ["spatial"]}
    return save(folder, conditions=conditions, items=items, **plain | keys)


def test_rendered_conditions_are_what_they_say_and_in_time(tmp_path):
    sounds = sounds_of(prepare(scene_test(tmp_path)), "x")
    share = {name: (sound[7] ** 2).sum() / (sound**2).sum() for name, sound in sounds.items()}
    assert share["reference"] > 0.999 and share["anchor_spatial"] == pytest.approx(1 / 24, rel=0.1)
    assert share["DirAC"] > share["TOA"] > share["FOA"] > share["anchor_spatial"]
    for name in ("FOA", "TOA", "DirAC"):
        assert (
            np.abs(signal.correlate(sounds[name][7], sounds["reference"][7])).argmax() == RATE - 1
        )


def test_a_way_given_under_set_reaches_the_sources_too(tmp_path):
    items = [{"name": "x", "sources": [{"file": write(tmp_path / "v.wav", noise(1))}]}]
    conditions = {"named": {"order": 1}, "set": {"set": {"field.order": 1}}}
    sounds = sounds_of(prepare(save(tmp_path, conditions=conditions, items=items, anchors=[])), "x")
    np.testing.assert_array_equal(sounds["set"], sounds["named"])


@pytest.mark.parametrize(("layout", "channels"), [("ring8", 4), ("5.0", 5)], ids=["field", "feeds"])
def test_a_sound_split_over_files_plays_as_the_whole_does(tmp_path, layout, channels):
    whole = noise(channels)
    parts = [write(tmp_path / "x-a.wav", whole[:1]), write(tmp_path / "x-b.wav", whole[1:])]
    conditions = {
        "whole": write(tmp_path / "whole.wav", whole),
        "split": {"file": ["{item}-a.wav", "{item}-b.wav"]},
    }
    items = [{"name": "x", "file": parts}]
    path = save(tmp_path, layout=layout, conditions=conditions, items=items, anchors=[])
    for sound in (sounds := prepare(path).load("x")):
        np.testing.assert_array_equal(sound, sounds[1])
    assert sounds.shape[2] == whole.shape[1] and sounds.any()


def test_a_nearer_loudspeaker_is_corrected_once_and_not_twice(tmp_path):
    (tmp_path / "room.yaml").write_text(
        "speakers: [{channel: 1, azimuth: 30, distance: 1.715}, "
        "{channel: 2, azimuth: -30, distance: 3.43}]"
    )
    items = [{"name": "x", "sources": [{"file": write(tmp_path / "v.wav", noise(1))}]}]
    keys = {"conditions": {"FOA": {"order": 1}}, "training": "none", "groups": []}
    room = Room(save(tmp_path, layout="room.yaml", items=items, **keys))
    room.sitting.begin()
    room.sitting.play("R")
    near, far = room.pull(4096)
    assert far.any()
    np.testing.assert_allclose(near[240:], far[:-240] / 2, atol=1e-6)  # 1.715 m is 240 frames


def test_items_from_a_field_and_from_a_scene(tmp_path):
    left = noise(1) * np.float32([[1], [1], [0], [0]])
    (tmp_path / "scene.yaml").write_text("layout: stereo\nsources: [{signal: pink, azimuth: 90}]")
    items = [write(tmp_path / "field.wav", left, 44_100), {"scene": "scene.yaml", "duration": 0.5}]
    conditions = {"DirAC": {"upmix": "dirac"}}
    stimuli = prepare(save(tmp_path, layout="ring8", conditions=conditions, items=items))
    for item, frames in (("field", round(0.6 * RATE * RATE / 44_100)), ("scene", RATE // 2)):
        sounds = stimuli.load(item)
        assert sounds.shape == (4, 8, frames)
        assert (sounds**2).sum(axis=2).argmax(axis=1).tolist() == [2] * 4


def test_on_headphones_loudness_is_matched_at_the_ears_and_the_head_is_tracked(tmp_path):
    room = Room(scene_test(tmp_path), to="binaural")
    room.sitting.begin()
    for label in room.sitting.view()["sounds"]:
        room.sitting.stop()
        room.pull(2048)
        room.sitting.play(label)
        assert ffmpeg_lufs(room.pull(RATE), tmp_path) == pytest.approx(-23, abs=0.05)
    room.sitting.play("R")
    for yaw, louder in ((0, 0), (150, 1)):  # loudspeaker 8 is at 64.5°
        room.session.set({"listener.ypr": (yaw, 0, 0)})
        power = (room.pull(RATE // 2)[:, RATE // 4 :] ** 2).sum(axis=1)
        assert power[louder] > 4 * power[1 - louder]


def test_mono_stereo_and_24_channels_in_one_trial_are_refused(tmp_path):
    files = {f"c{n}": write(tmp_path / f"{n}.wav", noise(n)) for n in (1, 2, 24)}
    path = save(tmp_path, conditions=files, items=[{"name": "x", "file": "24.wav"}])
    message = r"line 6: item 'x'.*number of channels \(24 in .*1 in 'c1', 2 in 'c2'"
    with pytest.raises(EsferaError, match=message):
        listen(path, "--check")


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ({"file": "absent.wav"}, "absent.wav: no such file"),
        ({"file": "silent.wav"}, "silent"),
        ({"file": "ok.wav", "start": 0.3}, "only 0.30 s follow"),
        ({"file": "ok.wav", "duration": 2}, "2 s are needed"),
        ({"sources": [{"input": 3}]}, "source 1 is a device input"),
        ({"sources": [{"file": "ok.wav"}], "reference": {"format": "n3d"}}, "describes a file"),
        ({"file": "ok.wav", "conditions": {"c": {"upmix": "dirak"}}}, "condition 'c'.*dirak"),
    ],
)
def test_an_unusable_item_is_named(tmp_path, item, message):
    write(tmp_path / "ok.wav", noise(2))
    write(tmp_path / "silent.wav", noise(2) * 0)
    items = [{"name": "x", **item}]
    with pytest.raises(EsferaError, match=f"item 'x'.*{message}"):
        prepare(save(tmp_path, layout="stereo", conditions={"c": "ok.wav"}, items=items))


def test_a_second_start_makes_nothing_unless_a_file_has_changed(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    first = describe_test(prepare(define(tmp_path / "here")), {})
    moved = shutil.copytree(tmp_path / "here", tmp_path / "there")
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "make", None)
        assert describe_test(prepare(moved / "test.yaml"), {}) == first
    write(moved / "itemone-beta.wav", noise(2) * 0.5)
    changed = prepare(moved / "test.yaml")
    assert describe_test(changed, {}).fingerprint != first.fingerprint
    sounds = sounds_of(changed, "itemone")
    np.testing.assert_allclose(sounds["beta"], sounds["reference"], atol=1e-3)


def test_the_same_files_as_ear_signals_and_through_virtual_loudspeakers_are_matched_apart(tmp_path):
    gains = []
    for layout in ("binaural", "stereo"):
        path = define(tmp_path, items=["x"], layout=layout, playback="headphones", anchors=[])
        room = Room(path)
        room.sitting.begin()
        room.sitting.play("R")
        assert ffmpeg_lufs(room.pull(RATE * 6 // 10), tmp_path) == pytest.approx(-23, abs=0.1)
        gains.append(room.stimuli.items["x"].facts.stimuli[0].gain_db)
    assert abs(gains[0] - gains[1]) > 0.5


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """The folder of a cache of stimuli that starts empty."""
    monkeypatch.setattr(cache, "cache_folder", lambda kind: tmp_path / "cache" / kind)
    return tmp_path / "cache" / "stimuli"


@pytest.mark.parametrize("ending", ["npy", "json"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-9],
        lambda data: data[:-400] + b"\x7f" * 400,
        lambda data: data.replace(b"1", b"2", 2).replace(b"(", b"{", 1),
        lambda data: b"3",
    ],
    ids=["cut", "overwritten", "altered", "replaced"],
)
def test_a_damaged_cache_is_made_again(tmp_path, kept, ending, damage):
    path = define(tmp_path, items=["x"], anchors=[])
    sounds = prepare(path).load("x")
    for entry in kept.glob(f"*.{ending}"):
        entry.write_bytes(damage(entry.read_bytes()))
    np.testing.assert_array_equal(prepare(path).load("x"), sounds)


def test_the_cache_keeps_this_test_and_a_bounded_amount_of_the_latest_others(
    tmp_path, kept, monkeypatch
):
    monkeypatch.setattr(cache, "MOST_SPARE_BYTES", 2500)
    kept.mkdir(parents=True)
    for days, size in ((1, 1000), (2, 1000), (3, 1000), (31, 0)):
        (old := kept / f"old{days}").write_bytes(bytes(size))
        os.utime(old, (time.time() - days * 86_400,) * 2)
    stimuli = prepare(define(tmp_path, items=["x"], anchors=[]))
    assert sorted(path.name for path in kept.glob("old*")) == ["old1", "old2"]
    assert stimuli.load("x").nbytes > 2500


def test_a_cache_that_cannot_be_written_is_named(tmp_path, kept):
    kept.parent.write_text("in the way")
    with pytest.raises(EsferaError, match=r"cannot be written.*ESFERA_CACHE"):
        prepare(define(tmp_path))


FIVE = tuple("abcde")


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"anchors": ["3.5kHz"]}, "no 7 kHz anchor"),
        ({"items": FIVE[:4]}, "4 items for 2 systems"),
        ({"conditions": {f"c{n}": "{item}.wav" for n in range(10)}}, "More than 12 signals"),
        ({"training": "practice"}, "in training"),
        ({"break_after": 1800}, "Breaks come after"),
        ({"loudness": "off"}, "not matched"),
        ({"loudness": -10}, "into the limiter"),
        ({"scale": "quality"}, "not the continuous"),
        ({"method": "multiple"}, "5 to 9"),
        ({"questionnaire": [{"name": "email"}]}, "may identify"),
        ({"conditions": {"other": "a.wav"}}, "could not be aligned"),
        ({"conditions": {"copy": "{item}.wav"}}, "'copy' is the very same as 'reference'"),
        ({"items": ("a",), "seconds": 12.1}, "over 12 s"),
    ],
)
def test_each_departure_is_warned_of(tmp_path, keys, warning):
    path = define(tmp_path, **{"items": FIVE[:2], "training": "full"} | keys)
    departures = describe_test(prepare(path), {"calibration": "yes"}).departures
    assert any(warning in departure for departure in departures), departures


def test_a_design_by_the_book_has_no_departures(tmp_path):
    stimuli = prepare(define(tmp_path, items=FIVE, training="full"))
    assert describe_test(stimuli, {"calibration": "yes"}).departures == []
    assert "not calibrated" in describe_test(stimuli, {}).departures[0]


def test_listeners_of_either_language_meet_the_same_design(tmp_path):
    both = {"en": "Width", "es": "Anchura"}
    path = define(tmp_path, title=both, instructions=both, notes={"purpose": both})
    english, spanish = (describe_test(prepare(path, language=tongue), {}) for tongue in both)
    differing = {key for key, value in spanish if value != getattr(english, key)}
    assert differing == {"language", "instructions", "scale"} and spanish.title == "Width"


def test_the_example_study_has_the_six_scenes_and_prepares(tmp_path):
    loaded = load_definition(ROOT / "examples/jaulab-study/study.yaml")
    speakers = load_layout("jaulab").speakers
    at = {(round(s.azimuth, 1), round(s.elevation, 1)): s.channel for s in speakers}
    scenes = [
        {at[round(s.azimuth, 1), s.elevation] for s in item.sources}
        for item in loaded.definition.items
    ]
    assert scenes == [{1, 5}, {5, 6}, {6, 17}, {9, 22}, {1, 2, 5, 6}, {3, 7, 14, 22}]
    brief = loaded.definition.items[5].model_copy(update={"start": 1.0, "duration": 1.0})
    test = loaded.definition.model_copy(update={"items": (brief,)})
    playback = Playback(test)
    sounds = sounds_of(
        preparation.Stimuli(loaded._replace(definition=test, english=test), playback, RATE),
        "scene6",
    )
    assert len(sounds) == 8 and "focus" in sounds
    power = (sounds["reference"] ** 2).sum(axis=1)
    assert set(np.flatnonzero(power > 1e-6 * power.max()) + 1) == scenes[5]
    assert not any(np.allclose(a, b) for a, b in itertools.combinations(sounds.values(), 2))


def test_export_writes_the_stimuli_as_played(tmp_path, capsys):
    path = define(tmp_path)
    listen(path, "--export", tmp_path / "out")
    printed = capsys.readouterr().out
    assert "itemtwo / anchor70" in printed and len(list((tmp_path / "out").iterdir())) == 10
    written = soundfile.read(tmp_path / "out" / "itemone.beta.wav", dtype="float32")[0].T
    np.testing.assert_array_equal(written, sounds_of(prepare(path), "itemone")["beta"])
