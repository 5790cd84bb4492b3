"""`Lanes` for numba: several numbers that go through the same arithmetic in SIMD registers.

A filter is a chain of dependent steps, so it cannot be vectorised along time. It can be across
parameter values, which all meet the same data. Written with these, it reads as scalar code.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model
from scipy import special

Lanes: TypeAlias = Any
"""Inside a kernel: `WIDTH` floats. Where one is expected, a plain float stands for all lanes."""

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_BIAS = 2.0**52 + 1023  # plus a whole k, its lowest bits are the exponent field of 2ᵏ
_OPTIONS = {"error_model": "numpy", "forceinline": True, "_nrt": False}

laned = register_jitable(**_OPTIONS)
"""Marks a function of lanes. It is inlined, and may not allocate."""


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _spread(builder: Any, number: Any, width: int = WIDTH) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, width)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


def _operation(emit: Callable[..., Any]) -> Any:
    """An intrinsic of up to four lanes, from a function of the builder and their vectors."""

    def typed(*given: Any) -> Any:
        kinds = [_LANES if kind == _LANES else types.float64 for kind in given]

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *(x if x.type == _VECTOR else _spread(builder, x) for x in args))

        return _LANES(*kinds), lower

    forms = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(forms[emit.__code__.co_argcount - 2])


def _llvm(builder: Any, name: str, x: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [x])


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c"""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _arithmetic(name: str, *operators: Any) -> None:
    apply = _operation(lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"]))

    def choose(x, y):  # type: ignore[no-untyped-def]
        return (lambda x, y: apply(x, y)) if _LANES in (x, y) else None

    for function in operators:
        overload(function, jit_options=_OPTIONS)(choose)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv, operator.itruediv)
overload(operator.neg, jit_options=_OPTIONS)(
    lambda x: (lambda x: -1.0 * x) if x == _LANES else None
)

full = _operation(lambda builder, x: x)
sqrt = _operation(lambda builder, x: _llvm(builder, "sqrt", x))
floor = _operation(lambda builder, x: _llvm(builder, "floor", x))
absolute = _operation(lambda builder, x: _llvm(builder, "fabs", x))
if_below = _operation(lambda b, x, limit, yes, no: b.select(b.fcmp_ordered("<", x, limit), yes, no))
"""``yes if x < limit else no``"""


@_operation
def abreast(builder: Any, x: Any) -> Any:
    """`x`, but all its lanes get this far before any goes on.

    Lanes fill several registers. LLVM would take each through a long formula in turn, and the
    processor would then wait on one chain of steps when it could work on all.
    """
    kept = cgutils.alloca_once_value(builder, x)
    kind = ir.FunctionType(ir.VoidType(), [kept.type])
    builder.asm(kind, "", "r,~{memory}", [kept], side_effect=True)
    return builder.load(kept)


def _bits(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


@_operation
def _power_of_two(builder: Any, biased: Any) -> Any:
    """2ᵏ, from k + `_BIAS`."""
    return builder.bitcast(builder.shl(builder.bitcast(biased, _INTEGERS), _bits(52)), _VECTOR)


@_operation
def _exponent(builder: Any, x: Any) -> Any:
    """floor(log₂ x), for a positive x."""
    field = builder.lshr(builder.bitcast(x, _INTEGERS), _bits(52))
    shifted = builder.bitcast(builder.or_(field, _bits((1023 + 52) << 52)), _VECTOR)
    return builder.fsub(shifted, _VECTOR([_BIAS] * WIDTH))


@_operation
def rough_log(builder: Any, x: Any) -> Any:
    """To 0.03, for a positive x: its bits, read as a number, are linear between powers of two."""
    field = builder.lshr(builder.bitcast(x, _INTEGERS), _bits(12))
    shifted = builder.bitcast(builder.or_(field, _bits((1023 + 12) << 52)), _VECTOR)
    above = builder.fsub(shifted, _VECTOR([2.0**12 + 1023 - 0.043] * WIDTH))
    return builder.fmul(above, _VECTOR([math.log(2.0)] * WIDTH), flags=["contract"])


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, slot: Any) -> Any:
    """One slot of a contiguous array of floats, counted in `WIDTH`s from its start."""
    stored = ir.VectorType(ir.FloatType(), WIDTH) if array.dtype == types.float32 else _VECTOR

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(WIDTH))
        found = builder.load(_address(context, builder, array, args[0], offset, stored), align=4)
        return found if stored == _VECTOR else builder.fpext(found, _VECTOR)

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, slot: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(WIDTH))
        builder.store(args[2], _address(context, builder, array, args[0], offset, _VECTOR), align=8)

    return types.void(array, types.int64, _LANES), emit


@intrinsic
def align_stack(_: Any) -> Any:
    """Call it in a function with more lanes than registers: those set aside then load faster."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.alignstack = 64
        return context.get_dummy_value()

    return types.void(), emit


@intrinsic
def any_above(_: Any, x: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], _spread(builder, args[1]))
        mask = builder.bitcast(above, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_LANES, types.float64), emit


def _picked(builder: Any, x: Any, y: Any, *places: int) -> Any:
    return builder.shuffle_vector(x, y, ir.VectorType(_INDEX, len(places))([*map(int, places)]))


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Four vectors of four."""
    pick = partial(_picked, builder)
    even, odd = ([pick(*rows[j : j + 2], k, k + 4, k + 2, k + 6) for j in (0, 2)] for k in (0, 1))
    return [pick(*pair, k, k + 1, k + 4, k + 5) for k in (0, 2) for pair in (even, odd)]


def row_mixer(columns: int) -> Any:
    """``mix(table, rows, weights)``: for each lane, a weighted sum of rows of a float32 table.

    `rows` and `weights` are tuples of lanes. The result is a tuple with lanes for each column.
    It is made in tiles of four lanes by four columns, since LLVM turns a larger one slowly.
    """
    double = ir.VectorType(ir.DoubleType(), 4)

    @intrinsic
    def mix(_: Any, table: Any, rows: Any, weights: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def in_memory(x: Any) -> Any:
                kept = cgutils.alloca_once_value(builder, x)
                return builder.bitcast(kept, x.type.element.as_pointer())

            def row(place: Any, lane: Any, first: int) -> Any:
                offset = builder.add(builder.load(builder.gep(place, [lane])), _INDEX(first))
                single = ir.VectorType(ir.FloatType(), min(columns - first, 4))
                found = builder.load(
                    _address(context, builder, table, args[0], offset, single), align=4
                )
                return builder.fpext(
                    _picked(builder, found, found, *np.arange(4) % single.count), double
                )

            def mixed(lane: Any, first: int) -> Any:
                total = double(None)
                for place, share in zip(places, shares, strict=True):
                    weight = _spread(builder, builder.load(builder.gep(share, [lane])), 4)
                    total = _fused(builder, row(place, lane, first), weight, total)
                return total

            offsets = (
                builder.fmul(x, _VECTOR([float(columns)] * WIDTH))
                for x in cgutils.unpack_tuple(builder, args[1])
            )
            places = [in_memory(builder.fptosi(x, ir.VectorType(_INDEX, WIDTH))) for x in offsets]
            shares = [in_memory(x) for x in cgutils.unpack_tuple(builder, args[2])]
            out = [cgutils.alloca_once(builder, _VECTOR) for _ in range(columns)]
            with cgutils.for_range(builder, _INDEX(WIDTH // 4)) as tile:
                own = [builder.add(builder.mul(tile.index, _INDEX(4)), _INDEX(k)) for k in range(4)]
                for first in range(0, columns, 4):
                    turned = _transposed(builder, [mixed(lane, first) for lane in own])
                    for column, x in zip(out[first:], turned, strict=False):
                        tiles = builder.bitcast(column, double.as_pointer())
                        builder.store(x, builder.gep(tiles, [tile.index]), align=8)
            return context.make_tuple(builder, signature.return_type, [*map(builder.load, out)])

        return types.UniTuple(_LANES, columns)(table, rows, weights), emit

    return mix


def polynomial(coefficients: Any) -> Any:
    """The polynomial with these coefficients, lowest first, as a function of lanes."""

    def emit(builder: Any, x: Any) -> Any:
        # Horner's scheme for the even and the odd terms: two short chains, in few registers.
        fused = partial(_fused, builder)
        terms, square = [_VECTOR([float(c)] * WIDTH) for c in coefficients], builder.fmul(x, x)
        even, odd = (reduce(lambda a, c: fused(a, square, c), terms[k::2][::-1]) for k in (0, 1))
        return fused(odd, x, even)

    return _operation(emit)


@laned
def maximum(x: Lanes, y: Lanes) -> Lanes:
    """Where `x` is NaN, `y`."""
    return if_below(y, x, x, y)


@laned
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """NaN becomes `low`, so the result is always safe as an index."""
    raised = maximum(x, low)
    return if_below(raised, high, raised, high)


_LOG_2 = math.log(2.0)
_exp_series = polynomial(
    np.polynomial.Chebyshev.interpolate(special.exprel, 8, (-_LOG_2 / 2, _LOG_2 / 2))
    .convert(kind=np.polynomial.Polynomial)
    .coef
)
_atanh_series = polynomial([2 / (2 * k + 1) for k in range(9)])


@laned
def exp(x: Lanes) -> Lanes:
    """To 1e-13, relative. It stays between e⁻⁷⁰⁰ and e⁷⁰⁰."""
    x = clip(x, -700.0, 700.0)
    biased = x * (1.0 / _LOG_2) + _BIAS  # the sum is rounded to a whole number
    rest = x - (biased - _BIAS) * _LOG_2
    return (1.0 + rest * _exp_series(rest)) * _power_of_two(biased)


@laned
def expm1(x: Lanes) -> Lanes:
    return if_below(absolute(x), 0.3, x * _exp_series(x), exp(x) - 1.0)


@laned
def log(x: Lanes) -> Lanes:
    """To 1e-15, for a positive x."""
    k = _exponent(x * math.sqrt(2.0))
    scale = _power_of_two(k + _BIAS)
    ratio = (x - scale) / (x + scale)
    return k * _LOG_2 + ratio * _atanh_series(ratio * ratio)


def _mills_coefficients() -> Any:
    def scaled(s: Any) -> Any:
        x = 4 * (1 - s) / (1 + s)
        return math.sqrt(math.pi / 2) * special.erfcx(x / math.sqrt(2)) * (4 + x)

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(scaled, 15))


_mills_series = polynomial(_mills_coefficients())


@laned
def mills(x: Lanes) -> Lanes:
    """The standard normal's mass above `x` over its density there, for x ≥ 0; to 1e-10."""
    inverse = 1.0 / (4.0 + x)
    return _mills_series((4.0 - x) * inverse) * inverse
