import subprocess
import sys

import netCDF4
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.files.sofa import read_sofa
from support.acoustics import direction
from support.heads import ring_grid, simulated_head, sofa_in_process, write_sofa  # noqa: F401

pytestmark = pytest.mark.usefixtures("sofa_in_process")

PLACES = ring_grid([-30, 0, 30], 45)
RESPONSES = simulated_head(PLACES)
SOURCES = direction(PLACES[:, 0], PLACES[:, 1]) * 1.5


def test_reads_what_sofar_writes(tmp_path):
    import sofar

    written = sofar.Sofa("SimpleFreeFieldHRIR")
    written.Data_IR, written.SourcePosition, written.Data_Delay = RESPONSES, PLACES, [[1, 2.5]]
    sofar.write_sofa(tmp_path / "a.sofa", written)
    read = read_sofa((tmp_path / "a.sofa").rename(tmp_path / "[cabeça] 1#mode=zarr.sofa"))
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


def test_four_dimensions_with_one_emitter_read_as_three(tmp_path):
    delays = np.arange(48.0).reshape(24, 2, 1)
    path = write_sofa(tmp_path / "a.sofa", RESPONSES[:, :, None], PLACES, Data_Delay=delays)
    np.testing.assert_allclose(read_sofa(path).responses, RESPONSES, atol=1e-6)
    np.testing.assert_array_equal(read_sofa(path).delays, delays[..., 0])


def test_receivers_may_be_spherical(tmp_path):
    receivers = ([[-90, 0, 0.09], [90, 0, 0.09]], "spherical")
    path = write_sofa(tmp_path / "a.sofa", RESPONSES, PLACES, ReceiverPosition=receivers)
    assert read_sofa(path).right_ear_first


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


def declared(path, name, shape, chunk):
    """A small file with one variable that is only declared. Its first axis can grow."""
    write_sofa(path, RESPONSES[:1], PLACES[:1], **{name.replace(".", "_"): None})
    with netCDF4.Dataset(path, "a") as file:
        axes = [f"{name} {axis}" for axis in range(len(shape))]
        for axis, length in zip(axes, shape, strict=True):
            file.createDimension(axis, None if length < chunk[axes.index(axis)] else length)
        variable = file.createVariable(name, "f8", axes, "zlib", chunksizes=chunk)
        if chunk[0] > shape[0]:  # another variable makes it grow, so that no chunk is written
            file.createVariable("filler", "f8", axes[:1])[: shape[0]] = 0
        assert variable.shape == shape
    return path


CAPPED = """
import resource, sys
from pathlib import Path
from esfera.files.sofa_variables import read_variables
import netCDF4
resource.setrlimit(resource.RLIMIT_AS, (800 << 20, 800 << 20))
for name in sys.argv[1:]:
    try:
        print(read_variables(Path(name)).convention)
    except Exception as error:
        print(error)
status = Path("/proc/self/status").read_text()
print(int(status.split("VmHWM:")[1].split()[0]) >> 10, "numba" in sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the address space")
def test_oversized_files_are_refused_in_little_memory(tmp_path):
    cases = [
        ("Data.IR", (100_000, 2, 1_000_000), (1, 2, 1000), "the limits are"),
        ("Data.IR", (1, 2, 2, 20_000_000), (1, 2, 2, 1000), "20000000 emitters are over"),
        ("Data.IR", (1, 2, 500_000), (500, 2, 500_000), "stored in chunks"),
        ("Data.IR", (1, 2, 20_000_000), (1, 1, 1), "stored in chunks"),
        ("Data.IR", (200_000, 2, 200), (100, 2, 200), "response 1 holds samples that are missing"),
        ("Data.Delay", (2_000_000_000, 2), (1000, 2), "too large"),
        ("Data.Delay", (1, 2), (200_000_000, 2), "stored in chunks"),
        ("SourcePosition", (1, 3, 2_000_000_000), (1, 3, 1000), "too large"),
    ]
    paths = [declared(tmp_path / f"{n}.sofa", *case[:3]) for n, case in enumerate(cases)]
    assert max(path.stat().st_size for path in paths) < 100_000
    wordy = {"SOFAConventions": "x" * 20_000_000}
    paths.append(write_sofa(tmp_path / "wordy.sofa", RESPONSES, PLACES, attributes=wordy))
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True, timeout=60)
    *refusals, convention, footprint = output.splitlines()
    for refusal, case in zip(refusals, cases, strict=True):
        assert case[3] in refusal
    megabytes, imported_numba = footprint.split()
    assert convention == "x" * 60 and int(megabytes) < 250 and imported_numba == "False"


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 0.99))
def test_a_truncated_file_is_refused(tmp_path_factory, share):
    path = write_sofa(tmp_path_factory.mktemp("cut") / "a.sofa", RESPONSES, PLACES)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(EsferaError, match=r"a\.sofa: .*(truncated|empty)"):
        read_sofa(path)
