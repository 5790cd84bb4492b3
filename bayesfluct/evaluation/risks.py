"""`risk`: the chance of a large fall or rise, and the size of a rare one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, bands, stream
from .._errors import (
    InputError,
    log,
    require_choice,
    require_positive,
    require_share,
    require_whole,
)
from .._threads import in_threads
from ..data.abundances import last_times
from ..data.design import Design
from ..data.limits import require_within
from ..data.scale import scale_of
from ..likelihoods.base import Likelihood
from ..likelihoods.community.likelihood import Ends, Joint
from ..likelihoods.draws import Draws
from ..processes import tails
from ..results.fit import Fit, posterior_of
from .ahead import carried, regular_future, repeated_flags, require_dynamics

_PATHS = 2000  # for each draw of the parameters, from a known last state


def _from_steady_state(
    likelihood: Likelihood,
    draws: Draws,
    changing: Draws,
    horizon: float,
    fold: float,
    threshold: float | None,
    rarity: float,
    rng: np.random.Generator,
) -> dict[str, Array]:
    kernel, theta = likelihood.fold_changes(changing)
    chance = tails.exceedance(kernel, theta, horizon, np.log(fold))
    found = {"fall": chance, "rise": chance}  # at the steady state, time runs alike both ways
    if threshold is not None:
        found["below"] = likelihood.chance_below(draws, threshold, horizon, rng)
    rare = tails.upper_quantile(kernel, theta, horizon, rarity)
    size, sd = (
        tails.tail_mean(kernel, theta, horizon, 0.0),
        tails.tail_mean(kernel, theta, horizon, 0.0, 2) ** 0.5,
    )
    normal = np.exp(-0.5 * special.ndtri(rarity) ** 2) / np.sqrt(2 * np.pi) / rarity
    return found | {
        "rare_event": tails.tail_mean(kernel, theta, horizon, rare),
        "rare_event_normal": sd * normal,
        "rare_event_laplace": size * (1 - np.log(2 * rarity)),
    }


def _from_state(
    likelihood: Likelihood,
    draws: Draws,
    state: Array,
    lags: Array,
    fold: float,
    threshold: float | None,
    ceiling: float,
    factors: Array,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """For one series: `lags` lead from its last sample to the present, and on to the horizon.

    By those two times, covariates have moved it by the `factors` (draw, time).
    """
    stages, start = lags[lags > 0], state[:, None]
    offsets = np.arange(_PATHS + 1) * len(stages)
    paths = likelihood.advance(draws, start, offsets, np.tile(stages, _PATHS), rng)
    now, then = likelihood.abundance_of(start), paths
    if len(stages) == 2:
        now, then = paths[:, ::2], paths[:, 1::2]
    now, then = (np.minimum(x * factors[:, [k]], ceiling) for k, x in enumerate((now, then)))
    events = {"fall": then < now / fold, "rise": then > now * fold}
    events |= {} if threshold is None else {"below": then < threshold}
    return {name: happened.mean(axis=1) for name, happened in events.items()}


def _from_joint_state(
    likelihood: Joint,
    draws: Draws,
    ahead: Design,
    lag: float,
    fold: float,
    threshold: float | None,
    ceiling: float,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """(draw, series). `ahead` has each series' present and its horizon. Given the community's
    state, the log change is normal."""
    ends = likelihood.ends(draws, rng)
    fluctuation, level = likelihood.onward(ends, ahead, rng)  # the last samples may be empty
    ends = Ends(ends.draws, fluctuation[:, ::2], level[:, ::2], ahead.series.time[::2])
    (change, variance), moved = likelihood.outlook(ends, lag), likelihood.moved(ends.draws, ahead)
    now, top = ends.level + ends.fluctuation, np.log(ceiling)
    now, then = np.minimum(now + moved[:, ::2], top), now + change + moved[:, 1::2]

    def below(limit: Array | float) -> Array:
        return np.where(limit > top, 1.0, special.ndtr((limit - then) / np.sqrt(variance)))

    found = {"fall": below(now - np.log(fold)), "rise": 1 - below(now + np.log(fold))}
    return found | ({} if threshold is None else {"below": below(np.log(threshold))})


def risk(
    fit: Fit,
    horizon: float | None = None,
    *,
    fold: float = 2.0,
    threshold: float | None = None,
    rarity: float = 0.01,
    start: str = "steady",
    future: Any = None,
    interval: float = 0.9,
    draws: int = 200,
    seed: int | None = None,
) -> pd.DataFrame:
    """Probabilities of large changes in true abundance, each with its posterior interval.

    Parameters
    ----------
    fit : Fit
    horizon : float, optional
        By default one typical sampling interval. Changes are those from its start to its end.
    fold : float
        The factor that counts as a `fall` or a `rise`.
    threshold : float, optional
        Also give the probability of being `below` this abundance at the horizon. It is on the fit's
        scale, which is a share from 0 to 1 unless the table was read as absolute or by effort.
    rarity : float
        `rare_event` is the mean log fold change among this share of the largest rises (or falls).
        `rare_event_normal` and `rare_event_laplace` are what those distributions would say, if
        fitted to the same model's fold changes.
    start : {'steady', 'last'}
        From a random moment, with a row for each group; or from each series' last state, by
        simulation, with `community` and `species` columns and no rare events.
    future : optional
        With 'last': the covariates' future, as for `forecast`. From a random moment, the changes
        that covariates cause are left out.
    interval : float
    draws : int
    seed : int, optional

    Returns
    -------
    DataFrame
        `group, quantity, horizon, mean, median, lower, upper, scale, flags`, with the last two as
        in a forecast. For a probability, `mean` is the one to act on: it averages over what is not
        known about the parameters.
    """
    require_dynamics(fit)
    posterior = posterior_of(fit)
    design, likelihood = posterior.design, posterior.likelihood
    scale = scale_of(fit.data)
    lag = design.unit if horizon is None else horizon
    require_positive("horizon", lag)
    require_positive("fold", fold)
    require_share("rarity", rarity)
    require_whole("draws", draws, 2)
    require_within("draws", 4 * _PATHS * draws, "The risk's simulation")
    require_choice("start", start, ("steady", "last"))
    if fold <= 1 or rarity >= 0.5:
        raise InputError("fold must be above 1 (2 is a halving or doubling), and rarity below 0.5.")
    if threshold is not None:
        require_positive("threshold", threshold)
        scale.require_possible("threshold", threshold)
    flags = dict(zip(fit.groups, repeated_flags(fit), strict=True))
    chosen = posterior.draws(posterior.spread_out(draws))
    base, series = posterior.seed(seed), design.series
    idle = last_times(fit.data)[series.community] - series.time[series.last]
    if start == "last":
        ahead = regular_future(fit.data, design, posterior.coding, np.array([0, lag]), future)
    elif future is not None:
        raise InputError("A future follows the last samples, so --future needs --start last.")
    elif design.forcing:
        log.warning(
            "These risks leave out the changes that covariates cause; --start last has them."
        )

    def frame(found: dict[str, Array], **names: str) -> pd.DataFrame:
        values = np.array(list(found.values()))
        about = names | {"quantity": list(found), "horizon": lag, "mean": values.mean(axis=1)}
        notes = {"scale": scale.name, "flags": flags[names["group"]]}
        return pd.DataFrame(about | bands(values, interval, axis=1) | notes)

    def named(s: int) -> dict[str, str]:
        home, species = fit.data.communities[series.community[s]], series.species[s]
        group = fit.groups[design.group_of_series[s]]
        return {"group": group, "community": home, "species": fit.data.species[species]}

    if start == "last" and isinstance(likelihood, Joint):
        limits = fold, threshold, scale.ceiling
        every = _from_joint_state(likelihood, chosen, ahead, lag, *limits, stream(base, "risk"))
        each = (
            frame({k: x[:, s] for k, x in every.items()}, **named(s)) for s in range(len(series))
        )
        return pd.concat(each, ignore_index=True)
    changing = likelihood.over(chosen, lag)

    def work(g: int) -> pd.DataFrame:
        own, rng = chosen.of_group(g), stream(base, "risk", g)
        if start == "steady":
            found = _from_steady_state(
                likelihood, own, changing.of_group(g), lag, fold, threshold, rarity, rng
            )
            return frame(found, group=fit.groups[g])
        own = replace(own, design=replace(own.design, forcing=ahead.forcing))
        own = likelihood.completed(own, rng)
        states = enumerate(likelihood.last_states(own, rng).swapaxes(0, 1), design.offsets[g])
        moves = carried(likelihood, own, ahead.take(np.array([g])))
        factors = np.broadcast_to(moves, (len(own), 2 * len(own.design.series)))
        factors = factors.reshape(len(own), -1, 2)
        return pd.concat(
            frame(
                _from_state(
                    likelihood,
                    own,
                    state,
                    np.array([idle[s], lag]),
                    fold,
                    threshold,
                    scale.ceiling,
                    factors[:, s - design.offsets[g]],
                    rng,
                ),
                **named(s),
            )
            for s, state in states
        )

    return pd.concat(in_threads(work, range(len(design)), "Finding the risks"), ignore_index=True)
