import numpy as np
import pytest
import soundfile

from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioFile
from esfera.files.wave import WaveWriter, write_audio

AUDIO = np.random.default_rng(0).normal(size=(4, 1000)).astype(np.float32)


@pytest.mark.parametrize("ending", ["wav", "WAV", "caf", "w64", "aiff"])
def test_libsndfile_reads_back_every_sample(tmp_path, ending):
    write_audio(tmp_path / f"a.{ending}", [AUDIO[:, :0], AUDIO[:, :7], AUDIO[:, 7:]], 4, 44_100)
    found, rate = soundfile.read(tmp_path / f"a.{ending}", dtype="float32")
    assert rate == 44_100 and np.array_equal(found.T, AUDIO)


def test_a_recording_goes_on_past_4_gb(tmp_path):
    writer = WaveWriter(tmp_path / "long.wav", 4, 48_000)
    writer.write(AUDIO)
    writer.frames = 2**28 - 1500  # skips ahead, leaving a hole that takes no disk space
    for container in ("WAVEX", "RF64", "RF64"):
        writer.write(AUDIO)
        assert soundfile.info(tmp_path / "long.wav").format == container
    writer.close()
    file = AudioFile(tmp_path / "long.wav")
    assert file.frames == 2**28 + 1500
    assert np.array_equal(file.read(0, 1000), AUDIO) and np.array_equal(
        file.read(2**28 + 500, 1000), AUDIO
    )


def test_a_failure_leaves_the_old_file_and_no_other(tmp_path):
    def pieces():
        yield AUDIO
        raise EsferaError("stop")

    (tmp_path / "a.wav").write_text("old")
    with pytest.raises(EsferaError, match="stop"):
        write_audio(tmp_path / "a.wav", pieces(), 4, 48_000)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
