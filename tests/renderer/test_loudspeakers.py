import numpy as np
import pytest
import soundfile
import yaml
from scipy import signal

from esfera.dsp.errors import EsferaError
from esfera.layouts.loading import load_layout, save_layout
from esfera.renderer.model.scene import Scene
from esfera.renderer.offline import Rendering, render, scene_for
from esfera.renderer.outputs.loudspeakers import Correction
from support import real_data
from support.acoustics import JAULAB, RATE, decibels, direction, energies, noise, plane_wave, sn3d

IMPULSE = signal.unit_impulse(9600, 100, np.float32)
SQUARE = [{"channel": n + 1, "azimuth": 90 * n} for n in range(4)]


@pytest.fixture
def room(tmp_path):
    def save(**keys):
        (tmp_path / "room.yaml").write_text(yaml.safe_dump(keys))
        return tmp_path / "room.yaml"

    return save


def panned(samples, to, azimuth, panner="vbap", **settings):
    place = {"source.1.azimuth": azimuth, "source.1.panner": panner}
    return render(samples[None], RATE, to=to, settings=place | settings)


def spectrum(audio, hertz):
    return np.fft.rfft(audio, RATE)[..., hertz] / np.fft.rfft(IMPULSE, RATE)[hertz]


@pytest.mark.parametrize(
    ("layout", "panner", "decoder", "order"),
    [
        *[("jaulab", "ambisonic", "allrad", order) for order in (1, 3, 7)],
        *[("jaulab", "ambisonic", name, 5) for name in ("epad", "sampling", "mode-matching")],
        *[(name, "ambisonic", "allrad", 3) for name in ("stereo", "5.1", "22.2", "mono")],
        *[(name, "vbap", "allrad", 3) for name in ("jaulab", "stereo", "ring8", "dome13")],
        ("jaulab", "nearest", "allrad", 3),
    ],
)
def test_a_source_is_equally_loud_on_every_path(layout, panner, decoder, order):
    pink = signal.lfilter([1], [1, -0.94], noise(0.3)).astype(np.float32)  # half below 500 Hz
    out = panned(pink, layout, 47, panner, **{"decoder.method": decoder, "field.order": order})
    assert decibels(energies(out).sum() / energies(pink)) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("layout", "order"), [("jaulab", 3), ("22.2", 5)])
def test_the_two_bands_are_in_phase(layout, order):
    """If they are, every loudspeaker has the same phase at every frequency, but for its sign."""
    out = render(plane_wave(IMPULSE, 20, 10, order), RATE, to=layout)
    responses = spectrum(out, [50, 250, 500, 1000, 8000])
    loudest = responses[energies(out).argmax()]
    assert np.abs((responses / loudest).imag).max() < 1e-3


def test_the_bands_have_basic_and_max_re_weights():
    out = render(plane_wave(IMPULSE, 20, 10, 3), RATE, decoder="epad")
    low, high = spectrum(out, [20, 12_000]).T
    speakers = direction(*JAULAB.T)
    assert (low @ speakers / low.sum()).real == pytest.approx(direction(20, 10), abs=0.01)
    powers = np.abs(high) ** 2
    assert powers @ speakers / powers.sum() == pytest.approx(0.861 * direction(20, 10), abs=0.01)


@pytest.mark.parametrize(("decoder", "uneven"), [("sampling", True), ("allrad", False)])
def test_playing_warns_once_of_a_decoder_whose_level_is_uneven(room, caplog, decoder, uneven):
    azimuths = enumerate([30, -30, 0, 110, -110], 1)
    path = room(speakers=[{"channel": channel, "azimuth": at} for channel, at in azimuths])
    settings = {"decoder.method": decoder}
    outs = [panned(noise(0.05), path, at, "ambisonic", **settings) for at in (0, 180)]
    front, back = (decibels(energies(out).sum()) for out in outs)
    assert (abs(front - back) > 3) == uneven
    assert caplog.text.count("the level varies by") == uneven
    assert ("Use --decoder allrad" in caplog.text) == uneven


def test_unequal_distances_arrive_together_and_equally_loud(room):
    distances = [3.0, 2.0, 1.2, 2.5]
    path = room(speakers=[s | {"distance": d} for s, d in zip(SQUARE, distances, strict=True)])
    for row, distance in enumerate(distances):
        feed = panned(IMPULSE, path, 90 * row)[row]
        assert feed.max() / distance == pytest.approx(1 / 3, rel=1e-4)
        assert feed.argmax() - 100 + distance / 343 * RATE == pytest.approx(3 / 343 * RATE, abs=0.5)


def test_alignment_can_be_off_while_trims_stay(room):
    speakers = [SQUARE[0] | {"distance": 1, "gain": -6}, SQUARE[1] | {"distance": 2}]
    feed = panned(IMPULSE, room(speakers=speakers, align_delays=False, align_levels=False), 0)[0]
    assert feed == pytest.approx(IMPULSE * 0.5012, abs=1e-4)


def test_gaps_in_the_channels_stay_silent_up_to_output_128(room):
    channels = [128, 3, 70, 9]
    path = room(speakers=[s | {"channel": c} for s, c in zip(SQUARE, channels, strict=True)])
    out = panned(IMPULSE, path, 0, "ambisonic")
    assert len(out) == 128 and {*np.flatnonzero(energies(out)) + 1} == {*channels}
    assert energies(out).argmax() == 127


def test_trims_and_calibration_follow_a_sparse_map_through_saving(room, tmp_path):
    channels = [*range(1, 17), *range(25, 33)]
    places = zip(channels, JAULAB.tolist(), strict=True)
    path = room(speakers=[{"channel": c, "azimuth": a, "elevation": e} for c, (a, e) in places])
    save_layout(load_layout(path), tmp_path / "again.yaml")
    soundfile.write(tmp_path / "click.wav", IMPULSE, RATE, "FLOAT")
    azimuth, elevation = JAULAB[16]
    place = {
        "source.1.azimuth": azimuth,
        "source.1.elevation": elevation,
        "source.1.panner": "vbap",
    }
    settings = {"layout": str(tmp_path / "again.yaml"), "output.25.trim": -20, **place}
    scene = scene_for(tmp_path / "click.wav", settings)
    rendering = Rendering(scene, calibrate=lambda *_: (Correction(17, 9), Correction(25, -0.5)))
    out = np.hstack([piece.copy() for piece in rendering.pieces()])
    assert np.flatnonzero(energies(out)).tolist() == [24]
    assert out[24] == pytest.approx(IMPULSE * -0.05, abs=1e-5)


def test_a_faulty_layout_is_refused_and_the_running_one_stays(room):
    twice = room(speakers=[speaker | {"channel": 5} for speaker in SQUARE])
    source = {"signal": "pink", "azimuth": 90, "panner": "vbap"}
    rendering = Rendering(
        Scene.model_validate({"layout": "ring4", "sources": [source], "duration": 0.2})
    )
    pieces = rendering.pieces()
    next(pieces)
    with pytest.raises(EsferaError, match="output 5 is listed twice"):
        rendering.session.set({"layout": str(twice)})
    assert rendering.session.scene.layout == "ring4"
    assert np.flatnonzero(energies(next(pieces))).tolist() == [1]


def test_a_crossover_moves_the_bass_and_keeps_the_sum_flat(room):
    subwoofers = [{"channel": 6}, {"channel": 7}]
    path = room(speakers=SQUARE, subwoofers=subwoofers, subwoofer_crossover=80)
    front, *_, first, second = spectrum(panned(IMPULSE, path, 0), [20, 80, 320, 2000])
    assert np.abs(front + first + second) == pytest.approx(np.ones(4), abs=2e-3)
    assert 2 * decibels(np.abs(front[:2])) == pytest.approx([-48.2, -6], abs=0.2)
    assert 2 * decibels(np.abs(2 * first[1:3])) == pytest.approx([-6, -48.2], abs=0.2)
    assert first == pytest.approx(second)


def test_without_a_crossover_only_lfe_reaches_a_subwoofer():
    assert not panned(IMPULSE, "5.1", 45, "ambisonic")[3].any()
    bed = np.zeros((6, len(IMPULSE)), np.float32)
    bed[3] = IMPULSE
    out = render(bed, RATE, format="5.1", to="22.2")
    assert np.flatnonzero(energies(out)).tolist() == [3]
    assert out[3] == pytest.approx(IMPULSE, abs=1e-5)


def test_near_field_compensation_gives_the_listener_a_plane_wave():
    """At 60 Hz, simulated point sources give the velocity that a plane wave has, only if asked."""

    def velocity_per_pressure(**settings):
        settings |= {"decoder.weights": "basic"}
        out = render(plane_wave(IMPULSE, 0, 0), RATE, decoder="epad", settings=settings)
        feeds, nearness = spectrum(out, 60), 1 + 343 / (2j * np.pi * 60 * 1.45)
        return feeds @ direction(*JAULAB.T)[:, 0] * nearness / feeds.sum()

    assert velocity_per_pressure(**{"decoder.near_field": True}) == pytest.approx(1, abs=0.01)
    assert abs(velocity_per_pressure() - 1) > 0.6


@pytest.mark.parametrize("order", [1, 2])
def test_a_stored_matrix_plays_as_it_is_at_unit_energy(room, order):
    matrix = np.array([[2, 0, 0, 2], [2, 2, 0, 0], [2, 0, 0, -2], [2, -2, 0, 0]])
    path = room(speakers=SQUARE, decoder={"matrix": matrix.tolist()})
    out = render(plane_wave(IMPULSE, 30, 0, order), RATE, to=path, decoder="file")
    gains = matrix @ sn3d(1, 30, 0)
    assert out == pytest.approx(np.outer(gains / np.linalg.norm(gains), IMPULSE), abs=1e-5)


def test_the_decoder_file_needs_a_matrix():
    with pytest.raises(EsferaError, match="jaulab holds no decoder matrix"):
        render(plane_wave(IMPULSE, 0, 0), RATE, decoder="file")


def test_a_decoder_without_a_layout_plays_with_its_subwoofer():
    path, wave = real_data("layouts/iem_5point1_decoder_only.json"), plane_wave(IMPULSE, 110, 0, 3)
    out = render(wave, RATE, to=path, decoder="file")
    assert np.abs(spectrum(out, [30, 2000])).argmax(axis=0).tolist() == [3, 4]
    with pytest.raises(EsferaError, match="Use --decoder file"):
        render(wave, RATE, to=path)
