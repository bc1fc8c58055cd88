"""A vector of 16 float32 values for numba, with arithmetic operators.

numba's own vectoriser does not find the register blocking that the kernels need. LLVM splits
these vectors for AVX2 and NEON. Nothing is reassociated, so a lane's result does not depend on
its position: that makes tiled and untiled results equal bit for bit.

Indices count values in memory from an array's first, and nothing checks bounds. The functions
work only inside kernels.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16
"""The float32 values in an AVX-512 register. Narrower processors split each vector."""
ROOMY = "+avx512f" in (
    get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
"""Whether a vector is one register. Elsewhere kernels keep half as many sums, or they spill.

It follows the features under which numba caches, since unlike machines may share that cache.
"""
GROUP = 8 if ROOMY else 4
"""Rows that share each load of weights. Their sums are independent, which hides latency."""
_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no whole vector straddles two.

    A vector may be read from its last value on.
    """
    size = math.prod(shape)
    spare = np.empty(size + 2 * LANES, np.float32)
    start = -spare.__array_interface__["data"][0] // 4 % LANES
    return spare[start : start + size].reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    array = aligned_empty(shape)
    array.fill(0)
    return array


def _builtin(*accepted: type, returns: Any = _vector, name: Any = None) -> Callable[..., Any]:
    """Declare a compiled function. The decorated one emits its code from the arguments' values.

    Numbers stand in for vectors, and arrays arrive as pointers to their first element.
    """

    def declare(emit: Callable[..., Any]) -> Any:
        def result_type(*given: Any) -> Any:
            fits = len(given) == len(accepted) and all(map(_fits, given, accepted))
            return returns if fits and (name is None or _vector in given) else None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            converted = [
                _convert(context, builder, *each)
                for each in zip(values, signature.args, accepted, strict=True)
            ]
            result = emit(builder, *converted)
            return context.get_dummy_value() if returns is types.none else result

        typers = {
            1: lambda a: result_type(a),
            2: lambda a, b: result_type(a, b),
            3: lambda a, b, c: result_type(a, b, c),
            4: lambda a, b, c, d: result_type(a, b, c, d),
        }
        type_callable(name or emit)(lambda context: typers[len(accepted)])
        if name is None:
            lower_builtin(emit, *[types.Any] * len(accepted))(lower)
        else:
            for pair in (_vector, _vector), (_vector, types.Number), (types.Number, _vector):
                lower_builtin(name, *pair)(lower)
        return emit

    return declare


def _fits(given: Any, accepted: type) -> bool:
    if accepted is types.Array:
        return getattr(given, "dtype", None) == types.float32
    return isinstance(given, (_VectorType, types.Number) if accepted is _VectorType else accepted)


def _convert(context: Any, builder: Any, value: Any, given: Any, accepted: type) -> Any:
    if accepted is types.Array:
        return context.make_array(given)(context, builder, value).data
    if accepted is types.Integer:
        return context.cast(builder, value, given, types.intp)
    if given == _vector:
        return value
    return _broadcast(builder, context.cast(builder, value, given, types.float32))


def _lanes(indices: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INDEX, LANES), list(indices))


def _broadcast(builder: Any, scalar: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(single, single, _lanes([0] * LANES))


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values)


@_builtin(types.Array, types.Integer)
def load(builder: Any, array: Any, index: Any) -> Any:
    """``load(array, index)``: the 16 values from `index` on."""
    return builder.load(_address(builder, array, index), align=4)


@_builtin(types.Array, types.Integer, types.Integer)
def load_every(builder: Any, array: Any, index: Any, step: Any) -> Any:
    """``load_every(array, index, step)``: 16 values `step` (1 or 2) apart. It reads 32."""
    first = load(builder, array, index)
    second = load(builder, array, builder.add(index, index.type(LANES)))
    evens = builder.shuffle_vector(first, second, _lanes(range(0, 2 * LANES, 2)))
    return builder.select(builder.icmp_signed("==", step, step.type(1)), first, evens)


@_builtin(types.Array, types.Integer)
def load_one(builder: Any, array: Any, index: Any) -> Any:
    """``load_one(array, index)``: one value in every lane."""
    return _broadcast(builder, builder.load(builder.gep(array, [index])))


@_builtin(types.Array, types.Integer)
def load_two(builder: Any, array: Any, index: Any) -> Any:
    """``load_two(array, index)``: two neighbouring values in every two lanes."""
    address = builder.bitcast(builder.gep(array, [index]), ir.DoubleType().as_pointer())
    doubles = ir.Constant(ir.VectorType(ir.DoubleType(), LANES // 2), ir.Undefined)
    single = builder.insert_element(doubles, builder.load(address, align=4), _INDEX(0))
    zeros = ir.Constant(ir.VectorType(_INDEX, LANES // 2), None)
    return builder.bitcast(builder.shuffle_vector(single, single, zeros), _VECTOR)


@_builtin(_VectorType, _VectorType, _VectorType)
def bayer_block(builder: Any, halves: Any, upper: Any, lower: Any) -> Any:
    """``bayer_block(halves, upper, lower)``: the 12 values of an RGGB cell.

    Each two lanes of `halves` add up to one missing value. The others hold its rows of samples.
    """
    swapped = builder.shuffle_vector(halves, halves, _lanes(lane ^ 1 for lane in range(LANES)))
    samples = builder.shuffle_vector(upper, lower, _lanes([0, 1, 18, 19] * 4))
    order = 16, 0, 2, 4, 17, 6, 8, 18, 10, 12, 14, 19, 16, 17, 18, 19
    return builder.shuffle_vector(builder.fadd(halves, swapped), samples, _lanes(order))


@_builtin(types.Array, types.Integer, _VectorType, returns=types.none)
def store(builder: Any, array: Any, index: Any, value: Any) -> None:
    """``store(array, index, value)``: write 16 values from `index` on."""
    builder.store(value, _address(builder, array, index), align=4)


@_builtin(types.Array, types.Integer, returns=types.none)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """``prefetch(array, index)``: ask for a cache line early. It may lie outside the array."""
    address = builder.bitcast(builder.gep(array, [index]), ir.IntType(8).as_pointer())
    signature = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])


@_builtin(_VectorType)
def splat(builder: Any, value: Any) -> Any:
    """``splat(number)``: the number in every lane."""
    return value


@_builtin(_VectorType, _VectorType, _VectorType)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``fma(a, b, c)``: a * b + c."""
    return _call(builder, "fmuladd", a, b, c)


@_builtin(_VectorType)
def sqrt(builder: Any, value: Any) -> Any:
    """``sqrt(value)``."""
    return _call(builder, "sqrt", value)


@_builtin(_VectorType)
def absolute(builder: Any, value: Any) -> Any:
    """``absolute(value)``."""
    return _call(builder, "fabs", value)


@_builtin(_VectorType, _VectorType, _VectorType, _VectorType)
def if_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``if_above(a, b, then, otherwise)``, lane by lane. NaN is above nothing."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_builtin(_VectorType, _VectorType)
def at_least(builder: Any, value: Any, floor: Any) -> Any:
    """``at_least(value, floor)``: the larger one; `floor` for NaN."""
    return if_above(builder, value, floor, value, floor)


def _declare_operator(instruction: str, *names: Any) -> None:
    for name in names:
        _builtin(_VectorType, _VectorType, name=name)(
            lambda builder, a, b: getattr(builder, instruction)(a, b)
        )


_declare_operator("fadd", operator.add, operator.iadd)
_declare_operator("fsub", operator.sub, operator.isub)
_declare_operator("fmul", operator.mul, operator.imul)
_declare_operator("fdiv", operator.truediv, operator.itruediv)
