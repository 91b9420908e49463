"""SOFA files as labs publish them, and accuracy against measured HRTFs."""

import tracemalloc

import netCDF4
import numpy as np
import pytest
import soundfile
from scipy import signal, special

from esfera.dsp.binaural.panner import hrir_table
from esfera.dsp.binaural.target import hrtf_table
from esfera.dsp.errors import EsferaError
from esfera.renderer.model.binaural import BinauralSettings
from esfera.renderer.offline import render
from esfera.renderer.outputs.hrtf import DEFAULT_HRTF, hrirs_at, hrtf_choice, load_hrtf
from support import real_data
from support.acoustics import RATE, decibels, direction, energies, sn3d
from support.heads import (
    NOTCH,
    band_powers,
    heard,
    heard_in_turn,
    level_difference,
    ring_grid,
    simulated_head,
    sofa_in_process,  # noqa: F401
    time_difference,
    write_sofa,
)

pytestmark = pytest.mark.usefixtures("sofa_in_process")

PLACES = ring_grid()
HEAD = simulated_head(PLACES)
LEFT = simulated_head(np.array([[90.0, 0]]))[0]


def measured_in(path):
    with netCDF4.Dataset(path) as file:
        return np.array(file["Data.IR"][:]), np.array(file["SourcePosition"][:])


@pytest.fixture(scope="module")
def ku100():
    return measured_in(DEFAULT_HRTF)


def on_the_left(path):
    return hrirs_at(direction([90], [0]), RATE, path)[0]


def response_of_the_field(order, settings=()):
    """Filters (ears, channels, taps), found with a click in one channel after another."""
    count = (order + 1) ** 2
    clicks = np.kron(np.eye(count), np.eye(1, 512)).astype(np.float32)
    return render(clicks, RATE, to="binaural", settings=dict(settings)).reshape(2, count, 512)


def errors_where_left_out(path, folder):
    """Of interaural level and time, at every tenth direction, when the set lacks those."""
    responses, places = measured_in(path)
    out = np.arange(len(places)) % 10 == 3
    most = write_sofa(folder / "most.sofa", responses[~out], places[~out])
    ears = heard_in_turn(places[out], {"binaural.hrtf": str(most)})[..., :512]
    errors = [np.abs(m(ears) - m(responses[out])) for m in (level_difference, time_difference)]
    print(path.stem, *(f"mean {each.mean():.2f}, worst {each.max():.2f};" for each in errors))
    return errors


def test_directions_left_out_of_the_set_keep_their_interaural_differences(tmp_path):
    level, time = errors_where_left_out(DEFAULT_HRTF, tmp_path)
    assert level.max() < 1 and time.max() < 30


@pytest.mark.parametrize("name", ["ari_dtf_nh2", "sadie_ku100_dfc_repacked"])
def test_directions_left_out_of_noisier_sets_mostly_keep_them(tmp_path, name):
    level, time = errors_where_left_out(real_data(f"sofa/{name}.sofa"), tmp_path)
    assert np.quantile(level, 0.9) < 1 and np.quantile(time, 0.9) < 30


def test_noise_before_the_onsets_does_not_cancel_the_treble_between_directions(tmp_path):
    """Ringing ahead of each response, as a steep filter leaves it, misleads a threshold."""
    sizes = np.random.default_rng(0).uniform(0, 0.11, (len(PLACES), 2, 1))
    ringing = np.pad(np.hanning(32) * np.resize([1, -1], 32), (28, HEAD.shape[2] - 60))
    noisy = HEAD + 1.5 * sizes * ringing * np.linalg.norm(HEAD, axis=2, keepdims=True)
    between = ring_grid([-10, 30]) + np.array([7.5, 0, 0])
    path = write_sofa(tmp_path / "a.sofa", noisy, PLACES)
    ears = hrirs_at(direction(between[:, 0], between[:, 1]), RATE, path)
    assert np.ptp(decibels(band_powers(ears) / band_powers(simulated_head(between)))) < 1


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
    [(PLACES[:, 0] % 180 == 0, "to the side"), (np.arange(len(PLACES)) == 0, "than two")],
)
def test_a_set_that_cannot_place_sound_is_refused(tmp_path, kept, message):
    with pytest.raises(EsferaError, match=message):
        on_the_left(write_sofa(tmp_path / "a.sofa", HEAD[kept], PLACES[kept]))


def test_delays_that_would_push_responses_out_of_their_window_are_refused(tmp_path):
    delays = np.linspace(0, 2000, HEAD.size // HEAD.shape[2]).reshape(-1, 2)
    with pytest.raises(EsferaError, match=r"Data\.Delay spans 41\.\d+ ms"):
        on_the_left(write_sofa(tmp_path / "a.sofa", HEAD, PLACES, Data_Delay=delays))


def test_a_room_that_would_grow_too_large_at_the_engines_rate_is_refused(tmp_path):
    places = ring_grid([0])
    path = write_sofa(tmp_path / "a.sofa", np.ones((len(places), 2, 40_000)), places, 8000)
    with pytest.raises(EsferaError, match="at 384000 Hz these responses are over the limit"):
        hrirs_at(direction([0], [0]), 384_000, path)


def test_designing_takes_little_more_memory_than_its_results():
    hrirs = load_hrtf(hrtf_choice(BinauralSettings()), RATE).hrirs
    for design in (hrir_table, hrtf_table):
        tracemalloc.start()
        size = design(hrirs, RATE)[0].nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < size + 20e6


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


@pytest.mark.parametrize(
    ("measured", "convention", "message"),
    [
        (np.ones((501, 2, 4)), "SimpleHeadphoneIR", "limit is 500"),
        (np.ones((1, 2, 4)) * [[1], [0]], "SimpleHeadphoneIR", "an ear is silent"),
        (np.ones((1, 2, 4)), "SimpleFreeFieldHRIR", "not a measurement of headphones"),
    ],
)
def test_a_measurement_that_cannot_equalise_is_refused(tmp_path, measured, convention, message):
    kind = {"SOFAConventions": convention}
    path = write_sofa(tmp_path / "a.sofa", measured, [[0, 0, 0]], attributes=kind)
    with pytest.raises(EsferaError, match=message):
        heard(0, 0, {"binaural.equaliser": str(path)})
