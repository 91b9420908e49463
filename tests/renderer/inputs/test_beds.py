"""Channel beds on layouts, as the matrix from their channels to the outputs."""

import numpy as np
import pytest
import soundfile
import yaml

from esfera.renderer import render, render_file
from esfera.renderer.engine.port import Port
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session
from support.acoustics import JAULAB, RATE, click_db, direction, sn3d, tone

H = 0.7071


def clicks(channels):
    return np.kron(np.eye(channels), np.eye(1, 256, 128))


def matrix(name, channels, to, **source):
    settings = {f"source.1.{key}": value for key, value in source.items()}
    return render(clicks(channels), RATE, format=name, to=to, settings=settings)[:, 128::256]


def layout_file(folder, azimuths):
    speakers = [{"channel": n, "azimuth": azimuth} for n, azimuth in enumerate(azimuths, 1)]
    (folder / "room.yaml").write_text(yaml.safe_dump({"speakers": speakers}))
    return str(folder / "room.yaml")


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("stereo", 2),
        ("quad", 4),
        ("5.1", 6),
        ("7.1", 8),
        ("7.1.4", 12),
        ("22.2", 24),
        ("jaulab", 24),
    ],
)
def test_a_bed_passes_its_own_layout_unchanged(name, channels):
    assert np.allclose(matrix(name, channels, name), np.eye(channels), atol=1e-5)


def test_a_bed_finds_its_loudspeakers_in_a_larger_layout():
    expected = np.eye(10, 6)
    assert np.allclose(matrix("5.1", 6, "5.1.4"), expected, atol=1e-5)


# ITU-R BS.775-4, Annex 4, Table 2. The columns are L, R, C, LFE, Ls and Rs.
@pytest.mark.parametrize(
    ("azimuths", "expected"),
    [
        ([0], [[H, H, 1, 0, 0.5, 0.5]]),
        ([30, -30], [[1, 0, H, 0, H, 0], [0, 1, H, 0, 0, H]]),
        ([30, -30, 0], [[1, 0, 0, 0, H, 0], [0, 1, 0, 0, 0, H], [0, 0, 1, 0, 0, 0]]),
        ([30, -30, 180], [[1, 0, H, 0, 0, 0], [0, 1, H, 0, 0, 0], [0, 0, 0, 0, H, H]]),
        ([30, -30, 0, 180], [*np.eye(3, 6), [0, 0, 0, 0, H, H]]),
        ([30, -30, 110, -110], [[1, 0, H, 0, 0, 0], [0, 1, H, 0, 0, 0], *np.eye(6)[4:]]),
        ([28, -33, 1, 118, -115], np.eye(6)[[0, 1, 2, 4, 5]]),
    ],
    ids=["mono", "stereo", "3/0", "2/1", "3/1", "2/2", "3/2 as built"],
)
def test_downmixes_have_the_standards_coefficients(tmp_path, azimuths, expected):
    assert np.allclose(matrix("5.1", 6, layout_file(tmp_path, azimuths)), expected, atol=1e-4)


def test_both_surround_pairs_fold_into_stereo():
    assert np.allclose(matrix("7.1", 8, "stereo")[0], [1, 0, H, 0, H, 0, H, 0], atol=1e-4)


def test_on_a_sphere_each_channel_keeps_its_direction_and_energy():
    gains = matrix("5.0", 5, "jaulab")
    velocity = gains.T @ direction(*JAULAB.T)
    velocity /= np.linalg.norm(velocity, axis=1, keepdims=True)
    assert np.allclose(velocity, direction([30, -30, 0, 110, -110], 0), atol=0.05)
    assert np.allclose(np.sum(gains**2, axis=0), 1, atol=1e-3)


def test_lfe_is_left_out_with_a_word_or_mixed_in_on_request(caplog):
    caplog.set_level("INFO", "esfera")
    assert not matrix("5.1", 6, "stereo")[:, 3].any() and "lfe_gain" in caplog.text
    assert np.allclose(matrix("5.1", 6, "stereo", lfe_gain=-6.0206)[:, 3], H / 2, atol=1e-4)
    assert np.allclose(matrix("5.1", 6, "5.1", lfe_gain=0), np.eye(6), atol=1e-5)


def test_lfe_follows_the_sources_gain_and_an_upmixers_latency():
    assert np.allclose(matrix("5.1", 6, "5.1", gain=-20), np.eye(6) / 10, atol=1e-5)
    out = render(clicks(6), RATE, format="5.1", to="5.1", upmix="dirac")
    assert np.allclose(out, clicks(6), atol=1e-5)


def test_azimuth_and_elevation_turn_a_bed_whole():
    turned = matrix("stereo", 2, "ambix1", azimuth=90)
    assert np.allclose(turned, sn3d(1, [120, 60], [0, 0]), atol=1e-4)
    overhead = matrix("stereo", 2, "ambix1", elevation=90)
    assert np.allclose(overhead, sn3d(1, [90, -90], [60, 60]), atol=1e-4)


def test_a_bed_follows_a_trajectory():
    steady = np.array([np.ones(RATE // 2), np.zeros(RATE // 2)])
    _, y, _, x = render(steady, RATE, to="ambix1", settings={"source.1.trajectory": {"speed": 180}})
    assert np.degrees(np.arctan2(y, x))[[0, -1]] == pytest.approx([30, 120], abs=1)


def test_the_downmix_follows_a_change_of_layout_without_a_click():
    scene = Scene.model_validate({"layout": "5.1", "sources": [{"input": 1, "format": "5.1"}]})
    session = Session(scene, RATE, inputs=6)
    port, surround = Port(session.engine, device_inputs=6), np.outer(np.eye(6)[4], tone(100, 0.4))
    before = port.pull(4800, surround[:, :4800])
    session.set({"layout": "stereo"})
    out = np.concatenate([before, port.pull(14_400, surround[:, 4800:])], axis=1)
    assert np.allclose(out[:, -1000:], np.outer(np.eye(6)[0], H * surround[4, -1000:]), atol=1e-4)
    assert click_db(out) < -60


def test_a_wav_files_own_channel_order_is_followed(tmp_path):
    path = tmp_path / "film.wav"
    soundfile.write(path, clicks(8).T, RATE, "FLOAT", format="WAVEX")
    data = path.read_bytes()
    path.write_bytes(data[:40] + (0x63F).to_bytes(4, "little") + data[44:])  # rear pair first
    for name in ("7.1", "7.1-wav"):
        render_file(path, tmp_path / "out.wav", format=name, to="7.1")
        out = soundfile.read(tmp_path / "out.wav")[0].T[:, 128::256]
        assert np.allclose(out, np.eye(8)[[0, 1, 2, 3, 6, 7, 4, 5]], atol=1e-5)


def test_flac_puts_the_rear_pair_before_the_sides(tmp_path):
    soundfile.write(tmp_path / "film.flac", clicks(8).T / 2, RATE)
    render_file(tmp_path / "film.flac", tmp_path / "out.wav", format="7.1", to="7.1")
    out = soundfile.read(tmp_path / "out.wav")[0].T[:, 128::256]
    assert np.allclose(2 * out, np.eye(8)[[0, 1, 2, 3, 6, 7, 4, 5]], atol=1e-4)


def test_vorbis_puts_the_centre_second(tmp_path):
    soundfile.write(tmp_path / "film.ogg", np.outer(tone(500, 0.2), np.eye(6)[1]), RATE)
    render_file(tmp_path / "film.ogg", tmp_path / "out.wav", format="5.1", to="5.1")
    assert soundfile.read(tmp_path / "out.wav")[0].std(axis=0).argmax() == 2
