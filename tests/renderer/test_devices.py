import os
import subprocess
import sys

import pytest

from esfera.control.demonstration import fit_demo
from esfera.renderer import EsferaError, devices
from esfera.renderer.devices import Device, choose_input, choose_output, find_again, parse_channels
from esfera.renderer.model.scene import Scene

LAPTOP = [
    Device(0, "Speakers", "MME", 0, 2, 48_000, default=True),
    Device(1, "Speakers", "Windows WASAPI", 0, 2, 48_000),
    Device(2, "default", "ALSA", 32, 32, 48_000),
]
MOTU = [
    Device(3, "Out 1-2 (MOTU Pro Audio)", "MME", 2, 2, 48_000),
    Device(4, "MOTU Pro Audio", "ASIO", 24, 24, 48_000),
]


@pytest.fixture
def connect(monkeypatch):
    return lambda found: monkeypatch.setattr(devices, "list_devices", lambda: found)


def test_with_only_stereo_devices_the_message_points_to_asio(connect):
    connect(LAPTOP)
    for name in (None, "speakers"):
        with pytest.raises(EsferaError, match="ASIO"):
            choose_output(name, 24)
    assert choose_output(None, 2).default


def test_a_name_finds_the_best_driver_or_lists_the_matches(connect):
    connect(LAPTOP + MOTU)
    assert choose_output("motu", 24) == choose_output(None, 24) == MOTU[1]
    assert choose_output("motu", 2) == MOTU[1]
    assert choose_output("motu mme", 2) == MOTU[0]
    with pytest.raises(EsferaError, match=r"several.*Speakers, MME.*MOTU"):
        choose_output("mme", 2)
    with pytest.raises(EsferaError, match="no device with outputs matches 'rme'"):
        choose_output("rme", 2)


def test_an_input_must_fit_into_one_stream_with_the_output(connect):
    connect([*LAPTOP, *MOTU, Device(5, "RME", "ASIO", 8, 8, 48_000)])
    assert choose_input("motu", LAPTOP[0]) == MOTU[0] and choose_input("motu", MOTU[1]) == MOTU[1]
    for name in ("rme", "default"):
        with pytest.raises(EsferaError, match="cannot run together"):
            choose_input(name, MOTU[1])


def test_a_lost_device_is_found_again_only_as_itself(connect):
    moved = Device(7, "Out 1-2 (2- MOTU Pro Audio)", "MME", 2, 2, 48_000)
    connect([*LAPTOP, Device(6, "Other Out 1-2 (MOTU Pro Audio)", "MME", 2, 2, 48_000), moved])
    assert find_again(MOTU[0], []) == moved and find_again(MOTU[0], [moved.label]) is None


@pytest.mark.parametrize(
    ("found", "layout", "device"),
    [(MOTU, "jaulab", None), (LAPTOP, "binaural", None), ([], "jaulab", "null")],
)
def test_the_demo_takes_the_sphere_else_headphones_else_nothing(connect, found, layout, device):
    connect(found)
    scene, chosen = fit_demo(Scene(), may_use_headphones=True)
    assert (scene.layout, chosen) == (layout, device)


def test_channel_lists():
    assert parse_channels("3-4, 9") == (2, 3, 8)
    for text in ("0", "4-2", "1,1", "a", "1-9999"):
        with pytest.raises(EsferaError):
            parse_channels(text)


def test_asio_is_enabled_before_the_import_and_portaudio_may_be_missing(tmp_path):
    (tmp_path / "sounddevice.py").write_text(
        "import os\nprint(os.environ['SD_ENABLE_ASIO'])\n"
        "raise OSError('PortAudio library not found')"
    )
    environment = {key: value for key, value in os.environ.items() if key != "SD_ENABLE_ASIO"}
    command = [sys.executable, "-m", "esfera.control", "devices"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("1\n", 2) and "libportaudio2" in done.stderr
