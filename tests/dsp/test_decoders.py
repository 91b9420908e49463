import itertools

import numpy as np
import pytest
from scipy import signal, special

from esfera.dsp.decoders import degree_weights, design_decoder, played_order, resolved_order
from esfera.dsp.near_field import near_field_filters
from esfera.dsp.vbap import Mesh
from esfera.layouts.layout import mesh_of
from esfera.layouts.loading import load_layout
from support import real_data
from support.acoustics import JAULAB, direction, sn3d
from support.decoding import AROUND, HORIZON, UPPER, figures, jittered_dome

METHODS = ("allrad", "epad", "sampling", "mode-matching")
SPHERE = Mesh(direction(*JAULAB.T))
RING = Mesh(direction(np.arange(8) * 45, 0))
FIVE = Mesh(direction([30, -30, 0, 110, -110], 0))
DOME = Mesh(jittered_dome(1))
# JAULAB as it would be with three loudspeakers away for repair.
HOLED = Mesh(np.delete(SPHERE.directions, [1, 9, 14], axis=0))


def test_weights_are_those_of_the_literature():
    assert degree_weights("max-re", 1) == pytest.approx([1, 0.577], abs=1e-3)
    assert degree_weights("max-re", 3) == pytest.approx([1, 0.861, 0.612, 0.305], abs=1e-3)
    assert degree_weights("in-phase", 3) == pytest.approx([1, 0.6, 0.2, 1 / 35])


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("weights", "length"), [("basic", 3 / 4), ("max-re", 0.8611), ("in-phase", 3 / 4)]
)
def test_a_spherical_design_gives_the_theoretical_re(method, weights, length):
    found = figures(design_decoder(SPHERE, 3, method, weights).high, SPHERE.directions)
    assert found.mean_re == pytest.approx(length, abs=1e-3) and found.largest_error < 0.2


def test_in_phase_weights_never_reverse_a_loudspeaker():
    gains = design_decoder(SPHERE, 3, "sampling", "in-phase").high @ sn3d(3, *AROUND)
    assert gains.min() > -1e-5


@pytest.mark.parametrize(
    ("name", "method"), [("iem_allrad", "allrad"), ("saf_allrad", "allrad"), ("saf_epad", "epad")]
)
def test_jaulab_is_decoded_as_well_as_by_other_programs(name, method):
    matrix = np.loadtxt(real_data(f"decoders/{name}.csv"), delimiter=",")
    theirs = figures(matrix, SPHERE.directions)
    ours = figures(design_decoder(SPHERE, 3, method).high, SPHERE.directions)
    # The margins are for rounding: both EPADs are the same exact design.
    assert ours.spread_db <= theirs.spread_db + 1e-3 and ours.mean_re >= theirs.mean_re - 1e-5
    assert ours.largest_error <= theirs.largest_error + 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_every_direction_has_unit_energy_on_jaulab(method):
    for order, weights in itertools.product(range(1, 8), ("basic", "max-re", "in-phase")):
        decoder = design_decoder(SPHERE, order, method, weights, 500)
        for band in (decoder.low, decoder.high):
            assert figures(band, SPHERE.directions).largest_db < 0.5, (order, weights)


@pytest.mark.parametrize("order", [1, 3, 5, 7])
@pytest.mark.parametrize("mesh", [RING, FIVE, DOME, HOLED], ids=["ring", "5.0", "dome", "holed"])
def test_allrad_has_unit_energy_on_irregular_layouts(mesh, order):
    decoder = design_decoder(mesh, order, "allrad", "max-re", 500)
    where = AROUND if mesh is HOLED else UPPER if mesh is DOME else HORIZON
    for band in (decoder.low, decoder.high):
        assert figures(band, mesh.directions, where).largest_db < 0.5
        assert figures(band, mesh.directions).largest_db < 2.5  # also from where nothing stands


@pytest.mark.parametrize(("mesh", "where"), [(FIVE, HORIZON), (DOME, UPPER), (HOLED, AROUND)])
def test_epad_has_unit_energy_on_irregular_layouts(mesh, where):
    for order in range(1, 8):
        matrix = design_decoder(mesh, order, "epad").high
        assert figures(matrix, mesh.directions, where).largest_db < 0.5


@pytest.mark.parametrize("method", METHODS)
def test_every_decoder_points_the_right_way_on_a_dome_and_a_ring(method):
    dome = figures(design_decoder(DOME, 3, method).high, DOME.directions, UPPER)
    assert dome.mean_error < 6 and dome.mean_re > 0.83
    ring = figures(design_decoder(RING, 3, method).high, RING.directions, HORIZON)
    assert ring.largest_error < 0.1 and ring.mean_re > 0.89


@pytest.mark.parametrize(
    ("method", "above_a_ring", "below_a_dome"),
    [
        ("allrad", [-0.7, 0.2], [0.2, 0.1]),
        ("epad", [-3, -16], [0, 0]),
        ("sampling", [-4, -16], [-7, -17]),
        ("mode-matching", [-2, -16], [6, -8]),
    ],
)
def test_a_source_outside_the_hull_has_the_documented_level(method, above_a_ring, below_a_dome):
    for name, elevation, expected in (("ring8", 90, above_a_ring), ("dome25", -90, below_a_dome)):
        mesh = mesh_of(load_layout(name))
        gains = [design_decoder(mesh, n, method).high @ sn3d(n, 0, elevation) for n in (1, 3)]
        levels = 20 * np.log10(np.linalg.norm(gains, axis=1))
        assert levels == pytest.approx(expected, abs=0.05 if method == "allrad" else 0.5)


def test_mode_matching_recreates_the_field_on_an_irregular_layout():
    places = np.delete(JAULAB, [1, 9, 14], axis=0)
    recreated = sn3d(2, *places.T) @ design_decoder(HOLED, 2, "mode-matching", "basic").high
    assert recreated / recreated[0, 0] == pytest.approx(np.eye(9), abs=1e-4)


def test_degrees_past_what_a_layout_resolves_are_left_to_allrad():
    assert [resolved_order(mesh.directions) for mesh in (SPHERE, RING, FIVE)] == [3, 3, 2]
    assert [played_order(design_decoder(SPHERE, 5, m).high) for m in METHODS] == [5, 3, 3, 3]


def test_an_imaginary_loudspeaker_can_drop_its_signal():
    def below_db(kept):
        mesh = Mesh(DOME.directions, [[0, 0, -1]], [kept])
        return 20 * np.log10(np.linalg.norm(design_decoder(mesh, 5).high @ sn3d(5, 0, -90)))

    assert abs(below_db(1)) < 0.5 and below_db(0) < -10


@pytest.mark.parametrize("degree", range(8))
def test_near_field_filters_invert_a_point_sources_radial_term(degree):
    hertz, radius = np.array([30, 100, 300, 1000]), 1.45

    def outgoing(n):
        x = 2 * np.pi * hertz / 343 * radius
        return (special.spherical_jn(n, x) - 1j * special.spherical_yn(n, x)) / 1j**n

    sections = near_field_filters(7, radius, 48_000)[degree * (degree + 1)]
    response = signal.sosfreqz(sections, hertz, fs=48_000)[1]
    assert response * outgoing(degree) / outgoing(0) == pytest.approx(np.ones(4), abs=0.01)
