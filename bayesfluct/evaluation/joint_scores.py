"""Score fits on samples that they have not seen, with each sample's species taken together."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array
from .._errors import DETAIL, hushed, log
from ..data.abundances import Abundances, take_samples
from ..data.design import Design, group_series
from ..data.repeats import without_repeats
from ..formulas.level import forcing_of
from ..likelihoods.community.likelihood import Joint
from ..model.arrangement import unexplained
from ..results.fit import Fit, posterior_of
from ..results.fitting import run_fit
from ..statistics.outliers import find_suspects
from .holdout import Plan
from .pointwise import by_piece

HELD_OUT = 0.2
"""Of each community's samples: the last ones."""
MOST_DRAWS = 200


def held_out(data: Abundances) -> Array:
    """For each sample."""
    ranks = pd.Series(data.sample_time).groupby(data.sample_community).rank(pct=True)
    sizes = np.bincount(data.sample_community)[data.sample_community]
    return (ranks > 1 - HELD_OUT + 1e-9).to_numpy() & (sizes > 2)


def fit_earlier(name: str, plan: Plan) -> Fit:
    log.info(f"Fitting {name} to the first {1 - HELD_OUT:.0%} of the samples.", extra=DETAIL)
    with hushed():
        return run_fit(take_samples(plan.data, ~held_out(plan.data)), *plan[1:])


def _whole_design(fit: Fit, data: Abundances) -> Design:
    """The groups of a fit to the earlier samples, with all of the table's."""
    posterior = posterior_of(fit)
    own, forcing = posterior.specification, forcing_of(data, posterior.coding)
    suspects = unexplained(find_suspects(data), data, posterior.coding, forcing).samples
    table = without_repeats(data, own.repeats_in(data))
    design = group_series(table, own.by, own.lag, suspects, own.drop_suspects)
    return replace(design.only(fit.groups), forcing=forcing)


def held_out_scores(fit: Fit, data: Abundances, draws: int) -> tuple[pd.DataFrame, pd.Series]:
    """Log predictive densities given the earlier samples: of each held-out value, beside its
    `sample`, `species` and `group`; and of each held-out sample."""
    posterior, design = posterior_of(fit), _whole_design(fit, data)
    chosen = posterior.draws(np.unique(posterior.spread_out(min(draws, MOST_DRAWS))))
    chosen, what = replace(chosen, design=design), posterior.likelihood.scored(design)
    if isinstance(posterior.likelihood, Joint):
        alone, in_turn = posterior.likelihood.joint_terms(chosen, slice(None)).swapaxes(0, 1)
    else:
        alone = in_turn = np.hstack(list(by_piece(what, chosen, np.asarray)))
    samples, series = what.series.sample[what.points], what.series.owner[what.points]
    kept = held_out(data)[samples] & ~np.broadcast_to(what.unjudged, len(samples))
    values = {
        "sample": samples[kept],
        "species": what.series.species[series[kept]],
        "group": design.groups[design.group_of_series[series[kept]]],
        "score": _log_mean(alone[:, kept]),
    }
    sums = pd.DataFrame(in_turn[:, kept].T).groupby(samples[kept]).sum()
    in_order = pd.DataFrame(values).sort_values(["species", "sample"], ignore_index=True)
    return in_order, pd.Series(_log_mean(sums.to_numpy().T), sums.index)


def _log_mean(logs: Array) -> Array:
    return special.logsumexp(logs, axis=0) - np.log(len(logs))
