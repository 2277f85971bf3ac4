"""Vectors of 16 single-precision numbers, or 8 ``wide`` ones in double precision, for numba kernels.

numba's auto-vectoriser gives up on a minimum over users followed by an argmax. These operations emit LLVM
vector instructions directly; LLVM maps them to AVX-512, AVX2, SSE or NEON. Indexing is not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument of each call

LANES, WIDE = 16, 8
_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, number: Any, element: Any, lanes: int) -> None:
        super().__init__(f"pinchcast.{number}x{lanes}")
        self.number, self.ir = number, ir.VectorType(element, lanes)


vector = _VectorType(types.float32, ir.FloatType(), LANES)
wide = _VectorType(types.float64, ir.DoubleType(), WIDE)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.ir)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _vector_of(array).ir.as_pointer())


def _vector_of(array: Any) -> Any:
    """The vector that an array holds; None unless it is contiguous and real."""
    if isinstance(array, types.Array) and array.layout == "C":
        return next((kind for kind in (vector, wide) if kind.number == array.dtype), None)
    return None


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The vector at a flat offset of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (kind(array, types.intp), emit) if (kind := _vector_of(array)) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector at a flat offset of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, kind), emit) if (kind := _vector_of(array)) else None


def _splat(name: str, kind: _VectorType) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, lanes = builder.insert_element(kind.ir(ir.Undefined), arguments[0], _INT32(0)), kind.ir.count
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes)([0] * lanes))

    def operation(typing: Any, value: Any) -> Any:
        return kind(kind.number), emit

    operation.__name__ = name
    return intrinsic(operation)


splat, splat_wide = _splat("splat", vector), _splat("splat_wide", wide)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.fmuladd.v{a.ir.count}f{a.number.bitwidth}"
        fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.ir, [a.ir] * 3), name)
        return builder.call(fused, arguments)

    return a(a, a, a), emit


@intrinsic
def above(typing: Any, a: Any, b: Any) -> Any:
    """A bit mask of the lanes in which a > b."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(vector, vector), emit


def _across(name: str, build: Callable[[Any, Any, Any], Any]) -> Any:
    """Combine all lanes, half against half."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, lanes = arguments[0], signature.args[0].ir.count
        width = lanes // 2
        while width:
            order = ir.VectorType(_INT32, lanes)([lane ^ width for lane in range(lanes)])
            value = build(builder, value, builder.shuffle_vector(value, value, order))
            width //= 2
        return builder.extract_element(value, _INT32(0))

    def operation(typing: Any, a: Any) -> Any:
        return a.number(a), emit

    operation.__name__ = name
    return intrinsic(operation)


def _pick(comparison: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _binary(name: str, build: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, a: Any, b: Any) -> Any:
        return vector(vector, vector), lambda context, builder, signature, pair: build(builder, *pair)

    operation.__name__ = name
    return intrinsic(operation)


multiply = _binary("multiply", lambda builder, a, b: builder.fmul(a, b))
subtract = _binary("subtract", lambda builder, a, b: builder.fsub(a, b))
divide = _binary("divide", lambda builder, a, b: builder.fdiv(a, b))
minimum = _binary("minimum", _pick("<"))  # where a lane of either is nan, both give b
maximum = _binary("maximum", _pick(">"))
largest = _across("largest", _pick(">"))
summed = _across("summed", lambda builder, a, b: builder.fadd(a, b))
