import numpy as np
import pytest

from esfera.dsp.errors import EsferaError
from esfera.layouts.loading import load_layout
from esfera.renderer.calibration.goal import Goal
from esfera.renderer.calibration.handheld import MeterRound
from esfera.renderer.calibration.solo import Solo, announcement
from esfera.renderer.engine.port import Port
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session
from support.shoebox import a_weighting


def started(layout="stereo", *answers):
    played = []
    readings = MeterRound(load_layout(layout), Goal(), lambda *now: played.append(now))
    for answer in answers:
        readings.answer(answer)
    return readings, played


def test_a_meter_on_the_engines_outputs_brings_24_to_target_in_about_two_readings_each():
    session = Session(Scene(), 48_000)
    port, random = Port(session.engine), np.random.default_rng(2)
    full_scales = random.uniform(97, 109, 24)
    weights = a_weighting(np.fft.rfftfreq(32_768, 1 / 48_000))
    readings, levels = MeterRound(load_layout("jaulab"), Goal(), Solo(session).play), []
    last = {}
    while not readings.finished.is_set():
        out = port.pull(65_536)[:, 32_768:]
        rows = np.flatnonzero(out.any(axis=1))
        assert rows.tolist() == ([readings.channel - 1] if readings.channel else [])
        power = 4 * np.abs(np.fft.rfft(out[rows]) / 32_768) ** 2 @ weights
        levels.append(10 * np.log10(power @ 10 ** (full_scales[rows] / 10) + 10**3.5))
        last[readings.channel] = levels[-1]
        readings.answer(f"{levels[-1]:.1f}")
    assert not readings.calibration().failures and len(levels) < 60
    assert all(abs(last[channel] - 78) < 0.25 for channel in range(1, 25))
    assert levels[1] < 58 and not port.pull(4800)[:, 2400:].any()


def test_the_background_alone_never_raises_the_level():
    readings, played = started("stereo", "40", "41", "40,5 dBA")
    assert set(played) == {(1, -30)} and "level stays" in readings.remark
    readings.answer("Dead")
    assert readings.outputs[1].faults == ("dead",) and played[-1] == (2, -30)


def test_a_reading_that_does_not_follow_stops_the_rise():
    readings, played = started("stereo", "30", "50", "50.5")
    assert readings.outputs[1].faults == ("clipping",) and max(g for _, g in played) == -20


def test_a_weak_loudspeaker_needs_its_amplifier():
    readings, played = started("stereo", "20", "33", "43", "53", "63")
    assert "amplifier by about 15 dB" in readings.remark and max(g for _, g in played) == 0


def test_mistakes_change_nothing_and_stopping_keeps_what_was_done():
    readings, played = started("stereo", "30", "78")
    for wrong, step in [("780", None), ("", None), ("nan", None), ("60", 1)]:
        with pytest.raises(EsferaError):
            readings.answer(wrong, step)
    assert played[-1] == (2, -36)
    readings.answer("back")
    assert played[-1][0] == 1
    readings.answer("stop")
    found = readings.calibration()
    assert played[-1][0] is None and not found.complete
    assert [(o.trim_db, o.faults) for o in found.outputs] == [(-30, ()), (-30, ("unmeasured",))]


def test_a_mistyped_background_can_be_taken_again():
    readings, played = started("stereo", "75", "back")
    assert played[-1][0] is None
    for answer in ("35", "55"):
        readings.answer(answer)
    assert played[-1] == (1, -20)


def test_a_long_answer_is_refused_at_once():
    with pytest.raises(EsferaError, match="not a reading"):
        started("stereo", f"7{' ' * 500_000}db{' ' * 500_000}x")


def test_without_a_voice_a_number_is_announced_in_beeps(monkeypatch):
    monkeypatch.setenv("PATH", "")
    sounding = np.abs(announcement(23, 48_000, 1)[:-48_000]) > 1e-4
    sounding = np.convolve(sounding, np.ones(100)) > 0
    lengths = np.diff(np.flatnonzero(np.diff(sounding)))[::2] / 48_000
    assert lengths == pytest.approx([0.4, 0.4, 0.1, 0.1, 0.1], abs=0.01)
