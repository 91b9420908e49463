"""C structs that Python builds and compiled code uses, and processors made of them.

A State's annotated fields lie in one block of memory. Python sets and reads them with nothing
compiled, and keeps alive the arrays and states that they point to. Compiled code sees the same
attributes through a bare pointer, with no reference counting. Unset fields are zero.
"""

from __future__ import annotations

import ctypes
import inspect
import typing
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from .arrays import Array, Ints1, ints, zeros
from .compiler import c_function

_WORD = ir.IntType(64)


class _Field(NamedTuple):
    word: int  # an array takes one word for its address, then one per dimension
    type: Any


class _StateType(types.Type):
    def __init__(self, name: str, fields: dict[str, _Field]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.fields.items())


register_model(_StateType)(models.OpaqueModel)


class State:
    """Fields may be `int`, `float`, an array type from `arrays`, or another State."""

    _fields: ClassVar[dict[str, _Field]] = {}
    _size: ClassVar[int] = 0
    _numba_type_: ClassVar[Any]
    address: int
    _words: Array

    def __init_subclass__(cls) -> None:
        cls._fields = dict(cls._fields)
        for name, hint in inspect.get_annotations(cls, eval_str=True).items():
            if typing.get_origin(hint) is ClassVar:
                continue
            if hint in (int, float):
                kind = types.int64 if hint is int else types.float64
            elif hasattr(hint, "__metadata__"):
                dtype, dimensions = hint.__metadata__
                kind = types.Array(getattr(types, dtype), dimensions, "C")
            else:
                kind = hint._numba_type_
            cls._fields[name] = _Field(cls._size, kind)
            cls._size += 1 + getattr(kind, "ndim", 0)
            if hint in (int, float):
                setattr(cls, name, _scalar(cls._fields[name]))
        cls._numba_type_ = _StateType(f"{cls.__module__}.{cls.__qualname__}", cls._fields)

    def __new__(cls, *args: Any, **kwargs: Any) -> typing.Self:
        self = super().__new__(cls)
        words = zeros(max(cls._size, 1), dtype=np.int64)
        vars(self).update(_words=words, _reals=words.view(np.float64), address=words.ctypes.data)
        return self

    if not typing.TYPE_CHECKING:

        def __setattr__(self, name: str, value: Any) -> None:
            word, kind = self._fields.get(name, (0, None))
            if isinstance(kind, types.Array):
                found = (value.dtype.name, value.ndim, value.flags.c_contiguous)
                if found != (kind.dtype.name, kind.ndim, True):
                    raise TypeError(f"{name} must be {kind}, not (dtype, ndim, contiguous) {found}")
                self._words[word : word + 1 + kind.ndim] = (value.ctypes.data, *value.shape)
            elif isinstance(kind, _StateType):
                self._words[word] = value.address
            super().__setattr__(name, value)

    def locate(self, name: str) -> int:
        """The address of a field, for changes that the audio thread applies itself."""
        return self.address + 8 * self._fields[name].word

    def data_address(self, name: str) -> int:
        """The address of an array field's first element."""
        return self._words.item(self._fields[name].word)


def _scalar(field: _Field) -> property:
    view = "_words" if field.type == types.int64 else "_reals"

    def read(self: State) -> Any:
        return getattr(self, view).item(field.word)

    def write(self: State, value: float) -> None:
        getattr(self, view)[field.word] = value

    return property(read, write)


def word_pointer(builder: Any, state: Any, word: int, kind: Any = _WORD) -> Any:
    pointer = builder.gep(builder.bitcast(state, _WORD.as_pointer()), [_WORD(word)])
    return builder.bitcast(pointer, kind.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StateType

    def generic_resolve(self, state: _StateType, name: str) -> Any:
        return state.fields[name].type if name in state.fields else None


@lower_getattr_generic(_StateType)
def _get(context: Any, builder: Any, state_type: _StateType, state: Any, name: str) -> Any:
    word, kind = state_type.fields[name]
    if not isinstance(kind, types.Array):
        return builder.load(word_pointer(builder, state, word, context.get_value_type(kind)))
    array = context.make_array(kind)(context, builder)
    shape = [builder.load(word_pointer(builder, state, word + 1 + i)) for i in range(kind.ndim)]
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.load(word_pointer(builder, state, word, array.data.type))
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_StateType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    word, kind = signature.args[0].fields[name]
    if isinstance(kind, types.Array):
        raise TypeError(f"compiled code cannot rebind the array {name}")
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, word_pointer(builder, args[0], word, value.type))


@unbox(_StateType)
def _unbox(kind: _StateType, state: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(state, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@intrinsic
def run(typing_context: Any, processor: Any) -> Any:
    """Compiled code's `processor.run()`. Takes a Processor or its address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        state = args[0]
        if isinstance(processor, types.Integer):
            state = builder.inttoptr(state, cgutils.voidptr_t)
        entry = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t]).as_pointer()
        builder.call(builder.load(word_pointer(builder, state, 0, entry)), [state])

    return types.none(processor), generate


class Processor(State):
    """A State with a compiled `process` method, which handles one quantum per call.

    Each class compiles and caches by itself when first built, and others reach it through the
    pointer in `entry`. A processor is bound to its input and output buffers when it is built.
    """

    entry: int
    compiled: ClassVar[Callable[[], Any]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "process" in vars(cls):
            cls.compiled = staticmethod(c_function(cls.process, types.void(cls._numba_type_)))

    def __new__(cls, *args: Any, **kwargs: Any) -> typing.Self:
        self = super().__new__(cls)
        self.entry = cls.compiled().address
        return self

    def process(self) -> None:
        raise NotImplementedError

    def run(self) -> None:
        """Calls the compiled `process`, without the interpreter lock."""
        _ENTRY(self.entry)(self.address)


_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Chain(Processor):
    """Runs processors in order."""

    addresses: Ints1

    def __init__(self, steps: Iterable[Processor] = ()) -> None:
        self.steps = list(steps)
        self.addresses = ints([step.address for step in self.steps])

    def process(self) -> None:
        for index in range(len(self.addresses)):
            run(self.addresses[index])
