"""Vectors of 16 floats for compiled code, so that speed does not hang on auto-vectorisation.

Lanes take `+ - * /`, `abs`, negation and comparisons, with each other or with numbers. A
comparison gives a mask, which takes `& | ~`. The functions here exist only in compiled code, and
none checks bounds: the last index names the first of 16 neighbouring elements.

AVX2 and NEON have registers for only eight Lanes. A loop that keeps more at hand, such as eight
sums and their operands, spills to memory there and runs at half the speed.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from .arrays import LANES

Lanes = Any

_I32, _FLOAT = ir.IntType(32), ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_CONTRACT = ("contract",)


class _VectorType(types.Type):
    pass


_lanes, _mask = _VectorType("Lanes"), _VectorType("Mask")


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = _FLOAT if kind == _lanes else ir.IntType(1)
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    indices = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(indices))(indices))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _VectorType):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _I32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _llvm(builder: Any, name: str, result: Any, *args: Any, fast: Any = ()) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, args, fastmath=fast)


def _declare(function: Any, result: Callable[..., Any]) -> None:
    """`result` gives the return type for the argument types, or None if they are not ours."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            kind = result(*args)
            return None if kind is None else signature(kind, *map(types.unliteral, args))

    infer_global(function, types.Function(Template))


def _lower(function: Any, generate: Callable[..., Any], *patterns: Any) -> None:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pairs = zip(args, sig.args, strict=True)
        return generate(builder, *(_widen(context, builder, *pair) for pair in pairs))

    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _operator(function: Any, generate: Callable[..., Any], takes: Any, gives: Any) -> None:
    _declare(function, lambda *args: gives if takes in args else None)
    vector, number = _VectorType, types.Number
    _lower(function, generate, (vector,), (vector, vector), (vector, number), (number, vector))


for _name, _method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _form in (_name, f"i{_name}"):
        _operator(
            getattr(operator, _form),
            lambda b, x, y, method=_method: getattr(b, method)(x, y, flags=_CONTRACT),
            _lanes,
            _lanes,
        )
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(
        getattr(operator, _name), lambda b, x, y, s=_sign: b.fcmp_ordered(s, x, y), _lanes, _mask
    )
_operator(operator.neg, lambda b, x: b.fneg(x), _lanes, _lanes)
_operator(abs, lambda b, x: _llvm(b, "fabs", _VECTOR, x), _lanes, _lanes)
_operator(operator.and_, lambda b, x, y: b.and_(x, y), _mask, _mask)
_operator(operator.or_, lambda b, x, y: b.or_(x, y), _mask, _mask)
_operator(operator.invert, lambda b, x: b.not_(x), _mask, _mask)


def _placeholder(name: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        raise TypeError(f"{name} exists only in compiled code")

    function.__name__ = function.__qualname__ = name
    return function


def _function(name: str, generate: Callable[..., Any], gives: Any = _lanes) -> Callable[..., Any]:
    """A function of Lanes, in which a number stands for 16 copies of itself."""
    function = _placeholder(name)
    _declare(function, lambda *args: gives)
    _lower(function, generate, (types.VarArg(types.Any),))
    return function


def _any(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


splat = _function("splat", lambda b, x: x)
sqrt = _function("sqrt", lambda b, x: _llvm(b, "sqrt", _VECTOR, x))
floor = _function("floor", lambda b, x: _llvm(b, "floor", _VECTOR, x))
where = _function("where", lambda b, mask, x, y: b.select(mask, x, y))
maximum = _function("maximum", lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
"""The second argument wins over a NaN in the first. Likewise for `minimum`."""
minimum = _function("minimum", lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
reverse = _function("reverse", lambda b, x: _shuffle(b, x, x, range(LANES - 1, -1, -1)))
lane_numbers = _function("lane_numbers", lambda b: _VECTOR([float(i) for i in range(LANES)]))
any_lane = _function("any_lane", _any, types.boolean)
total = _function(
    "total",
    lambda b, x: _llvm(b, "vector.reduce.fadd", _FLOAT, _FLOAT(0), x, fast=("reassoc", "nsz")),
    types.float32,
)
largest = _function(
    "largest",
    lambda b, x: _llvm(b, "vector.reduce.fmax", _FLOAT, x, fast=("nnan",)),
    types.float32,
)


def _pointer(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
    """Address of a vector, from an array and one index per dimension."""
    array = context.make_array(kinds[0])(context, builder, args[0])
    indices = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(args[1:], kinds[1:], strict=True)
    ]
    element = cgutils.get_item_pointer(context, builder, kinds[0], array, indices)
    return builder.bitcast(element, _VECTOR.as_pointer())


def _indexes(array: Any, *indices: Any) -> bool:
    return (
        isinstance(array, types.Array)
        and (array.dtype, array.layout, array.ndim) == (types.float32, "C", len(indices))
        and all(isinstance(index, types.Integer) for index in indices)
    )


load = _placeholder("load")
"""load(array, *indices)"""
store = _placeholder("store")
"""store(array, *indices, value)"""
accumulate = _placeholder("accumulate")
"""accumulate(array, *indices, value) adds to what is there."""
lane = _placeholder("lane")
"""lane(lanes, index) is one element."""
transpose = _placeholder("transpose")
"""transpose(source, row, column, target, row, column) copies a 16 by 16 tile, mirrored."""

_declare(load, lambda *args: _lanes if _indexes(*args) else None)
_declare(store, lambda *args: types.none if _indexes(*args[:-1]) else None)
_declare(accumulate, lambda *args: types.none if _indexes(*args[:-1]) else None)
_declare(lane, lambda vector, index: types.float32 if vector == _lanes else None)
_declare(transpose, lambda *a: types.none if _indexes(*a[:3]) and _indexes(*a[3:]) else None)


@lower_builtin(load, types.VarArg(types.Any))
def _load(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.load(_pointer(context, builder, sig.args, args), align=4)


@lower_builtin(store, types.VarArg(types.Any))
def _store(context: Any, builder: Any, sig: Any, args: Any) -> None:
    value = _widen(context, builder, args[-1], sig.args[-1])
    builder.store(value, _pointer(context, builder, sig.args[:-1], args[:-1]), align=4)


@lower_builtin(accumulate, types.VarArg(types.Any))
def _accumulate(context: Any, builder: Any, sig: Any, args: Any) -> None:
    value = _widen(context, builder, args[-1], sig.args[-1])
    pointer = _pointer(context, builder, sig.args[:-1], args[:-1])
    result = builder.fadd(builder.load(pointer, align=4), value, flags=_CONTRACT)
    builder.store(result, pointer, align=4)


@lower_builtin(lane, _VectorType, types.Integer)
def _lane(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_element(*args)


@lower_builtin(transpose, types.VarArg(types.Any))
def _transpose(context: Any, builder: Any, sig: Any, args: Any) -> None:
    def row_pointer(side: slice, row: int) -> Any:
        array, first, column = args[side]
        indices = (array, builder.add(first, first.type(row)), column)
        return _pointer(context, builder, sig.args[side], indices)

    rows = [builder.load(row_pointer(slice(3), row), align=4) for row in range(LANES)]
    half = LANES // 2
    zipped = [index for pair in range(LANES) for index in (pair, pair + LANES)]
    for _ in range(LANES.bit_length() - 1):  # four perfect shuffles of the rows transpose them
        rows = [
            _shuffle(builder, rows[row], rows[row + half], order)
            for row in range(half)
            for order in (zipped[:LANES], zipped[LANES:])
        ]
    for row, value in enumerate(rows):
        builder.store(value, row_pointer(slice(3, 6), row), align=4)
