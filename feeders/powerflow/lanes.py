"""A Numba type for one number of each of several cases, held in the processor's vector registers.

Numba's own vectoriser gives up on a triangular solve, whose rows may overlap for all that it knows.
Every lane goes through the same instructions, so a case's result does not depend on its lane.
Numba does not see a change to this file: delete the cached `kernel.*.nb?` files after one.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def compiled(function: Callable[..., Any]) -> Any:
    """Cached beside the source, or else in the user's cache folder, or else not at all."""
    # Nothing here allocates, and counting references to arrays would cost more than the arithmetic.
    options = {"error_model": "numpy", "nogil": True, "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True)(function)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each scalar copied to every lane."""

    def spread(value: Any, kind: Any) -> Any:
        value = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

    return [x if kind == _LANES else spread(x, kind) for x, kind in zip(values, signature.args, strict=True)]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(LANES))]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array of doubles with axes [row, lane]."""
    return _LANES(array, row), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, row, value), build


@intrinsic
def every(_: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return _LANES(value), lambda *call: _vectors(*call)[0]


@intrinsic
def lane_of(_: Any, value: Any, lane: Any) -> Any:
    return types.float64(value, lane), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def if_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where left > right, and `otherwise` in the rest, those with a NaN included."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, x, y = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), x, y)

    return _LANES(left, right, then, otherwise), build


@intrinsic
def any_above(_: Any, left: Any, right: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered(">", *_vectors(context, builder, signature, values))
        return builder.icmp_unsigned("!=", builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(left, right), build


@intrinsic
def root(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(sqrt, values)

    return _LANES(value), build


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _LANES(left, right), lambda *call: getattr(call[1], instruction)(
            *_vectors(*call), flags=["contract"]
        )

    @overload(operation, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants the lambda's own signature
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
