"""Coordinates in which a pulse's posterior is nearly straight.

Data fix where abundance got to, and not where it was heading. So a larger effect trades against a
slower onset, and a lasting part against the recovery, along curved ridges.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...data.design import Design
from ...data.episodes import episodes

_EFFECT, _LASTING, _ONSET, _RECOVERY = range(4)
_LEAST = 0.2  # of a gap that is taken to be closed. Below it the prior matters more than the data


class Reached(NamedTuple):
    """The changes at the end of the course and some time after it; see `base.Coordinates`."""

    during: float
    after: float
    """Both are in typical sampling intervals."""

    @classmethod
    def of(cls, design: Design, term: int) -> "Reached | None":
        own = episodes(design, term)
        if not len(own.series):
            return None
        last = design.series.time[own.stop - 1]
        end = np.minimum(own.end, last)
        return cls(
            *(float(np.median(x)) / design.unit for x in (end - own.start, (last - end) / 2))
        )

    def _closed(self, points: Array) -> list[Array]:
        times = (self.during, points[:, _ONSET]), (self.after, points[:, _RECOVERY])
        return [
            1 - (1 - _LEAST) * np.exp(-max(x, 0) * np.exp(-np.maximum(log, -200)))
            for x, log in times
        ]

    def from_theta(self, theta: Array) -> tuple[Array, Array]:
        (on, off), x = self._closed(theta), theta.copy()
        x[:, _EFFECT] *= on
        x[:, _LASTING] = off * theta[:, _LASTING] + (1 - off) * x[:, _EFFECT]
        return x, -np.log(on * off)

    def to_theta(self, x: Array) -> tuple[Array, Array]:
        (on, off), theta = self._closed(x), x.copy()
        theta[:, _EFFECT] /= on
        theta[:, _LASTING] = (x[:, _LASTING] - (1 - off) * x[:, _EFFECT]) / off
        return theta, -np.log(on * off)
