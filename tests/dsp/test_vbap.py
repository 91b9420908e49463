import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from esfera.dsp.decoders import design_decoder
from esfera.dsp.vbap import Mesh
from support.acoustics import JAULAB, direction
from support.decoding import AROUND, jittered_dome

SPHERE = Mesh(direction(*JAULAB.T))
RING = Mesh(direction(np.arange(8) * 45, 0))
PAIR = Mesh(direction([30, -30], 0))
DOME = Mesh(jittered_dome(0))
MESHES = pytest.mark.parametrize(
    "mesh", [SPHERE, RING, PAIR, DOME], ids=["sphere", "ring", "pair", "dome"]
)
EVERYWHERE = np.vstack([direction(*AROUND), np.eye(3), -np.eye(3)])


@MESHES
@pytest.mark.parametrize("spread", [0, 1, 30, 90, 180, 360])
def test_energy_is_one_in_every_direction_at_every_spread(mesh, spread):
    gains = mesh.gains(EVERYWHERE, spread)
    assert gains.min() >= 0 and np.sum(gains**2, axis=1) == pytest.approx(1, abs=1e-4)


@MESHES
def test_a_source_on_a_loudspeaker_plays_only_there(mesh):
    assert mesh.gains(mesh.directions) == pytest.approx(np.eye(mesh.count), abs=1e-6)


def test_a_pair_follows_the_tangent_law():
    azimuths = np.arange(-30, 31, 5)
    left, right = PAIR.gains(direction(azimuths, 0)).T
    expected = np.tan(np.radians(azimuths)) / np.tan(np.radians(30))
    assert (left - right) / (left + right) == pytest.approx(expected, abs=1e-5)


def test_beyond_a_pair_a_source_stays_on_its_side():
    left, right = PAIR.gains(direction(np.arange(1, 180), 0)).T
    assert (left > right).all()


def test_the_velocity_vector_points_at_the_source():
    velocity = SPHERE.gains(EVERYWHERE) @ SPHERE.directions
    assert velocity / np.linalg.norm(velocity, axis=1)[:, None] == pytest.approx(
        EVERYWHERE, abs=1e-3
    )


def test_four_coplanar_loudspeakers_pan_in_mirror_image():
    mesh = Mesh(direction([110, -110, 90, -90, 30, -30, 0], [0, 0, 60, 60, 0, 0, 0]))
    mirrored = mesh.gains(EVERYWHERE * [1, -1, 1])[:, [1, 0, 3, 2, 5, 4, 6]]
    assert mesh.gains(EVERYWHERE) == pytest.approx(mirrored, abs=1e-4)


def test_the_squares_of_jaulab_keep_its_symmetry():
    """It has no mirror plane, but looks the same after a quarter turn."""
    turned = SPHERE.gains(direction(AROUND[0] + 90, AROUND[1]))
    assert np.roll(SPHERE.gains(direction(*AROUND)), 6, axis=1) == pytest.approx(turned, abs=1e-4)
    for middle in SPHERE.gains([[0, 0, 1], [0, 0, -1], *direction([38.45, 128.45], 0)]):
        assert np.sort(middle)[-5:] == pytest.approx([0, 0.5, 0.5, 0.5, 0.5], abs=0.005)


def test_a_square_of_jaulab_pans_in_mirror_image_about_its_middle():
    """The top four stand at 25.7 ± 45 and ± 135 degrees."""
    left, right = (SPHERE.gains(direction(25.7 + side * np.arange(181), 75)) for side in (1, -1))
    assert left[:, [2, 8, 14, 20]] == pytest.approx(right[:, [8, 2, 20, 14]], abs=1e-4)
    assert np.sum(left[:, [2, 8, 14, 20]] ** 2, axis=1) == pytest.approx(1, abs=1e-4)


def test_a_source_outside_the_hull_is_shared_by_the_rim():
    assert RING.gains([0, 0, 1])[0] == pytest.approx(np.full(8, 8**-0.5), abs=1e-5)
    below = DOME.gains([0, 0, -1])[0]
    assert below == pytest.approx([8**-0.5] * 8 + [0] * 11, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_gains_do_not_jump_on_a_dome_with_jitter(seed):
    mesh, steps = Mesh(jittered_dome(seed)), np.arange(361.0)
    sweeps = [direction(steps, up) for up in (-20, 0, 15, 30, 45, 75)]
    for sweep in sweeps + [direction(around, steps) for around in (0, 20, 100)]:
        gains = mesh.gains(sweep)
        assert np.abs(np.diff(gains, axis=0)).max() < 0.15
        assert np.sum(gains**2, axis=1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("mesh", [SPHERE, RING, DOME], ids=["sphere", "ring", "dome"])
def test_spread_widens_steadily_until_all_play_alike(mesh):
    source = direction(20, 5)
    gains = np.vstack([mesh.gains(source, spread) for spread in range(361)])
    focus = gains**2 @ mesh.directions @ source
    assert np.diff(focus).max() < 0.005 and focus[180] < focus[60] < focus[0] + 0.02
    assert np.abs(np.diff(gains, axis=0)).max() < 0.06
    assert gains[-1] == pytest.approx(mesh.count**-0.5, abs=1e-4)


PLACES = st.tuples(st.integers(-35, 36), st.integers(-17, 17)).map(lambda p: (5 * p[0], 5 * p[1]))


@example([(0, 80), (180, 80)])
@example([(0, 11), (180, 11)])
@example([(0, 0), (0.15, 0), (0.3, 0)])
@example([(0, 0), (0, 90), (180, 0), (0, -90)])
@given(st.lists(PLACES, min_size=1, max_size=12, unique=True))
def test_any_distinct_directions_can_be_panned_and_decoded(places):
    mesh = Mesh(direction(*np.transpose(places)))
    assert np.sum(mesh.gains(EVERYWHERE) ** 2, axis=1) == pytest.approx(1, abs=1e-3)
    assert mesh.gains(mesh.directions) == pytest.approx(np.eye(mesh.count), abs=1e-3)
    for method in ("allrad", "epad", "mode-matching"):
        assert np.abs(design_decoder(mesh, 2, method, "max-re", 500).high).max() < 30
