"""Other programs' OSC: real clients where they install, and otherwise packets in their form."""

import contextlib
import json
import queue
import re
import subprocess

import numpy as np
import pytest
from adm_osc import stable_params
from adm_osc.protocol import ValueType
from adm_osc.tests import TestClient as AdmClient
from scipy.spatial.transform import Rotation

from esfera.control.osc.reaper import SLIDERS
from esfera.control.osc.server import OscServer
from esfera.dsp.geometry import rotation_matrix
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Scene
from support import ROOT, program
from support.acoustics import direction
from support.server import Client, Server, eventually, free_port, message

pytestmark = pytest.mark.realtime
EXAMPLES = ROOT / "examples"
ADM_IN, ADM_REPLY = free_port(), free_port()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    (folder / "pink.yaml").write_text("sources: [{signal: pink}]")
    (folder / "act two.yaml").write_text("sources: [{signal: white, gain: -9}]")
    with Server(folder / "pink.yaml", "--adm-ports", ADM_IN, ADM_REPLY) as server:
        yield server


@pytest.fixture
def osc(server):
    client = Client(server.port)
    client.send("/transport/play")
    client.send("/master/mute", 0)
    client.set("/scene/load", "pink.yaml")
    return client


@pytest.fixture(scope="module")
def on_headphones():
    scene = with_settings(Scene(), {"layout": "binaural", "source.1.signal": "white"})
    with (
        Live(scene, DeviceChoice("null")) as live,
        contextlib.closing(OscServer(live, "127.0.0.1", 0)) as server,
    ):
        server.start()
        yield Client(server.port)


def test_liblo(osc, server):
    for words in ("/source/1/aed ifd -77 -15.5 1", "/source/2/mute T"):
        command = [program("oscsend"), "127.0.0.1", str(server.port), *words.split()]
        subprocess.run(command, check=True)
    assert osc.loudest() == 23 and osc.get("/source/2/mute") == 1


def test_pure_data_runs_the_shipped_patch(osc, server, tmp_path):
    (tmp_path / "watch.pd").write_text(
        "#N canvas 0 0 99 99 12;\n#X obj 0 0 r esfera-meter-8;\n"
        "#X obj 0 0 print eight;\n#X connect 0 0 1 0;\n"
    )
    # The patch is pointed at this server's port before it ever connects.
    patch = (EXAMPLES / "pd/esfera.pd").read_text()
    (tmp_path / "esfera.pd").write_text(patch.replace(" 9000;", f" {server.port};"))
    controls = "source 2", "azimuth -20", "source 1", "azimuth 64.5", "elevation 15.5", "upmixer 1"
    flags = "-nogui -nosound -nomidi -nrt -stderr -open esfera.pd -open watch.pd"
    command = [program("pd"), *flags.split()]
    with (tmp_path / "log").open("w") as log:
        pd = subprocess.Popen(
            [*command, "-send", "; ".join(f"esfera-{c}" for c in controls)],
            cwd=tmp_path,
            stderr=log,
        )
    try:
        eventually(lambda: osc.get("/upmix/method") == "dirac", 120)
        assert osc.loudest() == 8 and osc.get("/source/2/azimuth") == -20
        eventually(lambda: re.search(r"eight: -2\d", (tmp_path / "log").read_text()))
    finally:
        pd.kill()
        pd.wait()
    assert "error" not in (tmp_path / "log").read_text()


def test_what_the_max_patch_sends_is_accepted_and_what_it_routes_arrives(osc):
    patcher = json.loads((EXAMPLES / "max/esfera.maxpat").read_text())["patcher"]
    texts = [box["box"].get("text", "") for box in patcher["boxes"]]
    for text in texts:
        if text.startswith("/") and "/upmix/method" not in text:
            address, *atoms = text.split()
            osc.set(address, *map(int, atoms))
        elif text.startswith("prepend"):
            osc.set(text.split()[1], 20)
    methods = [text.split()[1] for text in texts if text.startswith("/upmix/method")]
    choices = osc.refusal(message("/upmix/method", "?"))
    assert len(methods) == 5 and all(method in choices for method in methods)
    routed = next(text for text in texts if text.startswith("route")).split()[1:-1]
    osc.until("/status/load")
    assert set(routed) <= {address for address, _ in osc.until("/meter/programme/lra")}
    osc.set("/meter/subscribe", 0)


class TestReaper:
    def send(self, osc, *messages):
        """One argument each, in a bundle with REAPER's odd time tag."""
        packets = [message(address, value) for address, value in messages]
        head = b"#bundle\0" + bytes.fromhex("0000000001000000")
        assert osc.refusal(head + b"".join(len(p).to_bytes(4) + p for p in packets)) is None

    def test_every_pattern_in_the_shipped_file_is_understood(self, osc):
        text = (EXAMPLES / "reaper/Esfera.ReaperOSC").read_text()
        patterns = re.findall(r"^[A-Z_]+ ([a-z])(/\S+)", text, re.MULTILINE)
        assert len(patterns) == 10 and "DEVICE_TRACK_COUNT 64" in text
        for flag, address in patterns:
            highest = address.replace("@", "64", 1).replace("@", "4")
            self.send(osc, (highest, "" if flag == "s" else 0.0))

    def test_the_panner_has_the_sliders_that_the_server_expects(self):
        text = (EXAMPLES / "reaper/esfera_panner.jsfx").read_text()
        found = re.findall(r"^slider\d:.*<(-?\d+),(\d+),.*>(\w+)", text, re.MULTILINE)
        assert [(name.lower(), int(low), int(high)) for low, high, name in found] == list(SLIDERS)

    def test_automation_moves_fades_and_mutes(self, osc):
        self.send(osc, ("/track/1/fx/1/name", "ReaEQ"), ("/track/1/fx/2/name", "Esfera panner"))
        azimuth, elevation = (111.3 + 180) / 360, (25 + 90) / 180
        self.send(
            osc,
            ("/track/1/fx/2/fxparam/1/value", azimuth),
            ("/track/1/fx/2/fxparam/2/value", elevation),
            ("/track/1/fx/1/fxparam/1/value", 0.1),
            ("/track/1/volume/db", -6.0),
        )
        assert osc.loudest() == 12 and osc.get("/source/1/gain") == -6
        self.send(osc, ("/track/1/mute", 1.0), ("/track/1/volume/db", -1000.0))
        assert (osc.get("/source/1/mute"), osc.get("/source/1/gain")) == (1, -120)

    def test_the_transport_follows(self, osc):
        self.send(osc, ("/stop", 1.0), ("/pause", 0.0), ("/play", 0.0))
        self.send(osc, ("/time", 61.5))
        assert (osc.get("/status/running"), osc.get("/status/position")) == (0, 61.5)
        self.send(osc, ("/stop", 0.0), ("/pause", 0.0), ("/play", 1.0))
        assert osc.get("/status/running") == 1
        self.send(osc, ("/time", 5.0))
        assert 5 <= osc.get("/status/position") < 15

    def test_a_marker_recalls_a_scene(self, osc):
        self.send(osc, ("/lastmarker/name", "Chorus"), ("/lastmarker/name", ""))
        assert osc.get("/source/1/signal") == "pink"
        self.send(osc, ("/lastmarker/name", "act two.yaml 0,1"))
        assert osc.get("/source/1/signal") == "white"


class TestAdm:
    @pytest.mark.parametrize("value_type", [ValueType.Min, ValueType.Max, ValueType.Default])
    def test_the_reference_client_reads_back_what_it_sets(self, osc, value_type):
        client, answers = AdmClient("127.0.0.1", ADM_IN, ADM_REPLY), queue.Queue()
        client.on_received_message = lambda target, objects, parameter, *args: answers.put(args)
        try:
            client.set_all_objects_stable_parameters_predefined_value(value_type)
            client.set_object_dmax_predefined_value(7, ValueType.Max)
            for name in ("a", "e", "d", "aed", "x", "y", "z", "w", "gain", "dref", "dmax", "mute"):
                parameter = getattr(stable_params, name)
                wanted = parameter.get_value_by_type(value_type)
                if wanted is not None:
                    client.send_object_value(7, parameter, wanted)
                    client.query_object_value(7, parameter)
                    assert np.allclose(np.ravel(answers.get(timeout=20)), wanted, atol=1e-4), name
        finally:
            client.server.shutdown()
            client.server.server_close()
            osc.send("/adm/obj/*/dref", 1)
            osc.set("/adm/obj/*/dmax", 1.45)

    def test_x_is_right_and_y_is_front(self, osc):
        for axis, value in zip("xyz", (0.94, 0.208, -0.267), strict=True):
            osc.send(f"/adm/obj/1/{axis}", value)
        assert osc.loudest() == 23
        assert osc.get("/adm/obj/1/aed") == pytest.approx([-77.5, -15.5, 1], abs=0.05)

    def test_values_are_clamped(self, osc):
        osc.set("/adm/obj/1/aed", 200.0, -100.0, 7.0)
        osc.set("/adm/obj/1/gain", -1.0)
        osc.set("/adm/obj/1/name", "x" * 300)
        assert osc.get("/adm/obj/1/aed") == [180, -90, 1] and osc.get("/adm/obj/1/gain") == 0
        assert len(osc.get("/adm/obj/1/name")) == 128

    def test_level_falls_only_beyond_dref(self, osc):
        def level():
            osc.sync()
            osc.set("/meter/reset")
            return osc.get("/meter/programme/true_peak")

        osc.send("/source/1/signal", "sine")
        near = level()
        osc.send("/adm/obj/1/dmax", 20.0)
        osc.send("/adm/obj/1/dist", 1.0)
        assert level() == pytest.approx(near, abs=0.05) and osc.get("/source/1/distance") == 20
        osc.send("/adm/obj/1/dref", 0.25)
        assert level() == pytest.approx(near - 12.04, abs=0.05)

    def test_a_label_changes_the_scene(self, osc):
        osc.set("/adm/env/change", "act two")
        assert (osc.get("/source/1/gain"), osc.get("/adm/env/change")) == (-9, "act two")


def quaternion(rotation):
    return rotation.as_quat(scalar_first=True).tolist()


LEFT, RIGHT, UP, DOWN = (30, 0), (-30, 0), (0, 30), (0, -30)


@pytest.mark.parametrize(
    ("messages", "front_goes"),
    [
        ([("/SceneRotator/ypr", 30, 0, 0)], LEFT),
        ([("/SceneRotator/yaw", 0), ("/SceneRotator/pitch", 30)], DOWN),
        ([("/SceneRotator/quaternions", *quaternion(Rotation.from_euler("z", 30, True)))], LEFT),
        ([("/SceneRotator/ypr", 30, 0, 0), ("/SceneRotator/invertYaw", 1)], RIGHT),
        (
            [
                ("/SceneRotator/invertYaw", 0),
                ("/SceneRotator/rotationSequence", 0),
                ("/SceneRotator/ypr", 30, 0, 90),
            ],
            UP,
        ),
        ([("/ypr", 30.0, 0.0, 0.0)], RIGHT),
        ([("/yaw", 0.0), ("/pitch", 30.0)], UP),
    ],
)
def test_rotators_turn_the_scene_with_their_own_signs(osc, messages, front_goes):
    for sent in messages:
        osc.send(*sent)
    assert np.allclose(
        rotation_matrix(*osc.get("/field/ypr"))[:, 0], direction(*front_goes), atol=1e-5
    )


@pytest.mark.parametrize(
    "messages",
    [
        [("/listener/yaw", 40), ("/listener/pitch", 20), ("/listener/roll", 10)],
        [("/adm/lis/ypr", 40, 20, 10)],
        [("/ypr", 40, -20, 10)],
        [("/listener/quaternion", *quaternion(Rotation.from_euler("ZYX", [40, -20, 10], True)))],
        [("/quaternion", *quaternion(Rotation.from_euler("ZYX", [40, -20, 10], True).inv()))],
        [("/bridge/quat", *quaternion(Rotation.from_euler("YXZ", [40, 20, -10], True)))],
    ],
)
def test_every_tracker_gives_the_same_head(osc, messages):
    osc.send("/listener/ypr", 0, 0, 0)
    for sent in messages:
        osc.send(*sent)
    assert osc.get("/listener/ypr") == pytest.approx([40, 20, 10], abs=1e-3)


@pytest.mark.parametrize(
    "turn",
    [
        ("/listener/yaw", 90),
        ("/listener/ypr", 90, 0, 0),
        ("/listener/quaternion", 1, 0, 0, 1),
        ("/ypr", 90, 0, 0),
    ],
)
def test_a_head_turned_left_hears_a_front_source_on_the_right(on_headphones, turn):
    osc = on_headphones
    osc.set("/listener/ypr", 0, 0, 0)
    osc.set(*turn)
    osc.set("/meter/reset")
    osc.sync()
    assert osc.get("/meter/2/true_peak") > osc.get("/meter/1/true_peak") + 6


def test_iem_encoders(osc):
    osc.send("/MultiEncoder/azimuth2", 30)
    osc.send("/MultiEncoder/elevation2", 120.0)
    osc.send("/MultiEncoder/gain2", -12.0)
    assert osc.get("/source/3/aed")[:2] == [-150, 60] and osc.get("/source/3/gain") == -12
    osc.send("/StereoEncoder/azimuth", 64.5)
    osc.send("/StereoEncoder/elevation", 15.5)
    assert osc.loudest() == 8 and osc.get("/source/2/azimuth") == 0
    osc.send("/StereoEncoder/elevation", 0)
    osc.send("/StereoEncoder/width", 60)
    assert [osc.get(f"/source/{n}/azimuth") for n in (1, 2)] == pytest.approx([94.5, 34.5])
