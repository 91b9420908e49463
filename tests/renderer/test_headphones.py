import contextlib

import numpy as np
import pytest
import soundfile
from scipy import signal

from esfera.dsp.errors import EsferaError
from esfera.dsp.native.arrays import QUANTUM
from esfera.dsp.native.state import Chain
from esfera.dsp.upmix import methods
from esfera.files import sofa
from esfera.files.audio import AudioArray
from esfera.layouts.loading import load_layout
from esfera.renderer.engine.port import Port
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Scene
from esfera.renderer.offline import render
from esfera.renderer.outputs.hrtf import DEFAULT_HRTF, hrirs_at
from esfera.renderer.outputs.routing import plan_routing
from esfera.renderer.outputs.virtual import feeds_on_headphones
from esfera.renderer.session import Session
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
from support.heads import (
    band_powers,
    heard,
    heard_in_turn,
    level_difference,
    ring_grid,
    simulated_head,
    time_difference,
    write_sofa,
)

WAYS = {
    "direct": {"binaural.route": "direct"},
    "direct bypass": {"source.1.panner": "vbap"},
    "ambisonic": {"binaural.route": "ambisonic"},
    "ambisonic bypass": {"binaural.route": "ambisonic", "source.1.panner": "vbap"},
    "virtual": {"binaural.route": "virtual"},
    "virtual bypass": {"binaural.route": "virtual", "source.1.panner": "vbap"},
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
RING = ring_grid([0], 45)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Eight loudspeakers in a simulated room, and the file of their responses."""
    tail = np.random.default_rng(0).normal(size=(8, 2, 9000)) * np.geomspace(0.01, 1e-4, 9000)
    responses = np.concatenate([simulated_head(RING, seconds=0.008), tail], axis=2)
    return responses, str(write_sofa(tmp_path_factory.mktemp("room") / "a.sofa", responses, RING))


def scene_of(settings):
    return with_settings(Scene(), {"layout": "binaural", **settings})


@contextlib.contextmanager
def playing(sound, settings):
    """A session, and a function that gives its next sound."""
    scene = scene_of({"source.1.file": "sound.wav", **settings})
    session = Session(scene, RATE, sounds=lambda _: AudioArray(sound, RATE))
    port = Port(session.engine)

    def pull(blocks):
        return np.hstack([session.players.fill() or port.pull(512) for _ in range(blocks)])

    with contextlib.closing(session):
        yield session, pull


def mismatch_db(ears, expected):
    """What is left after the best gain, against the whole."""
    gain = np.sum(ears * expected) / np.sum(expected**2)
    return decibels(energies(ears - gain * expected).sum() / energies(ears).sum())


@every_way
def test_a_turned_head_hears_the_source_from_the_other_side(way):
    assert level_difference(heard(60, 0, way)) > 5
    ears = heard(0, 0, {**way, "listener.ypr": [60, 0, 0]})
    assert level_difference(ears) < -5 and time_difference(ears) < -300
    overhead = heard(0, 90, {**way, "listener.ypr": [0, 0, 70]})  # the left ear goes up
    assert level_difference(overhead) > 3


def test_the_field_turns_before_the_head_does():
    turned = heard(0, 0, {"field.ypr": [0, 90, 0], "listener.ypr": [0, 0, 90]})
    assert mismatch_db(turned, heard(90)) < -60


@every_way
def test_head_jumps_and_source_jumps_do_not_click(way):
    with playing(tone(300), way) as (session, pull):
        pieces = [pull(8)]
        for change in ([170, 0, 0], [-20, 60, 40], [-22, 60, 40]):
            session.set({"listener.ypr": change})
            pieces.append(pull(4))
        session.set({"source.1.azimuth": -120})
        pieces.append(pull(4))
    assert click_db(np.hstack(pieces)[:, 2000:]) < -65


@every_way
def test_after_a_turn_the_sound_is_that_of_a_head_that_stood_there(way):
    with playing(noise(), way) as (session, pull):
        pull(4)
        session.set({"listener.ypr": [75, 10, 0]})
        turned = pull(8)
    with playing(noise(), {**way, "listener.ypr": [75, 10, 0]}) as (_, pull):
        np.testing.assert_allclose(turned[:, -1024:], pull(12)[:, -1024:], atol=1e-5)


def test_changes_of_route_and_panner_do_not_click():
    changes = [{"source.1.panner": "vbap"}, {"source.1.panner": "ambisonic"}]
    changes += [{"binaural.route": route} for route in ("virtual", "ambisonic", "direct")]
    with playing(tone(300, 2), {"source.1.azimuth": 40}) as (session, pull):
        pieces = [pull(8)]
        for change in changes:
            session.set(change)
            pieces.append(pull(10))
    assert click_db(np.hstack(pieces)[:, 2000:]) < -65


@pytest.mark.parametrize(
    "way",
    [
        *WAYS.values(),
        {"field.order": 1},
        {"binaural.route": "virtual", "field.order": 1},
        *({"binaural.route": route, "source.1.spread": 200} for route in ("direct", "virtual")),
        *({"binaural.route": r, "upmix.method": "dirac"} for r in ("auto", "virtual", "ambisonic")),
    ],
    ids=str,
)
def test_every_way_keeps_a_sources_loudness(way):
    hertz = np.fft.rfftfreq(4096, 1 / RATE)[4:1366]
    shelf = ([1.53512486, -2.69169619, 1.19839281], [1, -1.69065929, 0.73248077])  # BS.1770
    cut = ([1, -2, 1], [1, -1.99004745, 0.99007225])
    gains = [np.abs(signal.freqz(*stage, hertz, fs=RATE)[1]) ** 2 for stage in (shelf, cut)]
    pink = gains[0] * gains[1] / hertz
    spiral = [np.arange(12) * 137.5, np.degrees(np.arcsin(np.arange(-11, 12, 2) / 12))]
    ears = heard_in_turn(np.transpose(spiral), way)
    power = np.sum(np.abs(np.fft.rfft(ears, 4096)[..., 4:1366]) ** 2, axis=1).mean(axis=0)
    assert abs(decibels(power @ pink / pink.sum())) < 0.5


@every_way
def test_latency_is_reported_and_small(way):
    click = np.eye(1, 4096, 1000, dtype=np.float32)
    with playing(click, way) as (session, pull):
        peak = np.abs(pull(4)).max(axis=0).argmax() - 1000
        assert session.latency == 64 < peak <= 128


@pytest.mark.parametrize("method", methods())
def test_every_upmixer_gives_a_plane_wave_the_hrtf_of_its_direction(method):
    sound = noise(0.4)
    ears = render(plane_wave(sound, 65, 20), RATE, to="binaural", upmix=method)[:, -8192:-2048]
    expected = signal.fftconvolve(hrirs_at(direction([65], [20]), RATE)[0], sound[None], axes=1)
    expected = expected[:, : len(sound)][:, -8192:-2048]
    assert level_difference(ears) == pytest.approx(level_difference(expected), abs=1)
    assert time_difference(ears) == pytest.approx(time_difference(expected), abs=30)
    assert np.abs(decibels(band_powers(ears) / band_powers(expected))).max() < 1.5


@pytest.mark.parametrize("upmix", ["none", "dirac"])
def test_the_virtual_sphere_is_the_feeds_through_hrtfs(upmix):
    field = plane_wave(noise(0.2), 40, 10, order=3) + plane_wave(noise(0.2, 1), -100, 0, order=3)
    feeds = render(field, RATE, upmix=upmix)
    responses = hrirs_at(direction(*JAULAB.T), RATE)
    expected = signal.fftconvolve(responses, feeds[:, None], axes=2).sum(axis=0)
    ears = render(field, RATE, to="binaural", upmix=upmix, settings={"binaural.route": "virtual"})
    assert mismatch_db(ears, expected[:, : ears.shape[1]]) < -20


def test_a_room_plays_whole_from_its_own_loudspeakers(room):
    responses, path = room
    keys = {"binaural.hrtf": path, "source.1.panner": "vbap"}
    ears = heard(45, 0, keys, frames=9000)
    early = np.abs(responses[1, 0]).argmax() - np.abs(ears[0]).argmax()
    assert mismatch_db(ears, responses[1, :, early : early + ears.shape[1]]) < -50
    for panner in ("vbap", "ambisonic"):
        keys["source.1.panner"] = panner
        turned = heard(135, 0, {**keys, "listener.ypr": [90, 0, 0]})
        assert mismatch_db(turned, heard(45, 0, keys)) < -50


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"binaural.route": "direct"}, "to virtual"), ({"binaural.layout": "jaulab"}, "no response")],
)
def test_a_room_is_refused_where_it_cannot_serve(room, keys, message):
    with pytest.raises(EsferaError, match=message):
        heard(0, 0, {"binaural.hrtf": room[1], **keys})


def test_ready_made_feeds_follow_the_head():
    with contextlib.closing(Session(scene_of({"listener.ypr": [50, 0, 0]}), RATE)) as session:
        engine = session.engine
        engine.commands.run()
        stage = feeds_on_headphones(load_layout("jaulab"), Scene().binaural, engine, engine.feeds)
        pieces, engine.feeds[7, 0] = [], 1
        for _ in range(8):
            Chain(stage.steps).run()
            pieces.append(stage.block.copy())
            engine.feeds[:] = 0
    expected = heard(JAULAB[7, 0] - 50, JAULAB[7, 1])[:, : 7 * QUANTUM]
    np.testing.assert_allclose(np.hstack(pieces)[:, stage.latency :], expected, atol=1e-4)


@pytest.mark.parametrize("route", ["auto", "virtual"])
def test_sphere_and_headphones_play_together(route):
    field, keys = plane_wave(noise(0.1), 40, 10), {"binaural.route": route}
    both = render(field, RATE, settings={**keys, "binaural.outputs": "28, 27"})
    alone = render(field, RATE, to="binaural", settings=keys)
    np.testing.assert_allclose(both[[27, 26]], alone, atol=1e-6)
    np.testing.assert_allclose(both[:24], render(field, RATE), atol=1e-6)
    assert not both[24:26].any()


@pytest.mark.parametrize(("outputs", "message"), [([24, 25], "output 24"), ([30, 30], "both ears")])
def test_headphones_need_outputs_of_their_own(outputs, message):
    with pytest.raises(EsferaError, match=message):
        plan_routing(scene_of({"layout": "jaulab", "binaural.outputs": outputs}))


@pytest.mark.parametrize("name", ["binaurl", "Headphones"])
def test_a_near_miss_of_the_name_gets_a_hint(name):
    with pytest.raises(EsferaError, match="Did you mean 'binaural'"):
        plan_routing(scene_of({"layout": name}))


@pytest.mark.parametrize("first", [1, 9], ids=["on outputs 1-2", "without them"])
def test_a_switch_to_binaural_never_reaches_the_sphere(tmp_path, first):
    rows = "".join(f"{first + n},{45 * n},0\n" for n in range(8))
    (tmp_path / "ring.csv").write_text(f"channel,azimuth,elevation\n{rows}")
    sphere = {"layout": str(tmp_path / "ring.csv")}
    with playing(noise(), sphere) as (session, _):
        for outputs in ({}, {"binaural.outputs": [first + 2, first + 3]}):
            with pytest.raises(EsferaError, match="was not opened for headphones"):
                session.set({"layout": "binaural", **outputs})
    with playing(noise(), {**sphere, "binaural.outputs": [25, 26]}) as (session, pull):
        session.set({"layout": "binaural"})
        sounding = np.flatnonzero(pull(12)[:, -512:].any(axis=1))
        assert sounding.tolist() == [24, 25]


def test_naming_a_file_again_plays_its_new_content(tmp_path):
    keys, levels = {"binaural.equaliser": str(tmp_path / "eq.wav")}, []
    with playing(tone(375), {}) as (session, pull):
        for gain in (1.0, 0.5):
            soundfile.write(tmp_path / "eq.wav", [gain], RATE, "FLOAT")
            session.set(keys)
            levels.append(decibels(energies(pull(12)[0, -512:])))
    assert levels[0] - levels[1] == pytest.approx(6.02, abs=0.05)


def with_an_empty_heap(content):
    """HDF5 loops for ever on this."""
    start = content.index(b"GCOL") + 16
    return content[:start] + bytes(512) + content[start + 512 :]


@pytest.mark.parametrize("damage", [lambda content: content[:1_000_000], with_an_empty_heap])
def test_a_damaged_file_leaves_the_old_sound_playing(tmp_path, monkeypatch, damage):
    (tmp_path / "cut.sofa").write_bytes(damage(DEFAULT_HRTF.read_bytes()))
    with playing(noise(), {}) as (session, pull):
        pull(2)
        monkeypatch.setattr(sofa, "_PATIENCE_SECONDS", 0)
        with pytest.raises(EsferaError, match=r"cut\.sofa: .*truncated, damaged"):
            session.set({"binaural.hrtf": str(tmp_path / "cut.sofa")})
        assert session.scene.binaural.hrtf is None
        after = pull(10)
    with playing(noise(), {}) as (_, pull):
        np.testing.assert_array_equal(after, pull(12)[:, 1024:])


@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
@pytest.mark.parametrize("route", ["direct", "ambisonic"])
def test_other_rates_give_the_same_time_difference(rate, route):
    keys = {"binaural.route": route}
    expected = time_difference(heard(50, 0, keys))
    assert time_difference(heard(50, 0, keys, rate), rate) == pytest.approx(expected, abs=10)
