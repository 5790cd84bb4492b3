"""*Tangents* for numba: one number with its exact derivatives in `DIRECTIONS` variables.

Every operation of `lanes` takes tangents in place of lanes, so a filter that is written once gives
either many values or one value and its gradient. This is forward-mode automatic differentiation.
It differentiates the arithmetic as written, approximations and iterations included, so the gradient
is that of the value returned. At a kink it is that of the side which the value comes from.

The value is held as a vector of one lane, so that it is computed by the same instructions as lanes.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

Rule: TypeAlias = Callable[[Any, Any, Sequence[Any], Sequence[Any]], Any]
"""``rule(builder, result, values, slopes)`` emits the slopes of an operation's result, from its
arguments' values and slopes. A plain float's slopes are `ZEROS`."""

DIRECTIONS = 8
"""They fill one AVX-512 register. More variables take more passes."""
DTYPE = np.dtype([("value", np.float64), ("slopes", np.float64, DIRECTIONS)])
"""That of an array in which `lanes.load` and `lanes.store` keep tangents, one to a slot."""
STORED = from_dtype(DTYPE)

_INDEX = ir.IntType(32)
_VALUE = ir.VectorType(ir.DoubleType(), 1)
_SLOPES = ir.VectorType(ir.DoubleType(), DIRECTIONS)
_STRUCT = ir.LiteralStructType([_VALUE, _SLOPES])
ZEROS = _SLOPES(None)


class _TangentType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Tangent{DIRECTIONS}")


TANGENT = _TangentType()


@register_model(_TangentType)
class _TangentModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _STRUCT)


def _pack(builder: Any, number: Any, slopes: Any) -> Any:
    return builder.insert_value(builder.insert_value(_STRUCT(ir.Undefined), number, 0), slopes, 1)


def unpack(builder: Any, x: Any) -> tuple[Any, Any]:
    """Emit the value (1,) and the slopes (`DIRECTIONS`,) of a tangent or of a plain float."""
    if x.type == _STRUCT:
        return builder.extract_value(x, 0), builder.extract_value(x, 1)
    return builder.insert_element(_VALUE(None), x, _INDEX(0)), ZEROS


def _combined(builder: Any, factors: Sequence[Any], slopes: Sequence[Any]) -> Any:
    """Σ factor × slopes. Plain floats are left out, as their factors need not be finite."""
    first = ir.VectorType(_INDEX, DIRECTIONS)(None)
    terms = [
        builder.fmul(builder.shuffle_vector(factor, factor, first), slope, flags=["contract"])
        for factor, slope in zip(factors, slopes, strict=True)
        if slope is not ZEROS
    ]
    return reduce(lambda a, b: builder.fadd(a, b, flags=["contract"]), terms) if terms else ZEROS


def chain(partials: Callable[..., Sequence[Any]]) -> Rule:
    """The chain rule, where ``partials(builder, result, *values)`` emits ∂result/∂argument."""
    return lambda builder, result, values, slopes: _combined(
        builder, partials(builder, result, *values), slopes
    )


def _sign(builder: Any, x: Any) -> Any:
    """+1 at zero, which is the side that ``if_below(x, 0, ...)`` takes there."""
    return builder.select(builder.fcmp_ordered("<", x, _VALUE(None)), _MINUS_ONE, _ONE)


_ONE, _MINUS_ONE = _VALUE([1.0]), _VALUE([-1.0])
of_sum = chain(lambda b, result, x, y: (_ONE, _ONE))
of_difference = chain(lambda b, result, x, y: (_ONE, _MINUS_ONE))
of_product = chain(lambda b, result, x, y: (y, x))
of_quotient = chain(lambda b, result, x, y: (b.fdiv(_ONE, y), b.fneg(b.fdiv(result, y))))
of_root = chain(lambda b, result, x: (b.fdiv(_VALUE([0.5]), result),))
of_absolute = chain(lambda b, result, x: (_sign(b, x),))


def of_constant(builder: Any, result: Any, values: Sequence[Any], slopes: Sequence[Any]) -> Any:
    """The `Rule` of a result that is constant between its jumps."""
    return ZEROS


def of_last(builder: Any, result: Any, values: Sequence[Any], slopes: Sequence[Any]) -> Any:
    """The `Rule` of an operation that returns its last argument."""
    return slopes[-1]


def of_choice(builder: Any, result: Any, values: Sequence[Any], slopes: Sequence[Any]) -> Any:
    """The `Rule` of `lanes.if_below`. It selects, so a NaN in the other branch goes no further."""
    below = builder.extract_element(builder.fcmp_ordered("<", *values[:2]), _INDEX(0))
    return builder.select(below, *slopes[2:])


def apply(builder: Any, emit: Callable[..., Any], rule: Rule, arguments: Sequence[Any]) -> Any:
    """Emit a tangent from tangents and floats: its value by `emit`, and its slopes by `rule`."""
    values, slopes = zip(*(unpack(builder, x) for x in arguments), strict=True)
    result = emit(builder, *values)
    return _pack(builder, result, rule(builder, result, values, slopes))


def _fields(builder: Any, data: Any, slot: Any) -> tuple[Any, Any]:
    """Pointers to the value and the slopes in one slot of an array of `DTYPE`."""
    number = builder.bitcast(builder.gep(data, [slot]), _VALUE.as_pointer())
    return number, builder.bitcast(builder.gep(number, [_INDEX(1)]), _SLOPES.as_pointer())


def read(builder: Any, data: Any, slot: Any) -> Any:
    """Emit the tangent in one slot of the array whose memory starts at `data`."""
    return _pack(builder, *(builder.load(at, align=8) for at in _fields(builder, data, slot)))


def write(builder: Any, data: Any, slot: Any, x: Any) -> None:
    """The reverse of `read`."""
    for field, at in zip(unpack(builder, x), _fields(builder, data, slot), strict=True):
        builder.store(field, at, align=8)


def mix_rows(builder: Any, data: Any, columns: int, rows: Any, weights: Any) -> list[Any]:
    """Emit `lanes.row_mixer`'s sums, a tangent for each column of the float32 table at `data`.

    `rows` and `weights` are tuples of tangents. Rows are whole, so only weights have slopes.
    """

    def start(row: Any) -> Any:
        number = builder.extract_element(unpack(builder, row)[0], _INDEX(0))
        return builder.gep(data, [builder.mul(builder.fptosi(number, _INDEX), _INDEX(columns))])

    def mixed(column: int) -> Any:
        total, entries = _VALUE(None), []
        for first, share in zip(starts, shares, strict=True):
            single = builder.load(builder.gep(first, [_INDEX(column)]))
            entries.append(unpack(builder, builder.fpext(single, ir.DoubleType()))[0])
            term = builder.fmul(entries[-1], share, flags=["contract"])
            total = builder.fadd(term, total, flags=["contract"])
        return _pack(builder, total, _combined(builder, entries, slopes))

    starts = [start(row) for row in cgutils.unpack_tuple(builder, rows)]
    unpacked = (unpack(builder, x) for x in cgutils.unpack_tuple(builder, weights))
    shares, slopes = zip(*unpacked, strict=True)
    return [mixed(column) for column in range(columns)]


@intrinsic
def variable(_: Any, number: Any, direction: Any) -> Any:
    """`number`, with the slope 1 in one direction. Outside ``range(DIRECTIONS)``, a constant."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slopes = ZEROS
        for k in range(DIRECTIONS):
            chosen = builder.uitofp(
                builder.icmp_signed("==", args[1], args[1].type(k)), args[0].type
            )
            slopes = builder.insert_element(slopes, chosen, _INDEX(k))
        return _pack(builder, unpack(builder, args[0])[0], slopes)

    return TANGENT(types.float64, types.int64), emit


@intrinsic
def value(_: Any, x: Any) -> Any:
    """A tangent's value, as a float."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(unpack(builder, args[0])[0], _INDEX(0))

    return types.float64(TANGENT), emit


@intrinsic
def slope(_: Any, x: Any, direction: Any) -> Any:
    """A tangent's derivative in one direction, which must be in ``range(DIRECTIONS)``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(unpack(builder, args[0])[1], args[1])

    return types.float64(TANGENT, types.int64), emit
