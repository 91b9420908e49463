import pytest
import soundfile

from support import esfera
from support.acoustics import RATE, energies, noise, plane_wave
from support.manual import commands
from support.server import Server

COMMANDS = commands("first-run.md")


@pytest.mark.realtime
def test_the_demo_is_steered_from_a_second_terminal():
    (_, *options), place, read, upmix, panic = (c for c in COMMANDS if c[0] in ("serve", "send"))
    with Server(*options) as server:

        def send(command):
            return esfera(*command, "--osc-port", server.port).stdout

        send(place)
        assert server.osc.get("/source/1/azimuth") == 64.5
        assert -90 < float(send(read).split()[-1]) < -10
        send(upmix)
        assert server.osc.get("/upmix/method") == "focus"
        send(panic)
        assert server.osc.get("/master/mute") == 1


def test_files_are_rendered_and_measured(tmp_path):
    soundfile.write(tmp_path / "voice.wav", noise(0.5), RATE)
    soundfile.write(tmp_path / "recording.wav", plane_wave(noise(0.5), 64.5, 15.5).T, RATE)
    offline = [command for command in COMMANDS if command[0] not in ("serve", "send")]
    printed = {command[0]: esfera(*command, cwd=tmp_path).stdout for command in offline}
    assert "LUFS" in printed["meter"] and "64.5" in printed["layout"]
    sphere, third, ears, left = (
        energies(soundfile.read(tmp_path / f"{name}.wav")[0].T)
        for name in ("sphere", "third-order", "ears", "left")
    )
    assert (sphere.argmax(), len(third), ears.argmax(), len(left)) == (7, 16, 0, 24)
