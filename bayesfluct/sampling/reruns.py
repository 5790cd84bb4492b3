"""Run NUTS again, in smaller steps or for longer, where the user has left that open."""

from collections.abc import Callable, Sequence

import xarray as xr

from .._errors import log, plural
from ..model.specification import Sampling
from .naming import Sampled

_LENGTHENING = 4  # each run over the one before


def thinned(statistics: xr.Dataset, thin: int) -> xr.Dataset:
    """Every `thin`th of `statistics` (chain, draw). A divergence counts even if its draw goes."""
    kept = statistics.isel(draw=slice(thin - 1, None, thin)).copy(deep=True)
    every = statistics["diverging"].to_numpy()
    kept["diverging"][:] = every.reshape(len(every), -1, thin).any(axis=-1)
    return kept.assign_coords({dim: range(size) for dim, size in kept.sizes.items()})


def until_converged(
    run: Callable[[float, int], Sampled], sampling: Sampling, rates: Sequence[float], longest: int
) -> Sampled:
    """The last of the runs ``run(target_accept, thin)``, each of which keeps `sampling.kept` draws.

    The acceptance `rates` are tried in turn while transitions diverge. Chains that have not
    converged are thinned by up to `longest`, unless they diverged, which length does not cure.
    """
    rate, *higher = [sampling.target_accept] if sampling.target_accept else rates
    thin = 1
    while True:
        sampled, iterations = run(rate, thin), thin * sampling.kept
        divergences = int(sampled.statistics["diverging"].sum())
        if divergences and higher:
            log.info(
                f"{plural(divergences, 'transition')} diverged; sampling again in smaller steps."
            )
            rate = higher.pop(0)
        elif (done := sampling.draws or divergences or sampled.converged) or thin >= longest:
            lengths = {"warmup": sampling.tune, "iterations": iterations, "capped": int(not done)}
            sampled.statistics.attrs = {"target_accept": rate} | lengths
            return sampled
        else:
            log.info(
                f"The chains have not converged in {iterations:,} iterations; sampling again for "
                f"longer, up to {longest * sampling.kept:,}."
            )
            thin *= _LENGTHENING
        del sampled  # a large trace should not be held through the next run
