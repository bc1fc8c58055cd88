"""Vectors of 16 int32 values for numba, whose own vectoriser leaves such short loops alone.

They are the integer kin of `pipeline.kernels.vector`. A number stands for itself in every lane.
Indices count values in memory from an int32 array's first, and nothing checks bounds. The
functions work only inside kernels.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.extending import intrinsic, models, register_model

LANES = 16
_NARROW, _WIDE = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 64))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"int32x{LANES}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _NARROW)


def _builtin(returns: Any = _lanes) -> Callable[..., Any]:
    """Declare a compiled function. Arrays reach the decorated one as pointers, numbers as int64."""

    def declare(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            def convert(value: Any, given: Any) -> Any:
                if isinstance(given, types.Array):
                    return context.make_array(given)(context, builder, value).data
                kind = given if given == _lanes else types.int64
                return context.cast(builder, value, given, kind)

            result = emit(builder, *map(convert, values, call.args))
            return context.get_dummy_value() if returns is types.none else result

        @wraps(emit)
        def typer(context: Any, *given: Any) -> Any:
            return signature(returns, *given), lower

        return intrinsic(typer)

    return declare


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _NARROW:
        return value
    single = _with_value(builder, _NARROW(None), 0, value)
    return builder.shuffle_vector(single, single, _NARROW(None))


def _with_value(builder: Any, vector: Any, lane: Any, value: Any) -> Any:
    lane = _NARROW.element(lane) if isinstance(lane, int) else lane
    return builder.insert_element(vector, builder.trunc(value, _NARROW.element), lane)


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _NARROW.as_pointer())


def _product(builder: Any, a: Any, b: Any) -> Any:
    return builder.mul(*(builder.sext(_vector(builder, each), _WIDE) for each in (a, b)))


@_builtin()
def load(builder: Any, array: Any, index: Any) -> Any:
    """The 16 values from `index` on."""
    return builder.load(_address(builder, array, index), align=4)


@_builtin(types.none)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    """Write 16 values from `index` on."""
    builder.store(vector, _address(builder, array, index), align=4)


@_builtin()
def gather(builder: Any, array: Any, origin: Any, offsets: Any, index: Any) -> Any:
    """The values at `origin` plus each of the 16 int64 `offsets` from `index` on."""
    array, vector = builder.gep(array, [origin]), _NARROW(None)
    for lane in range(LANES):
        offset = builder.load(builder.gep(offsets, [builder.add(index, index.type(lane))]))
        vector = _with_value(builder, vector, lane, builder.load(builder.gep(array, [offset])))
    return vector


@_builtin()
def put(builder: Any, vector: Any, lane: Any, value: Any) -> Any:
    """`vector` with `value` in `lane`."""
    return _with_value(builder, vector, lane, value)


@_builtin()
def add(builder: Any, a: Any, b: Any) -> Any:
    """``a + b``."""
    return builder.add(a, _vector(builder, b))


@_builtin()
def subtract(builder: Any, a: Any, b: Any) -> Any:
    """``a - b``."""
    return builder.sub(a, _vector(builder, b))


@_builtin()
def shift(builder: Any, vector: Any, bits: Any) -> Any:
    """``vector >> bits``."""
    return builder.ashr(vector, _vector(builder, bits))


@_builtin()
def if_negative(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `test` is negative, and elsewhere `otherwise`."""
    negative = builder.icmp_signed("<", test, _NARROW(None))
    return builder.select(negative, _vector(builder, then), _vector(builder, otherwise))


@_builtin()
def clip(builder: Any, vector: Any, low: Any, high: Any) -> Any:
    """`vector` within `low`..`high`."""
    for beyond, limit in ("<", _vector(builder, low)), (">", _vector(builder, high)):
        vector = builder.select(builder.icmp_signed(beyond, vector, limit), limit, vector)
    return vector


@_builtin()
def scaled(builder: Any, vector: Any, gain: Any, bits: Any) -> Any:
    """``vector * gain >> bits``, with a product of 64 bits."""
    bits = builder.zext(_vector(builder, bits), _WIDE)
    return builder.trunc(builder.ashr(_product(builder, vector, gain), bits), _NARROW)


@_builtin(types.int64)
def dot(builder: Any, a: Any, b: Any) -> Any:
    """The sum of ``a * b``, in 64 bits."""
    name, kind = f"llvm.vector.reduce.add.v{LANES}i64", ir.FunctionType(_WIDE.element, [_WIDE])
    total = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(total, [_product(builder, a, b)])


@_builtin(types.int64)
def count_at_most(builder: Any, vector: Any, limit: Any) -> Any:
    """How many lanes are `limit` or less."""
    below = builder.icmp_signed("<=", vector, _vector(builder, limit))
    return builder.zext(builder.ctpop(builder.bitcast(below, ir.IntType(LANES))), _WIDE.element)


@_builtin()
def lane_numbers(builder: Any) -> Any:
    """0 to 15."""
    return ir.Constant(_NARROW, list(range(LANES)))


@_builtin(types.int64)
def bit_length(builder: Any, number: Any) -> Any:
    """As `int.bit_length`, of a number that is not negative."""
    return builder.sub(number.type(64), builder.ctlz(number, ir.IntType(1)(0)))
