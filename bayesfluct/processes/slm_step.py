"""The SLM's step as a mixture of normals; see `mixtures`.

One table corrects an outline of the step's mean and sd, and gives its skewness. The other gives the
shape of the log-gamma with that skewness, which is exact at both short lags and long ones.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..kernels import lanes
from ..kernels.lanes import Lanes, laned
from . import mixtures

LAG_AXIS = mixtures.Axis(math.log(1e-3), math.log(1e5), 50)
"""Of log δ."""
START_AXIS = mixtures.Axis(-6.4, 2.4, 41)
"""Of asinh((y − log(1 + 1/ENR)) √(1 + ENR))."""
SKEW_AXIS = mixtures.Axis(0.0, 1.998, 61)
"""Of minus the skewness."""
_MOMENTS = np.load(Path(__file__).with_name("slm_step.npy"))
"""(ENR, δ, y, moment): the mean's shift and the sd in units of the outline's sd; minus the skew."""
_SHAPES = np.load(Path(__file__).with_name("log_gamma_shapes.npy"))
_mix_moments = lanes.row_mixer(3)


@laned
def predict(belief: Any, enr: Lanes, delta: Lanes, parts: Array) -> int:
    # The outline's mean is logistic growth without noise. Its variance goes from that of a Brownian
    # motion to about the steady state's.
    theta = delta / (enr + 1.0)
    left, grown = lanes.exp(-enr * theta), -lanes.expm1(-enr * theta)
    outline_sd = 1.0 / lanes.sqrt(0.5 / theta + enr * enr / (enr + 1.0))
    wall, stretch = lanes.log(1.0 + 1.0 / enr), lanes.sqrt(1.0 + enr)
    row, up = mixtures.locate_enr(enr)
    column, on = mixtures.locate(lanes.log(delta), LAG_AXIS)
    a = (row * LAG_AXIS.knots + column) * START_AXIS.knots
    b, c = a + START_AXIS.knots, a + LAG_AXIS.knots * START_AXIS.knots
    d = c + START_AXIS.knots
    wa, wb, wc, wd = (1.0 - up) * (1.0 - on), (1.0 - up) * on, up * (1.0 - on), up * on
    origins = mixtures.nodes(belief)
    for node in range(mixtures.NODES):
        y = origins[node]
        x = (y - wall) * stretch
        size = lanes.log(lanes.absolute(x) + lanes.sqrt(1.0 + x * x))
        k, t = mixtures.locate(lanes.if_below(x, 0.0, -size, size), START_AXIS)
        j, s = k + 1.0, 1.0 - t
        shift, ratio, skew = _mix_moments(
            _MOMENTS,
            (a + k, a + j, b + k, b + j, c + k, c + j, d + k, d + j),
            (wa * s, wa * t, wb * s, wb * t, wc * s, wc * t, wd * s, wd * t),
        )
        k, t = mixtures.locate(skew, SKEW_AXIS)
        shape = mixtures.mix_shapes(_SHAPES, (k, k + 1.0), (1.0 - t, t))
        centre = shift * outline_sd - lanes.log(left * lanes.exp(-y) + grown)
        mixtures.put_step(parts, node, y, centre, ratio * outline_sd, shape)
    return mixtures.MOST_PARTS
