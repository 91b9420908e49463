"""The recorder and the file reader, driven by hand and so without a clock."""

import threading

import numpy as np
import pytest
import soundfile

from esfera.dsp.native.arrays import QUANTUM, bus
from esfera.files.audio import AudioArray
from esfera.files.wave import WaveWriter
from esfera.renderer import EsferaError, recorder
from esfera.renderer.inputs.playback import Stream
from esfera.renderer.recorder import Recorder
from support.acoustics import tone
from support.server import eventually

RATE = 8000


def test_a_disk_that_falls_behind_a_recording_is_reported(tmp_path, monkeypatch):
    flowing, write, faults = threading.Event(), WaveWriter.write, []
    monkeypatch.setattr(WaveWriter, "write", lambda *args: flowing.wait(20) and write(*args))
    take = Recorder(tmp_path / "take.wav", bus(2), RATE, faults.append)
    for _ in range(6 * RATE // QUANTUM):
        take.tap.run()
    flowing.set()
    take.close()
    assert len(faults) == 1 and "2.00 s are missing" in faults[0]
    assert soundfile.info(take.path).duration == 4


def test_a_recording_that_is_deleted_ends_and_says_so(tmp_path):
    faults = []
    take = Recorder(tmp_path / "take.wav", bus(2), RATE, faults.append)
    take.path.unlink()
    eventually(lambda: not take.running)
    assert "deleted" in faults[0]


def test_a_file_that_appears_after_the_check_is_not_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "check_recordable", lambda path: path.write_text("theirs"))
    with pytest.raises(EsferaError, match="it exists"):
        Recorder(tmp_path / "take.wav", bus(2), RATE, print)
    assert (tmp_path / "take.wav").read_text() == "theirs"


@pytest.mark.parametrize("rate", [48_000, 24_000])
def test_after_a_long_stall_reading_skips_what_was_missed(rate):
    class Counting(AudioArray):
        frames_read = 0

        def read(self, start, count):
            self.frames_read += count
            return super().read(start, count)

    sound = Counting(tone(101, 12), 48_000)
    stream = Stream(sound, rate, loop=False, start=0)
    for _ in range(8 * rate // QUANTUM):
        stream.reader.run()
    stream.fill(0.5)
    for _ in range(10):
        stream.reader.run()
    expected = tone(101, 12)[:: 48_000 // rate][8 * rate + 9 * QUANTUM :][:QUANTUM]
    assert np.allclose(stream.reader.block[0], expected, atol=1e-4) and sound.frames_read <= 48_000
