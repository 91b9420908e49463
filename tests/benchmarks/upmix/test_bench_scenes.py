import numpy as np
import pytest
import soundfile

from esfera.benchmarks.upmix.material import load_recording, load_sound
from esfera.benchmarks.upmix.room import SIZE_METRES, room_response
from esfera.benchmarks.upmix.scenes import plan_scenes, scene_names
from esfera.benchmarks.upmix.sphere import RATE
from esfera.dsp.errors import EsferaError

SOUNDS = list(0.05 * np.random.default_rng(0).standard_normal((4, RATE), np.float32))


def scene(name, seed=1, sounds=SOUNDS):
    return plan_scenes([name], sounds, [], seed)[0]


def azimuth(field):
    return np.degrees(np.arctan2(field[0] @ field[1], field[0] @ field[3]))


def test_the_study_scenes_use_its_loudspeakers():
    played = []
    for name in scene_names(["study"], False):
        energy = (scene(name).truth().feeds ** 2).mean(axis=1)
        played.append(set(np.flatnonzero(energy > 1e-8) + 1))
    assert played == [{1, 5}, {5, 6}, {6, 17}, {9, 22}, {1, 2, 5, 6}, {3, 7, 14, 22}]
    truth = scene("study3").truth()
    assert azimuth(np.vstack([truth.feeds[5], truth.field[1:]])) == pytest.approx(21.3, abs=1)


def test_a_seed_fixes_a_scene_whatever_else_runs():
    together = {s.name: s for s in plan_scenes(scene_names(["all"], False), SOUNDS, [], 7)}
    assert len(together) == 21
    assert together["moving2"].places == scene("moving2", 7).places != scene("moving2", 8).places
    assert np.array_equal(together["diffuse"].truth().feeds, scene("diffuse", 7).truth().feeds)


def test_one_sound_serves_as_six_unrelated_sources():
    correlation = np.corrcoef(scene("free6", sounds=SOUNDS[:1]).sound)
    assert np.abs(correlation - np.eye(6)).max() < 0.05


def test_a_moving_source_turns_at_its_speed_and_keeps_its_energy():
    moving = scene("moving1")
    feeds, field = moving.truth()
    turned = azimuth(field[:, 36_000:36_480]) - azimuth(field[:, 12_000:12_480])
    assert (turned + 180) % 360 - 180 == pytest.approx(moving.speeds[0] / 2, abs=0.3)
    assert (feeds**2).sum() == pytest.approx((moving.sound**2).sum(), rel=0.01)


@pytest.mark.parametrize("metres", [1.5, 0.75])
def test_the_room_decays_and_is_as_reverberant_as_sabine_says(metres):
    response = room_response(np.array([0.0, 1, 0]), metres, 0.6, np.random.default_rng(0))
    assert response[24:28, 0] == pytest.approx([1, 1, 0, 0], abs=1e-5)
    remaining = np.cumsum(response[24, ::-1] ** 2)[::-1]
    decay = 10 * np.log10(remaining[1:] / remaining[1])  # without the direct sound
    assert 3 * (np.argmax(decay < -30) - np.argmax(decay < -10)) / RATE == pytest.approx(0.6, 0.1)
    critical_distance = 0.057 * np.sqrt(SIZE_METRES.prod() / 0.6)
    expected = 20 * np.log10(metres / critical_distance)
    assert 10 * np.log10(remaining[1]) == pytest.approx(expected, abs=1.5)


def test_at_half_the_distance_the_room_is_6_db_softer():
    far, near = scene("reverberant1"), scene("near1")
    assert far.places == near.places
    rooms = [np.std(each.truth().field[0] - each.sound[0]) for each in (far, near)]
    assert 20 * np.log10(rooms[0] / rooms[1]) == pytest.approx(6, abs=1)


def test_the_diffuse_field_is_isotropic():
    field = scene("diffuse").truth().field
    covariance = np.cov(np.diff(field))  # whitened, so that a second is long enough
    expected = np.diag(np.repeat([1, 1 / 3, 1 / 5, 1 / 7], [1, 3, 5, 7]))
    assert covariance / covariance[0, 0] == pytest.approx(expected, abs=0.03)


def test_a_sound_is_trimmed_resampled_and_repeated(tmp_path):
    tone = np.pad(0.001 * np.sin(2 * np.pi * 441 * np.arange(22_050) / 44_100), 44_100)
    soundfile.write(tmp_path / "tone.wav", np.c_[tone, tone], 44_100, "FLOAT")
    sound = load_sound(tmp_path / "tone.wav", 2)
    assert sound.reshape(8, -1).std(axis=1) == pytest.approx(0.05, rel=0.03)
    assert np.abs(np.fft.rfft(sound)).argmax() / 2 == pytest.approx(441, abs=2)


def test_a_recording_is_converted_and_cut(tmp_path):
    front = np.array([1, 0, 0, 1, 0, 0, -0.5, 0, 0.75**0.5])
    sound = np.concatenate(SOUNDS[:2])
    n3d = front * np.sqrt([1, 3, 3, 3, 5, 5, 5, 5, 5])
    soundfile.write(tmp_path / "n3d.wav", np.outer(sound, n3d), RATE, "FLOAT")
    field = load_recording(tmp_path / "n3d.wav", "n3d", 0.5, 1).field
    assert np.abs(field - np.outer(front, sound[RATE // 2 :][:RATE])).max() < 1e-5


@pytest.mark.parametrize(
    ("shape", "level", "as_sound", "as_recording"),
    [
        ((RATE, 4), 0.1, "--recording", "first order"),
        ((RATE, 1), 0.0, "silent", "not Ambisonic"),
        ((RATE, 9), 0.0, "9 channels", "silent"),
        ((100, 1), 0.1, "50 ms", "not Ambisonic"),
        ((100, 9), 0.1, "9 channels", "longer recording"),
    ],
)
def test_unusable_files_are_refused(tmp_path, shape, level, as_sound, as_recording):
    soundfile.write(tmp_path / "x.wav", np.full(shape, level), RATE)
    with pytest.raises(EsferaError, match=rf"x\.wav.*{as_sound}"):
        load_sound(tmp_path / "x.wav", 1)
    with pytest.raises(EsferaError, match=rf"x\.wav.*{as_recording}"):
        load_recording(tmp_path / "x.wav", None, 0, 1)
