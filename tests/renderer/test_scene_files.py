import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from esfera.renderer import EsferaError
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.keys import KEYS
from esfera.renderer.model.scene import Scene
from esfera.renderer.model.storage import load_scene, save_scene
from support import ROOT

SAMPLE = ROOT / "tests/samples/scene-v1.yaml"
TEXT = SAMPLE.read_text("utf-8")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenes") / "scene.yaml"

    def load(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scene(path)

    load.path = path
    return load


def test_a_version_1_scene_opens_whole():
    scene = load_scene(SAMPLE)
    assert (scene.field.order, scene.field.ypr, scene.duration) == (2, (10, 0, -5), 2)
    assert (scene.upmix.method, scene.upmix.via_order, scene.upmix.dirac.synthesis) == (
        "dirac",
        3,
        "mono",
    )
    assert (scene.decoder.weights, scene.decoder.dual_band, scene.master.ceiling) == (
        "in-phase",
        False,
        -3,
    )
    noise, sine, park, *unused = scene.sources
    assert (noise.name, noise.azimuth, noise.spread, scene.outputs[7].trim) == (
        "Señal",
        30.5,
        20,
        -1.5,
    )
    assert sine.trajectory.points[1].azimuth == 360 and sine.trajectory.loop and len(unused) == 61
    assert (park.file, park.playing) == (str(SAMPLE.parent.resolve() / "sounds/park.wav"), False)
    assert scene.events[0].set["source.3.file"] == str(SAMPLE.parent.resolve() / "sounds/rain.wav")


def test_saving_elsewhere_keeps_everything(tmp_path):
    save_scene(load_scene(SAMPLE), tmp_path / "copy.yaml")
    assert load_scene(tmp_path / "copy.yaml").model_dump() == load_scene(SAMPLE).model_dump()
    assert "file: ../" in (tmp_path / "copy.yaml").read_text("utf-8")


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        "# My scene\n\n---\n" + TEXT + "\n\n",
        TEXT.replace("30.5", "'30,5'").replace("-6.5", "\N{MINUS SIGN}6.5").replace("440", "0440"),
        TEXT.replace("azimuth", "Azimuth").replace("in-phase", "In_Phase").replace("true", "Yes"),
        TEXT.replace("\n    ", "\n\t").replace("sounds/", "sounds\\"),
    ],
    ids=range(10),
)
def test_scenes_as_people_save_them(load, saved):
    assert load(saved).model_dump() == load(TEXT).model_dump()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "\n\ndecoder: {wieghts: basic}",
            "line 3: decoder: unknown key 'wieghts'. Did you mean 'weights'?",
        ),
        ("sources:\n- {}\n- elevation: 91", "line 3: sources.2.elevation: '91' is not allowed"),
        ("sources: [{gain: -6,5}]", "Write decimals with a point"),
        ("duration: 1,500", "decimal or a thousands comma"),
        ("sources: [{gain: .nan}]", "sources.1.gain"),
        ("sources: [{file: a.wav, signal: pink}]", "not both"),
        ("sources: [" + "{}," * 65 + "]", "at most 64"),
        ("master: {gain: 1}\nmaster: {}", "line 2: 'master' is given twice"),
        ("version: 2", "upgrade Esfera"),
        ("events: [{time: 1, set: {sorce.1.gain: 0}}]", "Did you mean 'source.1.gain'"),
        ("events: [{time: 1, set: {master.ceiling: 0}}]", "cannot set master.ceiling"),
        ("a: [", "not valid YAML"),
        ("", "empty"),
        ("sources:\n\t- gain: 1\n\t\tmute: on", "not tabs"),
        ("# é\n#".encode() + b"\xe9", "line 2: a character here is not UTF-8"),
        (b"RIFF\0\0\0\0WAVE\xff\x81", "not a text file"),
        ("a: " + "[" * 30 + "]" * 30, "nested over"),
        ("a: " + "[" * 100_000, "nest"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30)),
            "more than",
        ),
        ("#" * 2_100_000, "over the limit"),
        ("title: A test\nItems: []", "a listening test. Give it to esfera listen"),
        ("speakers: []", "a layout. Give it as --to"),
    ],
    ids=range(22),
)
def test_mistakes_are_named(load, text, words):
    with pytest.raises(EsferaError) as refusal:
        load(text)
    assert words in str(refusal.value) and "scene.yaml" in str(refusal.value)


@given(
    st.integers(0, len(TEXT)), st.integers(0, 12), st.text("{}[]:,-&*!'\"\n #0e.\\é", max_size=4)
)
def test_a_damaged_scene_is_read_or_refused(load, where, cut, inserted):
    with contextlib.suppress(EsferaError):
        assert len(load(TEXT[:where] + inserted + TEXT[where + cut :]).sources) == 64


@given(st.text(st.characters(exclude_categories=["Cs"]), max_size=30), st.floats(-180, 180))
def test_any_name_and_number_survive_saving(load, name, azimuth):
    scene = with_settings(Scene(), {"source.2.name": name, "source.2.azimuth": azimuth})
    load("version: 1")
    save_scene(scene, load.path)
    assert load_scene(load.path).sources == scene.sources


def test_saving_never_replaces_another_kind_of_file(tmp_path):
    (tmp_path / "room.yaml").write_text("speakers: []")
    with pytest.raises(EsferaError, match="not a scene"):
        save_scene(Scene(), tmp_path / "room.yaml")


def test_every_key_explains_itself():
    assert [name for name, key in KEYS.items() if not key.about and "list" not in key.kinds] == []
