"""The OSC parser and address patterns, with no server."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pythonosc.osc_message import OscMessage

from esfera.control.osc.packets import build, parse
from esfera.control.osc.patterns import expand
from esfera.dsp.errors import EsferaError
from support.server import bundle, message


@given(
    st.lists(
        st.floats(width=32, allow_nan=False)
        | st.integers(-(2**31) + 1, 2**31 - 1)
        | st.booleans()
        | st.text("aé /")
    )
)
def test_the_parser_reads_what_python_osc_writes(args):
    assert parse(bundle(bundle(message("/a", *args))))[0][:2] == ("/a", tuple(args))


@given(st.lists(st.floats(-1e6, 1e6, width=32) | st.integers(-99, 2**31 - 1) | st.text("aé /")))
def test_python_osc_reads_what_is_built(args):
    assert OscMessage(build("/a", tuple(args))).params == args


@given(st.binary(max_size=64), st.sampled_from([b"", b"/a\0\0,", b"#bundle\0" + bytes(8)]))
def test_the_parser_reads_or_refuses_anything(data, start):
    try:
        assert all(found.address.startswith("/") for found in parse(start + data))
    except EsferaError as error:
        assert "malformed" in str(error)


def test_deep_bundles_and_explosive_patterns_cost_little():
    packet = message("/a", 1)
    for _ in range(1000):
        packet = b"#bundle\0" + bytes(8) + struct.pack(">i", len(packet)) + packet
    with pytest.raises(EsferaError, match="nested"):
        parse(packet)
    assert expand("/" + "*a" * 100 + "b", {"a" * 120: {"": 1}}) == []
