import numpy as np
import pytest
import soundfile
from scipy import signal

from esfera.dsp.errors import EsferaError
from esfera.renderer import stems as module
from esfera.renderer.model.storage import load_scene
from esfera.renderer.offline import render_file, scene_for
from esfera.renderer.stems import export_stems
from support.acoustics import RATE, decibels, direction, energies, noise, plane_wave, sn3d


def voice(seed, seconds=2.0, rate=RATE):
    """Noise in bursts, with a resonance of its own."""
    bursts = 0.02 + np.sin(np.arange(round(seconds * rate)) / rate * (7 + 2 * seed)) ** 4
    resonance = signal.butter(1, (300 * (seed + 1), 900 * (seed + 1)), "band", fs=rate)
    return signal.lfilter(*resonance, noise(seconds, seed, rate=rate)) * bursts


def export(tmp_path, field, rate=RATE, name="stems", **settings):
    soundfile.write(tmp_path / "in.wav", field.T, rate, "FLOAT")
    return export_stems(scene_for(tmp_path / "in.wav", settings), tmp_path / name)


def read(path):
    return soundfile.read(path)[0].T


def error_db(found, truth):
    return decibels(energies(found - truth).sum() / energies(truth).sum())


@pytest.mark.parametrize("rate", [44_100, 96_000])
def test_each_source_becomes_a_stem_at_its_place(tmp_path, rate):
    places = [(30, 0), (-100, 20), (170, -40)]
    voices = [voice(seed, rate=rate) for seed in range(3)]
    field = sum(plane_wave(v, *place) for v, place in zip(voices, places, strict=True))
    stems = export(tmp_path, field, rate)
    sources = load_scene(stems.scene).sources
    assert len(stems.sources) in (3, 4)  # three that start together may first be taken for one
    for truth, place in zip(voices, places, strict=True):
        # A source is in the residual until it has once stood clear of the others.
        errors = [error_db(read(path)[rate:], truth[rate:]) for path in stems.sources]
        assert min(errors) < -12
        last = sources[np.argmin(errors)].trajectory.points[-1]
        assert direction(last.azimuth, last.elevation) @ direction(*place) > np.cos(np.radians(5))


def test_the_scene_plays_the_input_back_and_follows_a_circle(tmp_path):
    azimuth = 150 + 80 * np.arange(2 * RATE) / RATE
    field = sn3d(1, azimuth, 10 + 0 * azimuth) * voice(0) + plane_wave(voice(1), 20, -30)
    stems = export(tmp_path, field)
    moved = tmp_path / "elsewhere"
    stems.scene.parent.rename(moved)
    render_file(moved / "scene.yaml", tmp_path / "back.wav", to="ambix1")
    assert error_db(read(tmp_path / "back.wav"), field) < -35
    paths = [s.trajectory.points for s in load_scene(moved / "scene.yaml").sources if s.trajectory]
    circle = max(paths, key=lambda points: points[-1].elevation)
    time, found = np.array([(point.time, point.azimuth) for point in circle]).T
    assert abs((np.interp(1.5, time, found) - 270 + 180) % 360 - 180) < 2
    assert np.abs(np.diff(found)).max() < 180


def test_a_source_that_returns_after_a_long_pause_keeps_its_file(tmp_path):
    sound = np.concatenate([np.zeros(RATE // 2), voice(0, 1), np.zeros(6 * RATE), voice(1, 1)])
    stems = export(tmp_path, plane_wave(sound, 60, 0))
    assert len(stems.sources) == 1
    assert error_db(read(stems.sources[0]), sound) < -25


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_diffuse_sound_stay_in_the_residual(tmp_path, level):
    field = np.array([noise(0.7, seed) for seed in range(4)]) * [[3**0.5], [1], [1], [1]] * level
    stems = export(tmp_path, field)
    assert stems.sources == []
    np.testing.assert_allclose(read(stems.residual), field, atol=1e-6)


def test_a_restless_path_is_thinned_to_fit_the_scene_file(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_MOST_POINTS", 10)
    azimuth = 10 * np.sin(np.arange(2 * RATE) / RATE * 6)
    stems = export(tmp_path, sn3d(1, azimuth, 0 * azimuth) * noise(2))
    assert 4 <= len(load_scene(stems.scene).sources[0].trajectory.points) <= 10


def test_more_turns_than_there_is_room_for_still_export(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_MOST_POINTS", 2)
    azimuth = 150 * np.arange(2 * RATE) / RATE
    stems = export(tmp_path, sn3d(1, azimuth, 0 * azimuth) * noise(2))
    assert len(load_scene(stems.scene).sources[0].trajectory.points) == 2


def test_nothing_is_replaced(tmp_path):
    (tmp_path / "stems").mkdir()
    export(tmp_path, plane_wave(noise(0.1), 0, 0))
    for name in ("stems", "in.wav"):
        with pytest.raises(EsferaError, match="new or an empty folder"):
            export(tmp_path, plane_wave(noise(0.1), 0, 0), name=name)
    with pytest.raises(EsferaError, match="cannot be written"):
        export(tmp_path, plane_wave(noise(0.1), 0, 0), name="no/such")


def test_a_failure_leaves_nothing_behind(tmp_path):
    field = plane_wave(noise(8), 0, 0)
    field[2, -100] = np.nan
    with pytest.raises(EsferaError, match="NaN"):
        export(tmp_path, field)
    assert [path.name for path in tmp_path.iterdir()] == ["in.wav"]
