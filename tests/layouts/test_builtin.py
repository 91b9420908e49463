import numpy as np
import pytest

from esfera.dsp.errors import EsferaError
from esfera.layouts import load_layout
from esfera.layouts.builtin import BUILT_IN
from esfera.layouts.layout import lfe_gains, loudness_weights, output_count
from support.acoustics import JAULAB, sn3d


def places(name):
    return np.array([(s.azimuth, s.elevation) for s in load_layout(name).speakers])


def test_jaulab_is_where_it_was_surveyed():
    assert places("JAULAB") == pytest.approx(JAULAB)
    assert (np.flatnonzero(loudness_weights(load_layout("jaulab")) > 1) + 1).tolist() == [
        *(8, 11, 12, 20, 23, 24)
    ]


@pytest.mark.parametrize(
    ("letter", "layers", "lfe", "heavy"),
    [
        ("a", "0+2+0", [], []),
        ("b", "0+5+0", [4], [5, 6]),
        ("c", "2+5+0", [4], [5, 6]),
        ("d", "4+5+0", [4], [5, 6]),
        ("e", "4+5+1", [4], [5, 6]),
        ("f", "3+7+0", [11, 12], [6, 7]),
        ("g", "4+9+0", [4], [5, 6]),
        ("h", "9+10+3", [4, 10], [1, 2, 11, 12]),
        ("i", "0+7+0", [4], [5, 6]),
        ("j", "4+7+0", [4], [5, 6]),
    ],
)
def test_bs2051_systems_have_their_layers_and_bs1770_weights(letter, layers, lfe, heavy):
    layout, heights = load_layout(f"BS2051-{letter}"), np.sign(places(layers)[:, 1]).tolist()
    assert layout.speakers == load_layout(layers).speakers
    assert "+".join(str(heights.count(sign)) for sign in (1, 0, -1)) == layers
    expected = [0 if c in lfe else 1.41 if c in heavy else 1 for c in range(1, 25)]
    assert loudness_weights(layout).tolist() == expected[: len(heights) + len(lfe)]


def test_5_1_is_in_the_order_of_wav_files():
    assert places("5.1")[:, 0].tolist() == [30, -30, 0, 110, -110]
    assert [s.channel for s in load_layout("5.1").speakers] == [1, 2, 3, 5, 6]


@pytest.mark.parametrize(
    ("name", "count", "degree"),
    [
        ("tetrahedron", 4, 2),
        ("octahedron", 6, 3),
        ("cube", 8, 3),
        ("icosahedron", 12, 5),
        ("dodecahedron", 20, 5),
    ],
)
def test_solids_are_spherical_designs(name, count, degree):
    sums = sn3d(degree, *places(name).T).sum(axis=1)
    assert sums[0] == pytest.approx(count) and np.abs(sums[1:]).max() < 1e-4


def test_lebedev_50_integrates_to_degree_11():
    harmonics = sn3d(11, *places("lebedev50").T)
    weights = np.linalg.lstsq(harmonics, np.eye(144)[0], rcond=None)[0]
    assert harmonics @ weights == pytest.approx(np.eye(144)[0], abs=1e-5)


def test_rings_come_in_every_size():
    assert places("ring5")[:, 0].tolist() == [0, 72, 144, -144, -72]
    assert output_count(load_layout("ring128")) == 128
    with pytest.raises(EsferaError, match="no layout is called 'ring129'"):
        load_layout("ring129")


def test_every_name_gives_outputs_without_gaps():
    for name in BUILT_IN:
        layout = load_layout(name)
        assert output_count(layout) == len(layout.speakers) + len(layout.subwoofers)


def test_each_lfe_finds_its_subwoofer_or_shares_all():
    assert lfe_gains(load_layout("22.2")).tolist() == [[1, 0], [0, 1]]
    assert lfe_gains(load_layout("5.1")).tolist() == [[1, 1]]


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(EsferaError, match="Did you mean 'jaulab'"):
        load_layout("jualab")
