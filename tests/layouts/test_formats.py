import contextlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.layouts.decoding import decoder_of, with_decoder
from esfera.layouts.layout import directions_of
from esfera.layouts.loading import load_layout, save_layout
from support import real_data
from support.acoustics import sn3d
from support.decoding import AROUND, UPPER, figures

SAMPLES = Path(__file__).parent / "samples"
NAMES = sorted(path.name for path in SAMPLES.iterdir())


def rows(layout):
    return [(s.channel, s.azimuth, s.elevation, s.distance) for s in layout.speakers]


def edited(folder, name, old, new):
    text = (SAMPLES / name).read_text("utf-8")
    assert old in text
    (folder / name).write_text(text.replace(old, new), "utf-8")
    return folder / name


def test_version_1_of_esferas_own_format():
    layout = load_layout(SAMPLES / "version1.yaml")
    assert rows(layout)[2] == (5, 110, 10, 1.6) and layout.speakers[2].gain == -1.5
    assert (layout.name, layout.subwoofer_crossover, layout.subwoofers[0].channel) == (
        "studio",
        90,
        4,
    )
    assert layout.imaginary[0].share == 0 and layout.decoder.matrix[3][1] == -0.4


def test_iem_rows_follow_the_routing_and_take_sn3d_with_their_weights():
    layout = load_layout(SAMPLES / "iem.json")
    assert rows(layout) == [(1, 60, 0, 2), (2, -60, 0, 2), (7, 180, 5.5, 1.5)]
    matrix = decoder_of(layout, 1, "file", "basic").high
    # N3D's root of 3 and max-rE's weight cancel at first order.
    assert matrix[2] / matrix[2, 0] == pytest.approx([1, 0, 0, -1])


def test_weights_that_are_already_applied_are_not_applied_again(tmp_path):
    path = edited(tmp_path, "iem.json", 'Applied": false', 'Applied": true')
    matrix = decoder_of(load_layout(path), 1, "file", "basic").high
    assert matrix[2, 3] / matrix[2, 0] == pytest.approx(-(3**0.5))


def test_spartas_generic_layout(tmp_path):
    elements = json.loads((SAMPLES / "iem.json").read_text())["LoudspeakerLayout"]["Loudspeakers"]
    (tmp_path / "a.json").write_text(json.dumps({"GenericLayout": {"Elements": elements}}))
    assert rows(load_layout(tmp_path / "a.json")) == rows(load_layout(SAMPLES / "iem.json"))


def test_json_without_spaces_and_with_escaped_characters(tmp_path):
    data = json.loads((SAMPLES / "iem.json").read_text())
    data["LoudspeakerLayout"]["Name"] = name = "Sala/ñ \N{SPEAKER} \\ud83d"
    text = json.dumps(data, separators=(",", ":")).replace("/", "\\/")
    (tmp_path / "a.json").write_text(text)
    expected = load_layout(SAMPLES / "iem.json").model_copy(update={"name": name})
    assert load_layout(tmp_path / "a.json") == expected


def test_ambdec_keeps_its_ports_scaling_bands_and_switches():
    layout = load_layout(SAMPLES / "square.ambdec")
    assert rows(layout) == [(3, 0, 0, 2), (4, 90, 0, 2), (7, 180, 0, 1.5), (8, -90, 0, 2)]
    assert layout.align_delays and not layout.align_levels
    low, high, crossover = decoder_of(layout, 1, "file", "max-re")
    gains = low @ sn3d(1, 70, 0)
    assert gains @ directions_of(layout) / gains.sum() == pytest.approx([0.342, 0.940, 0], abs=1e-3)
    assert high[0, [0, 3]] / low[0, [0, 3]] == pytest.approx([1.2, 0.8]) and crossover == 380


def test_spatgris_groups_axes_and_direct_outputs():
    layout = load_layout(SAMPLES / "spatgris4.xml")
    assert rows(layout) == [(1, 45, 0, 1.414), (3, -90, 45, 1.414), (2, 180, 0, 1)]
    assert layout.speakers[0].gain == -2.5 and layout.subwoofers[0].channel == 9
    assert not layout.align_delays  # its lengths are not metres


def test_ear_counts_from_zero_and_knows_the_labels():
    layout = load_layout(SAMPLES / "ear.yaml")
    assert rows(layout) == [(1, 32, 2, 2.5), (2, -30, 0, 2.5), (8, -115, 35, 2)]
    assert layout.speakers[1].gain == pytest.approx(-6.02, abs=0.01)
    assert [subwoofer.channel for subwoofer in layout.subwoofers] == [4]


@pytest.mark.parametrize("name", NAMES)
def test_saving_as_yaml_loses_nothing(name, tmp_path):
    layout = load_layout(SAMPLES / name)
    save_layout(layout, tmp_path / "out.yaml")
    assert load_layout(tmp_path / "out.yaml") == layout


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(name, encoding, tmp_path):
    (tmp_path / name).write_text((SAMPLES / name).read_text("utf-8"), encoding, newline="\r\n")
    assert load_layout(tmp_path / name) == load_layout(SAMPLES / name)


def test_written_iem_json_is_what_the_plug_ins_require(tmp_path, caplog):
    layout = load_layout("5.1.4")
    save_layout(with_decoder(layout, 3, "allrad", "max-re"), tmp_path / "out.json")
    data = json.loads((tmp_path / "out.json").read_text())
    elements = data["LoudspeakerLayout"]["Loudspeakers"]
    kinds = {"Azimuth": float, "Elevation": float, "Radius": float, "IsImaginary": bool}
    for element in elements:
        assert {k: type(v) for k, v in element.items()} == kinds | {"Channel": int, "Gain": float}
    assert [e["Elevation"] for e in elements if e["IsImaginary"]] == [-90]
    assert data["Decoder"]["Routing"] == [1, 2, 3, 5, 6, 7, 8, 9, 10]
    again = decoder_of(load_layout(tmp_path / "out.json"), 3, "file", "basic").high
    assert again == pytest.approx(decoder_of(layout, 3, "allrad", "max-re").high, abs=1e-6)
    assert "no place for the subwoofers" in caplog.text


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("version1.yaml", "channel: 6", "channel: 5", "output 5 is listed twice"),
        ("version1.yaml", "channel: 4", "channel: 1", "output 1 is listed twice"),
        ("version1.yaml", "channel: 6", "channel: 129", "line 7: speakers.4.channel"),
        ("version1.yaml", "elevation: 10", "elevation: 90", "outputs 5 and 6 are in the same"),
        ("version1.yaml", "110, elev", "180, elev", "outputs 5 and 6 are in the same"),
        ("version1.yaml", "azimuth: 30", "azimut: 30", "Did you mean 'azimuth'"),
        ("version1.yaml", "version: 1", "version: 2", "upgrade Esfera"),
        ("version1.yaml", "- {channel: 4, distance: 2.0}", "", "a crossover but no subwoofer"),
        ("version1.yaml", "  - [0.25, 0.2, 0, 0.4]\n", "", "3 rows for 4 loudspeakers"),
        ("iem.json", '"Azimuth": 60.0, ', "", "line 13: azimuth of entry 1 is missing"),
        ("iem.json", '"N3D"', '"fuma"', "to n3d or sn3d"),
        ("iem.json", "[7, 1, 2]", "[7, 1]", "must list 3 outputs"),
        ("iem.json", "  }\n}", "", "not valid JSON"),
        ("square.ambdec", "/version 3", "/version 2", "line 3: /version is 2"),
        ("square.ambdec", "chan_mask b", "chan_mask f", "line 28: expected add_row with the 4"),
        ("square.ambdec", "/}\n/end", "", "ends before a closing"),
        ("spatgris4.xml", "</SPEAKER_SETUP>", "", "not valid XML"),
        ("spatgris4.xml", "<SPEAKER_SETUP", "<!DOCTYPE a><SPEAKER_SETUP", "DOCTYPE"),
        ("spatgris4.xml", '"(0, 0, 1)"', '"(0, 0, 1)" YAW="30"', "a group is rotated"),
        ("ear.yaml", "[M-030]", "[right]", "line 3: 'right' is not a BS.2051 label"),
    ],
)
def test_a_fault_is_named_with_its_place(name, old, new, message, tmp_path):
    with pytest.raises(EsferaError, match=f"{name}.*{re.escape(message)}"):
        load_layout(edited(tmp_path, name, old, new))


@settings(max_examples=400)
@given(
    name=st.sampled_from(NAMES),
    where=st.integers(0, 10_000),
    word=st.sampled_from(["", "0", "-1", "1e308", "nan", "[]", "{}", "[[1]]", "null", "x", "\n"]),
)
def test_a_damaged_file_loads_or_is_refused_in_words(name, where, word, tmp_path_factory):
    parts = re.split(r"([\w.+-]+|\[[^\[\]]*\]|\{[^{}]*\})", (SAMPLES / name).read_text("utf-8"))
    parts[where % len(parts)] = word
    path = tmp_path_factory.getbasetemp() / name
    path.write_text("".join(parts), "utf-8")
    with contextlib.suppress(EsferaError):
        assert np.isfinite(directions_of(load_layout(path))).all()


@pytest.mark.parametrize(
    ("name", "speakers", "subwoofers", "first"),
    [
        ("aalto_wilska_subset_c.json", 37, 0, (1, 0, 90, 1)),
        ("iem_84_speakers_o3.json", 84, 0, (1, 30, 0, 1)),
        ("iem_cube.json", 25, 0, (1, 0, 0, 1)),
        ("openal_itu5.1.ambdec", 5, 0, (1, 110, 0, 1)),
        ("spatgris_default_legacy.xml", 16, 2, (8, -158.2, 0, 1)),
        ("spatgris_zkm_kubus.xml", 43, 4, (1, 180, 0, 1)),
        ("tu_berlin_large_dome.json", 21, 0, (1, -6.2, 0, 3.63)),
        ("tu_berlin_large_dome_aed.csv", 21, 0, (1, -6.2, 0, 3.63)),
        ("tu_berlin_ring8.json", 8, 0, (1, 45, 0, 1)),
    ],
)
def test_real_files_load(name, speakers, subwoofers, first):
    layout = load_layout(real_data(f"layouts/{name}"))
    assert (len(layout.speakers), len(layout.subwoofers)) == (speakers, subwoofers)
    assert rows(layout)[0] == pytest.approx(first, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "order", "where", "weights"),
    [
        ("iem_cube", 7, UPPER, "max-re"),
        ("iem_84_speakers_o3", 3, AROUND, "basic"),
        ("iem_84_speakers_o3", 3, AROUND, "max-re"),
    ],
)
def test_allrad_is_as_even_and_accurate_as_iems_own(name, order, where, weights):
    layout = load_layout(real_data(f"layouts/{name}.json"))
    weighted = layout.model_copy(
        update={"decoder": layout.decoder.model_copy(update={"weights": weights})}
    )
    theirs, ours = (
        figures(decoder_of(weighted, order, method, weights).high, directions_of(layout), where)
        for method in ("file", "allrad")
    )
    assert ours.spread_db < theirs.spread_db and ours.mean_re >= theirs.mean_re
    assert ours.mean_error < theirs.mean_error and ours.largest_error < theirs.largest_error
