import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.files.sofa import read_sofa
from support.acoustics import direction
from support.heads import ring_grid, simulated_head, write_sofa

PLACES = ring_grid([-30, 0, 30], 45)
RESPONSES = simulated_head(PLACES)
SOURCES = direction(PLACES[:, 0], PLACES[:, 1]) * 1.5


def test_reads_what_sofar_writes(tmp_path):
    import sofar

    written = sofar.Sofa("SimpleFreeFieldHRIR")
    written.Data_IR, written.SourcePosition, written.Data_Delay = RESPONSES, PLACES, [[1, 2.5]]
    sofar.write_sofa(tmp_path / "cabeça 1.sofa", written)
    read = read_sofa(tmp_path / "cabeça 1.sofa")
    np.testing.assert_allclose(read.responses, RESPONSES, atol=1e-6)
    np.testing.assert_allclose(read.sources, SOURCES, atol=1e-9)
    assert (read.delays == [1, 2.5]).all() and not read.right_ear_first


@pytest.mark.parametrize(
    ("places", "variables"),
    [
        ((SOURCES, "cartesian"), {}),
        ((PLACES - [360, 0, 0], " Spherical"), {}),
        ((SOURCES + 2, "cartesian"), {"ListenerPosition": [[2, 2, 2]]}),
        ([[0, 0, 1.5]], {"ListenerView": (PLACES[8:16] * [-1, 1, 1], "spherical")}),
    ],
    ids=["cartesian", "negative azimuths", "listener off centre", "listener turns"],
)
def test_positions_are_taken_from_the_head(tmp_path, places, variables):
    some = slice(8, 16) if "ListenerView" in variables else slice(None)
    path = write_sofa(tmp_path / "a.sofa", RESPONSES[some], places, **variables)
    np.testing.assert_allclose(read_sofa(path).sources, SOURCES[some], atol=1e-9)


def test_of_a_multi_speaker_file_the_head_facing_front_is_taken(tmp_path):
    responses = np.stack([-RESPONSES, RESPONSES]).transpose(0, 2, 1, 3)
    path = write_sofa(
        tmp_path / "a.sofa",
        responses,
        ([[0, 0, 0]], "cartesian"),
        attributes={"SOFAConventions": "MultiSpeakerBRIR"},
        EmitterPosition=(PLACES[..., None], "spherical"),
        ListenerView=([[40, 0, 1], [0, 0, 1]], "spherical"),
        Data_Delay=np.zeros((1, 2, len(PLACES))),
    )
    np.testing.assert_allclose(read_sofa(path).responses, RESPONSES, atol=1e-6)
    np.testing.assert_allclose(read_sofa(path).sources, SOURCES, atol=1e-9)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"Data_IR": None}, "Odd.*no impulse responses"),
        ({"Data_IR": np.ones((24, 32, 8))}, "32 receivers"),
        (
            {"Data_IR": np.ones((1, 2, 4, 8)), "EmitterPosition": ([0], "spherical harmonics")},
            "Odd",
        ),
        ({"Data_IR": RESPONSES * 0}, "silent"),
        ({"Data_IR": np.where(np.arange(24)[:, None, None] == 4, np.nan, RESPONSES)}, "response 5"),
        ({"Data_SamplingRate": [0]}, "0 Hz"),
        ({"Data_SamplingRate": [44_100, 48_000]}, "one rate"),
        ({"Data_Delay": np.ones((5, 2))}, "Data.Delay has the shape"),
        ({"Data_Delay": [[0, 1e8]]}, "Data.Delay spans"),
        ({"SourcePosition": None}, "SourcePosition is missing"),
        ({"SourcePosition": PLACES[:5]}, "SourcePosition has the shape"),
        ({"SourcePosition": PLACES * np.nan}, "not finite"),
        ({"ListenerView": [[0, 0, 1]]}, "which way"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, variables, message):
    path = tmp_path / "a.sofa"
    write_sofa(path, RESPONSES, PLACES, attributes={"SOFAConventions": "Odd"}, **variables)
    with pytest.raises(EsferaError, match=f"a.sofa: .*{message}"):
        read_sofa(path)


def test_an_oversized_set_is_refused_from_its_header(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.sofa", "w") as file:
        for name, length in {"M": 100_000, "R": 2, "N": 1_000_000}.items():
            file.createDimension(name, length)
        file.createVariable("Data.IR", "f8", ("M", "R", "N"), chunksizes=(1, 2, 1000))
    with pytest.raises(EsferaError, match="limits"):
        read_sofa(tmp_path / "a.sofa")


@settings(max_examples=20)
@given(st.floats(0, 0.99))
def test_a_truncated_file_is_refused(tmp_path_factory, share):
    path = write_sofa(tmp_path_factory.mktemp("cut") / "a.sofa", RESPONSES, PLACES)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(EsferaError, match=r"a\.sofa: .*(truncated|empty)"):
        read_sofa(path)
