"""The report's views of a community and of a group, for papers."""

from collections.abc import Collection

import numpy as np
from matplotlib import colors, patches
from matplotlib.axes import Axes

from .._arrays import Array, run_sums
from .._errors import InputError, log, require_choice, require_positive
from ..data.abundances import Abundances, panel, timestamps
from ..data.panel import Panel
from ..results.fit import Fit, posterior_of
from ..statistics.outliers import find_suspects
from . import views
from .axes import canvas, log_scale, name_rows
from .series_plots import LEGEND_COLUMNS, choose_community, label_time
from .style import BAND, BLUE, EVENT_COLOURS, GREEN, GREY, INK, VERMILION, group_labels, plain

_SHIFTS = colors.LinearSegmentedColormap.from_list("shifts", ["#2166ac", "#fafafa", "#c84600"])
_ZERO, _UNSEEN, _AHEAD = "#1e2642", "#d6d9dd", "#8e5bb5"


def _annotate(ax: Axes, data: Abundances, home: int, suspects: Collection[int], top: float) -> None:
    """Events reach from the share `top` of the height up, and suspect samples sit above."""
    limits, names, named = ax.get_xlim(), list[str](), set()
    for window in views.windows(data):
        names += [window.name] * (window.name not in names)
        if window.community == home:
            start, end = timestamps(data, np.array([window.start, window.end]))
            ax.axvspan(
                start,
                end,
                ymin=top,
                color=EVENT_COLOURS[names.index(window.name) % len(EVENT_COLOURS)],
                alpha=0.9 if top else 0.16,
                lw=0,
                label=None if window.name in named else " " + plain(window.name, 20),
            )
            named.add(window.name)
    if own := [sample for sample in suspects if data.sample_community[sample] == home]:
        times, edge = timestamps(data, data.sample_time[own]), ax.get_xaxis_transform()
        ax.plot(times, [1] * len(own), "v", c=INK, ms=5, transform=edge, label="suspect sample")
        ax.lines[-1].set_clip_on(False)
    ax.set_xlim(limits)


def _timing(series: Panel) -> Array:
    """Where in its span each series' abundance lies, from 0 to 1."""
    weights, sizes = np.sqrt(series.value), np.diff(series.offsets)
    places = (np.arange(len(weights)) - series.offsets[series.owner] + 0.5) / sizes[series.owner]
    return run_sums(weights * places, series.offsets) / (run_sums(weights, series.offsets) + 1e-300)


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
        series, suspects = posterior_of(data).design.series, posterior_of(data).suspects.samples
        data = data.data
    else:
        series, suspects = panel(data), find_suspects(data).samples
    homes = list(data.communities[np.unique(series.community)])
    home = list(data.communities).index(choose_community(homes, community))
    series = series.take(np.flatnonzero(series.community == home))
    keys = {"abundance": -views.usual_values(series), "timing": _timing(series)}
    keys["lineage"] = np.array(views.lineages(data))[series.species]
    series = series.take(np.argsort(keys[order], kind="stable"))

    # A sample's column reaches halfway to the next, unless that is far further than is usual there.
    times, column = np.unique(series.time, return_inverse=True)
    lag, reach = np.nan_to_num(series.typical_lag(), nan=1.0), views.colour_range(series)
    gaps = np.r_[lag, np.diff(times), lag]
    beside = np.maximum(np.maximum(gaps[:-2], gaps[2:]), lag)
    halves = np.r_[lag / 2, np.minimum(gaps[1:-1] / 2, beside), lag / 2]
    edges = timestamps(data, np.c_[times - halves[:-1], times + halves[1:]].ravel())
    folds = np.full((len(series), 2 * len(times) - 1), np.nan)
    shifts = np.clip(series.value / views.usual_values(series)[series.owner], 1 / reach, reach)
    folds[series.owner, 2 * column] = np.where(series.raw > 0, shifts, 0.5 / reach)

    ax, rows = canvas(ax, (9.0, 1.8 + min(0.2 * len(series), 4.0))), np.arange(len(series) + 1)
    palette = _SHIFTS.with_extremes(under=_ZERO, bad=_UNSEEN)
    norm = colors.LogNorm(1 / reach / 1.0001, reach)
    mesh = ax.pcolormesh(edges, rows - 0.5, folds, cmap=palette, norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.03, pad=0.02, label="times the usual value")
    bar.set_ticks([1 / reach, 1, reach], labels=[f"1/{reach:g}", "1", f"{reach:g}"])
    bar.minorticks_off()
    if (series.raw == 0).any():
        ax.add_artist(patches.Rectangle((0, 0), 0, 0, color=_ZERO, label="zero", in_layout=False))
    ax.set_ylim(len(series) - 0.5, -0.5 - 0.035 * len(series))
    name_rows(ax, list(data.labels[series.species]))
    _annotate(ax, data, home, suspects, top=0.975)
    label_time(ax, data)
    return ax


def _choose_series(fit: Fit, position: int, species: str | None, community: str | None) -> int:
    """Its place among the group's series."""
    data, design = fit.data, posterior_of(fit).design
    own = slice(*design.offsets[position : position + 2])
    names, homes = data.species[design.series.species[own]], design.series.community[own]
    if species is None and len(set(names)) > 1:
        raise InputError(f"This group has several species. Choose one, such as {names[0]!r}.")
    species = names[0] if species is None else species
    require_choice("species of this group called", species, list(names))
    community = choose_community(list(data.communities[homes[names == species]]), community)
    return int(np.flatnonzero((names == species) & (data.communities[homes] == community))[0])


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
    data, posterior = fit.data, posterior_of(fit)
    position = posterior.position(group)
    place = _choose_series(fit, position, species, community)
    series = posterior.design.take(np.array([position])).series
    own = slice(*series.offsets[place : place + 2])
    time, value = timestamps(data, series.time[own]), series.value[own]
    found = {name: x[own] for name, x in views.behind(fit, position, interval).items()}
    wild, ax = found.get("discounted", np.zeros(len(value), bool)), canvas(ax, (9.0, 3.4))

    def ribbon(x: Array, ends: dict[str, Array], prefix: str, shade: object, **style: str) -> None:
        ax.fill_between(x, ends[f"{prefix}lower"], ends[f"{prefix}upper"], color=shade, lw=0)
        ax.plot(x, ends[f"{prefix}median"], **style)  # type: ignore[arg-type]

    if "median" in found:
        ribbon(time, found, "", BAND, color=BLUE, label="smoothed")
    if "level_median" in found:
        ribbon(time, found, "level_", (GREEN, 0.16), color=GREEN, ls="--", label="level")
    if (glance := views.Glance(fit, interval, horizon)).ahead:
        ahead = glance.ahead.take(np.array([position])).series
        steps = slice(*ahead.offsets[place : place + 2])
        fan = {name: x[steps] for name, x in glance.of_group(position).items()}
        later = timestamps(data, ahead.time[steps])
        ribbon(later, fan, "", (_AHEAD, 0.22), color=_AHEAD, label="forecast")
    elif horizon:
        log.warning(f"There is no forecast. {glance.obstacle}")
    sound = value[(value > 0) & ~wild] if ((value > 0) & ~wild).any() else np.ones(1)
    room = max((sound.max() / sound.min()) ** 0.2, 1.1)
    low, high = sound.min() / room, sound.max() * room
    seen = np.clip(value, low, high)
    if "median" not in found:
        ax.plot(time, seen, color=GREY, lw=0.5)
    ax.plot(time[~wild], seen[~wild], ".", color=INK, ms=3, label="observed", clip_on=False)
    if wild.any():
        ax.plot(time[wild], seen[wild], "x", color=VERMILION, label="discounted", clip_on=False)
    ax.set_yscale("log")
    ax.set(ylim=(low, high), ylabel=plain(posterior.scale.label))
    log_scale(ax, "y")
    home = series.community[place]
    _annotate(ax, data, home, posterior.suspects.samples, top=0)
    label_time(ax, data)
    names = group_labels(fit)[position], data.labels[series.species[place]], data.communities[home]
    title = ", ".join(dict.fromkeys(names[: 2 + (len(data.communities) > 1)]))
    rows = -(-len(ax.get_legend_handles_labels()[1]) // LEGEND_COLUMNS)
    ax.set_title(plain(title, 70), loc="left", pad=8 + 15 * rows)
    return ax
