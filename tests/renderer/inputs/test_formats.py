"""Ambisonic conventions and containers, against fixed numbers and real files."""

import struct

import numpy as np
import pytest
import soundfile

from esfera.dsp.errors import EsferaError
from esfera.renderer import render, render_file
from esfera.renderer.model.storage import load_scene, save_scene
from support import real_data
from support.acoustics import RATE, decibels, direction, energies, noise, plane_wave, sn3d

SOUND = noise(0.1)
AMBIX_ID = bytes.fromhex("1ad318c300e55576be2d0dca2460bc89")


def fuma(letters, azimuth, elevation):
    """The Furse-Malham gains, from their published formulas."""
    a, e = np.radians([azimuth, elevation])
    sin, cos, s, c = np.sin, np.cos, np.sin(e), np.cos(e)
    tesseral, sectoral = np.sqrt(135 / 256) * c * (5 * s * s - 1), np.sqrt(27 / 4) * s * c * c
    gains = {
        "W": 0.5**0.5, "X": cos(a) * c, "Y": sin(a) * c, "Z": s, "R": 1.5 * s * s - 0.5,
        "S": cos(a) * sin(2 * e), "T": sin(a) * sin(2 * e),
        "U": cos(2 * a) * c * c, "V": sin(2 * a) * c * c, "K": s * (5 * s * s - 3) / 2,
        "L": cos(a) * tesseral, "M": sin(a) * tesseral,
        "N": cos(2 * a) * sectoral, "O": sin(2 * a) * sectoral,
        "P": cos(3 * a) * c**3, "Q": sin(3 * a) * c**3,
    }  # fmt: skip
    return np.array([gains[letter] for letter in letters])


def gains_of(out):
    return out @ SOUND / (SOUND @ SOUND)


def rendered(path, folder, order=1, **options):
    render_file(path, folder / "out.wav", to=f"ambix{order}", **options)
    return soundfile.read(folder / "out.wav")[0].T


def write(path, audio, container=None, rate=RATE):
    soundfile.write(path, np.transpose(audio), rate, "FLOAT", format=container)
    return path


@pytest.mark.parametrize(
    ("azimuth", "elevation", "wyzx"),
    [(0, 0, [1, 0, 0, 1]), (90, 0, [1, 1, 0, 0]), (0, 90, [1, 0, 1, 0])],
)
def test_front_left_and_up_encode_to_fixed_numbers(azimuth, elevation, wyzx):
    place = {"source.1.azimuth": azimuth, "source.1.elevation": elevation}
    assert gains_of(render(SOUND, RATE, to="ambix1", settings=place)) == pytest.approx(
        wyzx, abs=1e-4
    )


def test_fuma_in_front_lands_on_the_left_unless_it_is_declared():
    front = np.outer([0.5**0.5, 1, 0, 0], SOUND)
    assert gains_of(render(front, RATE, to="ambix1", format="fuma")) == pytest.approx([1, 0, 0, 1])
    assert gains_of(render(front, RATE, to="ambix1"))[1:] == pytest.approx([1, 0, 0])


def test_n3d_is_scaled_down_and_does_no_harm_undeclared():
    left = np.outer([1, 3**0.5, 0, 0], SOUND)
    assert gains_of(render(left, RATE, to="ambix1", format="n3d")) == pytest.approx([1, 1, 0, 0])
    # A diffuseness outside 0 to 1 would have no square root, or would add energy.
    for name in ("n3d", "ambix"):
        out = render(left, RATE, format=name, upmix="dirac")
        assert -1 < decibels(energies(out).sum() / energies(SOUND)) < 4.8


@pytest.mark.parametrize(
    ("letters", "present"),
    [
        ("W", [0]),
        ("WXY", [0, 1, 3]),
        ("WXYZ", range(4)),
        ("WXYUV", [0, 1, 3, 4, 8]),
        ("WXYZUV", [0, 1, 2, 3, 4, 8]),
        ("WXYUVPQ", [0, 1, 3, 4, 8, 9, 15]),
        ("WXYZUVPQ", [0, 1, 2, 3, 4, 8, 9, 15]),
        ("WXYZRSTUV", range(9)),
        ("WXYZRSTUVPQ", [*range(10), 15]),
        ("WXYZRSTUVKLMNOPQ", range(16)),
    ],
)
def test_amb_files_of_every_order(tmp_path, letters, present):
    path = write(tmp_path / "take.AMB", np.outer(fuma(letters, 50, 20), SOUND), "WAV")
    expected = sn3d(3, 50, 20) * np.isin(range(16), present)
    assert gains_of(rendered(path, tmp_path, 3)) == pytest.approx(expected, abs=1e-5)


def test_the_b_format_mark_is_followed_unless_overruled(tmp_path, caplog):
    path = write(tmp_path / "take.wav", np.outer(fuma("WXYZ", 0, 0), SOUND), "WAVEX")
    plain, marked = "00001000800000aa00389b71", "2107d3118644c8c1ca000000"
    path.write_bytes(path.read_bytes().replace(bytes.fromhex(plain), bytes.fromhex(marked), 1))
    assert gains_of(rendered(path, tmp_path)) == pytest.approx([1, 0, 0, 1]) and not caplog.text
    assert gains_of(rendered(path, tmp_path, format="ambix"))[1] == pytest.approx(1)
    assert "marked as fuma" in caplog.text


@pytest.mark.parametrize(("name", "scale"), [("ambix", 1), ("n3d", 3**0.5)])
def test_three_channels_are_horizontal_first_order_only_when_declared(name, scale):
    wyx = np.outer([1, 0.6 * scale, 0.8 * scale], SOUND)
    assert gains_of(render(wyx, RATE, to="ambix1", format=name)) == pytest.approx([1, 0.6, 0, 0.8])
    with pytest.raises(EsferaError, match=r"could be 3.0, ambix, n3d or fuma"):
        render(wyx, RATE)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "CAF", "RF64", "W64"])
def test_ambix_in_every_container(tmp_path, container):
    field = plane_wave(SOUND, -120, 30, 7)
    assert np.allclose(
        rendered(write(tmp_path / "in", field, container), tmp_path, 7), field, atol=1e-6
    )


def extended(path, stored, matrix, order=">", uuid=AMBIX_ID):
    data = write(path, stored, "CAF").read_bytes()
    body = uuid + struct.pack(f"{order}II", *matrix.shape) + matrix.astype(f"{order}f4").tobytes()
    path.write_bytes(data[:52] + b"uuid" + struct.pack(">q", len(body)) + body + data[52:])
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("uuid", [AMBIX_ID, b"IEM.AT/AMBIX/XML"])
def test_extended_ambix_passes_its_matrix(tmp_path, caplog, order, uuid):
    stored = [*np.outer(fuma("WXY", 30, 0), SOUND), noise(0.1, seed=1)]
    matrix = np.array([[2**0.5, 0, 0], [0, 0, 1], [0, 0, 0], [0, 1, 0]])
    out = rendered(extended(tmp_path / "in.caf", stored, matrix, order, uuid), tmp_path)
    assert np.allclose(out, plane_wave(SOUND, 30, 0), atol=1e-6)
    assert "last 1 channel" in caplog.text


@pytest.mark.parametrize("matrix", [np.ones((5, 4)), np.ones((4, 5)), np.full((4, 4), np.nan)])
def test_a_matrix_that_cannot_serve_is_refused(tmp_path, matrix):
    path = extended(tmp_path / "in.caf", plane_wave(SOUND, 0, 0), matrix)
    with pytest.raises(EsferaError, match=r"in.caf: its extended AmbiX matrix"):
        rendered(path, tmp_path)


@pytest.mark.parametrize(
    ("channels", "name", "words"),
    [
        (6, None, "6 channels.*could be 5.1"),
        (8, None, "give all the parts"),
        (10, "fuma", "fuma has 1, 3, 4, 5, 6, 7, 8, 9, 11 or 16"),
        (2, "mono", "could be stereo"),
        (4, "ambisonix", "Did you mean 'ambix'"),
    ],
)
def test_a_format_that_cannot_fit_is_refused(channels, name, words):
    with pytest.raises(EsferaError, match=words):
        render(np.zeros((channels, 64)), RATE, format=name)


def test_a_field_split_over_files_plays_and_saves(tmp_path):
    field = plane_wave(SOUND, 70, -20, 2)
    for name, part in zip("abc", np.split(field, [4, 5]), strict=True):
        write(tmp_path / f"{name}.wav", part)
    scene = tmp_path / "scene.yaml"
    scene.write_text("sources: [{file: [a.wav, b.wav, c.wav]}]")
    save_scene(load_scene(scene), scene)
    assert str(tmp_path) not in scene.read_text()
    assert np.allclose(rendered(scene, tmp_path, 2), field, atol=1e-6)
    write(tmp_path / "c.wav", field[5:, :-1])
    with pytest.raises(EsferaError, match=r"c.wav: it has 4799 frames.*a.wav has 4800"):
        rendered(scene, tmp_path, 2)


def test_a_source_is_attenuated_beyond_its_own_reference():
    settings = {"source.1.distance": 8, "source.1.reference_distance": 4}
    assert gains_of(render(SOUND, RATE, to="ambix1", settings=settings))[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "declared", "frame", "azimuth", "elevation"),
    [
        ("rir_room2_o3_acn_n3d.wav", "n3d", 598, 63, 7),
        ("rir_singleslope_o1_acn_sn3d.wav", None, 146, 94, -10),
        ("rir_gewandhaus_o1_acn_n3d.wav", "n3d", 1462, 0, -10),
        ("rir_room1_o1_fuma.wav", "fuma", 824, 14, 0),
        ("metronome_o1_ambix.caf", None, None, -2, 0),
    ],
)
def test_real_direct_sound(tmp_path, caplog, name, declared, frame, azimuth, elevation):
    path = real_data(f"ambisonics/{name}")
    out = rendered(path, tmp_path, format=declared)
    if frame:
        out = out[:, frame - 48 : frame + 48] * np.hanning(96)
    frequencies = np.fft.rfftfreq(out.shape[1], 1 / soundfile.info(path).samplerate)
    band = np.fft.rfft(out)[:, (frequencies > 2500) & (frequencies < 5000)]
    intensity = (band[[3, 1, 2]] @ band[0].conj()).real
    cosine = intensity @ direction(azimuth, elevation) / np.linalg.norm(intensity)
    assert np.degrees(np.arccos(cosine)) < 3
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "n3d_levels"), [("rec1", [4.7, 6.6, 7.9]), ("rec4", [4.6, 6.3, 7.5])]
)
def test_real_split_recordings(tmp_path, caplog, name, n3d_levels):
    first, second = (
        real_data(f"ambisonics/hoa3_{name}_acn_n3d_{part}ch.ogg") for part in ("01-08", "09-16")
    )
    out = rendered(
        first, tmp_path, 3, format="n3d", settings={"source.1.more_files": [str(second)]}
    )
    frequencies = np.fft.rfftfreq(out.shape[1], 1 / 44_100)
    power = energies(np.abs(np.fft.rfft(out)[:, (frequencies > 2500) & (frequencies < 5000)]))
    levels = [
        decibels(power[n * n : (n + 1) ** 2].sum() * (2 * n + 1) / power[0]) for n in (1, 2, 3)
    ]
    assert levels == pytest.approx(n3d_levels, abs=0.2) and not caplog.text
    with pytest.raises(EsferaError, match="give all the parts"):
        rendered(first, tmp_path, format="n3d")


def test_real_horizontal_recording(tmp_path, caplog):
    path = real_data("ambisonics/soundscape_o1_fuma_horizontal.ogg")
    w, _, z, _ = energies(rendered(path, tmp_path, format="fuma"))
    assert decibels(z / w) < -40 and not caplog.text
