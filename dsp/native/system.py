"""Atomics, raw stores, the clock and the denormal mode, for compiled code on any system."""

from __future__ import annotations

import ctypes
import functools
import sys
import time
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiler import c_function, inner
from .state import State, word_pointer

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_MACHINE = binding.get_process_triple().split("-")[0]  # not the processor's, under emulation

if sys.platform == "win32":
    _library = ctypes.windll.kernel32
    _clock, _sleep = _library.QueryPerformanceCounter, _library.Sleep
    _frequency = ctypes.c_int64()
    _library.QueryPerformanceFrequency(ctypes.byref(_frequency))
    _CLOCK_ID, _TICK, _SLEEP_UNIT = None, 1 / _frequency.value, 1e-3
else:
    _library = ctypes.CDLL(None)
    _clock, _sleep = _library.clock_gettime, _library.usleep
    _CLOCK_ID, _TICK, _SLEEP_UNIT = time.CLOCK_MONOTONIC, 1e-9, 1e-6

# Cached code finds these by name: their addresses differ from run to run.
binding.add_symbol("esfera_clock", ctypes.cast(_clock, ctypes.c_void_p).value)
binding.add_symbol("esfera_sleep", ctypes.cast(_sleep, ctypes.c_void_p).value)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


class Counter(State):
    """A number that one thread advances and another follows.

    Whatever was written before `publish` is visible after the `observe` that sees the new value.
    """

    value: int

    def publish(self, value: int) -> None:
        _held_lock_calls()[0](self.address, value)

    def observe(self) -> int:
        return _held_lock_calls()[1](self.address)


@intrinsic
def publish(typing_context: Any, counter: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[1], word_pointer(builder, args[0], 0), "release", 8)

    return types.none(counter, types.int64), generate


@intrinsic
def observe(typing_context: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(word_pointer(builder, args[0], 0), "acquire", 8)

    return types.int64(counter), generate


@intrinsic
def exchange(typing_context: Any, counter: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("xchg", word_pointer(builder, args[0], 0), args[1], "acq_rel")

    return types.int64(counter, types.int64), generate


def _publish(counter: Counter, value: int) -> None:
    publish(counter, value)


def _observe(counter: Counter) -> int:
    return observe(counter)


_compiled_publish = c_function(_publish, types.void(Counter._numba_type_, types.int64))
_compiled_observe = c_function(_observe, types.int64(Counter._numba_type_))


@functools.cache
def _held_lock_calls() -> tuple[Callable[[int, int], None], Callable[[int], int]]:
    """These keep the interpreter lock: winning it back would cost far more than the call."""
    return (
        ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(_compiled_publish().address),
        ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(_compiled_observe().address),
    )


@intrinsic
def poke(typing_context: Any, address: Any, bits: Any, size: Any) -> Any:
    """Writes the low `size` bytes of `bits`, 4 or 8 of them, at `address`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        with builder.if_else(builder.icmp_signed("==", args[2], _I64(4))) as (narrow, wide):
            with narrow:
                low = builder.trunc(args[1], _I32)
                builder.store(low, builder.inttoptr(args[0], _I32.as_pointer()))
            with wide:
                builder.store(args[1], builder.inttoptr(args[0], _I64.as_pointer()))

    return types.none(types.int64, types.int64, types.int64), generate


@intrinsic
def call_back(
    typing_context: Any, address: Any, given: Any, out: Any, frames: Any, state: Any
) -> Any:
    """Calls a PortAudio callback on two arrays, with no times and no flags."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        long = context.get_value_type(types.ulong)
        data = [
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2)
        ]
        values = [*data, builder.trunc(args[3], long), cgutils.voidptr_t(None), long(0), args[4]]
        kind = ir.FunctionType(_I32, [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.none(types.int64, given, out, types.int64, state), generate


@intrinsic
def now(typing_context: Any) -> Any:
    """Seconds on a monotonic clock."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        reading = cgutils.alloca_once(builder, _I64, size=2)
        if _CLOCK_ID is None:
            _call(builder, "esfera_clock", _I32, reading)
            ticks = builder.load(reading)
        else:
            _call(builder, "esfera_clock", _I32, _I32(_CLOCK_ID), reading)
            nanoseconds = builder.load(builder.gep(reading, [_I64(1)]))
            ticks = builder.add(builder.mul(builder.load(reading), _I64(10**9)), nanoseconds)
        return builder.fmul(builder.sitofp(ticks, ir.DoubleType()), ir.DoubleType()(_TICK))

    return types.float64(), generate


_sleep_units = types.ExternalFunction("esfera_sleep", types.void(types.uint32))


@inner
def sleep(seconds: float) -> None:
    _sleep_units(int(seconds / _SLEEP_UNIT) + 1)


@intrinsic
def float_mode(typing_context: Any) -> Any:
    """The thread's floating-point control word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _MACHINE == "x86_64":
            slot = cgutils.alloca_once(builder, _I32)
            _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), slot)
            return builder.zext(builder.load(slot), _I64)
        if _MACHINE in ("arm64", "aarch64"):
            return _call(builder, "llvm.aarch64.get.fpcr", _I64)
        return _I64(0)

    return types.int64(), generate


@intrinsic
def set_float_mode(typing_context: Any, mode: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if _MACHINE == "x86_64":
            slot = cgutils.alloca_once_value(builder, builder.trunc(args[0], _I32))
            _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), slot)
        elif _MACHINE in ("arm64", "aarch64"):
            _call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), args[0])

    return types.none(types.int64), generate


FLUSH_DENORMALS = 0x8040 if _MACHINE == "x86_64" else 1 << 24
"""Bits of the control word: FTZ and DAZ on x86, FZ on ARM."""
