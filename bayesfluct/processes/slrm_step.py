"""The SLRM's step as a mixture of normals; see `mixtures`.

With c = 1 − exp(−δ), the next abundance is c/ENR times Gamma(ENR + k), where k is Poisson with the
mean λ = ENR·x·exp(−δ)/c. So the shape of its logarithm depends on ENR and λ alone.
"""

from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from ..kernels import lanes
from ..kernels.lanes import Lanes, laned
from . import mixtures

RATE_AXIS = mixtures.Axis(0.0, float(np.log1p(3 / np.sqrt(0.02))), 80)
"""Of log(1 + 3/√(λ + 0.02)): from an infinite λ down to 0."""
_SHAPES = np.load(Path(__file__).with_name("slrm_step.npy"))
"""(ENR, λ, shape), around log(ENR + λ) and in units of √(ENR + 2λ)/(ENR + λ)."""


@laned
def predict(belief: Any, enr: Lanes, delta: Lanes, parts: Array) -> int:
    scale = -lanes.expm1(-delta) / enr
    log_rate = -delta - lanes.log(scale)
    row, up = mixtures.locate_enr(enr)
    origins = mixtures.nodes(belief)
    for node in range(mixtures.NODES):
        y = origins[node]
        rate = lanes.exp(lanes.clip(y + log_rate, -600.0, 600.0))
        column, on = mixtures.locate(lanes.log(1.0 + 3.0 / lanes.sqrt(rate + 0.02)), RATE_AXIS)
        at = row * RATE_AXIS.knots + column
        shape = mixtures.mix_shapes(
            _SHAPES,
            (at, at + 1.0, at + RATE_AXIS.knots, at + (RATE_AXIS.knots + 1.0)),
            ((1.0 - up) * (1.0 - on), (1.0 - up) * on, up * (1.0 - on), up * on),
        )
        size = enr + rate
        centre, sd = lanes.log(size * scale), lanes.sqrt(size + rate) / size
        mixtures.put_step(parts, node, y, centre, sd, shape)
    return mixtures.MOST_PARTS
