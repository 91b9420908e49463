"""The compiled PortAudio callback. Sound cards, the null device and offline work all call it."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from ...dsp.native.arrays import QUANTUM, Array, Floats2, Ints1, ints, zeros
from ...dsp.native.compiler import c_function, inner
from ...dsp.native.state import Processor, State, run
from ...dsp.native.system import (
    FLUSH_DENORMALS,
    Counter,
    exchange,
    float_mode,
    now,
    observe,
    publish,
    set_float_mode,
)
from .engine import Engine

LOAD_STEPS = 200
"""`Port.loads` counts blocks by the per cent of their period that they took, up to this."""
_XRUN_FLAGS = 0b0111  # input underflow, input overflow, output underflow


class Port(State):
    """Fits a device's interleaved blocks, of any size, to the engine's quanta.

    Output is never delayed. Input is a quantum late once a block has not been whole quanta.
    """

    program: Processor
    busy: Counter
    closed: Counter
    inputs: Floats2
    outputs: Floats2
    channels: Ints1  # the device channel of each output, from 0
    device_inputs: int
    device_outputs: int
    rate: int
    position: int
    buffered: int
    blocks: int
    dropouts: int
    slack: float  # seconds by which a callback may be late unnoticed; 0 turns the timer off
    due: float
    load: float
    loads: Ints1

    def __init__(
        self,
        engine: Engine,
        channels: Sequence[int] | None = None,
        device_inputs: int = 0,
        device_outputs: int = 0,
    ) -> None:
        self.program, self.busy, self.closed = engine.program, engine.busy, Counter()
        self.inputs, self.outputs, self.rate = engine.inputs, engine.outputs, engine.rate
        self.channels = ints(range(len(engine.outputs)) if channels is None else channels)
        self.device_inputs = device_inputs
        self.device_outputs = max(device_outputs, int(self.channels.max()) + 1)
        self.loads = zeros(LOAD_STEPS + 1, dtype=np.int64)

    def pull(self, frames: int, inputs: Array | None = None) -> Array:
        """Runs one block on the calling thread. Takes and gives (channels, frames)."""
        out = np.empty((frames, self.device_outputs), np.float32)
        given = np.zeros((frames, self.device_inputs), np.float32)
        if inputs is not None:
            given[:] = inputs.T
        call = _CALLBACK(callback().address)
        call(given.ctypes.data, out.ctypes.data, frames, None, 0, self.address)
        return out.T


def _callback(given: Any, out: Any, frame_count: int, times: Any, flags: int, port: Port) -> int:
    """One device block. `given` and `out` point to interleaved float32."""
    frames: Any = np.int64(frame_count)
    started = now()
    width_in, width_out = port.device_inputs, port.device_outputs
    for index in range(frames * width_out):
        out[index] = 0
    # A device that was given up as lost may wake again, and must not run beside its successor.
    if observe(port.closed) or exchange(port.busy, 1):
        return 0
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    inputs, outputs, channels, done = port.inputs, port.outputs, port.channels, 0
    port.buffered |= frames % QUANTUM != 0
    while done < frames:
        start = port.position
        count = min(QUANTUM - start, frames - done)
        if port.buffered and start == 0:
            run(port.program)
        for row in range(min(len(inputs), width_in)):
            for frame in range(count):
                inputs[row, np.uint64(start + frame)] = given[(done + frame) * width_in + row]
        if not port.buffered:
            run(port.program)
        for row in range(len(outputs)):
            first = done * width_out + channels[row]
            for frame in range(count):
                out[first + frame * width_out] = outputs[row, np.uint64(start + frame)]
        port.position, done = (start + count) % QUANTUM, done + count
    set_float_mode(mode)
    publish(port.busy, 0)
    _keep_time(port, started, frames / port.rate, flags)
    return 0


@inner
def _keep_time(port: Port, started: float, period: float, flags: int) -> None:
    """Counts a dropout by the device's flags or, since ASIO may raise none, by the clock."""
    finished = now()
    load = (finished - started) / max(period, 1e-9)
    port.load += (load - port.load) * min(period / 0.5, 1.0)
    port.loads[min(int(load * 100), LOAD_STEPS)] += 1
    late = port.blocks > 0 and port.slack > 0 and finished > port.due + period + port.slack
    port.dropouts += late or flags & _XRUN_FLAGS != 0
    # The schedule follows early callbacks at once and late ones slowly, so clock drift is no fault.
    due = started if late or port.blocks == 0 else min(started, port.due + period * 0.01)
    port.due = (finished if late else due) + period
    port.blocks += 1


_SAMPLES, _POINTER = types.CPointer(types.float32), ctypes.c_void_p
callback = c_function(
    _callback,
    types.intc(_SAMPLES, _SAMPLES, types.ulong, types.voidptr, types.ulong, Port._numba_type_),
)
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_int, _POINTER, _POINTER, ctypes.c_ulong, _POINTER, ctypes.c_ulong, _POINTER
)
