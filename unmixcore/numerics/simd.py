"""A vector of float32 for compiled loops, which LLVM maps to whatever registers a machine has.

Left to itself, LLVM vectorises each loop alone and finishes it a value at a time. A line is a few
dozen channels long, so most of the time went to those ends. Nothing here checks a bound.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from unmixcore.numerics.arrays import Floats
from unmixcore.numerics.compiled import kernel

LANES = 32
Vector = Any  # it exists only within compiled code

intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_REGISTER = ir.VectorType(ir.FloatType(), LANES)
_FUSED = ("contract",)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("unmixcore_vector")


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`LANES` values from the flat index `start` of a contiguous array."""

    def code(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=4, typ=_REGISTER)

    return (_VECTOR(array, types.intp), code) if _is_plain(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    def code(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=4)

    return (types.none(array, types.intp, _VECTOR), code) if _is_plain(array) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _VECTOR(types.float32), lambda _, builder, __, given: _spread(builder, given[0])


@intrinsic
def total(_: Any, values: Any) -> Any:
    def code(_: Any, builder: Any, __: Any, given: Any) -> Any:
        (left,) = given
        while half := left.type.count // 2:
            parts = (_lanes(builder, left, range(n, n + half)) for n in (0, half))
            left = builder.fadd(*parts)
        return builder.extract_element(left, ir.IntType(32)(0))

    return types.float32(_VECTOR), code


@kernel
def scratch(vectors: int) -> Floats:
    """Zeros that start on a line of the cache, so that no access takes two."""
    room = np.zeros(vectors * LANES + 16, np.float32)
    first = (64 - np.int64(room.ctypes.data) % 64) // 4
    return room[first : first + vectors * LANES]


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _REGISTER.as_pointer())


def _lanes(builder: Any, values: Any, chosen: Any) -> Any:
    return builder.shuffle_vector(
        values, values, ir.VectorType(ir.IntType(32), len(chosen))(list(chosen))
    )


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_REGISTER(ir.Undefined), value, ir.IntType(32)(0))
    return _lanes(builder, first, [0] * LANES)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Arithmetic between two vectors, or a vector and a number."""

    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def code(_: Any, builder: Any, __: Any, given: Any) -> Any:
            both = (v if v.type == _REGISTER else _spread(builder, v) for v in given)
            return getattr(builder, instruction)(*both, flags=_FUSED)

        return _VECTOR(*(v if v == _VECTOR else types.float32 for v in (first, second))), code

    def choose(first: Any, second: Any) -> Any:
        def implementation(first: Any, second: Any) -> Any:
            return apply(first, second)

        return implementation if _VECTOR in (first, second) else None

    extending.overload(operation, jit_options={"forceinline": True})(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
