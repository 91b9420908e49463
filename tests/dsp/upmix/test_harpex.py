"""The experiments of Berge and Barrett (2010) on the whole upmixer, and its shotgun beams."""

import numpy as np
import pytest
import soundfile

from esfera.dsp.spectral.targets import FieldTarget
from esfera.dsp.upmix._method import POWER, X
from esfera.renderer import render_file
from support.acoustics import (
    JAULAB,
    RATE,
    click_db,
    decibels,
    direction,
    energies,
    noise,
    plane_wave,
    tone,
)
from support.upmixing import bare, isotropic, on_speakers, share, upmixed, voice


@pytest.mark.parametrize("speakers", [[0, 4], [4, 5], [5, 16], [8, 21]])
def test_two_noises_that_share_every_bin_are_separated(speakers):
    sources = np.array([noise(0.5, seed) for seed in range(2)])
    feeds = upmixed("harpex", on_speakers(sources, speakers))
    assert decibels(energies(feeds[speakers] - sources) / energies(sources)).max() < -25


def test_findings_name_both_waves():
    field = plane_wave(noise(seed=0), 0, 0) + plane_wave(noise(seed=1), 35, 0)
    findings = bare("harpex", field, FieldTarget(3))[1].findings
    for azimuth in (0, 35):
        near = findings[:, X : X + 3] @ direction(azimuth, 0) > np.cos(np.radians(2))
        assert findings[near, POWER].sum() == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("speakers", [[4, 10], [4, 5]])
@pytest.mark.parametrize(("noise_db", "right"), [(-20, True), (-10, True), (-1, True), (15, False)])
def test_directions_stay_right_under_noise_below_0_db(speakers, noise_db, right):
    """The noise is set against one source. Ideally, only the noise is on other loudspeakers."""
    level = 10 ** (noise_db / 10)
    field = on_speakers([noise(seed=1), noise(seed=2)], speakers)
    feeds = upmixed("harpex", field + isotropic(rms=0.1 * level**0.5))
    if right:
        assert share(feeds, speakers) > 0.9 * 2 / (2 + level)
    else:
        assert share(feeds, speakers) < 0.2


def test_smoothing_separates_waves_in_equal_phase_better_than_the_exact_solution():
    samples = noise(0.5)
    field = on_speakers([samples, np.roll(samples, 7)], [0, 11]) + isotropic(0.5, rms=0.005)
    exact, smooth = (share(upmixed("harpex", field, smoothing=s), [0, 11]) for s in (0, 1))
    assert smooth > exact > 0.8


def test_no_signal_is_lost_where_two_waves_cannot_explain_it():
    field = isotropic(0.5) + on_speakers([voice(n, 0.5) for n in range(3)], [1, 9, 17])
    assert np.abs(upmixed("harpex", field, "ambix3")[:4] - field).max() < 1e-4


def aimed(beam, speaker):
    azimuth, elevation = JAULAB[speaker]
    return {f"{beam}__on": True, f"{beam}__azimuth": azimuth, f"{beam}__elevation": elevation}


@pytest.mark.parametrize("to", ["jaulab", "ambix1"])
@pytest.mark.parametrize("wanted", [0, 1])
def test_a_shotgun_picks_one_of_two_sources(wanted, to):
    sources, speakers = [noise(0.5, seed) for seed in range(2)], [4, 10]
    out = upmixed("harpex", on_speakers(sources, speakers), to, **aimed("beam2", speakers[wanted]))
    heard = out[speakers].sum(axis=0) if to == "jaulab" else out[0]
    assert decibels(energies(heard - sources[wanted]) / energies(sources[wanted])) < -25


@pytest.mark.parametrize(("azimuth", "level"), [(0, -6), (20, -9), (180, -20)])
def test_a_shotgun_has_its_width_gain_and_floor(azimuth, level):
    beam = {"beam1__on": True, "beam1__width": 40, "beam1__gain": -6, "outside": -20}
    feeds = upmixed("harpex", plane_wave(noise(0.5), azimuth, 0), **beam)
    assert decibels(energies(feeds).sum() / energies(noise(0.5))) == pytest.approx(level, abs=0.3)


def test_a_shotgun_is_steered_while_playing_without_a_click(tmp_path):
    field = plane_wave(tone(200, peak=0.3), 0, 0) + plane_wave(tone(260, peak=0.3), 90, 0)
    soundfile.write(tmp_path / "two.wav", field.T, RATE, "FLOAT")
    (tmp_path / "scene.yaml").write_text(
        "version: 1\nlayout: ambix1\nsources: [{file: two.wav}]\n"
        "upmix: {method: harpex, harpex: {beam1: {on: true}}}\n"
        "events: [{time: 0.5, set: {upmix.harpex.beam1.azimuth: 90}}]\n"
    )
    render_file(tmp_path / "scene.yaml", tmp_path / "out.wav")
    pressure = soundfile.read(tmp_path / "out.wav")[0][:, 0]
    for part, frequency in [(slice(5000, 20_000), 200), (slice(33_000, 45_000), 260)]:
        assert np.abs(pressure[part] - tone(frequency, peak=0.3)[part]).max() < 0.02
    assert click_db(pressure[2000:-2000]) < -60
