"""`Lanes` for numba: several numbers that go through the same arithmetic in SIMD registers.

A filter is a chain of dependent steps, so it cannot be vectorised along time. It can be across
parameter values, which all meet the same data. Written with these, it reads as scalar code.
Given `tangents` in place of lanes, the same code returns one value with its exact gradient.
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

from . import tangents
from .tangents import TANGENT

Lanes: TypeAlias = Any
"""Inside a kernel: `WIDTH` floats, or a tangent; the two do not mix. Where one is expected, a
plain float stands for all lanes."""

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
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


def _operation(emit: Callable[..., Any], rule: tangents.Rule) -> Any:
    """An intrinsic of up to four lanes, from a function of the builder and their vectors.

    For tangents, `emit` gets vectors of one lane, and `rule` gives the derivatives.
    """

    def on_lanes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(x if x.type == _VECTOR else _spread(builder, x) for x in args))

    def on_tangents(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return tangents.apply(builder, emit, rule, args)

    def typed(*given: Any) -> Any:
        result, lower = (TANGENT, on_tangents) if TANGENT in given else (_LANES, on_lanes)
        return result(*(kind if kind == result else types.float64 for kind in given)), lower

    forms = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(forms[emit.__code__.co_argcount - 2])


def _llvm(builder: Any, name: str, x: Any) -> Any:
    kind, symbol = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{x.type.count}f64"
    function = cgutils.get_or_insert_function(builder.module, kind, symbol)
    return builder.call(function, [x])


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c"""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _arithmetic(name: str, rule: tangents.Rule, *operators: Any) -> None:
    apply = _operation(lambda b, x, y: getattr(b, name)(x, y, flags=["contract"]), rule)

    def choose(x, y):  # type: ignore[no-untyped-def]
        return (lambda x, y: apply(x, y)) if _LANES in (x, y) or TANGENT in (x, y) else None

    for function in operators:
        overload(function, jit_options=_OPTIONS)(choose)


_arithmetic("fadd", tangents.of_sum, operator.add, operator.iadd)
_arithmetic("fsub", tangents.of_difference, operator.sub, operator.isub)
_arithmetic("fmul", tangents.of_product, operator.mul, operator.imul)
_arithmetic("fdiv", tangents.of_quotient, operator.truediv, operator.itruediv)
overload(operator.neg, jit_options=_OPTIONS)(
    lambda x: (lambda x: -1.0 * x) if x in (_LANES, TANGENT) else None
)

full = _operation(lambda builder, x: x, tangents.of_last)
"""A float in every lane. Code that is also differentiated needs `full_like`."""
full_like = _operation(lambda builder, like, x: x, tangents.of_last)
"""``full_like(like, x)``: the float `x` as lanes or as a tangent, whichever `like` is."""
sqrt = _operation(lambda builder, x: _llvm(builder, "sqrt", x), tangents.of_root)
floor = _operation(lambda builder, x: _llvm(builder, "floor", x), tangents.of_constant)
absolute = _operation(lambda builder, x: _llvm(builder, "fabs", x), tangents.of_absolute)
if_below = _operation(
    lambda b, x, limit, yes, no: b.select(b.fcmp_ordered("<", x, limit), yes, no),
    tangents.of_choice,
)
"""``yes if x < limit else no``"""
_rounded = _operation(lambda builder, x: x, tangents.of_constant)
"""`x`, which rounding has made a whole number, so that it has no slope."""


@partial(_operation, rule=tangents.of_last)
def abreast(builder: Any, x: Any) -> Any:
    """`x`, but all its lanes get this far before any goes on.

    Lanes fill several registers. LLVM would take each through a long formula in turn, and the
    processor would then wait on one chain of steps when it could work on all.
    """
    if x.type != _VECTOR:
        return x
    kept = cgutils.alloca_once_value(builder, x)
    kind = ir.FunctionType(ir.VoidType(), [kept.type])
    builder.asm(kind, "", "r,~{memory}", [kept], side_effect=True)
    return builder.load(kept)


def _filled(like: Any, number: float) -> Any:
    """A constant vector of the same type as `like`."""
    return like.type([number] * like.type.count)


def _bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, ir.VectorType(ir.IntType(64), x.type.count))


def _shifted(builder: Any, x: Any, places: int) -> Any:
    """2^`places` plus x's bits, read as a number whose whole part is the exponent field."""
    bits = _bits(builder, x)
    field = builder.lshr(bits, _filled(bits, places))
    return builder.bitcast(builder.or_(field, _filled(bits, (1023 + places) << 52)), x.type)


@partial(_operation, rule=tangents.of_constant)
def _power_of_two(builder: Any, biased: Any) -> Any:
    """2ᵏ, from k + `_BIAS`."""
    bits = _bits(builder, biased)
    return builder.bitcast(builder.shl(bits, _filled(bits, 52)), biased.type)


@partial(_operation, rule=tangents.of_constant)
def _exponent(builder: Any, x: Any) -> Any:
    """floor(log₂ x), for a positive x."""
    return builder.fsub(_shifted(builder, x, 52), _filled(x, _BIAS))


@tangents.chain
def _of_rough_log(builder: Any, result: Any, x: Any) -> tuple[Any]:
    """log 2 over the power of two below x: the slope of the straight piece, and not 1/x."""
    bits = _bits(builder, x)
    power = builder.bitcast(builder.and_(bits, _filled(bits, 0x7FF << 52)), x.type)
    return (builder.fdiv(_filled(x, math.log(2.0)), power),)


@partial(_operation, rule=_of_rough_log)
def rough_log(builder: Any, x: Any) -> Any:
    """To 0.03, for a positive x: its bits, read as a number, are linear between powers of two."""
    above = builder.fsub(_shifted(builder, x, 12), _filled(x, 2.0**12 + 1023 - 0.043))
    return builder.fmul(above, _filled(x, math.log(2.0)), flags=["contract"])


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = _data(context, builder, kind, array)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, slot: Any) -> Any:
    """One slot of a contiguous array of floats, counted in `WIDTH`s from its start.

    In an array of `tangents.DTYPE`, each element is a slot.
    """

    def read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return tangents.read(builder, _data(context, builder, array, args[0]), args[1])

    if array.dtype == tangents.STORED:
        return TANGENT(array, types.int64), read
    stored = ir.VectorType(ir.FloatType(), WIDTH) if array.dtype == types.float32 else _VECTOR

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(WIDTH))
        found = builder.load(_address(context, builder, array, args[0], offset, stored), align=4)
        return found if stored == _VECTOR else builder.fpext(found, _VECTOR)

    return _LANES(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, slot: Any, x: Any) -> Any:
    """The reverse of `load`."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tangents.write(builder, _data(context, builder, array, args[0]), *args[1:])

    if array.dtype == tangents.STORED:
        return types.void(array, types.int64, TANGENT), write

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
        values = tangents.unpack(builder, args[0])[0] if x == TANGENT else args[0]
        above = builder.fcmp_ordered(">", values, _spread(builder, args[1], values.type.count))
        mask = builder.bitcast(above, ir.IntType(values.type.count))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(TANGENT if x == TANGENT else _LANES, types.float64), emit


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes, in an order that is the same on every machine."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while (half := sums.type.count // 2) > 0:
            parts = (_picked(builder, sums, sums, *range(k, k + half)) for k in (0, half))
            sums = builder.fadd(*parts)
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_LANES), emit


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
        def on_tangents(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = _data(context, builder, table, args[0])
            sums = tangents.mix_rows(builder, data, columns, *args[1:])
            return context.make_tuple(builder, signature.return_type, sums)

        if TANGENT in weights:
            return types.UniTuple(TANGENT, columns)(table, rows, weights), on_tangents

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


def _horner(builder: Any, x: Any, coefficients: Any) -> Any:
    """Horner's scheme for the even and the odd terms: two short chains, in few registers."""
    fused = partial(_fused, builder)
    terms, square = [_filled(x, float(c)) for c in coefficients], builder.fmul(x, x)
    even, odd = (reduce(lambda a, c: fused(a, square, c), terms[k::2][::-1]) for k in (0, 1))
    return fused(odd, x, even)


def polynomial(coefficients: Any) -> Any:
    """The polynomial with these coefficients (three or more, lowest first), for lanes."""
    derivative = np.polynomial.polynomial.polyder(coefficients)
    return _operation(
        lambda builder, x: _horner(builder, x, coefficients),
        tangents.chain(lambda builder, result, x: (_horner(builder, x, derivative),)),
    )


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
    biased = _rounded(x * (1.0 / _LOG_2) + _BIAS)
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
