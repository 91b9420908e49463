import soundfile

from esfera.renderer import render_file
from support.acoustics import RATE, noise, plane_wave
from support.manual import blocks


def test_the_scenes_render_for_as_long_as_they_say(tmp_path):
    soundfile.write(tmp_path / "voice.wav", noise(0.2), RATE)
    soundfile.write(tmp_path / "park.wav", plane_wave(noise(0.5), 30, 0).T, RATE)
    for scene, seconds in zip(blocks("scenes.md", "yaml"), (0.5, 12), strict=True):
        (tmp_path / "scene.yaml").write_text(scene)
        render_file(tmp_path / "scene.yaml", tmp_path / "out.wav")
        out = soundfile.read(tmp_path / "out.wav", dtype="float32")[0]
        assert out.shape == (seconds * RATE, 24) and abs(out[-4800:]).max() > 0.01
