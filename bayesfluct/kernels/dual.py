"""Dual numbers for numba: a value that carries its exact derivatives in four variables.

Densities are written once, as plain arithmetic. Called with dual numbers they return their
analytic gradient too, by the chain rule, and the four derivatives share one SIMD register.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_jitable, register_model

Real: TypeAlias = Any
"""Inside a kernel: a float or a dual number."""

SLOTS = 4
_VECTOR = ir.VectorType(ir.DoubleType(), SLOTS)
_STRUCT = ir.LiteralStructType([ir.DoubleType(), _VECTOR])
_INLINE = {"error_model": "numpy", "forceinline": True}

jitable = register_jitable(error_model="numpy")
"""Marks a plain function that kernels may call."""
inlined = register_jitable(**_INLINE)
"""The same, for one called so often that the call itself would show."""


class _DualType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Dual")


_DUAL = _DualType()


@register_model(_DualType)
class _DualModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _STRUCT)


def _pack(builder: Any, number: Any, slopes: Any) -> Any:
    return builder.insert_value(builder.insert_value(_STRUCT(ir.Undefined), number, 0), slopes, 1)


@intrinsic
def seed(_: Any, number: Any, slot: Any, slope: Any) -> Any:
    """A dual number whose derivative is `slope` in one slot and zero in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(builder, args[0], builder.insert_element(_VECTOR(None), args[2], args[1]))

    return _DUAL(types.float64, types.int64, types.float64), emit


@intrinsic
def partial(_: Any, x: Any, slot: Any) -> Any:
    """The derivative of `x` in one slot."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(builder.extract_value(args[0], 1), args[1])

    return types.float64(_DUAL, types.int64), emit


@intrinsic
def value(_: Any, x: Any) -> Any:
    """`x` without its derivatives."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_value(args[0], 0) if x == _DUAL else args[0]

    return types.float64(_DUAL if x == _DUAL else types.float64), emit


@intrinsic
def chain(_: Any, number: Any, x: Any, dx: Any, y: Any, dy: Any) -> Any:
    """The value `number` of a function of `x` and `y`, whose slopes in them are `dx` and `dy`."""
    kinds = [_DUAL if operand == _DUAL else types.float64 for operand in (x, y)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = []
        for kind, operand, slope in zip(kinds, args[1::2], args[2::2], strict=True):
            if kind == _DUAL:
                spread = _VECTOR(ir.Undefined)
                for slot in range(SLOTS):
                    spread = builder.insert_element(spread, slope, ir.IntType(32)(slot))
                terms.append(builder.fmul(builder.extract_value(operand, 1), spread))
        if not terms:
            return args[0]
        return _pack(builder, args[0], terms[0] if len(terms) == 1 else builder.fadd(*terms))

    result = _DUAL if _DUAL in kinds else types.float64
    return result(types.float64, kinds[0], types.float64, kinds[1], types.float64), emit


def _rule(*functions: Any) -> Callable[[Any], None]:
    """Use the decorated function for each of `functions` when an argument is a dual number."""

    def register(implementation: Any) -> None:
        def unary(x):  # type: ignore[no-untyped-def]
            return implementation if x == _DUAL else None

        def binary(x, y):  # type: ignore[no-untyped-def]
            return implementation if _DUAL in (x, y) else None

        choose = unary if implementation.__code__.co_argcount == 1 else binary
        for function in functions:
            overload(function, jit_options=_INLINE, strict=False)(choose)

    return register


@_rule(operator.add, operator.iadd)
def _add(x: Real, y: Real) -> Real:
    return chain(value(x) + value(y), x, 1.0, y, 1.0)


@_rule(operator.sub, operator.isub)
def _subtract(x: Real, y: Real) -> Real:
    return chain(value(x) - value(y), x, 1.0, y, -1.0)


@_rule(operator.mul, operator.imul)
def _multiply(x: Real, y: Real) -> Real:
    return chain(value(x) * value(y), x, value(y), y, value(x))


@_rule(operator.truediv, operator.itruediv)
def _divide(x: Real, y: Real) -> Real:
    inverse = 1.0 / value(y)
    quotient = value(x) * inverse
    return chain(quotient, x, inverse, y, -quotient * inverse)


@_rule(operator.neg)
def _negate(x: Real) -> Real:
    return chain(-value(x), x, -1.0, 0.0, 0.0)


@_rule(abs)
def _absolute(x: Real) -> Real:
    return chain(abs(value(x)), x, math.copysign(1.0, value(x)), 0.0, 0.0)


@_rule(math.exp)
def _exp(x: Real) -> Real:
    result = math.exp(value(x))
    return chain(result, x, result, 0.0, 0.0)


@_rule(math.expm1)
def _expm1(x: Real) -> Real:
    result = math.expm1(value(x))
    slope = result + 1.0 if value(x) > -1.0 else math.exp(value(x))
    return chain(result, x, slope, 0.0, 0.0)


@_rule(math.log)
def _log(x: Real) -> Real:
    return chain(math.log(value(x)), x, 1.0 / value(x), 0.0, 0.0)


@_rule(math.log1p)
def _log1p(x: Real) -> Real:
    return chain(math.log1p(value(x)), x, 1.0 / (1.0 + value(x)), 0.0, 0.0)


@_rule(math.sqrt)
def _sqrt(x: Real) -> Real:
    result = math.sqrt(value(x))
    return chain(result, x, 0.5 / result, 0.0, 0.0)


@_rule(math.lgamma)
def _lgamma(x: Real) -> Real:
    return chain(math.lgamma(value(x)), x, _digamma(value(x)), 0.0, 0.0)


@jitable
def _digamma(x: float) -> float:
    """ψ(x) for x > 0: step up to 10, then the asymptotic series."""
    if not x > 0.0:
        return math.nan
    below = 0.0
    while x < 10.0:
        below += (2.0 * x + 1.0) / (x * (x + 1.0))
        x += 2.0
    t = 1.0 / (x * x)
    series = t * (1 / 12 - t * (1 / 120 - t * (1 / 252 - t * (1 / 240 - t * (1 / 132)))))
    return math.log(x) - 0.5 / x - series - below


@jitable
def constant(number: float) -> Real:
    """A dual number that depends on nothing."""
    return seed(number, 0, 0.0)
