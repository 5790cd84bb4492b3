"""`synchrony`: what a community's species share, and what that does to their total."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, bands, stream
from .._errors import InputError, log, require_share
from .._threads import one_blas_thread
from ..data.abundances import panel
from ..likelihoods.community.grid import Grid
from ..likelihoods.community.likelihood import STATE_DRAWS, Joint
from ..likelihoods.flags import CARE, Concern, Flag
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from ..sampling.naming import SHARED_VARIANCE
from ..statistics.blocks import community_blocks
from ..statistics.synchrony import MEASURES, synchrony_of
from .checks import WHOLE_TABLE
from .interactions import common_doubt, resilience

_DRAWS = 400
_MOST_PAIRS = 50_000
_MOSTLY = 0.8  # of the samples
_PARTIAL = Concern("few complete samples", "The noise-free measure uses them all.", grade=CARE)
_COLUMNS = ["community", "species", "measure", "median", "lower", "upper", "other", "flags"]


def _rows(
    community: Any, species: Any, measure: Any, draws: Array, interval: float
) -> pd.DataFrame:
    names = {"community": community, "species": species, "measure": measure}
    return pd.DataFrame(names | bands(draws.reshape(len(draws), -1), interval))


def _of_amounts(posterior: Posterior, interval: float, seed: int) -> Iterator[pd.DataFrame]:
    """As observed, of all the table's species; and free of noise, of those that were fitted."""
    data, likelihood = posterior.data, posterior.likelihood
    assert isinstance(likelihood, Joint)
    series, names = panel(data), [f"observed_{name}" for name in MEASURES]
    for block in community_blocks(series):
        observed = synchrony_of(series.value[block.complete])[None]
        rows = _rows(data.communities[block.community], WHOLE_TABLE, names, observed, interval)
        used, every = block.complete.shape[1], block.points.shape[1]
        detail = f"only {used:,} of {every:,} samples lack no value, and so were used."
        yield rows.assign(flags=str(Flag(_PARTIAL, 0, (), detail)) * (used < _MOSTLY * every))

    draws = posterior.draws(np.unique(posterior.spread_out(STATE_DRAWS)))

    def sampled(grid: Grid, fluctuation: Array, level: Array) -> Array:
        seen = np.bincount(grid.node, ~np.isnan(grid.design.series.raw)) > 0
        return (fluctuation + level)[seen[grid.node]].astype(np.float32)

    design = likelihood.side_by_side(draws)
    blocks, found = community_blocks(design.series), []
    for d, logs in enumerate(likelihood.hidden(draws, stream(seed, "synchrony"), sampled)):
        logs = logs + likelihood.moved(draws.take(slice(d, d + 1)), design)[0]
        found.append([synchrony_of(np.exp(np.minimum(logs[x.points], 200))) for x in blocks])
    for block, own in zip(blocks, np.swapaxes(found, 0, 1), strict=True):
        yield _rows(data.communities[block.community], WHOLE_TABLE, MEASURES, own, interval)


@one_blas_thread
def _of_factors(posterior: Posterior, everywhere: str, interval: float) -> Iterator[pd.DataFrame]:
    data, design = posterior.data, posterior.design
    draws = posterior.draws(np.unique(posterior.spread_out(_DRAWS)))
    shared, first = draws.community, design.offsets[:-1]
    assert shared is not None
    columns, names = shared.columns_of(design), data.species[design.series.species[first]]
    alone = len(np.unique(columns)) == len(design)
    homes = np.where(alone, everywhere, data.communities[design.series.community[first]])
    parts = {SHARED_VARIANCE: posterior[SHARED_VARIANCE]}
    if "noise" in shared.own:
        parts["shared_noise"] = 1 - shared.own["noise"] ** 2
    doubts = {x.group: str(x) for x in posterior.unconverged if SHARED_VARIANCE in x.parameters}
    for measure, values in parts.items():
        yield _rows(everywhere, WHOLE_TABLE, measure, values.mean(axis=1), interval)
    for measure, values in parts.items():
        flags = [doubts.get(g, "") * (measure == SHARED_VARIANCE) for g in range(len(design))]
        yield _rows(homes, names, measure, values, interval).assign(flags=flags)

    sets = [np.flatnonzero(homes == home) for home in dict.fromkeys(homes)]
    most = max(int((2 * _MOST_PAIRS / len(sets)) ** 0.5), 2)
    if max(map(len, sets)) > most:
        log.warning(
            f"Correlations of shocks are given among a community's {most} commonest species."
        )
    for groups in sets:
        groups = np.sort(groups[np.argsort(-design.observed_means[groups], kind="stable")[:most]])
        loadings = shared.shocks[:, columns[groups]].astype(float)
        loadings *= np.sqrt(draws[SHARED_VARIANCE][:, groups] / (loadings**2).sum(axis=2))[
            ..., None
        ]
        one, other = np.triu_indices(len(groups), 1)
        pairs = np.array([(x @ x.T)[one, other] for x in loadings], np.float32)
        rows = _rows(homes[groups[one]], names[groups[one]], "shock_correlation", pairs, interval)
        yield rows.assign(other=names[groups[other]])


def synchrony(fit: Fit, interval: float = 0.9, seed: int | None = None) -> pd.DataFrame:
    """What a community's species share, from a fit with `factors` or `interactions`.

    Nothing here depends on how the factors are rotated. The measures are:

    - `shared_variance`, `shared_noise`: the part of the variance of a species' shocks, and of its
      measurement error, that the factors carry. The species '(all)' has the mean.
    - `shock_correlation`: that of a species' shocks with those of the `other`.
    - For amounts, the community's `synchrony` (from 0, where changes cancel, to 1),
      `variance_ratio` (1 for independent species) and `portfolio_effect` (how many times steadier
      the total is than the average species). They are free of noise; `observed_synchrony` and the
      like are those of the values as they are, in the samples that lack none.
    - With interactions, the community's `return_time`, its `reactivity` (above 0, a disturbance can
      grow before it fades) and its `interaction_variance`, as in Ives et al. (2003).

    Returns
    -------
    DataFrame
        `community, species, measure, median, lower, upper, other, flags`. Measures of a whole
        community have the species '(all)', and those that hold in several the community '(all)'.
    """
    posterior = posterior_of(fit)
    require_share("interval", interval)
    if not posterior.specification.joint:
        raise InputError("This fit takes species one by one. Fit the table with --factors auto.")
    frames, homes = list[pd.DataFrame](), fit.data.communities
    everywhere = homes[0] if len(homes) == 1 else WHOLE_TABLE
    if posterior.scale.ceiling > 1:  # the total of shares is constant
        frames += _of_amounts(posterior, interval, posterior.seed(seed))
    if posterior.specification.interactions:
        measures = resilience(posterior)
        draws = np.transpose([*measures.values()])
        frames.append(_rows(everywhere, WHOLE_TABLE, [*measures], draws, interval))
    if posterior.specification.factors:
        frames += _of_factors(posterior, everywhere, interval)
    table = pd.concat(frames, ignore_index=True).reindex(columns=_COLUMNS)
    texts = {name: table[name].astype(object).fillna("") for name in ("other", "flags")}
    if doubt := common_doubt(posterior):
        fitted = ~table["measure"].str.startswith("observed_")
        fitted &= ~texts["flags"].str.startswith(doubt.concern.name)  # a row's own says more
        both = [" | ".join(filter(None, [str(doubt), own])) for own in texts["flags"]]
        texts["flags"] = texts["flags"].mask(fitted, both)
    return table.assign(**texts).dropna(subset="median").reset_index(drop=True)
