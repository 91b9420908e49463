"""SOFA files as labs publish them, and accuracy against measured HRTFs."""

import netCDF4
import numpy as np
import pytest
import soundfile
from scipy import signal, special

from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioArray
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Event, Scene
from esfera.renderer.offline import Rendering, render
from esfera.renderer.outputs.hrtf import DEFAULT_HRTF, hrirs_at
from support import real_data
from support.acoustics import RATE, decibels, direction, energies, sn3d
from support.heads import (
    NOTCH,
    band_powers,
    heard,
    level_difference,
    ring_grid,
    simulated_head,
    time_difference,
    write_sofa,
)

PLACES = ring_grid()
HEAD = simulated_head(PLACES)
LEFT = simulated_head(np.array([[90.0, 0]]))[0]


@pytest.fixture(scope="module")
def ku100():
    with netCDF4.Dataset(DEFAULT_HRTF) as file:
        return np.array(file["Data.IR"][:]), np.array(file["SourcePosition"][:])


def on_the_left(path):
    return hrirs_at(direction([90], [0]), RATE, path)[0]


def response_of_the_field(order, settings=()):
    """Filters (ears, channels, taps), found with a click in one channel after another."""
    count = (order + 1) ** 2
    clicks = np.kron(np.eye(count), np.eye(1, 512)).astype(np.float32)
    return render(clicks, RATE, to="binaural", settings=dict(settings)).reshape(2, count, 512)


def test_directions_left_out_of_the_set_keep_their_interaural_differences(ku100, tmp_path):
    responses, places = ku100
    out = np.arange(len(places)) % 10 == 3
    path = write_sofa(tmp_path / "most.sofa", responses[~out], places[~out])
    ears = rendered_at(places[out], path)
    for measure, limit in ((level_difference, 1), (time_difference, 30)):
        errors = np.abs(measure(ears) - measure(responses[out]))
        print(f"{measure.__name__}: mean {errors.mean():.2f}, worst {errors.max():.2f}")
        assert errors.max() < limit


def rendered_at(places, path):
    """One source that goes to each place in turn, and clicks there."""
    clicks = np.tile(np.eye(1, 4096, 2048), len(places))
    events = tuple(
        Event(time=n * 4096 / RATE, set={"source.1.aed": [az, np.clip(el, -90, 90), 1]})
        for n, (az, el, _) in enumerate(places.tolist())
    )
    keys = {"layout": "binaural", "binaural.hrtf": str(path), "source.1.file": "clicks.wav"}
    scene = with_settings(Scene(events=events), keys)
    rendering = Rendering(scene, RATE, lambda _: AudioArray(clicks, RATE))
    return np.hstack(list(rendering.pieces())).reshape(2, -1, 4096).swapaxes(0, 1)[..., 2048:2304]


def test_third_order_colours_no_more_than_spaudiopys(ku100, monkeypatch):
    # spaudiopy 0.2 calls a function that scipy has since renamed.
    renamed = lambda m, n, azimuth, zenith: special.sph_harm_y(n, m, zenith, azimuth)  # noqa: E731
    monkeypatch.setattr(special, "sph_harm", renamed, raising=False)
    import spaudiopy

    responses, places = ku100
    around, down = np.radians(places[:, 0]), np.radians(90 - places[:, 1])
    measured = spaudiopy.sig.HRIRs(responses[:, 0], responses[:, 1], around, down, RATE)
    theirs = spaudiopy.sph.sh_matrix(3, around, down) @ spaudiopy.decoder.magls_bin(measured, 3)
    ours = sn3d(3, places[:, 0], places[:, 1]).T @ response_of_the_field(3)
    truth = band_powers(responses.swapaxes(0, 1))
    errors = [decibels(band_powers(ears) / truth).std() for ears in (ours, theirs)]
    print("colouration in dB, ours and spaudiopy's:", errors)
    assert errors[0] <= errors[1]


@pytest.mark.parametrize("order", [1, 3])
def test_a_diffuse_field_keeps_its_spectrum_and_coherence(ku100, order):
    responses, places = ku100

    def covariance(ears):
        spectra = np.fft.rfft(ears, 512)[..., 2:170]
        return np.einsum("dak,dbk->abk", spectra, spectra.conj())

    rendered = sn3d(order, places[:, 0], places[:, 1]).T @ response_of_the_field(order)
    ours, truth = covariance(rendered.swapaxes(0, 1)), covariance(responses)
    assert np.ptp(decibels(ours[0, 0].real / truth[0, 0].real)) < 1
    ours, truth = (c[0, 1] / np.sqrt(c[0, 0] * c[1, 1]) for c in (ours, truth))
    assert np.abs(ours - truth).max() < 0.1


@pytest.mark.parametrize(
    "name",
    [
        "3dti_brir_small_room",
        "ari_dtf_nh2",
        "mit_kemar_normal_pinna",
        "sadie_ku100_dfc_repacked",
        "surrey_hats_frontal_arc",
        "thk_ku100_l2702",
    ],
)
def test_published_files_put_the_left_on_the_left(name):
    keys = {"binaural.hrtf": str(real_data(f"sofa/{name}.sofa")), "source.1.panner": "vbap"}
    keys["field.order"] = 1  # the quickest to design
    for side in (1, -1):
        direct = heard(90 * side, 0, keys)[:, :256]
        assert side * level_difference(direct) > 6
        assert 500 < side * time_difference(direct) < 950


def test_a_grid_bunched_at_the_horizon_gives_an_even_level(ku100, tmp_path, caplog):
    responses, places = ku100
    sparse = (places[:, 1] > -40) & (np.arange(len(places)) % 25 == 0)
    kept = (np.abs(places[:, 1]) < 10) | sparse
    keys = {"binaural.hrtf": str(write_sofa(tmp_path / "a.sofa", responses[kept], places[kept]))}
    waves = sn3d(3, [0, 90, 0, 45, 0], [0, 0, 90, -60, -90]).T
    ours, default = (waves @ response_of_the_field(3, k) for k in (keys, {}))
    assert np.abs(decibels(energies(ours).sum(axis=0) / energies(default).sum(axis=0))).max() < 3
    assert "far from any measurement" in caplog.text


def test_half_a_set_is_mirrored(tmp_path):
    right = (PLACES[:, 0] >= 180) | (PLACES[:, 0] == 0)
    ears = on_the_left(write_sofa(tmp_path / "a.sofa", HEAD[right], PLACES[right]))
    assert time_difference(ears) == pytest.approx(time_difference(LEFT), abs=30)


@pytest.mark.parametrize("shape", [(2, 3), (2, 3, 1)])
@pytest.mark.parametrize("first", [0.09, -0.09])
@pytest.mark.parametrize("swapped", [False, True])
def test_the_ears_are_told_by_their_sound(tmp_path, caplog, shape, first, swapped):
    path = write_sofa(
        tmp_path / "a.sofa",
        HEAD[:, ::-1] if swapped else HEAD,
        PLACES,
        attributes={"RoomType": "the small booth, second floor"},
        ReceiverPosition=np.reshape([0, first, 0, 0, -first, 0], shape),
    )
    assert level_difference(on_the_left(path)) == pytest.approx(level_difference(LEFT), abs=0.2)
    assert ("clockwise" in caplog.text) == (swapped and first > 0)


@pytest.mark.parametrize("per_direction", [True, False])
def test_delays_outside_the_responses_are_rendered(tmp_path, per_direction):
    side = direction(PLACES[:, 0], PLACES[:, 1])[:, 1:2]
    delays = 15 + side * [-15, 15] if per_direction else [[0, 30]]
    impulses = np.broadcast_to(np.eye(1, 32), (len(PLACES), 2, 32))
    path = write_sofa(tmp_path / "a.sofa", impulses, PLACES, Data_Delay=delays)
    ears = heard(90, 0, {"binaural.hrtf": str(path)})
    assert time_difference(ears) == pytest.approx(30 / RATE * 1e6, abs=5)


@pytest.mark.parametrize("rate", [44_100, 96_000])
def test_the_files_rate_changes_neither_level_nor_notch_nor_delay(tmp_path, rate):
    ears = on_the_left(write_sofa(tmp_path / "a.sofa", simulated_head(PLACES, rate), PLACES, rate))
    plain = on_the_left(write_sofa(tmp_path / "b.sofa", HEAD, PLACES))
    assert np.abs(decibels(band_powers(ears) / band_powers(plain))).max() < 0.1
    assert np.abs(np.fft.rfft(ears[0], RATE)[:12_000]).argmin() == pytest.approx(NOTCH, abs=30)
    assert time_difference(ears) == pytest.approx(time_difference(LEFT), abs=3)


def test_one_of_several_distances_is_used(tmp_path):
    near = HEAD * 10 ** (0.3 * np.sin(np.radians(PLACES[:, :1])) * [1, -1])[..., None]
    places = np.vstack([PLACES * [1, 1, 0.2], PLACES, PLACES[:5]])
    path = write_sofa(tmp_path / "a.sofa", np.vstack([near, HEAD, HEAD[:5]]), places)
    keys = {"binaural.hrtf": str(path)}
    assert level_difference(heard(90, 0, keys)) == pytest.approx(level_difference(LEFT), abs=0.3)
    close = heard(90, 0, {**keys, "binaural.distance": 0.25})
    assert level_difference(close) == pytest.approx(level_difference(LEFT) + 12, abs=0.3)


def test_a_file_that_is_replaced_is_read_again(tmp_path):
    before = on_the_left(write_sofa(tmp_path / "a.sofa", HEAD, PLACES))
    np.testing.assert_allclose(on_the_left(write_sofa(tmp_path / "a.sofa", -HEAD, PLACES)), -before)


@pytest.mark.parametrize(
    ("kept", "message"),
    [(PLACES[:, 0] % 180 == 0, "to the side"), (np.arange(len(PLACES)) == 0, "1 directions")],
)
def test_a_set_that_cannot_place_sound_is_refused(tmp_path, kept, message):
    with pytest.raises(EsferaError, match=message):
        on_the_left(write_sofa(tmp_path / "a.sofa", HEAD[kept], PLACES[kept]))


def test_diffuse_field_equalisation_removes_the_common_colour(tmp_path):
    coloured = signal.lfilter(*signal.iirpeak(3000, 1.5, fs=RATE), HEAD) * 3 + HEAD
    keys = {"binaural.hrtf": str(write_sofa(tmp_path / "a.sofa", coloured, PLACES))}

    def range_of_levels(flat):
        filters = response_of_the_field(1, {**keys, "binaural.diffuse_field": flat})
        return np.ptp(decibels([1, 1 / 3, 1 / 3, 1 / 3] @ band_powers(filters).sum(axis=0))[:14])

    assert range_of_levels(False) > 10 and range_of_levels(True) < 1.5


@pytest.mark.parametrize("rate", [48_000, 44_100])
def test_a_headphone_filter_is_applied_as_it_is(tmp_path, rate):
    soundfile.write(tmp_path / "eq.wav", [[0.5, 0.25], [0, 0]], rate, "FLOAT")
    ears = heard(30, 0, {"binaural.equaliser": str(tmp_path / "eq.wav")})
    gains = decibels(band_powers(ears) / band_powers(heard(30)))
    np.testing.assert_allclose(gains - [[-6.02], [-12.04]], 0, atol=0.1)


def test_a_headphone_measurement_is_inverted(tmp_path):
    def headphones(sound):
        return sound + signal.lfilter(*signal.iirpeak(4000, 1, fs=RATE), sound)

    measured = headphones(np.broadcast_to(np.eye(1, 512, 40), (3, 2, 512)))
    kind = {"SOFAConventions": "SimpleHeadphoneIR"}
    path = str(write_sofa(tmp_path / "a.sofa", measured, [[0, 0, 0]], attributes=kind))
    ears = headphones(heard(30, 0, {"binaural.equaliser": path}))
    assert np.ptp(decibels(band_powers(ears) / band_powers(heard(30)))) < 0.5
    with pytest.raises(EsferaError, match=r"binaural\.equaliser"):
        heard(0, 0, {"binaural.hrtf": path})
