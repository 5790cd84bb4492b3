"""Where a number should not be trusted, in plain words, with what to do about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, run_sums
from .._errors import plural

if TYPE_CHECKING:
    from .result import Fit

MOST_R_HAT, LEAST_ESS = 1.01, 400
_CHI_SQUARE_1_PERCENT = 6.63
_LEAST_FILTER_ENR = 0.03


@dataclass(frozen=True)
class Flag:
    group: int
    parameters: tuple[str, ...]
    kind: str
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail} {ADVICE[self.kind]}"


ADVICE = {
    "not converged": "Rerun with more --draws and --tune.",
    "tau unresolved": (
        "Unless noise explains it, read tau as an upper bound; sample more often to resolve it."
    ),
    "LFD and SSD disagree on ENR": (
        "The joint estimate is a compromise: fit --likelihood lfd and ssd apart, and run check."
    ),
    "low counts": "If counts are samples rather than a full census, use --likelihood counts.",
    "filter approximate": "Compare with --likelihood path, or pool species with --rank.",
}


def _convergence(fit: "Fit") -> Iterator[Flag]:
    divergences = int(fit.idata["sample_stats"]["diverging"].sum())
    for name, (ess, r_hat) in fit._diagnostics.items():
        for g in np.flatnonzero((r_hat > MOST_R_HAT) | ~(ess >= LEAST_ESS) | (divergences > 0)):
            detail = f"R-hat {r_hat[g]:.3f}, ESS {ess[g]:.0f}, {plural(divergences, 'divergence')}."
            yield Flag(int(g), (name,), "not converged", detail)


def _unresolved(fit: "Fit") -> Iterator[Flag]:
    """Below half an interval, less than 14% of a deviation is left by the next sample."""
    design = fit._design
    offsets = design.point_offsets(design.series)
    memory = fit._specification.dynamics.memory(fit._draws("enr"), fit._draws("tau"))
    for g, lowest in enumerate(np.quantile(memory, 0.05, axis=0)):
        interval = design.lag or np.median(_finite(design.series.lags[offsets[g] : offsets[g + 1]]))
        if lowest < interval / 2:
            apart = f"{interval:.3g} {fit.data.time_unit}".strip()
            detail = f"it may be shorter than samples {apart} apart can resolve."
            yield Flag(int(g), ("tau",), "tau unresolved", detail)


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _disagreement(found: dict[str, Array]) -> Iterator[Flag]:
    fold, steady = found["enr_lfd"], found["enr_ssd"]
    large = np.abs(np.log(fold / steady)) > np.log(1.5)
    for g in np.flatnonzero(large & (found["disagreement"] > _CHI_SQUARE_1_PERCENT)):
        detail = f"fold changes give {fold[g]:.3g}, the steady state {steady[g]:.3g}."
        yield Flag(int(g), ("enr", "tau"), "LFD and SSD disagree on ENR", detail)


def _low_counts(fit: "Fit", found: dict[str, Array]) -> Iterator[Flag]:
    """Counts that vary far less than sampling would make them are a census, and are not flagged."""
    design, share, count = fit._design, found["counting_share"], found["median_count"]
    offsets = design.point_offsets(design.series)
    zeros = run_sums((design.series.raw == 0).astype(float), offsets) / np.diff(offsets)
    noisy = (share > 0.15) & (share < 2) & (count < 100)
    for g in np.flatnonzero(noisy | (zeros > 0.2)):
        detail = (
            f"at a median count of {count[g]:.3g}, counting noise and dropped zeros shorten tau."
        )
        yield Flag(int(g), ("enr", "tau"), "low counts", detail)


def _filter_error(fit: "Fit") -> Iterator[Flag]:
    enr = np.median(fit._draws("enr"), axis=0)
    for g in np.flatnonzero(enr < _LEAST_FILTER_ENR):
        detail = f"the count filter is validated only for ENR above {_LEAST_FILTER_ENR}."
        yield Flag(int(g), ("enr", "tau"), "filter approximate", detail)


def find_flags(fit: "Fit") -> list[Flag]:
    found = {str(name): v.to_numpy() for name, v in fit.idata["calibration"].data_vars.items()}
    flags = list(_convergence(fit))
    if "tau" in fit.parameters:
        flags += _unresolved(fit)
    if "disagreement" in found:
        flags += _disagreement(found)
    if fit.likelihood == "counts":
        flags += _filter_error(fit)
    elif "counting_share" in found and "tau" in fit.parameters:
        flags += _low_counts(fit, found)
    return flags
