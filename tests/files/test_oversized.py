"""Files that would take all memory or time if they were believed."""

import re
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile

# What the readers may use on top of the loaded program. Past either, the child fails.
SPARE_MEGABYTES, CPU_SECONDS = 300, 60
CHILD = f"""
import pathlib, resource, sys
from esfera.dsp.errors import EsferaError
from esfera.files.audio import AudioFile, chunks
from esfera.layouts import load_layout
from esfera.renderer.inputs.microphones import read_array
from esfera.renderer.model.storage import load_scene

readers = dict(scene=load_scene, layout=load_layout, array=read_array)
readers["audio"] = lambda path: list(chunks(AudioFile(path)))
loaded = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (loaded + {SPARE_MEGABYTES} * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({CPU_SECONDS},) * 2)
for path in sorted(pathlib.Path().iterdir()):
    try:
        readers[path.name.split("-")[0]](path)
    except EsferaError as error:
        print(error, flush=True)
"""

LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30))
CHAIN = "a0: &a0 x\n" + "".join(
    f"a{n + 1}: &a{n + 1} {'[' * 15}*a{n}{']' * 15}\n" for n in range(150)
)
LONG_ALIASES = f"name: [&a {'x' * 1_000_000}{', *a' * 100_000}]\n"
ENTITIES = "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 9}">' for n in range(30))
AMBDEC = "/version 3\n/dec/speakers 5000\n/speakers/{\n"
CAPSULES = "baffle,open\ncapsule,azimuth,elevation\n"
KEYS = "".join(f"k{n}: 1\n" for n in range(50_000))

# Each file's name starts with its kind. Then come its text, and a pattern for its refusal.
TEXTS = {
    "scene-laughs.yaml": (LAUGHS, "more than 400000 values"),
    "scene-chain.yaml": (CHAIN + "duration: *a150", "nested over"),
    "scene-deep.yaml": ("a: " + "[" * 1_000_000, "nest"),
    "scene-aliases.yaml": (f"sources:\n- {LONG_ALIASES}", "more than 400000 values"),
    "scene-keys.yaml": (KEYS, "50000 faults"),
    "scene-events.yaml": (f"events: [{'{},' * 50_000}]", "missing"),
    "scene-points.yaml": (
        f"sources: [&s {{trajectory: [{'{},' * 6000}]}}{', *s' * 63}]",
        "missing",
    ),
    "scene-parts.yaml": (f"sources: [{{file: [{'a,' * 50_000}]}}]", "at most 127"),
    "layout-laughs.yaml": (LAUGHS, "more than 400000 values"),
    "layout-aliases.yaml": (f"speakers: []\n{LONG_ALIASES}", "more than 400000 values"),
    "layout-matrix.yaml": (
        f"speakers: [{{channel: 1, azimuth: 0}}]\ndecoder: {{matrix: [&a [{'0,' * 3000}]"
        f"{', *a' * 120}]}}",
        "at most 64",
    ),
    "layout-deep.json": ('{"Name": "\\ud83d\\udd08", "Decoder": ' + "[" * 1_000_000, "nest"),
    "layout-rows.json": (f'{{"Decoder": {{"Matrix": [{"[0,0,0,0]," * 5000}[]]}}}}', "128 rows"),
    "layout-entities.xml": (f"<!DOCTYPE a [{ENTITIES}]><SPEAKER_SETUP a='&a30;'/>", "DOCTYPE"),
    "layout-deep.xml": (
        f"<SpeakerSetup>{'<a>' * 250_000}{'</a>' * 250_000}</SpeakerSetup>",
        "no full-range",
    ),
    "layout-long.csv": ("azimuth\n" + "1\n" * 990_000, "over the limit"),
    "layout-rows.csv": ("azimuth\n" + "1\n" * 20_000, "over 1024 rows"),
    "layout-wide.csv": ("azimuth" + ",1" * 50_000, "200 columns"),
    "layout-quote.csv": ('azimuth\n"' + "1" * 200_000, "not a table"),
    "layout-long.ambdec": ("a\n" * 990_000, "over the limit"),
    "layout-rows.ambdec": (AMBDEC + "add_spkr a 1 0 0\n" * 5000 + "/}", "more than 128"),
    "array-laughs.yaml": ("baffle: open\n" + LAUGHS, "more than 400000 values"),
    "array-rows.json": (f'{{"baffle": "open", "capsules": [{"{}," * 50_000}{{}}]}}', "capsules.1"),
    "array-long.csv": (CAPSULES + "1,0,0\n" * 300_000, "over the limit"),
    "array-rows.csv": (CAPSULES + "".join(f"{n},0,0\n" for n in range(5000)), "at most 128"),
    "array-cells.csv": (f"capsule,{'_' * 120_000}x", "what the capsules sit on"),
}
# The bytes that mark a place in an honest header, the lie that follows them, and the refusal.
LIES = {
    "audio-size.wav": (b"data", struct.pack("<I", 4_000_000_000), "truncated"),
    "audio-channels.wav": (b"fmt \x10\0\0\0\1\0", struct.pack("<H", 1000), "1000 channels"),
    "audio-size.rf64": (b"ds64\x1c\0\0\0", struct.pack("<3Q", *[1 << 50] * 3), "truncated"),
    "audio-size.caf": (b"data", struct.pack(">q", 1 << 50), "truncated"),
    "audio-size.aiff": (b"SSND", struct.pack(">I", 2_000_000_000), "truncated"),
    "audio-frames.flac": (b"\x0b\xb8\x00", b"\xff" * 5, "truncated"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_every_kind_is_refused_in_few_words_under_a_cap_on_memory_and_time(tmp_path):
    expected = {name: case[-1] for name, case in (TEXTS | LIES).items()}
    for name, (text, _) in TEXTS.items():
        (tmp_path / name).write_text(text)
    for name, (mark, lie, _) in LIES.items():
        soundfile.write(tmp_path / name, np.zeros(1000), 48_000, "PCM_16")
        head, _, rest = (tmp_path / name).read_bytes().partition(mark)
        (tmp_path / name).write_bytes(head + mark + lie + rest[len(lie) :])
    for name in ("scene-huge.yaml", "layout-huge.xml", "array-huge.json"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(1 << 30)
        expected[name] = "over the limit"

    done = subprocess.run(
        [sys.executable, "-c", CHILD], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for name, refusal in zip(sorted(expected), done.stdout.splitlines(), strict=True):
        assert (
            refusal.startswith(name) and re.search(expected[name], refusal) and len(refusal) < 300
        )
