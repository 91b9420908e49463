"""What every upmixer owes its listeners, whatever its model."""

import time

import numpy as np
import pytest
import soundfile
from scipy import signal

from esfera.dsp.errors import EsferaError
from esfera.dsp.spectral.targets import FieldTarget
from esfera.dsp.upmix import methods
from esfera.dsp.upmix._method import POWER, X
from esfera.renderer import render, render_file
from support import real_data
from support.acoustics import (
    RATE,
    click_db,
    decibels,
    direction,
    energies,
    noise,
    plane_wave,
    tone,
)
from support.upmixing import bare, isotropic, loudness, on_speakers, share, upmixed, voice

pytestmark = pytest.mark.parametrize("method", methods())


def voices(order=1):
    return on_speakers([voice(number) for number in range(4)], [2, 6, 13, 21], order)


def room(order=1):
    tail = isotropic(0.3, order, rms=0.02) * np.geomspace(1, 0.01, round(0.3 * RATE))
    tail[:, :1] += plane_wave([1.0], 40, 10, order)
    return signal.fftconvolve(tail, voice(1)[None], axes=1)[:, :RATE]


def wind(order=1):
    """Rumble, mostly in the velocity channels."""
    rumble = signal.sosfilt(signal.butter(4, 250, fs=RATE, output="sos"), isotropic(1, order))
    rumble[0] /= 3
    return rumble


SCENES = {
    "one source": lambda order: plane_wave(noise(), 100, 35, order),
    "four voices": voices,
    "room": room,
    "diffuse": lambda order: isotropic(1, order),
    "wind": wind,
}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(("order", "via_order"), [(1, 0), (1, 3), (3, 0)])
def test_loudness_is_that_of_the_linear_path(method, scene, order, via_order):
    field = SCENES[scene](min(order, methods()[method].highest_order)).astype(np.float32)
    feeds = render(field, RATE, upmix=method, settings={"upmix.via_order": via_order})
    assert loudness(feeds) == pytest.approx(loudness(render(field, RATE)), abs=0.5)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("soundscape_o1_fuma_horizontal.ogg", "fuma"),
        ("rir_gewandhaus_o1_acn_n3d.wav", "n3d"),
        ("rir_room1_o1_fuma.wav", "fuma"),
        ("metronome_o1_ambix.caf", "ambix"),
    ],
)
def test_real_recordings_keep_their_loudness(method, name, form):
    audio, rate = soundfile.read(real_data(f"ambisonics/{name}"), 3 * RATE, dtype="float32")
    linear, feeds = (render(audio.T, rate, format=form, upmix=m) for m in ("none", method))
    assert loudness(feeds) == pytest.approx(loudness(linear), abs=0.5)


@pytest.mark.parametrize("rate", [16_000, 44_100, 96_000])
def test_a_source_on_a_loudspeaker_comes_from_it_alone_and_unchanged(method, rate):
    samples = noise(0.5, rate=rate)
    feeds = upmixed(method, on_speakers([samples], [7]), rate=rate)
    assert share(feeds, [7]) > 0.99
    assert decibels(energies(feeds[7] - samples) / energies(samples)) < -20


@pytest.mark.parametrize("order", [1, 2, 7])
def test_a_plane_wave_gains_its_true_higher_orders(method, order):
    out = upmixed(method, plane_wave(noise(0.5), -70, 25), f"ambix{order}")
    truth = plane_wave(noise(0.5), -70, 25, order)
    assert decibels(energies(out - truth).sum() / energies(truth).sum()) < -20


@pytest.mark.parametrize("to", ["stereo", "ring8", "7.1.4"])
def test_layouts_that_are_no_sphere_keep_a_source_s_energy(method, to):
    feeds = upmixed(method, plane_wave(noise(0.5), 20, 0), to)
    assert decibels(energies(feeds).sum() / energies(noise(0.5))) == pytest.approx(0, abs=0.5)


def test_headphones_keep_the_side_and_the_loudness(method):
    field = plane_wave(noise(0.5), 80, 0) + isotropic(0.5, rms=0.02)
    ears = upmixed(method, field, "binaural")
    assert decibels(energies(ears[0]) / energies(ears[1])) > 6
    truth = plane_wave(noise(0.5), 80, 0, 5) + isotropic(0.5, 5, rms=0.02)
    assert loudness(ears) == pytest.approx(loudness(upmixed("none", truth, "binaural")), abs=1)


def test_quiet_and_loud_input_are_treated_alike(method):
    field = voices() + room()
    field /= np.abs(field).max()
    loud, quiet = upmixed(method, field), upmixed(method, field / 1000) * 1000
    assert decibels(energies(loud - quiet).sum() / energies(loud).sum()) < -30


ODD_INPUT = {
    "silence": lambda: np.zeros((4, RATE // 2)),
    "DC": lambda: np.full((4, RATE // 2), 0.5),
    "dead W": lambda: voices()[:, : RATE // 2] * [[0], [1], [1], [1]],
    "dead Y": lambda: isotropic(0.5) * [[1], [0], [1], [1]],
    "W alone": lambda: isotropic(0.5) * [[1], [0], [0], [0]],
    "horizontal": lambda: room()[:, : RATE // 2] * [[1], [1], [0], [1]],
}


@pytest.mark.parametrize("kind", ODD_INPUT)
def test_odd_input_is_neither_lost_nor_blown_up_and_leaves_no_trace(method, kind):
    odd = ODD_INPUT[kind]()
    field = np.hstack([odd, on_speakers([noise(0.75, rms=0.3)], [4])])
    feeds = upmixed(method, field)
    assert np.isfinite(feeds).all()
    early = slice(RATE // 2 - 2048)
    played, given = energies(feeds[:, early]).sum(), energies(odd[:, early]).sum() / 2
    assert given / 2 <= played <= given * 2
    assert share(feeds[:, -RATE // 4 :], [4]) > 0.95


def test_cost_is_steady_through_odd_input_and_long_silence(method):
    """Decaying averages become denormal numbers, which some processors handle slowly."""

    def cost(field):
        start = time.thread_time()
        upmixed(method, field)
        return (time.thread_time() - start) / field.shape[1]

    usual = np.tile(room(), 4)
    cost(usual[:, :RATE])
    odd = np.hstack([make() for make in ODD_INPUT.values()])
    silent = np.hstack([isotropic(1), np.zeros((4, 20 * RATE))])
    assert max(cost(odd), cost(silent)) < 3 * cost(usual)


def pre_echo_db(method, clicks, onsets):
    """What clicks add to a soft ambience in the 2 to 20 ms before them, against their energy."""
    background = isotropic(len(clicks) / RATE, rms=np.abs(clicks).max() / 300)
    field = plane_wave(clicks, 30, 20) + plane_wave(np.roll(clicks, 150) / 2, -120, 0) + background
    before = (onsets[:, None] + np.arange(-960, -96)).ravel()
    after = (onsets[:, None] + np.arange(960)).ravel()
    feeds, linear = upmixed(method, field), upmixed("none", field)
    added = energies(feeds[:, before]).sum() - energies(linear[:, before]).sum()
    return decibels(max(added, 0) / energies(feeds[:, after]).sum())


def test_clicks_with_a_reflection_have_little_pre_echo(method):
    clicks, onsets = np.zeros(RATE), np.arange(6000, RATE - 2000, 5555)
    for onset in onsets:
        clicks[onset : onset + 960] = noise(0.02, onset, 0.3) * np.geomspace(1, 0.001, 960)
    assert pre_echo_db(method, clicks, onsets) < -20


def test_castanets_have_little_pre_echo(method):
    audio, rate = soundfile.read(real_data("music/castanets.wav"), always_2d=True)
    clicks = signal.resample_poly(audio[: 3 * rate, 0], RATE, rate)
    loud = np.flatnonzero(np.abs(clicks) > np.abs(clicks).max() / 5)
    onsets = loud[1:][np.diff(loud) > 2400]
    assert len(onsets) > 3
    assert pre_echo_db(method, clicks, onsets[onsets < len(clicks) - 960]) < -20


@pytest.mark.parametrize("frequency", [220, 1000, 5210])
@pytest.mark.parametrize("scene", ["in soft noise", "standing wave"])
def test_a_steady_tone_is_not_modulated(method, frequency, scene):
    if scene == "standing wave":  # a tone in a room: many directions, each with its phase
        paths = [(10, 5, 0, 0.3), (130, 40, 1, 0.2), (-95, -30, 2.5, 0.2), (170, -60, 4, 0.15)]
        field = sum(plane_wave(tone(frequency, 1.5, p[3], phase=p[2]), *p[:2]) for p in paths)
    else:
        field = plane_wave(tone(frequency, 1.5), 40, 0) + isotropic(1.5, rms=0.005)
    feeds = upmixed(method, field)[:, -36_000:-12_000]
    spectrum = np.abs(np.fft.rfft(feeds * signal.get_window("hann", 24_000))) ** 2
    distance = np.abs(np.arange(spectrum.shape[1]) * 2 - frequency)
    sidebands = spectrum[:, (distance > 3) & (distance < 300)].sum()
    assert decibels(sidebands / spectrum[:, distance <= 3].sum()) < -30


def test_a_decaying_tail_has_no_musical_noise(method):
    """Isolated blips raise the kurtosis of a loudspeaker's spectrogram above that of noise, 2."""
    decay = np.geomspace(1, 0.001, 2 * RATE)
    feeds = upmixed(method, isotropic(2) * decay) / decay
    cells = np.abs(signal.stft(feeds[:, RATE // 4 : -4096], nperseg=1024)[2][:, 8:300, 1:-2]) ** 2
    cells /= cells.mean(axis=2, keepdims=True)
    assert np.mean(cells**2) / 2 < 1.5


def test_diffuse_sound_envelops_as_true_third_order_does(method):
    feeds = upmixed(method, isotropic())[:, RATE // 4 :]
    assert np.ptp(decibels(energies(feeds))) < 2
    first, third, found = (
        np.abs(np.corrcoef(audio) - np.eye(24)).max()
        for audio in (upmixed("none", isotropic()), upmixed("none", isotropic(1, 3)), feeds)
    )
    assert found < third + 0.05 < first


def test_findings_and_latency(method):
    _, upmixer = bare(method, plane_wave(noise(rms=0.1), -130, 40), FieldTarget(3))
    findings = upmixer.findings
    near = findings[:, X : X + 3] @ direction(-130, 40) > np.cos(np.radians(2))
    assert findings[near, POWER].sum() == pytest.approx(0.01, rel=0.2)
    assert findings[~near, POWER].sum() < 1e-4
    assert upmixer.latency <= 1024


def test_switching_on_and_off_makes_no_click(method, tmp_path):
    soundfile.write(tmp_path / "tone.wav", on_speakers([tone(200)], [4]).T, RATE, "FLOAT")
    (tmp_path / "scene.yaml").write_text(
        "version: 1\nsources: [{file: tone.wav}]\nevents:\n"
        f"- {{time: 0.3, set: {{upmix.method: {method}}}}}\n"
        "- {time: 0.6, set: {upmix.method: none}}\n"
    )
    render_file(tmp_path / "scene.yaml", tmp_path / "out.wav")
    feeds = soundfile.read(tmp_path / "out.wav")[0].T
    assert share(feeds[:, 22_000:28_000], [4]) > 0.95 > 0.5 > share(feeds[:, -8000:], [4])
    assert click_db(feeds[:, :-2000]) < -60


def test_a_side_chain_is_used_or_refused(method, tmp_path):
    soundfile.write(tmp_path / "side.wav", plane_wave(noise(), 0, 90).T, RATE, "FLOAT")
    side = {"source.2.file": str(tmp_path / "side.wav"), "source.2.side_chain": True}
    field = on_speakers([noise(seed=1)], [4])
    try:
        feeds = render(field, RATE, upmix=method, settings=side)
    except EsferaError as error:
        assert "side_chain" in str(error)
    else:
        assert share(feeds, [4]) < 0.5
