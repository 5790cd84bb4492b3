"""How large a change the reads could show. An estimate beyond that is reported as a bound."""

import numpy as np

from .._arrays import Array, bands, offsets_of, run_sums, runs
from .._errors import number
from ..data.episodes import BEFORE, episodes
from ..formulas.coding import Regressor
from ..likelihoods.flags import Concern, Flag
from ..likelihoods.state_space.rows import detection_limits
from ..results.posterior import Posterior

BOUND = Concern("below detection", "Read it as a bound.", False)
_NONE_SEEN = 3.0  # the expected count that a count of zero rules out, at 95%


def limits(posterior: Posterior, term: Regressor) -> Array:
    """(2, group): the logs of the deepest fall and of the highest rise that could be seen.

    A fall is from the abundance before a spell to none in its later half, and a rise from none
    before it to the highest value after its start. Both are infinite for a term that is no
    treatment, and where nothing is known of a detection limit.
    """
    design, series = posterior.design, posterior.design.series
    if term.name not in posterior.coding.treatments:
        return np.array([[-np.inf], [np.inf]]).repeat(len(design), axis=1)
    own = episodes(design, posterior.coding.treatments[term.name])
    group, last = design.group_of_series[own.series], np.minimum(own.after, own.stop - 1)
    last = np.maximum(last, own.during)
    sizes, lengths = (last - own.during) // 2 + 1, np.maximum(own.stop - own.during, 1)
    peaks = np.zeros(len(group))
    np.maximum.at(
        peaks, np.arange(len(group)).repeat(lengths), series.value[runs(own.during, lengths)]
    )
    ratios, judged = np.zeros((2, len(design))), np.isin(np.arange(len(design)), group)
    if posterior.likelihood.counted(design):
        late = run_sums(series.total[runs(last + 1 - sizes, sizes)], offsets_of(sizes))
        early = series.total[own.during - 1] * np.maximum(sizes, BEFORE)
        np.add.at(ratios.T, group, np.c_[own.former * late, peaks * early] / _NONE_SEEN)
    else:
        least = detection_limits(design) / series.total
        np.maximum.at(
            ratios.T, group, np.c_[own.former / least[last], peaks / least[own.during - 1]]
        )
        judged &= np.bincount(design.group_of_point, series.raw == 0) > 0
    return np.where(judged, np.log(np.maximum(ratios, 1)), np.inf) * [[-1], [1]]


def bounded(logs: Array, limit: Array) -> tuple[Array, Array]:
    """Draws (draw, column), cut at the `limit` (2, column) where their median lies beyond it; and
    for each column, the side on which the truth may lie further out: −1, 1 or 0."""
    middle = np.median(logs, axis=0)
    side = (middle > limit[1]) * 1 - (middle < limit[0])
    return np.where(side == 0, logs, np.clip(logs, *limit)), side


def open_bands(logs: Array, side: Array, interval: float) -> dict[str, Array]:
    """As `bands`, with no end on the `side` of a bound."""
    ends = bands(logs, interval)
    ends["lower"] = np.where(side < 0, -np.inf, ends["lower"])
    return ends | {"upper": np.where(side > 0, np.inf, ends["upper"])}


def bound_flag(what: str, log: float, clear: bool) -> str:
    """`what` is the subject of its sentence. A change is `clear` if its direction is."""
    size = number(float(f"{np.exp(min(abs(log), 700)):.2g}"))
    change = f"{'rise' if log > 0 else 'fall'} of at least {size}-fold"
    verb = "is" if clear else "is unclear, but could be"
    detail = f"{what} {verb} a {change}." if log else f"too little was detected to show {what}."
    return str(Flag(BOUND, 0, (), detail))
