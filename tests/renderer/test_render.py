"""What comes out of the engine, offline."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from esfera.dsp.native.state import State
from esfera.dsp.upmix import methods
from esfera.renderer import EsferaError, measure_loudness, render, render_file
from esfera.renderer.engine.port import Port
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Scene
from esfera.renderer.session import Session
from support import real_data
from support.acoustics import (
    JAULAB,
    RATE,
    click_db,
    decibels,
    energies,
    noise,
    plane_wave,
    sn3d,
    tone,
)

NOISE = noise(0.25)


def source(**values):
    return {f"source.1.{name}": value for name, value in values.items()}


def scene_audio(tmp_path, text, **options):
    (tmp_path / "scene.yaml").write_text(text)
    render_file(tmp_path / "scene.yaml", tmp_path / "out.wav", **options)
    return soundfile.read(tmp_path / "out.wav", dtype="float32")[0].T


@pytest.mark.parametrize("panner", ["ambisonic", "vbap", "nearest"])
def test_a_source_at_a_loudspeaker_comes_from_it(panner):
    for channel, (azimuth, elevation) in enumerate(JAULAB):
        out = render(
            NOISE, RATE, settings=source(azimuth=azimuth, elevation=elevation, panner=panner)
        )
        assert energies(out).argmax() == channel
        if panner != "ambisonic":
            assert np.allclose(out, np.outer(np.eye(24)[channel], NOISE), atol=1e-5)


@pytest.mark.parametrize("order", range(1, 8))
def test_encoding_gives_the_harmonics_of_the_direction(order):
    out = render(NOISE, RATE, to=f"ambix{order}", settings=source(azimuth=-130, elevation=25))
    assert np.allclose(out, plane_wave(NOISE, -130, 25, order), atol=1e-5)


@given(
    st.floats(-180, 180),
    st.floats(-90, 90),
    st.sampled_from([0, 20, 90, 200, 360]),
    st.sampled_from(["ambisonic", "vbap", "nearest"]),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([100, 500, 4000]),
)
def test_loudness_is_the_same_on_every_path(azimuth, elevation, spread, panner, order, frequency):
    samples = tone(frequency, 0.2)
    keys = source(azimuth=azimuth, elevation=elevation, spread=spread, panner=panner)
    out = render(samples, RATE, settings={**keys, "field.order": order})
    assert abs(decibels(energies(out).sum() / energies(samples))) < 0.5


def test_a_first_order_file_is_as_loud_in_a_third_order_scene():
    out = render(plane_wave(NOISE, 40, 10), RATE, settings={"field.order": 3})
    assert abs(decibels(energies(out).sum() / energies(NOISE))) < 0.5


@pytest.mark.parametrize("panner", ["ambisonic", "vbap"])
def test_spread_widens_step_by_step_to_the_whole_sphere(panner):
    shares = []
    for spread in (0, 60, 120, 240, 360):
        keys = source(azimuth=64.5, elevation=15.5, spread=spread, panner=panner)
        out = energies(render(NOISE, RATE, settings=keys))
        shares.append(out[7] / out.sum())
    assert shares == sorted(shares, reverse=True) and shares[-1] == pytest.approx(1 / 24, rel=0.05)


@pytest.mark.parametrize(("distance", "gain"), [(0, 1), (1.45, 1), (2.9, 0.5), (14.5, 0.1)])
def test_a_source_is_attenuated_only_beyond_the_layout(distance, gain):
    out = render(NOISE, RATE, settings=source(distance=distance, panner="nearest"))
    assert np.allclose(out.sum(axis=0), NOISE * gain, atol=1e-6)


@pytest.mark.parametrize(
    ("ypr", "given_from", "heard_from"),
    [((90, 0, 0), (0, 0), (90, 0)), ((0, 30, 0), (0, 0), (0, 30)), ((0, 0, 30), (90, 0), (90, 30))],
)
def test_the_field_turns_as_documented(ypr, given_from, heard_from):
    out = render(plane_wave(NOISE, *given_from, 3), RATE, to="ambix3", settings={"field.ypr": ypr})
    assert np.allclose(out, plane_wave(NOISE, *heard_from, 3), atol=1e-5)


@pytest.mark.parametrize(
    "trajectory",
    [
        {"speed": 180},
        [{"time": 0}, {"time": 3, "azimuth": 540}],
        {"loop": True, "points": [{"time": 0}, {"time": 2, "azimuth": 360}]},
    ],
)
def test_a_trajectory_is_followed_to_the_sample(trajectory):
    out = render(np.ones(3 * RATE), RATE, to="ambix1", settings=source(trajectory=trajectory))
    assert np.allclose(out, sn3d(1, 180 * np.arange(3 * RATE) / RATE, 0), atol=5e-3)
    assert np.allclose(out[:, 64:], sn3d(1, 180 * np.arange(64, 3 * RATE) / RATE, 0), atol=1e-4)


def test_direct_and_upmixed_paths_arrive_together(tmp_path):
    soundfile.write(tmp_path / "a.wav", NOISE, RATE, "FLOAT")
    out = scene_audio(
        tmp_path,
        """
        upmix: {method: dirac}
        field: {order: 1}
        sources:
          - {file: a.wav, azimuth: 64.5, elevation: 15.5}
          - {file: a.wav, azimuth: -77.5, elevation: -15.5, panner: vbap}
        """,
    )
    assert np.allclose(out[22], NOISE, atol=0.01) and np.allclose(out[7], NOISE, atol=0.01)


@pytest.mark.parametrize("file_rate", [44_100, 48_000, 96_000])
@pytest.mark.parametrize("seconds", [0.05, 0.7])
def test_loops_are_gapless_even_when_resampled(tmp_path, file_rate, seconds):
    soundfile.write(tmp_path / "first.wav", np.zeros(10), RATE)
    soundfile.write(tmp_path / "a.wav", tone(200, seconds, rate=file_rate), file_rate, "FLOAT")
    text = "{duration: 3, layout: ambix1, sources: [{file: first.wav}, {file: a.wav, loop: yes}]}"
    assert np.allclose(scene_audio(tmp_path, text)[0, 500:], tone(200, 3)[500:], atol=1e-4)


def test_timed_events_happen_at_their_time(tmp_path):
    out = scene_audio(
        tmp_path,
        """
        duration: 1
        sources: [{signal: sine, frequency: 200, panner: nearest, azimuth: 64, elevation: 15}]
        events:
          - {time: 0.8, set: {source.1.stop: true}}
          - {time: 0.4, set: {source.1.aed: [-77, -15, 1]}}
        """,
    )
    last = [np.flatnonzero(out[row])[-1] / RATE for row in (7, 22)]
    assert np.flatnonzero(out[22])[0] / RATE == pytest.approx(0.4, abs=0.002)
    assert last == pytest.approx([0.42, 0.81], abs=0.002)
    assert abs(out[7]).max() == pytest.approx(10 ** (-18 / 20), rel=1e-3)


def test_events_that_change_the_paths_in_quick_succession_leave_no_dip(tmp_path):
    events = [f"{{time: {0.2 + n / 50}, set: {{decoder.crossover: {300 + n}}}}}" for n in range(20)]
    last = "{time: 0.6, set: {decoder.weights: in-phase}}"
    start = "duration: 1\nsources: [{signal: sine, frequency: 4000}]\n"
    out = scene_audio(tmp_path, f"{start}events: [{', '.join([*events, last])}]")
    levels = 10 * np.log10(np.sum(out**2, axis=0).reshape(-1, 480).mean(axis=1))
    assert levels == pytest.approx(-21, abs=1)
    final = scene_audio(tmp_path, start + "decoder: {weights: in-phase, crossover: 319}")
    assert np.allclose(out[:, -4800:], final[:, -4800:], atol=1e-6)


def test_mute_solo_and_trim(tmp_path):
    def heard(first, second, more=""):
        text = f"""
        duration: 0.1
        sources:
          - {{signal: sine, panner: nearest, azimuth: 64, elevation: 15, {first}}}
          - {{signal: sine, panner: nearest, azimuth: -77, elevation: -15, {second}}}
        {more}
        """
        return abs(scene_audio(tmp_path, text)[[7, 22]]).max(axis=1) / 10 ** (-18 / 20)

    assert heard("mute: on", "gain: -20") == pytest.approx([0, 0.1], rel=1e-3)
    assert heard("solo: on", "") == pytest.approx([1, 0], rel=1e-3)
    assert heard("", "", "outputs: {23: {solo: 1, trim: -20}}") == pytest.approx([0, 0.1], rel=1e-3)


def playing(keys, rate=RATE, **options):
    session = Session(with_settings(Scene(), keys), rate, **options)
    return session, Port(session.engine, device_inputs=options.get("inputs", 0))


CHANGES = [
    source(azimuth=150, elevation=-40),
    source(gain=-40),
    source(mute=True),
    source(distance=20),
    source(spread=300),
    source(panner="vbap"),
    source(panner="nearest", trajectory={"speed": 700}),
    source(frequency=130),
    source(stop=None),
    source(move=(100, 20, 3, 0.1)),
    {"source.2.solo": True},
    {"source.2.signal": "sine", "source.2.frequency": 80},
    {"field.order": 7},
    {"field.ypr": (170, 40, 20)},
    {"decoder.method": "epad", "decoder.weights": "in-phase"},
    {"decoder.dual_band": False},
    {"layout": "stereo"},
    {"master.gain": -60},
    {"output.5.mute": True},
    {"transport.stop": None},
    {"panic": None},
    *({"upmix.method": name} for name in methods()),
    {"upmix.method": "dirac", "upmix.via_order": 3},
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: ",".join(map(str, change.items())))
def test_no_change_clicks_either_way(change):
    start = source(signal="sine", frequency=110, azimuth=10)
    session, port = playing(start, limit=True)
    before = session.scene
    pieces = [port.pull(4800)[:, 2048:]]
    session.set(change)
    pieces.append(port.pull(12_800))
    assert not np.allclose(
        pieces[1][:, -2000:], playing(start, limit=True)[1].pull(17_600)[:, -2000:]
    )
    undo = {
        "upmix.method": before.upmix.method,
        "field.order": 3,
        "layout": "jaulab",
        "master.mute": 0,
    }
    session.set({**undo, **source(azimuth=10, gain=0, mute=0, play=None), "transport.play": None})
    pieces.append(port.pull(12_800))
    assert click_db(np.hstack(pieces)) < -60


def test_the_click_measure_hears_a_step():
    assert click_db(tone(110) * np.repeat([1, 0.9], [10_000, 38_000])) > -40


def test_switching_the_upmixer_leaves_no_gap():
    session, port = playing({**source(signal="pink"), "field.order": 1})
    port.pull(9600)
    session.set({"upmix.method": "dirac"})
    windows = energies(port.pull(19_200).reshape(24, 20, -1)).sum(axis=0)
    assert decibels(windows.min() / windows.mean()) > -6


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([1, 7, 64, 128, 735, 1000]), min_size=1, max_size=5),
    st.sampled_from([44_100, 48_000, 96_000]),
)
def test_the_device_block_size_does_not_matter(sizes, rate):
    keys = {**source(signal="pink", trajectory={"speed": 90}), "upmix.method": "dirac"}
    port, blocks = playing(keys, rate)[1], []
    while sum(block.shape[1] for block in blocks) < 5000:
        blocks += [port.pull(size) for size in sizes]
    assert np.array_equal(np.hstack(blocks)[:, :5000], playing(keys, rate)[1].pull(5120)[:, :5000])


@pytest.mark.parametrize(("block", "late"), [(128, 0), (100, 64)])
def test_an_input_is_late_only_if_blocks_are_not_whole_quanta(block, late):
    _, port = playing({**source(input=2), "layout": "ambix1"}, inputs=2)
    given_ = np.array([np.full(3200, np.nan), NOISE[:3200]], np.float32)
    out = np.hstack([port.pull(block, piece) for piece in np.split(given_, 3200 // block, axis=1)])
    assert np.allclose(out[0, late:], NOISE[: 3200 - late])


def test_a_channel_map_leaves_the_other_channels_silent():
    keys = source(signal="pink")
    mapped = Port(playing(keys)[0].engine, range(8, 32), device_outputs=64).pull(640)
    assert np.array_equal(mapped[8:32], playing(keys)[1].pull(640))
    assert not mapped[:8].any() and not mapped[32:].any()


def test_seek_stop_and_loop_keep_the_place_in_the_file(tmp_path):
    ramp = np.linspace(0, 0.5, 5 * RATE, dtype=np.float32)
    soundfile.write(tmp_path / "ramp.wav", ramp, RATE, "FLOAT")
    session, port = playing({**source(file=str(tmp_path / "ramp.wav")), "layout": "ambix1"})

    def after(keys, frames=6400):
        session.set(keys)
        session.players.fill()
        return port.pull(frames)[0, -1]

    assert after({"transport.seek": 3}) == ramp[3 * RATE + 6399]
    assert after({"transport.stop": None}) == 0
    stopped_at = round(session.position * RATE)
    assert after({"transport.play": None}) == ramp[stopped_at + 6399]
    assert after({"transport.seek": 4.9}) == 0
    assert after({"source.1.loop": True}) == ramp[6399]


def test_a_refused_change_changes_nothing(tmp_path):
    session, port = playing(source(signal="pink"))
    with pytest.raises(EsferaError, match="no such file"):
        session.set({"master.gain": -20, "source.2.file": str(tmp_path / "absent.wav")})
    assert np.array_equal(port.pull(6400), playing(source(signal="pink"))[1].pull(6400))


def arrays_within(thing, seen):
    """Every array of floats that a processor can reach."""
    if id(thing) in seen:
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray) and thing.dtype == np.float32:
        yield thing
    elif isinstance(thing, State | list):
        for part in thing if isinstance(thing, list) else vars(thing).values():
            yield from arrays_within(part, seen)


@pytest.mark.parametrize("method", ["none", *methods()])
def test_a_minute_of_silence_leaves_no_denormals_behind(tmp_path, method):
    soundfile.write(tmp_path / "a.wav", plane_wave(noise(0.4), 0, 0).T, RATE, "FLOAT")
    keys = {**source(file=str(tmp_path / "a.wav")), "upmix.method": method}
    session, port = playing(keys, live=True)
    peaks = [abs(port.pull(RATE)).max() for _ in range(61)]
    session.close()
    assert peaks[0] > 0.01 and max(peaks[2:]) < 1e-10
    arrays = list(arrays_within(session.engine.program, set()))
    assert any(values is session.engine.meter.weighting.state for values in arrays)
    for values in arrays:
        assert ((values == 0) | (abs(values) >= np.finfo(np.float32).tiny)).all()
    assert session.engine.meter.tally.short_term() is None
    assert np.float32(1e-38) / 100 > 0  # the calling thread has its own mode back


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("metronome_o1_ambix.caf", None),
        ("rir_gewandhaus_o1_acn_n3d.wav", "n3d"),
        ("rir_room1_o1_fuma.wav", "fuma"),
        ("rir_singleslope_o1_acn_sn3d.wav", None),
        ("soundscape_o1_fuma_horizontal.ogg", "fuma"),
    ],
)
def test_real_first_order_files_are_as_loud_through_dirac(tmp_path, name, format):
    totals = []
    for upmix in ("none", "dirac"):
        render_file(
            real_data(f"ambisonics/{name}"), tmp_path / "out.wav", format=format, upmix=upmix
        )
        channels = measure_loudness(tmp_path / "out.wav").channels
        totals.append(decibels(sum(10 ** ((c.max_momentary_lufs or -200) / 10) for c in channels)))
    assert totals[1] == pytest.approx(totals[0], abs=1)
