"""Short vectors of floats for numba, which the processor works on as one.

numba will not vectorise a loop of four or eight turns, nor keep a recurrence in registers across
one, so the vectors are spelt out for LLVM. They need no particular instruction set. An array of
vectors is a record array, so that its type carries the width.

numba's cache does not notice edits here: after one, delete this folder's ``__pycache__``.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import models, overload, register_model

from twin.arrays import Floats

Vector: TypeAlias = Any  # exists only in compiled code
Vectors: TypeAlias = Any

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument
_INDEX = ir.IntType(32)


def vectors(values: Floats) -> Vectors:
    """A copy of a two-dimensional array, as a vector for each row."""
    # A vector that straddles two cache lines is slow to load.
    store = np.empty(values.size + 8)
    rows = store[-store.ctypes.data % 64 // 8 :][: values.size]
    rows[:] = values.ravel()
    return rows.view([("lane", float, values.shape[1:])])


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"vector{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        lanes = ir.VectorType(ir.DoubleType(), kind.width)
        super().__init__(manager, kind, lanes)  # type: ignore[no-untyped-call]


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, ir.VectorType(ir.DoubleType(), kind.dtype.size // 8).as_pointer())
    return builder.gep(rows, [arguments[1]], inbounds=True)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One vector of an array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_place(context, builder, signature, arguments), align=8)

    return _VectorType(array.dtype.size // 8)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set one vector of an array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _place(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, value), build


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code of an operation on vectors, among which a number stands for one."""
    result = next(kind for kind in kinds if isinstance(kind, _VectorType))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(context.get_value_type(result), None)
        spread = [
            value
            if isinstance(kind, _VectorType)
            else _shuffle(
                builder, builder.insert_element(blank, value, _INDEX(0)), [0] * result.width
            )
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return emit(builder, *spread)

    return result(*(k if isinstance(k, _VectorType) else types.float64 for k in kinds)), build


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lanewise(emit, a, b))


def _overload(symbol: Any, instruction: str) -> None:
    operation = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        if isinstance(a, _VectorType) or isinstance(b, _VectorType):
            return lambda a, b: operation(a, b)


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")

lower = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
upper = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where there is one."""

    def emit(builder: Any, *terms: Any) -> Any:
        kind = terms[0].type
        name = f"llvm.fmuladd.v{kind.count}f64"
        function = get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name)
        return builder.call(function, terms)

    return _lanewise(emit, a, b, c)


@intrinsic
def where_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where ``a < b``, and `no` in the others."""

    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _lanewise(emit, a, b, yes, no)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes, in every lane. Empty upper lanes do not change its rounding."""

    def emit(builder: Any, value: Any) -> Any:
        reach = width = value.type.count
        while reach := reach // 2:
            value = builder.fadd(value, _shuffle(builder, value, [i ^ reach for i in range(width)]))
        return value

    return _lanewise(emit, vector)


@intrinsic
def first(_: Any, vector: Any) -> Any:
    """The number in the first lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], _INDEX(0))

    return types.float64(vector), build
