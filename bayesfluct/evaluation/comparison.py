"""`compare`: which model predicts the same observations best."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._arrays import Array
from .._errors import InputError, listing, log, plural, quote, require_choice, require_whole
from ..data.abundances import Abundances
from ..likelihoods.terms import Scored
from ..results.fit import Fit, posterior_of
from . import joint_scores
from .checks import WHOLE_TABLE
from .holdout import Plan
from .pointwise import elpd_terms, scored

_BLOCKS = 20
_DECISIVE = 2.0  # standard errors
_WITHOUT_FACTORS = "Fits with --factors 0 need no refit."
_WAIC_PENALTY = 0.4


def difference(one: Abundances, other: Abundances) -> str | None:
    aspects = {
        "species": lambda d: d.species,
        "communities": lambda d: d.communities,
        "sampling times": lambda d: np.c_[d.sample_community, d.sample_time].ravel(),
        "values": lambda d: np.r_[np.nan_to_num(d.matrix.data, nan=-1), d.matrix.indices],
        "totals (relative or absolute)": lambda d: d.sample_total,
    }
    return next(
        (name for name, of in aspects.items() if not np.array_equal(of(one), of(other))), None
    )


def _require_comparable(fits: Mapping[str, Fit], observations: Mapping[str, Scored]) -> None:
    (first, fit), *others = fits.items()
    for name, other in others:
        pair = f"{quote(first)} and {quote(name)}"
        if aspect := difference(fit.data, other.data):
            raise InputError(
                f"{pair} are fits of different data: their {aspect} differ. Fit every model to "
                "one table, read and filtered the same way."
            )
        kinds = [observations[key].kind.replace("_", " ") for key in (first, name)]
        if kinds[0] != kinds[1]:
            raise InputError(
                f"{pair} have scores of different kinds: one predicts each {kinds[0]}, the other "
                f"each {kinds[1]}. Compare fits of one likelihood, or use forecast --backtest."
            )
        if posterior_of(fit).design.lag != posterior_of(other).design.lag:
            raise InputError(f"{pair} use different fold changes. Give both the same --lag.")


def blocks_of(community: Array, series: Array, time: Array) -> Array:
    """Codes of nearly independent blocks: communities, stretches of time, or else whole series."""
    homes, home = np.unique(community, return_inverse=True)
    if len(homes) >= _BLOCKS:
        return home
    moments, moment = np.unique(np.c_[home, time], axis=0, return_inverse=True)
    if len(moments) < 2 * _BLOCKS and len(np.unique(series)) >= _BLOCKS:
        return np.unique(series, return_inverse=True)[1]
    count = min(_BLOCKS, max(2, len(moments) // 4))
    return moment.ravel() * count // len(moments)


def block_error(values: Array, blocks: Array) -> float:
    """The standard error of a sum whose terms are dependent within blocks."""
    sums, count = np.bincount(blocks, values - values.mean()), len(np.unique(blocks))
    return float(np.sqrt(sums @ sums * count / (count - 1))) if count > 1 else np.inf


def best_mixture(loss: Callable[[Array], tuple[float, Array]], count: int) -> Array:
    """The weights, which sum to 1, that minimise a convex `loss`. It also returns its gradient."""
    found = optimize.minimize(
        loss,
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        tol=1e-10,
    )
    return np.where(found.x > 1e-9, found.x, 0.0)


def stacking_weights(elpd: Array) -> Array:
    """The mixture of models with the best score; `elpd` is (model, observation)."""
    densities = special.softmax(elpd, axis=0)

    def loss(weights: Array) -> tuple[float, Array]:
        mixed = weights @ densities + 1e-12
        return -np.log(mixed).mean() * 100, -(densities / mixed).mean(axis=1) * 100

    return best_mixture(loss, len(elpd))


def _rows(group: str, names: list[str], elpd: Array, doubtful: Array, blocks: Array) -> list[Any]:
    order, weights = np.argsort(-elpd.sum(axis=1), kind="stable"), stacking_weights(elpd)
    rows = []
    for rank, m in enumerate(order):
        gap = elpd[order[0]] - elpd[m]
        error = block_error(gap, blocks) if rank else 0.0
        rows.append(
            {
                "group": group,
                "model": names[m],
                "rank": rank,
                "elpd": elpd[m].sum(),
                "se": block_error(elpd[m], blocks),
                "elpd_diff": gap.sum(),
                "dse": error,
                "weight": weights[m],
                "verdict": "worse" if gap.sum() > _DECISIVE * error else "undecided",
                "n": elpd.shape[1],
                "unreliable": int(doubtful[m].sum()),
            }
        )
    if all(row["verdict"] == "worse" for row in rows[1:]):
        rows[0]["verdict"] = "best"
    return rows


def compare_held_out(
    earlier: Mapping[str, Fit], tables: Sequence[Abundances], draws: int = 1000
) -> pd.DataFrame:
    """`compare`'s table for fits that lack the `joint_scores.held_out` samples of their `tables`,
    which differ at most in their covariates."""
    data, pairs = tables[0], zip(earlier.values(), tables, strict=True)
    for name, fit in earlier.items():
        if any(posterior_of(fit).unconverged):
            log.warning(f"{quote(name)} has not converged everywhere on the earlier samples.")
    values, samples = zip(
        *(joint_scores.held_out_scores(*pair, draws) for pair in pairs), strict=True
    )
    places = [own[["sample", "species"]] for own in values]
    if not (len(places[0]) and all(places[0].equals(own) for own in places)):
        raise InputError(
            "The fits do not predict the same held-out values, so their joint scores cannot be "
            "compared. Give all the same --by, and series of at least five samples. "
            + _WITHOUT_FACTORS
        )

    def rows(group: str, at: Array, elpd: Array) -> Any:
        homes, times = data.sample_community[at], data.sample_time[at]
        return _rows(
            group, [*earlier], elpd, np.zeros(elpd.shape, bool), blocks_of(homes, homes, times)
        )

    found = rows(WHOLE_TABLE, samples[0].index.to_numpy(), np.array(samples))
    scores = np.array([own["score"] for own in values])
    for group, own in values[0].groupby("group", sort=False):
        found += rows(str(group), own["sample"].to_numpy(), scores[:, own.index])
    table = pd.DataFrame(found)
    question = (
        f"Which model, fitted without the last {joint_scores.HELD_OUT:.0%} of the samples, best "
        "predicts each of those as a whole from the samples before it?"
    )
    table.attrs = {"ic": "held out", "question": question}
    return table


def _compare_again(fits: Mapping[str, Fit], draws: int) -> pd.DataFrame:
    """Loadings and links are too many for importance sampling to leave a sample out."""
    alone = [name for name, fit in fits.items() if not posterior_of(fit).specification.joint]
    if alone:
        log.warning(
            f"Fitted without factors or links: {listing(alone, 3)}. That alone can lower a score, "
            "so to compare anything else, give every fit the same --factors."
        )
    try:
        earlier = {name: joint_scores.fit_earlier(name, Plan.of(fit)) for name, fit in fits.items()}
    except InputError as error:
        raise InputError(
            f"Fits with factors or links are compared by fitting again without the last "
            f"{joint_scores.HELD_OUT:.0%} of the samples, which failed. {error} {_WITHOUT_FACTORS}"
        ) from None
    return compare_held_out(earlier, [fit.data for fit in fits.values()], draws)


def compare(fits: Mapping[str, Fit], ic: str = "loo", *, draws: int = 1000) -> pd.DataFrame:
    """Rank fits of the same data by their expected log predictive density.

    Composite fits are scored on their fold changes, unweighted. Path and counts fits are scored on
    each sample given those before it. Standard errors come from blocks of time or whole series.

    If any fit has factors or interactions, all are fitted again without the last fifth of the
    samples, and `ic` does not apply. '(all)' then scores each of those samples as a whole, and a
    group's rows score its values given all the earlier samples.

    Parameters
    ----------
    fits : mapping of str to Fit
        Groups are those of the first.
    ic : {'loo', 'waic'}
    draws : int
        The most posterior draws to use from each fit.

    Returns
    -------
    DataFrame
        For '(all)' and then each group, a row for each model: `rank` (0 is best), `elpd`, `se`,
        `elpd_diff` (how far behind the best), `dse`, the stacking `weight`, a `verdict` that is
        'undecided' within two standard errors, `n` observations, and how many of them are
        `unreliable` (by Pareto k, or by WAIC's penalty). ``attrs['question']`` says what was asked.
    """
    require_choice("ic", ic, ("loo", "waic"))
    require_whole("draws", draws, 50)
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError(
            "compare needs two or more fits by name, such as {'slrm': one, 'slm': other}."
        )
    observations = {name: scored(fit) for name, fit in fits.items()}
    _require_comparable(fits, observations)
    if any(posterior_of(fit).specification.joint for fit in fits.values()):
        return _compare_again(fits, draws)
    first, own = next(iter(fits.values())), next(iter(observations.values()))
    keys = [
        what.series.sample[what.points] * len(first.data.species)
        + what.series.species[what.series.owner[what.points]]
        for what in observations.values()
    ]
    judged = [
        key[~np.broadcast_to(what.unjudged, len(key))]
        for key, what in zip(keys, observations.values(), strict=True)
    ]
    common = keys[0][np.isin(keys[0], reduce(np.intersect1d, judged))]
    if not len(common):
        raise InputError("The fits have no observation in common: they set aside different groups.")
    if any(len(key) > len(common) for key in judged):
        log.warning(f"Scored only the {plural(len(common), 'observation')} that every fit used.")
    positions = [pd.Index(key).get_indexer(common) for key in keys]

    elpd, doubtful = np.empty((len(fits), len(common))), np.empty((len(fits), len(common)), bool)
    for m, (name, fit) in enumerate(fits.items()):
        chosen = posterior_of(fit).spread_out(min(draws, math.prod(posterior_of(fit).shape)))
        if len(chosen) < 50:
            raise InputError(
                f"{quote(name)} has only {len(chosen)} draws. Fit it with more --draws."
            )
        terms, diagnostic = elpd_terms(fit, observations[name], chosen, ic)
        limit = min(0.7, 1 - 1 / np.log10(len(chosen))) if ic == "loo" else _WAIC_PENALTY
        elpd[m], doubtful[m] = terms[positions[m]], diagnostic[positions[m]] > limit
        if doubtful[m].any():
            groups = np.searchsorted(own.term.offsets, positions[0][doubtful[m]], side="right") - 1
            log.warning(
                f"{quote(name)}: {'Pareto k' if ic == 'loo' else 'the WAIC penalty'} is above "
                f"{limit:.2g} for {plural(int(doubtful[m].sum()), 'observation')}, in "
                f"{listing(np.array(first.groups)[np.unique(groups)], 3)}. Those outliers sway the "
                "fit, so its score there is optimistic."
            )

    points = own.points[positions[0]]
    series = own.series.owner[points]
    places = own.series.community[series], series, own.series.time[points]
    ends = np.searchsorted(positions[0], own.term.offsets)
    parts = [(WHOLE_TABLE, slice(None))]
    parts += [
        (name, slice(*ends[g : g + 2]))
        for g, name in enumerate(first.groups)
        if ends[g] < ends[g + 1]
    ]
    rows = []
    for group, part in parts:
        blocks = blocks_of(*(place[part] for place in places))
        rows += _rows(group, list(fits), elpd[:, part], doubtful[:, part], blocks)
    table = pd.DataFrame(rows)
    rivals = [posterior_of(fit).likelihood for fit in fits.values()]
    table.attrs = {"ic": ic, "question": rivals[0].question(own.kind, rivals)}
    return table
