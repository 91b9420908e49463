"""Simulated plane waves on microphone arrays. The simulation uses no spherical harmonics."""

import functools
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from hypothesis import given
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.renderer import render, render_file
from esfera.renderer.engine.port import Port
from esfera.renderer.inputs.microphones import ARRAYS, read_array
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session
from support.acoustics import RATE, click_db, decibels, direction, sn3d, tone

SAMPLE = Path(__file__).parent / "samples" / "array-v1.yaml"
TABLE = SAMPLE.with_suffix(".csv")
OCTAHEDRON = direction([0, 90, 180, -90, 0, 0], [0, 0, 0, 0, 90, -90])
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def spiral(count):
    index = np.arange(count) + 0.5
    return index * 137.508 % 360, np.degrees(np.arcsin(1 - 2 * index / count))


WAVES = spiral(200)
ARRIVALS = direction(*WAVES)


def in_free_air(points, pressure_share, frequency):
    """(capsules, waves): each capsule hears a wave early by its distance towards the source."""
    facing = points / np.linalg.norm(points, axis=1, keepdims=True) @ ARRIVALS.T
    early = np.exp(2j * np.pi * frequency / 343 * points @ ARRIVALS.T)
    return (pressure_share + (1 - pressure_share) * facing) * early


def on_hard_sphere(points, frequency):
    """Point sources inside the sphere cancel the wave's velocity through its surface."""
    k, radius = 2 * np.pi * frequency / 343, np.linalg.norm(points[0])
    normals, sources = direction(*spiral(400)), direction(*spiral(150)) * 0.35 * radius
    offsets = normals[:, None] * radius - sources
    far = np.linalg.norm(offsets, axis=-1)
    outward = np.sum(offsets * normals[:, None], axis=-1) / far
    slopes = np.exp(-1j * k * far) / far * (-1j * k - 1 / far) * outward
    incident = 1j * k * (normals @ ARRIVALS.T) * np.exp(1j * k * radius * normals @ ARRIVALS.T)
    strengths = np.linalg.lstsq(slopes, -incident, rcond=None)[0]
    far = np.linalg.norm(points[:, None] - sources, axis=-1)
    return in_free_air(points, 1, frequency) + np.exp(-1j * k * far) / far @ strengths


@functools.cache
def impulse_responses(name, capsules, order, rate=RATE, noise_gain=20):
    """(channels, capsules, frames) of a whole rendering, with time zero in the middle."""
    span = 2560 * round(rate / RATE)
    clicks = np.zeros((capsules, capsules, span), np.float32)
    clicks[:, :, span // 2] = np.eye(capsules)
    settings = {"source.1.noise_gain": noise_gain}
    out = render(
        clicks.reshape(capsules, -1), rate, format=name, to=f"ambix{order}", settings=settings
    )
    return out.reshape(len(out), capsules, span)


def at(responses, frequency, rate=RATE):
    time = (np.arange(responses.shape[-1]) - responses.shape[-1] // 2) / rate
    return responses @ np.exp(-2j * np.pi * frequency * time)


def worst_angle(field):
    intensity = (field[0].conj() * field[[3, 1, 2]]).real
    cosines = np.sum(intensity * ARRIVALS.T, axis=0) / np.linalg.norm(intensity, axis=0)
    return np.degrees(np.arccos(min(cosines.min(), 1)))


def encoded(name, frequency, rate=RATE):
    if name == "a-format":
        pressures, order = in_free_air(TETRAHEDRON * 0.014, 0.5, frequency), 1
    else:
        radius, order = {"em32": (0.042, 4), "zylia": (0.049, 3)}[name]
        pressures = on_hard_sphere(ARRAYS[name].directions * radius, frequency)
    return at(impulse_responses(name, len(pressures), order, rate), frequency, rate) @ pressures


def write_array(folder, **geometry):
    path = folder / "array.yaml"
    path.write_text(yaml.safe_dump(geometry))
    return path


def as_xyz(points):
    return [dict(zip("xyz", point, strict=True)) for point in np.round(points, 6).tolist()]


@pytest.mark.parametrize(("name", "top"), [("a-format", 2900), ("em32", 6300), ("zylia", 2600)])
def test_a_plane_wave_keeps_its_direction_and_level_in_the_working_band(name, top):
    for frequency in np.geomspace(150, top, 6):
        field = encoded(name, frequency)
        assert worst_angle(field) < 3, frequency
        assert np.abs(decibels(np.abs(field[0]) ** 2)).max() < 1, frequency
        assert abs(decibels(np.sum(np.abs(field[1:4]) ** 2, axis=0).mean())) < 1, frequency


@pytest.mark.parametrize(
    ("name", "frequency", "order", "most_db"),
    [("em32", 1000, 2, -30), ("em32", 3000, 4, -22), ("zylia", 2000, 3, -12)],
)
def test_higher_orders_match_in_phase_and_on_time(name, frequency, order, most_db):
    ideal = sn3d(order, *WAVES)
    error = np.abs(encoded(name, frequency)[: len(ideal)] - ideal) ** 2
    for n in range(order + 1):
        assert decibels(error[n * n : (n + 1) ** 2].sum(axis=0).mean()) < most_db, n


def test_a_format_stays_level_where_a_plain_matrix_does_not():
    for frequency in (4000, 8000, 12000):
        power = np.mean(np.abs(encoded("a-format", frequency)) ** 2, axis=1)
        assert abs(decibels(power[0])) < 0.3 and abs(decibels(power[1:].sum())) < 0.3
    plain = 1.5 * TETRAHEDRON.T @ in_free_air(TETRAHEDRON * 0.014, 0.5, 4000)
    assert decibels(np.mean(np.abs(plain) ** 2, axis=1).sum()) > 2


@pytest.mark.parametrize("rate", [44_100, 96_000])
def test_filters_follow_the_rate(rate):
    assert np.abs(encoded("zylia", 1000, rate)[:9] - sn3d(2, *WAVES)).max() < 0.1


@pytest.mark.parametrize("limit", [10, 20, 35])
def test_noise_gain_reaches_its_limit_and_never_passes_it(limit):
    spectra = np.fft.rfft(impulse_responses("zylia", 19, 3, RATE, limit), 8192)
    n3d = 2 * np.floor(np.sqrt(np.arange(16))) + 1
    noise = decibels(np.sum(np.abs(spectra) ** 2, axis=1) * n3d[:, None])
    assert limit - 1 < noise.max() < limit + 0.01


def test_a_users_rigid_array():
    for frequency in (200, 1500):
        responses = impulse_responses(str(SAMPLE), 6, 1)
        field = at(responses, frequency) @ on_hard_sphere(OCTAHEDRON * 0.03, frequency)
        assert worst_angle(field) < 3


@pytest.mark.parametrize(
    ("points", "pattern", "share"),
    [
        (TETRAHEDRON[::-1] * 0.02, "Subcardioid", 0.7),
        (np.concatenate([OCTAHEDRON * 0.02, TETRAHEDRON * 0.04, TETRAHEDRON * -0.04]), "omni", 1),
    ],
    ids=["tetrahedron", "two shells"],
)
def test_a_users_open_array(tmp_path, points, pattern, share):
    path = write_array(tmp_path, baffle="open", pattern=pattern, capsules=as_xyz(points))
    responses = impulse_responses(str(path), len(points), 1)
    for frequency in (500, 1200):
        field = at(responses, frequency) @ in_free_air(points, share, frequency)
        assert worst_angle(field) < 3
        assert np.abs(decibels(np.sum(np.abs(field) ** 2, axis=0) / 2)).max() < 1.5


def test_a_ring_gives_azimuth_and_no_height(tmp_path):
    points = direction(np.arange(6) * 60, 0) * 0.02
    path = write_array(tmp_path, baffle="open", pattern="cardioid", capsules=as_xyz(points))
    w, y, z, x = at(impulse_responses(str(path), 6, 1), 800) @ in_free_air(points, 0.5, 800)
    heard = np.degrees(np.arctan2((w.conj() * y).real, (w.conj() * x).real))
    assert np.abs((heard - WAVES[0] + 180) % 360 - 180).max() < 3 and np.abs(z).max() < 1e-5


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("radius: 0.03", "radius: 30", "give lengths in metres"),
        ("radius: 0.03", "", "no radius"),
        ("baffle: rigid", "", "baffle: this is missing"),
        ("radius: 0.03", "radius: 0.03\norder: 2", "order 1 at most"),
        ("radius: 0.03", "radius: 0.03\npattern: cardioid", "baffle: open"),
        ("azimuth: 180, elevation: 0", "azimuth: 180, x: 1", "line 8.*give one of them"),
        ("azimuth: 180, elevation: 0", "x: 1", "give all three"),
        ("elevation: 90", "elevation: 120", "line 10"),
        ("90", "1.57", "in degrees"),
        ("capsules", "capsule", "Did you mean 'capsules'"),
        ("version: 1", "version: 2", "version 2"),
    ],
)
def test_a_faulty_geometry_is_refused_with_its_cause(tmp_path, old, new, words):
    path = tmp_path / "faulty.yaml"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(EsferaError, match=f"faulty.yaml.*{words}"):
        render(np.zeros((6, 64)), RATE, format=str(path))


def test_a_geometry_as_windows_saves_it(tmp_path):
    path, text = tmp_path / "ARRAY.YML", SAMPLE.read_text().replace("0.03", "0,03").upper()
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_array(path) == read_array(SAMPLE)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("elevation", "elevation,notes").replace("2,90,0", "2,90,0,left"),
        lambda text: "My array\n\n" + text.replace(",", ";").replace(".", ",").upper(),
        lambda text: text.replace("azimuth,elevation", "Azimuth (deg),el_deg"),
        lambda text: text.replace("1,0,0\n", "") + "1,0,0\n",
    ],
)
def test_a_table_reads_like_yaml(tmp_path, saved):
    (tmp_path / "array.csv").write_text(saved(TABLE.read_text()))
    assert read_array(tmp_path / "array.csv") == read_array(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("baffle,rigid", "", "line 4: it does not say what the capsules sit on"),
        ("3,180,0", "2,180,0", "line 7: capsule 2 stands where 3 is due"),
        ("3,180,0", "3,180,0,5", "line 7: 4 values"),
        ("3,180,0", "3,back,0", "line 7: azimuth is 'back'"),
        ("elevation", "colatitude", "line 4: no columns place"),
        ("azimuth", "azimuth (rad)", "in degrees"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, old, new, words):
    (tmp_path / "array.csv").write_text(TABLE.read_text().replace(old, new))
    with pytest.raises(EsferaError, match=words):
        read_array(tmp_path / "array.csv")


@given(st.lists(st.tuples(*[st.floats(-0.3, 0.3)] * 3), max_size=12), st.booleans())
def test_any_geometry_is_refused_or_usable(tmp_path_factory, points, rigid):
    folder = tmp_path_factory.mktemp("array")
    path = write_array(folder, baffle="rigid" if rigid else "open", capsules=as_xyz(points))
    try:
        array = read_array(path)
    except EsferaError as error:
        assert str(path) in str(error)
    else:
        assert array.order >= 1 and np.allclose(
            array.directions * array.radii[:, None], points, atol=0.03
        )


def test_the_wrong_array_is_refused_and_the_right_one_named():
    with pytest.raises(EsferaError, match=r"19 channels, but em32 has 32.*could be zylia"):
        render(np.zeros((19, 64)), RATE, format="em32")


def test_an_array_file_stays_aligned_with_other_sources(tmp_path):
    click = np.zeros(2000)
    click[1000] = 0.5
    soundfile.write(tmp_path / "array.wav", np.outer(click, [0.5] * 4), RATE, "FLOAT")
    soundfile.write(tmp_path / "spot.wav", click, RATE, "FLOAT")
    scene = tmp_path / "scene.yaml"
    scene.write_text(
        "sources: [{file: array.wav, format: a-format}, {file: spot.wav, azimuth: 90}]"
    )
    render_file(scene, tmp_path / "out.wav", to="ambix1")
    w, y, _, _ = soundfile.read(tmp_path / "out.wav")[0].T
    assert y.argmax() == 1000
    assert abs((w - y).argmax() - 1000) <= 1
    assert abs(np.angle(at(w - y, 500))) < 0.1


def live(*sources):
    scene = Scene.model_validate({"layout": "ambix1", "sources": list(sources)})
    session = Session(scene, RATE, inputs=5)
    return session, Port(session.engine, device_inputs=5)


def test_device_inputs_wait_for_a_live_array():
    session, port = live({"input": 5, "azimuth": 90}, {"input": 1, "format": "a-format"})
    clicks = np.zeros((5, 2048), np.float32)
    clicks[:, 100] = 0.5
    w, y, _, _ = port.pull(2048, clicks)
    assert y.argmax() == 100 + session.players.latency == 292
    assert abs((w - y).argmax() - 292) <= 1


def test_a_playing_input_takes_up_and_sheds_the_wait_without_a_click():
    session, port = live({"input": 5})
    given, heard = np.zeros((5, 3, 4096), np.float32), []
    given[4] = tone(130, 3 * 4096 / RATE).reshape(3, -1)
    changes = [{}, {"source.2.format": "a-format", "source.2.input": 1}, {"source.2.stop": None}]
    for index, change in enumerate(changes):
        session.set(change)
        heard.append(port.pull(4096, given[:, index])[0])
    assert np.allclose(heard[1][-1000:], given[4, 1, -1192:-192], atol=1e-5)
    assert np.allclose(heard[2][-1000:], given[4, 2, -1000:], atol=1e-5)
    assert click_db(np.concatenate(heard)) < -60
