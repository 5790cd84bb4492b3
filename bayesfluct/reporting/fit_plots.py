"""Plots of a fit. Each draws a figure of the report, from `charts`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._arrays import Array
from .._errors import InputError, log, quote, require_choice, require_positive
from ..data.abundances import Abundances, panel
from ..evaluation.effects import Effect, effects_of, require_effects
from ..evaluation.interactions import require_interactions
from ..evaluation.states import require_latent
from ..formulas.parsing import LEVEL
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import find_suspects
from .axes import canvas
from .charts import checking, estimates, over_time, treatments
from .charts import community as together
from .charts.drawing import draw
from .charts.glance import Glance
from .histograms import histograms
from .results import Results
from .series_plots import choose_community

MOST_EFFECTS = 30


def intervals(
    fit: Fit,
    parameter: str = "enr",
    *,
    groups: Sequence[str] | None = None,
    interval: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Each group's median and interval, in order of size. Flagged groups are crosses.

    `parameter` is one of the fit's; or 'swing'; or 'change', that over the time observed.
    """
    results, measures = (
        Results(fit, interval),
        {"swing": estimates.swing, "change": estimates.change},
    )
    chart = (
        measures[parameter](results)
        if parameter in measures
        else estimates.parameter(results, parameter)
    )
    chosen = (
        range(len(fit.groups)) if groups is None else [*map(results.posterior.position, groups)]
    )
    return draw(chart, ax, group=chosen)


def scatter(
    fit: Fit, x: str = "tau", y: str = "enr", *, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """One parameter against another, with both intervals: by default ENR against τ."""
    return draw(estimates.scatter(Results(fit, interval), x, y), ax)


def _histogram(
    fit: Fit, group: str, kind: str, label: str, interval: float, ax: Axes | None
) -> Axes:
    position = posterior_of(fit).position(group)
    found = histograms(fit, position, interval).get(kind)
    if found is None:
        raise InputError(f"A {fit.process} fit by {fit.likelihood} does not predict the {label}.")
    chart = checking.histogram({position: found}, label, interval)
    return draw(chart, canvas(ax), title=Results(fit).labels[position])


def fold_changes(fit: Fit, group: str, *, interval: float = 0.9, ax: Axes | None = None) -> Axes:
    """A group's fold changes (the LFD), over the band that the fitted model predicts."""
    return _histogram(fit, group, "fold_changes", "fold change", interval, ax)


def steady_state(fit: Fit, group: str, *, interval: float = 0.9, ax: Axes | None = None) -> Axes:
    """A group's non-zero abundances (the SSD), over the band that the fitted model predicts."""
    return _histogram(fit, group, "steady_state", "abundance", interval, ax)


def panels(fit: Fit) -> dict[str, list[Effect]]:
    """One for each term of the level, and one each for ENR and τ."""
    found: dict[str, list[Effect]] = {}
    for own in effects_of(fit):
        term, response = own.regressor.term, own.regressor.response
        found.setdefault(term if response == LEVEL else response, []).append(own)
    return found


def _surest(logs: Array) -> Array:
    """Of groups with these medians and ends: those that most surely fall, and most surely rise."""
    median, lower, upper = logs.T
    order = np.argsort(
        np.where(median > 0, np.maximum(lower, 0), np.minimum(upper, 0)) + median / 1e3
    )
    order, half = order[~np.isnan(median[order])], MOST_EFFECTS // 2
    return order if len(order) <= MOST_EFFECTS else np.r_[order[:half], order[-half:]]


def effects(
    fit: Fit, term: str | None = None, *, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Fold changes with their intervals. Flagged ones are crosses.

    `term` is one of the level's, by default the first; or 'enr' or 'tau' for all of theirs. Of many
    groups, the 15 that most surely fall and the 15 that most surely rise are shown.
    """
    require_effects(fit)
    every, results = panels(fit), Results(fit, interval)
    term = next(iter(every)) if term is None else term
    require_choice("term", term, every)
    if (own := every[term][0]).regressor.response != LEVEL:
        return draw(estimates.trait_effects(results, every[term]), ax)
    chart, logs = estimates.effect(results, own), estimates.effect_ends(own, interval)[1:]
    ax = draw(chart, ax, title=chart.title, group=_surest(logs))
    if (exposed := np.count_nonzero(~np.isnan(logs[:, 0]))) > MOST_EFFECTS:
        ax.set_ylabel(f"the {MOST_EFFECTS} surest of {exposed:,} groups")
    return ax


def recovery(fit: Fit, term: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each group's abundance through a treatment and after it, against that before it.

    A thin line is a group's median over its subjects. `term` is by default the first treatment.
    """
    results = Results(fit)
    if results.recovery is None:
        raise InputError(
            'This fit has no treatment. Fit one such as "level ~ drug", with --events.'
        )
    terms = list(results.recovery["term"].unique())
    require_choice("treatment", term := terms[0] if term is None else term, terms)
    if (chart := treatments.response(results, term)) is None:
        raise InputError(
            f"No series has samples from before {quote(term)}, to hold the rest against."
        )
    return draw(chart, ax)


def index(fit: Fit, *, interval: float = 0.9, ax: Axes | None = None) -> Axes:
    """The community index of `bayesfluct.index`; with several communities, each species' too."""
    require_latent(fit)
    table = over_time.index_rows(results := Results(fit, interval))
    return draw(over_time.index(results, table), ax)


def correlations(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The correlation of the shocks of each pair of species, for up to 60 of the commonest."""
    if (chart := together.correlations(Results(fit))) is None:
        raise InputError("This fit has no shared shocks. Fit the table with --factors auto.")
    return draw(chart, ax)


def network(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The selected links, as arrows from the source to the target; up to the 80 surest."""
    require_interactions(fit)
    if (chart := together.network(Results(fit))) is not None:
        return draw(chart, ax)
    ax = canvas(ax)
    ax.text(0.5, 0.5, "No link is selected.", ha="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def community(
    data: Abundances | Fit,
    community: str | None = None,
    *,
    order: str = "abundance",
    ax: Axes | None = None,
) -> Axes:
    """Every species against time, coloured by its fold change from its own usual value.

    Zeros are dark, and gaps grey. Events and suspect samples are marked. `order` is 'abundance';
    'timing', which puts late arrivals last; or 'lineage'. Of a fit, the fitted values are shown.
    """
    require_choice("order", order, ("abundance", "timing", "lineage"))
    if isinstance(data, Fit):
        points = over_time.Points.of(Results(data))
    else:
        series = panel(data)
        points = over_time.Points(data, series, find_suspects(data).samples, series.species)
    every = points.data.communities
    chosen = choose_community(list(every[np.unique(points.series.community)]), community)
    points.names = points.data.labels[points.series.species]  # all are of the one community
    return draw(over_time.community(points), ax, order, community=[list(every).index(chosen)])


def _choose_series(fit: Fit, position: int, species: str | None, community: str | None) -> int:
    data, design = fit.data, posterior_of(fit).design
    own = np.arange(*design.offsets[position : position + 2])
    names, homes = data.species[design.series.species[own]], design.series.community[own]
    if species is None and len(set(names)) > 1:
        raise InputError(f"This group has several species. Choose one, such as {names[0]!r}.")
    species = names[0] if species is None else species
    require_choice("species of this group called", species, list(names))
    community = choose_community(list(data.communities[homes[names == species]]), community)
    return int(own[(names == species) & (data.communities[homes] == community)][0])


def group(
    fit: Fit,
    group: str,
    community: str | None = None,
    *,
    species: str | None = None,
    horizon: float | None = None,
    interval: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """One of a group's series, with its smoothed abundance, its level and a forecast.

    The `horizon` is by default a tenth of the time observed. Zeros lie on the lower edge, and so do
    discounted values that are out of range.
    """
    if horizon is not None:
        require_positive("horizon", horizon)
    position = posterior_of(fit).position(group)
    results, s = (
        Results(fit, interval, only=position),
        _choose_series(fit, position, species, community),
    )
    points, glance = over_time.Points.of(results), Glance(fit, interval, horizon, only=position)
    if horizon and not glance.ahead:
        log.warning(f"There is no forecast. {glance.obstacle}")
    label, name = results.labels[position], points.names[s]
    title = name if label in name else f"{label}: {name}"
    chart, home = over_time.one_series(results, points, glance), points.series.community[s]
    return draw(chart, ax, title=title, series=[s], community=[home])
