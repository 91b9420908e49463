import pytest
import soundfile

from esfera.renderer.outputs.hrtf import DEFAULT_HRTF
from support import esfera, manual
from support.acoustics import RATE, noise, plane_wave
from support.heads import level_difference, ring_grid, simulated_head, time_difference, write_sofa
from support.server import Server, eventually, message

DEFAULT, OWN, BESIDE = manual.commands("headphones.md")


def test_rendering_with_the_default_hrtf_and_with_ones_own(tmp_path):
    soundfile.write(tmp_path / "park.wav", plane_wave(noise(0.3) / 4, 90, 0).T, RATE, "FLOAT")
    write_sofa(tmp_path / "me.sofa", simulated_head(ring_grid()), ring_grid())
    for command in (DEFAULT, OWN):
        esfera(*command, cwd=tmp_path)
    default, own = (soundfile.read(tmp_path / name)[0].T for name in ("ears.wav", "mine.wav"))
    assert level_difference(default) > 6
    expected = time_difference(simulated_head(ring_grid([0], 90))[1])
    assert time_difference(own[:, -4096:]) == pytest.approx(expected, abs=30)


@pytest.mark.realtime
def test_headphones_beside_the_sphere_play_on_after_a_truncated_file(tmp_path):
    (tmp_path / "scene.yaml").write_text("sources: [{signal: pink, gain: -20, azimuth: 90}]")
    (tmp_path / "cut.sofa").write_bytes(DEFAULT_HRTF.read_bytes()[:1_000_000])
    with Server(*BESIDE[1:], cwd=tmp_path) as server:
        osc = server.osc
        assert "cut.sofa" in (error := osc.refusal(message("/binaural/hrtf", "cut.sofa")))
        assert "truncated" in error and osc.get("/status/hrtf") == "KU100"
        position = osc.get("/status/position")
        eventually(lambda: osc.get("/status/position") > position + 0.5)
        *sphere, left, right = (osc.get(f"/meter/{n}/momentary") for n in range(1, 27))
        assert max(sphere) > -50 and left - 3 > right > -60
