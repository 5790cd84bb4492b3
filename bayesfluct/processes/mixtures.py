"""A process's step as a mixture of normals, which is how the state-space filter takes it.

Here y is the logarithm of abundance over its mean. A process's ``predict(belief, enr, delta,
parts)`` takes the mean, variance and skewness of y, writes the *parts* of a mixture for y a time
``delta * tau`` later, and returns their number. An infinite lag gives the steady state.

A process that is linear in y needs one part, and is then exact. For another, the belief is stood in
for by `NODES` points with its three moments, and the step from each by `NORMALS` normals. Those
come from tables, which scripts/tabulate_steps.py makes.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..kernels import lanes
from ..kernels.lanes import Lanes, laned

NODES, NORMALS = 5, 4
MOST_PARTS = NODES * NORMALS
MOST_SKEW = 4.5


class Part(NamedTuple):
    """A normal distribution of y before (the origin) and after a step."""

    weight: Lanes
    origin: Lanes
    origin_variance: Lanes
    mean: Lanes
    variance: Lanes
    covariance: Lanes


PART_FIELDS = len(Part._fields)


@laned
def put(parts: Array, k: int, part: Part) -> None:
    for field in range(PART_FIELDS):
        lanes.store(parts, k * PART_FIELDS + field, part[field])


@laned
def get(parts: Array, k: int) -> Part:
    at = k * PART_FIELDS
    return Part(
        lanes.load(parts, at),
        lanes.load(parts, at + 1),
        lanes.load(parts, at + 2),
        lanes.load(parts, at + 3),
        lanes.load(parts, at + 4),
        lanes.load(parts, at + 5),
    )


_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(NODES)
_MASSES = _MASSES / _MASSES.sum()


def _bend_coefficients() -> Array:
    """The points exp(κx) have the skewness γ where κ is γ times this polynomial in γ²."""
    bends = np.linspace(0.01, 1.3, 400)
    points = np.exp(np.outer(bends, _POINTS))
    centred = points - (points @ _MASSES)[:, None]
    skews = (centred**3 @ _MASSES) / (centred**2 @ _MASSES) ** 1.5
    within = skews < 1.02 * MOST_SKEW
    return np.polynomial.polynomial.polyfit(skews[within] ** 2, (bends / skews)[within], 9)


_bend = lanes.polynomial(_bend_coefficients())


@laned
def nodes(belief: Any) -> Any:
    """Gauss–Hermite points, bent exponentially, with the belief's mean, variance and skewness."""
    mean, variance, skew = belief
    skew = lanes.clip(skew, -MOST_SKEW, MOST_SKEW)
    bend = lanes.if_below(lanes.absolute(skew), 1e-9, 1e-9, skew * _bend(skew * skew))
    near, far = lanes.expm1(bend * _POINTS[3]), lanes.expm1(bend * _POINTS[4])
    centre = square = zero = lanes.full_like(mean, 0.0)
    bent = (-far / (1.0 + far), -near / (1.0 + near), zero, near, far)
    for k in range(NODES):
        centre += _MASSES[k] * bent[k]
        square += _MASSES[k] * bent[k] * bent[k]
    scale = lanes.sqrt(variance / (square - centre * centre)) * lanes.if_below(bend, 0.0, -1.0, 1.0)
    base = mean - scale * centre
    low, lower, _, upper, high = bent
    return base + scale * low, base + scale * lower, base, base + scale * upper, base + scale * high


@laned
def put_step(parts: Array, node: int, y: Lanes, centre: Lanes, sd: Lanes, shape: Any) -> None:
    """The parts from one node. `shape` holds weights, then means and sds in units of `sd`."""
    zero = lanes.full_like(y, 0.0)
    for k in range(NORMALS):
        mean, own = centre + sd * shape[NORMALS + k], sd * shape[2 * NORMALS + k]
        put(
            parts,
            node * NORMALS + k,
            Part(_MASSES[node] * shape[k], y, zero, mean, own * own, zero),
        )


mix_shapes = lanes.row_mixer(3 * NORMALS)


class Axis(NamedTuple):
    """Evenly spaced knots of a table."""

    low: float
    high: float
    knots: int


@laned
def locate(x: Lanes, axis: Axis) -> tuple[Lanes, Lanes]:
    """The knot below `x`, and the share of the way to the next. Past an end, that end."""
    position = (x - axis.low) * ((axis.knots - 1) / (axis.high - axis.low))
    position = lanes.clip(position, 0.0, axis.knots - 1.000000001)
    knot = lanes.floor(position)
    return knot, position - knot


ENR_AXIS = Axis(0.0, 2.75, 28)
"""Of log(1 + 2/√ENR): from an infinite ENR down to 0.02."""


@laned
def locate_enr(enr: Lanes) -> tuple[Lanes, Lanes]:
    return locate(lanes.log(1.0 + 2.0 / lanes.sqrt(enr)), ENR_AXIS)
