"""Plots of a fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._arrays import Array, bands
from .._errors import InputError
from ..results.fit import Fit, posterior_of
from .axes import MOST_LABELS, canvas, legend_above, log_scale, name_rows
from .histograms import histograms
from .style import BAND, BLUE, FLAG_MARKS, GREY, INK, group_labels, parameter_name, plain


def _flagged(fit: Fit, *parameters: str) -> Array:
    marked = {
        flag.group for flag in posterior_of(fit).flags if set(parameters) & set(flag.parameters)
    }
    return np.array([g in marked for g in range(len(fit.groups))])


def intervals(
    fit: Fit,
    parameter: str = "enr",
    *,
    groups: Sequence[str] | None = None,
    interval: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Each group's median and interval, in order of size. Flagged groups are crosses."""
    posterior = posterior_of(fit)
    chosen = (
        np.arange(len(fit.groups))
        if groups is None
        else np.array([*map(posterior.position, groups)])
    )
    found = bands(posterior[parameter][:, chosen], interval)
    order = np.argsort(found["median"])
    chosen, (median, lower, upper) = chosen[order], (values[order] for values in found.values())
    rows, named = np.arange(len(chosen)), len(chosen) <= MOST_LABELS
    ax = canvas(ax, (6.0, 1.5 + 0.2 * len(chosen) if named else 4.5))
    flagged = _flagged(fit, parameter)[chosen]
    for state, colour, marker, label in FLAG_MARKS:
        if (own := flagged == state).any():
            ax.hlines(
                rows[own],
                lower[own],
                upper[own],
                colour,
                lw=1.6 if named else 0.8,
                alpha=np.clip(80 / len(rows), 0.04, 0.6),
            )
            ax.plot(median[own], rows[own], marker, color=colour, ms=5 if named else 3, label=label)
    if fit.data.truth is not None and parameter in fit.data.truth:
        truth = fit.data.truth.set_index("species")[parameter].reindex(np.array(fit.groups)[chosen])
        if truth.notna().all():
            ax.plot(truth, rows, "|", color=INK, ms=10 if named else 3, mew=1.5, label="truth")
    labels = group_labels(fit)
    name_rows(ax, [labels[g] for g in chosen])
    ax.set(xlabel=parameter_name(parameter, fit.data), ylim=(-0.7, len(chosen) - 0.3))
    log_scale(ax, "x")
    if flagged.any() or len(ax.lines) > 1:
        legend_above(ax)
    return ax


def scatter(
    fit: Fit, x: str = "tau", y: str = "enr", *, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """One parameter against another, with both intervals: by default ENR against τ."""
    across, up = (bands(posterior_of(fit)[name], interval) for name in (x, y))
    ax, flagged, count = canvas(ax), _flagged(fit, x, y), len(fit.groups)
    for state, colour, marker, label in FLAG_MARKS:
        if (own := flagged == state).any():
            if count <= 300:
                faint = 0.5 if count < 30 else 0.22
                ax.hlines(
                    up["median"][own],
                    across["lower"][own],
                    across["upper"][own],
                    colour,
                    alpha=faint,
                )
                ax.vlines(
                    across["median"][own], up["lower"][own], up["upper"][own], colour, alpha=faint
                )
            size = 5 if count <= 300 else 2.5
            ax.plot(
                across["median"][own], up["median"][own], marker, color=colour, ms=size, label=label
            )
    if count <= 8:  # in a column at the side, since points often lie on top of each other
        labels, leader = group_labels(fit), {"arrowstyle": "-", "color": GREY, "lw": 0.5}
        ax.set_xlim(
            across["lower"].min() / 1.1, across["upper"].max() ** 1.4 / across["lower"].min() ** 0.4
        )
        for k, g in enumerate(np.argsort(up["median"])):
            point, place = (across["median"][g], up["median"][g]), (0.75, (k + 1) / (count + 1))
            ax.annotate(
                plain(labels[g], 14),
                point,
                place,
                textcoords="axes fraction",
                arrowprops=leader | {"relpos": (0, 0.5)},
                fontsize=9,
            )
    ax.set(xlabel=parameter_name(x, fit.data), ylabel=parameter_name(y, fit.data))
    log_scale(ax, "xy")
    if flagged.any():
        legend_above(ax)
    return ax


def _histogram(
    fit: Fit, group: str, kind: str, label: str, interval: float, ax: Axes | None
) -> Axes:
    position = posterior_of(fit).position(group)
    found = histograms(fit, position, interval).get(kind)
    if found is None:
        raise InputError(f"A {fit.process} fit by {fit.likelihood} does not predict the {label}.")
    ax, edges = canvas(ax), np.exp(found.edges)
    ax.stairs(
        found.upper,
        edges,
        baseline=found.lower,
        fill=True,
        color=BAND,
        label=f"model, {interval:.0%} band",
    )
    ax.stairs(found.median, edges, baseline=None, color=BLUE)
    ax.plot(
        np.exp(found.centres), found.observed, "o", color=INK, ms=4, label="data", clip_on=False
    )
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
    ax.set(xlabel=label, ylabel="count (square-root scale)", ylim=(0, None))
    ax.set_title(plain(group_labels(fit)[position]), loc="left")
    log_scale(ax, "x")
    ax.legend(frameon=False, fontsize=9)
    return ax


def fold_changes(fit: Fit, group: str, *, interval: float = 0.9, ax: Axes | None = None) -> Axes:
    """A group's fold changes (the LFD), over the band that the fitted model predicts."""
    return _histogram(fit, group, "fold_changes", "fold change", interval, ax)


def steady_state(fit: Fit, group: str, *, interval: float = 0.9, ax: Axes | None = None) -> Axes:
    """A group's non-zero abundances (the SSD), over the band that the fitted model predicts."""
    return _histogram(fit, group, "steady_state", "abundance", interval, ax)
