"""`forecast`: where each series may go from its last state."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._arrays import Array, bands, stream
from .._errors import InputError, hushed, listing, log, require_positive, require_whole
from .._notebook import html_table
from ..data.abundances import Abundances, timestamps
from ..data.scale import is_composition, scale_of
from ..data.shares import closed, whole_communities
from ..formulas.parsing import LEVEL
from ..likelihoods.flags import flag_names
from ..results.fit import Fit, posterior_of
from .ahead import Outlook, repeated_flags, require_dynamics, steps_ahead
from .holdout import Plan
from .newcomers import read_like, unsampled_subject
from .stacking import Fits, Weights, allot, given_weights, learn_weights, named_fits

_LEAST_STEP = 0.75  # of that of a fit with interactions


@dataclass(frozen=True)
class Forecast:
    """The result of `forecast`.

    Attributes
    ----------
    paths : xarray.DataArray
        Simulated futures (draw, series, step), with `community`, `species`, `time` and `flags`.
        Its attribute `scale` says what the values are. After stacking, `fit` names each
        draw's source. In each draw, a community's shares sum to at most 1, and to 1 where the fit
        holds all of its species; `summary` describes each series before that scaling.
    weights : dict
        After stacking, each fit's share of the paths.
    """

    paths: xr.DataArray = field(repr=False)
    data: Abundances
    weights: dict[str, float] = field(default_factory=dict)
    _marginal: xr.DataArray | None = field(default=None, repr=False)
    """For shares, the paths before their sum was held to 1, which narrows a dominant species'."""

    @property
    def _each_alone(self) -> xr.DataArray:
        return self.paths if self._marginal is None else self._marginal

    def _repr_html_(self) -> str:
        rows = Forecast(self._each_alone[..., -1:], self.data).summary()
        meaning, steps = scale_of(self.data).meaning, self.paths.sizes["step"]
        caption = f"Forecast of {meaning}: the last of {steps:,} steps, with 90% intervals."
        return html_table(
            caption, rows.drop(columns="scale").assign(flags=rows["flags"].map(flag_names))
        )

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """`community, species, time, median, lower, upper, scale, flags`.

        `lower` and `upper` bound the equal-tailed `interval`. `scale` is 'share', 'absolute', or
        'per' a column of effort. `flags` repeats those of the fit that bear on the forecast.
        """
        paths, steps = self._each_alone, self.paths.sizes["step"]
        names = {name: paths[name].to_numpy().repeat(steps) for name in ("community", "species")}
        time = {"time": timestamps(self.data, paths["time"].to_numpy().ravel())}
        flags = paths["flags"].to_numpy().repeat(steps) if "flags" in paths.coords else ""
        found = bands(paths.to_numpy().reshape(len(paths), -1), interval)
        return pd.DataFrame(
            names | time | found | {"scale": scale_of(self.data).name, "flags": flags}
        )


def _require_whole_steps(fit: Fit, steps: Array) -> None:
    """Links are fitted for one length of step. Many shorter ones would add up to another model."""
    shared = posterior_of(fit).community
    if not (shared and shared.evidence and steps.shape[-1] > 1):
        return
    if np.median(np.diff(steps)) < _LEAST_STEP * (step := shared.draws.step):
        raise InputError(
            f"This fit's interactions act over steps of {step:g}, so it cannot forecast in much "
            f"shorter ones. Give a --step of at least {step:g}."
        )


def _paths(fit: Fit, outlook: Outlook, steps: Array, future: Any) -> xr.DataArray:
    _require_whole_steps(fit, steps)
    flags = repeated_flags(fit)[posterior_of(fit).design.group_of_series]
    ahead, count = outlook.at(steps, future), steps.shape[-1]
    values, series = outlook.paths(ahead), ahead.series
    coords = {
        "community": ("series", outlook.data.communities[series.community]),
        "species": ("series", outlook.data.species[series.species]),
        "time": (("series", "step"), series.time.reshape(-1, count)),
        "flags": ("series", np.array([max(flags[own], key=len) for own in outlook.donors], object)),
    }
    dims, about = ("draw", "series", "step"), {"scale": scale_of(fit.data).name}
    return xr.DataArray(values.reshape(len(values), -1, count), coords, dims, "abundance", about)


def _mixed(parts: dict[str, xr.DataArray], rng: np.random.Generator) -> xr.DataArray:
    """All the fits' paths, in random order. Where one set a series aside, the others stand in."""
    labels = xr.concat([part[:1] for part in parts.values()], "series", coords="minimal")
    keys = pd.MultiIndex.from_arrays([labels[name].to_numpy() for name in ("community", "species")])
    codes, distinct = keys.factorize()
    source = np.repeat(np.arange(len(parts)), [len(part) for part in parts.values()])
    values = np.full((len(source), len(distinct), labels.sizes["step"]), np.nan)
    places = np.split(codes, np.cumsum([part.sizes["series"] for part in parts.values()])[:-1])
    for k, (part, own) in enumerate(zip(parts.values(), places, strict=True)):
        values[np.ix_(source == k, own)] = part.to_numpy()
    if len(patchy := np.flatnonzero(np.bincount(codes) < len(parts))):
        names = (" / ".join(filter(None, key)) for key in distinct[patchy])
        log.warning(
            f"Set aside by some of the fits, so forecast by the others: {len(patchy):,} series "
            f"({listing(names, 3)})."
        )
    for series in patchy:
        own = values[:, series]
        lacking = np.isnan(own[:, 0])
        own[lacking] = rng.choice(own[~lacking], lacking.sum())
    flags = pd.Series(labels["flags"].to_numpy()).str.split(" | ", regex=False).explode()
    texts = flags.groupby(codes[flags.index]).agg(lambda x: " | ".join(filter(None, x.unique())))
    order, first = rng.permutation(len(source)), np.unique(codes, return_index=True)[1]
    coords = dict(labels[:, first].coords) | {
        "flags": ("series", texts.to_numpy(object)),
        "fit": ("draw", np.array([*parts], object)[source[order]]),
    }
    return xr.DataArray(values[order], coords, labels.dims, labels.name, labels.attrs)


def _finished(paths: xr.DataArray, outlook: Outlook, weights: dict[str, float]) -> Forecast:
    data = outlook.data
    if not is_composition(data):
        return Forecast(paths, data, weights)
    steps = paths.sizes["step"]
    homes = pd.Index(data.communities).get_indexer(paths["community"].to_numpy())
    moments = (homes[:, None] * steps + np.arange(steps)).ravel()
    whole = whole_communities(data, outlook.design.series)[homes].repeat(steps)
    values = closed(paths.to_numpy().reshape(len(paths), -1), moments, whole)
    return Forecast(paths.copy(data=values.reshape(paths.shape)), data, weights, paths)


def forecast(
    fit: Fits,
    horizon: float,
    *,
    step: float | None = None,
    data: Any = None,
    future: Any = None,
    new_subject: Any = None,
    weights: Weights | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> Forecast:
    """Simulate each series forward from its last state, with the parameters' uncertainty.

    After a fit of counts, the last state is uncertain too, and the forecast is of observed counts
    over depth, at the community's median depth; with a load, it has no counting noise. A share is
    at most 1. After a fit with factors or interactions, each draw is one future of the whole
    community, so sums of the `paths` have honest intervals.

    Parameters
    ----------
    fit : Fit, or a list or mapping of fits of one table
        Several fits are stacked: each draws a share of the paths, in proportion to its weight.
    horizon : float
        How far past each community's last sample, in the table's time unit.
    step : float, optional
        The time between forecast points; by default the typical sampling interval. For data that
        follow the calendar, a step of about so many months is that many, and the forecast ends on
        the last such date within the horizon.
    data : Abundances, path or DataFrame, optional
        Forecast this table's series instead, such as a new subject's from its first samples.
        Nothing is refitted. A path or a frame is read with the fitted table's columns in the same
        roles.
    future : mapping, DataFrame, path, or a list of them, optional
        The covariates from the last sample on: constants such as ``{'drug': 1}``, events as `name,
        start, end`, or rows of `time` and values, each of which holds up to its time. Seasons, and
        events that were read with the table, need none.
    new_subject : time or mapping, optional
        Forecast a subject that has no samples yet, from this time on. It has the events that all
        fitted subjects had. A mapping adds its traits, as in ``{'time': 0, 'arm': 'treated'}``.
    weights : sequence or mapping of float, optional
        For several fits. By default each is fitted again without the end of the table, and the
        weights are those whose mixture forecasts that end best; see `backtest`.
    draws : int
    seed : int, optional
        By default the fit's.
    """
    require_positive("horizon", horizon)
    require_whole("draws", draws, 2)
    fits = named_fits(fit, weights)
    for own in fits.values():
        require_dynamics(own)
    first = next(iter(fits.values()))
    posterior = posterior_of(first)
    if new_subject is not None:
        if data is not None:
            raise InputError("A new subject has either samples, in --data, or none. Give one.")
        data = unsampled_subject(posterior, new_subject)
    table = first.data if data is None else read_like(posterior, data)
    known = np.isin(table.species, first.data.species[posterior.design.series.species])
    series = len(posterior.design.series) if data is None else int(table.member[:, known].sum())
    steps = steps_ahead(first, table, horizon, step, draws * series)
    forced = [name for name, own in fits.items() if posterior_of(own).coding.of(LEVEL)]
    futures = {name: future if name in forced or not forced else None for name in fits}

    def outlook(name: str, count: int) -> Outlook:
        own = None if data is None else table
        if data is not None and fits[name] is not first:
            with hushed():  # its formula may need other columns
                own = read_like(posterior_of(fits[name]), data)
        return Outlook(fits[name], count, seed, own)

    if len(fits) == 1:
        only = outlook(name := next(iter(fits)), draws)
        return _finished(_paths(first, only, steps, future), only, {})
    if weights is None:
        for name in forced:  # a lack of covariates is found before the long refits
            with hushed():
                outlook(name, 2).at(steps, futures[name])
        plans = {name: Plan.of(own) for name, own in fits.items()}
        shares = learn_weights(plans, horizon)
    else:
        shares = given_weights(weights, list(fits))
    outlooks = {name: outlook(name, n) for name, n in allot(shares, draws).items() if n}
    parts = {name: _paths(fits[name], own, steps, futures[name]) for name, own in outlooks.items()}
    paths = _mixed(parts, stream(posterior.seed(seed), "stack"))
    return _finished(paths, next(iter(outlooks.values())), shares)
