"""A vector of 16 single-precision numbers for numba kernels.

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

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT32 = ir.IntType(32)


class _VectorType(types.Type):
    pass


vector = _VectorType(f"pinchcast.float32x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _is_table(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The 16 numbers at a flat offset of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (vector(array, types.intp), emit) if _is_table(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write 16 numbers at a flat offset of a contiguous float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, vector), emit) if _is_table(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)([0] * LANES))

    return vector(types.float32), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(fused, arguments)

    return vector(vector, vector, vector), emit


@intrinsic
def above(typing: Any, a: Any, b: Any) -> Any:
    """A bit mask of the lanes in which a > b."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(vector, vector), emit


@intrinsic
def largest(typing: Any, a: Any) -> Any:
    """The largest lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, width = arguments[0], LANES // 2
        while width:
            order = ir.VectorType(_INT32, LANES)([lane ^ width for lane in range(LANES)])
            value = _pick(">")(builder, value, builder.shuffle_vector(value, value, order))
            width //= 2
        return builder.extract_element(value, _INT32(0))

    return types.float32(vector), emit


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
