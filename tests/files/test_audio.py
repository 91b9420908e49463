"""Reading audio files, whole and damaged."""

import contextlib
import os
import struct
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioArray, AudioFile, SplitSound, chunks
from esfera.renderer import render_file
from support import real_data
from support.acoustics import RATE, noise, tone

CONTAINERS = ["WAV", "WAVEX", "CAF", "W64", "RF64", "AIFF", "FLAC", "OGG"]
SAMPLES = noise(1.6).reshape(4, -1)


def write(path, samples=SAMPLES, container="WAV", rate=RATE):
    kind = {"FLAC": "PCM_24", "OGG": "VORBIS"}.get(container, "FLOAT")
    soundfile.write(path, np.transpose(samples), rate, kind, format=container)
    return path


def read(path):
    with contextlib.closing(AudioFile(path)) as sound:
        return np.concatenate([np.zeros((sound.channels, 0)), *chunks(sound, 5000)], axis=1)


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_whole_file_reads_and_a_cut_one_is_refused_on_opening(tmp_path, container):
    path = write(tmp_path / "take", container=container)
    assert np.allclose(read(path), SAMPLES, atol=0.5 if container == "OGG" else 1e-6)
    data = path.read_bytes()
    for size in (len(data) - 20, len(data) // 2, 30, 0):
        path.write_bytes(data[:size])
        with pytest.raises(EsferaError, match=r"take: .*truncated"):
            AudioFile(path)


def test_a_wav_streamed_without_its_sizes_reads(tmp_path):
    data = bytearray(write(tmp_path / "a.wav").read_bytes())
    for at in (4, data.index(b"data") + 4):
        data[at : at + 4] = b"\xff" * 4
    (tmp_path / "a.wav").write_bytes(data)
    assert np.array_equal(read(tmp_path / "a.wav"), SAMPLES)


def test_a_long_header_hides_neither_a_cut_nor_the_channel_mask(tmp_path):
    """libsndfile tells of both only in its log, which it stops at 2 kB."""
    data = write(tmp_path / "a.wav", container="WAVEX").read_bytes()
    body = b"WAVE" + b"JUNK\0\0\0\0" * 300 + data[12:]
    (tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    with contextlib.closing(AudioFile(tmp_path / "a.wav")) as sound:
        assert sound.markings.speakers == ("FL", "FR", "BL", "BR")
    os.truncate(tmp_path / "a.wav", len(body) // 2)
    with pytest.raises(EsferaError, match="truncated"):
        AudioFile(tmp_path / "a.wav")


def test_samples_that_the_header_does_not_count_are_not_dropped_in_silence(tmp_path, caplog):
    data = write(tmp_path / "a.wav").read_bytes()
    for tags in (b"LIST" + struct.pack("<I", 9000), b"ID3\4"):
        (tmp_path / "a.wav").write_bytes(data + tags + bytes(9000))
        assert np.array_equal(read(tmp_path / "a.wav"), SAMPLES) and not caplog.text
    (tmp_path / "a.wav").write_bytes(data + np.tile(SAMPLES.T, (4, 1)).tobytes())
    assert np.array_equal(read(tmp_path / "a.wav"), SAMPLES)
    assert "a.wav: its header covers 0.4 s, and the 1.2 MB after that" in caplog.text


def test_joined_ogg_streams_are_refused(tmp_path):
    parts = [write(tmp_path / "a.ogg", SAMPLES[:, :n], "OGG").read_bytes() for n in (900, 2000)]
    (tmp_path / "a.ogg").write_bytes(b"".join(parts))
    with pytest.raises(EsferaError, match="another stream follows"):
        AudioFile(tmp_path / "a.ogg")


def test_a_name_may_hold_any_letters(tmp_path):
    latin_1 = [os.fsdecode(b"se\xf1al.wav")] if sys.platform == "linux" else []
    for name in ("señal 音.wav", *latin_1):
        assert np.array_equal(read(write(tmp_path / "a.wav").rename(tmp_path / name)), SAMPLES)


@pytest.mark.parametrize(("value", "words"), [(np.nan, "NaN"), (-np.inf, "-inf"), (1e30, "1.*30")])
def test_an_unusable_sample_is_located_and_nothing_is_written(tmp_path, value, words):
    samples = SAMPLES.copy()
    samples[2, 12_000] = value
    with pytest.raises(EsferaError, match=f"a.wav: channel 3 holds {words} at 0.250 s"):
        render_file(write(tmp_path / "a.wav", samples), tmp_path / "out.wav", to="ambix1")
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


def test_what_is_no_usable_sound_is_refused(tmp_path):
    (tmp_path / "notes.wav").write_text("not a sound")
    (tmp_path / "take.raw").write_bytes(bytes(1000))
    soundfile.write(tmp_path / "phone.wav", SAMPLES[0], 8000, "GSM610")
    cases = {
        "allows no seeking": tmp_path / "phone.wav",
        "no such file": tmp_path / "absent.wav",
        "a folder": tmp_path,
        "notes.wav: not readable as audio": tmp_path / "notes.wav",
        "take.raw: not readable as audio": tmp_path / "take.raw",
        "holds no samples": write(tmp_path / "empty.wav", np.zeros((4, 0))),
        "129 channels": write(tmp_path / "wide.wav", np.zeros((129, 10))),
        "5 channels": write(tmp_path / "odd.wav", np.zeros((5, 10))),
        "4000 Hz": write(tmp_path / "slow.wav", rate=4000),
    }
    for words, path in cases.items():
        with pytest.raises(EsferaError, match=words):
            render_file(path, tmp_path / "out.wav", to="ambix1")


def test_arrays_of_the_wrong_kind_are_refused():
    with pytest.raises(EsferaError, match=r"\(channels, frames\)"):
        AudioArray(SAMPLES.T, RATE)
    with pytest.raises(EsferaError, match="give floats"):
        AudioArray(np.zeros((2, 10), np.int16), RATE)


def test_parts_must_share_their_rate_and_fit_the_limit(tmp_path):
    first, wide = write(tmp_path / "a.wav"), write(tmp_path / "wide.wav", np.zeros((100, 10)))
    with pytest.raises(EsferaError, match=r"b.wav.*44100 Hz"):
        SplitSound([first, write(tmp_path / "b.wav", rate=44_100)])
    with pytest.raises(EsferaError, match="200 channels"):
        SplitSound([wide, wide])


def assert_seeks_exactly(path, rounding=0):
    whole = soundfile.read(path, dtype="float32", always_2d=True)[0].T
    frames = whole.shape[1]
    with contextlib.closing(AudioFile(path)) as sound:
        for start in (200, 70_000, 30_000, frames - 20_000, frames - 8192, frames - 500, 0):
            assert np.abs(sound.read(start, 500) - whole[:, start : start + 500]).max() <= rounding


def test_seeking_in_vorbis_is_exact(tmp_path):
    assert_seeks_exactly(write(tmp_path / "a.ogg", noise(8)[None], "OGG"))


@pytest.fixture(scope="module")
def mp3(tmp_path_factory):
    """At a low bit rate, where each frame leans on those before it."""
    path = tmp_path_factory.mktemp("mp3") / "a.mp3"
    soundfile.write(path, tone(440, 3), RATE, compression_level=0.9, bitrate_mode="VARIABLE")
    return path


def test_an_mp3_reads_in_pieces_and_seeks_as_it_reads_whole(mp3):
    assert np.allclose(read(mp3)[0], soundfile.read(mp3)[0], atol=1e-6)
    assert_seeks_exactly(mp3, rounding=1e-6)


def test_an_mp3_is_refused_if_it_is_cut_or_its_length_is_a_guess(mp3, tmp_path):
    data, tag = mp3.read_bytes(), b"ID3\4\0\0\0\0\x40\0" + bytes(8192)
    (tmp_path / "a.mp3").write_bytes(tag + data)
    assert read(tmp_path / "a.mp3").shape == (1, 3 * RATE)
    for words, damaged in (
        ("truncated", data[:-2000]),
        ("length", data.replace(b"Xing", bytes(4))),
    ):
        (tmp_path / "a.mp3").write_bytes(damaged)
        with pytest.raises(EsferaError, match=words):
            AudioFile(tmp_path / "a.mp3")


def test_seeking_in_a_real_vorbis_file_is_exact():
    assert_seeks_exactly(real_data("ambisonics/hoa3_rec4_acn_n3d_01-08ch.ogg"))


@given(
    st.sampled_from(CONTAINERS[:-1]),
    st.lists(st.tuples(st.integers(0, 150), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_a_damaged_header_reads_or_is_refused(tmp_path_factory, container, damage):
    path = write(tmp_path_factory.mktemp("damaged") / "take", SAMPLES[:, :200], container)
    data = bytearray(path.read_bytes())
    for at, value in damage:
        data[at] = value
    path.write_bytes(data)
    try:
        assert np.isfinite(read(path)).all()
    except EsferaError as error:
        assert str(path) in str(error)
