"""Flags for draws that have not converged, with the advice that suits how they were made."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .._errors import listing, plural
from ..likelihoods.flags import CARE, UNUSABLE, Concern, Flag
from ..model.specification import Sampling
from ..sampling.diagnostics import Convergence
from .older_fits import MOST_PARETO_K

NOT_CONVERGED = "not converged"
NUTS, GIBBS, PYMC, IMPORTANCE = "NUTS", "Metropolis-within-Gibbs", "PyMC", "importance resampling"
_AMPLE_DRAWS, _AMPLE_TUNING = 2000, 100
_FAR_R_HAT, _FEW_DRAWS = 1.1, 50  # beyond these, even a median is unreliable
_MORE_DRAWS = "The run was too short: rerun with more --draws."
_DROP_DRAWS = "The run was too short: drop --draws, so that it goes on until it has converged."
_UNTUNED = "The sampler had not adapted: rerun with more --tune."
_DIVERGED = "The steps were too large: raise --target-accept to 0.99"
_UNIDENTIFIED = (
    "The data hardly identify this model, and a longer run is unlikely to help: set narrower "
    "priors, share more with --by or --pooling complete, or fit fewer parameters."
)
_SEPARATE = (
    "The chains settled on different factors or links, and a longer run is unlikely to help: fit "
    "fewer factors or species, or forbid implausible links with --links."
)


class Run(NamedTuple):
    """How a fit's draws were made."""

    sampler: str
    """One of `NUTS`, `GIBBS`, `PYMC` and `IMPORTANCE`."""
    sampling: Sampling
    iterations: int
    """In each chain, after warm-up and before thinning."""
    warmup: int
    extensible: bool
    """Whether, without --draws, that sampler goes on until it has converged."""
    capped: bool
    """Whether it did so, and stopped at its cap instead."""
    divergences: int | None
    """None if no part of the sampler can diverge."""
    target_accept: float
    """NaN if unknown."""
    joint: bool = False
    """Whether the fit has factors or interactions."""
    worst: tuple[float, float] | None = None
    """The fit's least ESS and largest R-hat. If they are known, all its advice rests on them."""

    @classmethod
    def of(cls, tree: xr.DataTree, sampling: Sampling) -> "Run":
        """From a fit's tree, of any format, and its settings."""
        statistics = tree["sample_stats"]
        library = tree["posterior"].attrs.get("inference_library", "")
        attrs, sampler = statistics.attrs, {"bayesfluct": GIBBS, "pymc": PYMC}.get(library, NUTS)
        if "importance" in tree.children:
            sampler = IMPORTANCE
        diverges = "diverging" in statistics and (sampler == PYMC or "target_accept" in attrs)
        return cls(
            sampler,
            sampling,
            int(attrs.get("iterations", tree["posterior"].sizes["draw"])),
            int(attrs.get("warmup", sampling.tune)),
            sampler != PYMC and "capped" in attrs,
            bool(attrs.get("capped", False)),
            int(statistics["diverging"].sum()) if diverges else None,
            float(attrs.get("target_accept", np.nan)),
            "community" in tree.children,
        )

    def advice(self, ess: float, r_hat: float) -> str:
        """What to do about a variable with this bulk ESS and R-hat, which has not converged."""
        ess, r_hat = self.worst or (ess, r_hat)
        if self.target_accept < 0.6 or (self.divergences and not self.target_accept >= 0.99):
            return _DIVERGED + ("." if self.sampler == PYMC else ", or drop it to have it chosen.")
        if self.warmup < _AMPLE_TUNING and (self.sampler != IMPORTANCE or self.divergences):
            return _UNTUNED
        if self.divergences:
            return _UNIDENTIFIED
        if self.capped and self.joint and r_hat > _FAR_R_HAT:
            return _SEPARATE
        if self.capped:
            return (
                f"The chains stopped at their cap of {self.iterations:,} iterations: a larger "
                "--draws, or narrower priors, may help."
            )
        if self.extensible and self.sampling.draws is None:
            return (
                f"The chains stopped at {self.iterations:,} iterations, once nearly all groups "
                "had converged: rerun with a larger --draws."
            )
        # Only where the draws should be nearly independent does slow mixing point to the model.
        total = self.iterations * self.sampling.chains
        stuck = total >= _AMPLE_DRAWS and (r_hat > 1.1 or not ess > total / 100)
        if stuck and self.sampler in (NUTS, IMPORTANCE):
            return _UNIDENTIFIED
        return _DROP_DRAWS if self.extensible else _MORE_DRAWS


def unconverged(
    diagnostics: Mapping[str, Convergence], run: Run, pareto_k: Array | None = None
) -> Iterator[Flag]:
    """A flag for each entry of each named variable that fails, and for all after a divergence.

    `pareto_k` has a value for each entry, in an older fit that was resampled by weight.
    """
    for name, each in diagnostics.items():
        failed = ~each.passed | bool(run.divergences)
        if pareto_k is not None:
            failed |= pareto_k > MOST_PARETO_K
        for g in np.flatnonzero(failed):
            detail = f"R-hat {each.r_hat[g]:.3f}, ESS {each.ess[g]:.0f}"
            if pareto_k is not None and not run.divergences:
                detail += f", Pareto k {pareto_k[g]:.2f}"
            elif run.divergences is not None:
                detail += f", {plural(run.divergences, 'divergence')}"
            grade = UNUSABLE if each.r_hat[g] > _FAR_R_HAT or each.ess[g] < _FEW_DRAWS else CARE
            advice = run.advice(each.ess[g], each.r_hat[g])
            concern = Concern(NOT_CONVERGED, advice, grade=grade)
            yield Flag(concern, int(g), (name,), f"{detail}.")


def worst(diagnostics: Mapping[str, Convergence]) -> tuple[float, float]:
    """The least bulk ESS and the largest R-hat, of at least one variable. Constants have none."""
    ess, r_hat = np.hstack([*diagnostics.values()])
    return float(ess.min()), float(np.fmax.reduce(r_hat))


def hyperparameter_notice(diagnostics: Mapping[str, Convergence], run: Run) -> str:
    """One sentence on all the hyperparameters that have not converged; empty if none."""
    failed = {name: each for name, each in diagnostics.items() if not each.passed.all()}
    if not failed:
        return ""
    ess, r_hat = worst(failed)
    return (
        f"Hyperparameters {NOT_CONVERGED}: {listing([*failed], 4)}, with R-hat up to {r_hat:.3f} "
        f"and ESS down to {ess:.0f}. {run.advice(ess, r_hat)}"
    )
