"""The warning about a wrong format: it comes when it should, and only then."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esfera.files.audio import AudioArray, AudioFile, SplitSound
from esfera.renderer import render
from esfera.renderer.inputs.contradictions import likelier_formats
from support import real_data
from support.acoustics import RATE, noise, plane_wave, tone

TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
PLACES = st.lists(st.tuples(st.integers(-180, 180), st.integers(-90, 90)), min_size=1, max_size=5)


def stored_as(name, field, pressure_share=0.5):
    w, y, z, x = field
    if name == "a-format":
        return pressure_share * w + (1 - pressure_share) * TETRAHEDRON @ [x, y, z]
    if name == "fuma":
        return np.array([w * 0.5**0.5, x, y, z])
    return field * np.sqrt([[1], [3], [3], [3]]) if name == "n3d" else field


def unrelated(places):
    return sum(plane_wave(noise(1, seed), *place) for seed, place in enumerate(places))


def verdict(audio, declared):
    return likelier_formats(AudioArray(audio, RATE), declared)


@settings(max_examples=20)
@given(PLACES)
def test_unrelated_sources_reveal_their_convention(places):
    field = unrelated(places)
    for true in ("ambix", "n3d", "fuma"):
        for declared in ("ambix", "n3d", "fuma"):
            found = verdict(stored_as(true, field), declared)
            assert found == [] if true == declared else found[0] == true


@settings(max_examples=30)
@given(PLACES, st.sampled_from([0.5, 0.7]))
def test_true_a_format_passes(places, pressure_share):
    assert not verdict(stored_as("a-format", unrelated(places), pressure_share), "a-format")


def test_a_format_read_as_ambix_is_named():
    field = unrelated([(0, 0), (100, 20), (-130, -10), (170, 50)])
    assert "a-format" in verdict(stored_as("a-format", field), "ambix")


@given(PLACES)
def test_one_sound_panned_to_many_places_passes(places):
    assert not verdict(sum(plane_wave(noise(0.3), *place) for place in places), "ambix")


def test_interfering_tones_silence_and_scraps_pass():
    tones = plane_wave(tone(1000), 90, 0) + plane_wave(tone(1000, phase=1.95), -90, 0)
    only_w = np.outer([1, 0, 0, 0], noise())
    for audio in (tones, only_w, only_w[::-1], np.zeros((4, 100)), np.ones((4, 1))):
        assert not verdict(audio, "ambix")


def test_rendering_warns_once_and_goes_on(caplog):
    out = render(stored_as("fuma", unrelated([(40, 10)])), RATE, to="ambix1")
    (record,) = caplog.records
    assert record.levelname == "WARNING" and "--format fuma" in record.getMessage() and out.any()


@pytest.mark.parametrize(
    ("pattern", "true"),
    [
        ("hoa3_rec1*", "n3d"),
        ("hoa3_rec4*", "n3d"),
        ("rir_room2*", "n3d"),
        ("rir_gewandhaus*", "n3d"),
        ("rir_room1*", "fuma"),
        ("soundscape*", "fuma"),
        ("rir_singleslope*", "ambix"),
        ("metronome*", "ambix"),
    ],
)
def test_real_files(pattern, true):
    paths = sorted(real_data("ambisonics").glob(pattern))
    sound = SplitSound(paths) if len(paths) > 1 else AudioFile(paths[0])
    assert not likelier_formats(sound, true)
    assert true == "ambix" or likelier_formats(sound, "ambix")[0] == true
    sound.close()
