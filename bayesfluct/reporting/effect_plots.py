"""The plot of a fit's effects."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._arrays import bands
from .._errors import require_choice
from ..evaluation.effects import Effect, effects_of, require_effects, step_of
from ..formulas.parsing import LEVEL
from ..results.fit import Fit
from .axes import canvas, legend_above, log_scale
from .effect_words import SUBJECTS
from .style import BLUE, EVENT_COLOURS, FLAG_MARKS, GREY, INK, group_labels, plain

_MOST_ROWS = 30


def panels(fit: Fit) -> dict[str, list[Effect]]:
    """One for each term of the level, and one each for ENR and τ."""
    found: dict[str, list[Effect]] = {}
    for own in effects_of(fit):
        regressor = own.regressor
        found.setdefault(
            regressor.term if regressor.response == LEVEL else regressor.response, []
        ).append(own)
    return found


def rows_of(panel: list[Effect]) -> int:
    return sum(min(len(own.groups), _MOST_ROWS + 1) for own in panel)


def effects(
    fit: Fit, term: str | None = None, *, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Fold changes with their intervals. Flagged ones are crosses.

    `term` is one of the level's, by default the first; or 'enr' or 'tau' for all of theirs. Of many
    groups, the 15 that most surely fall and the 15 that most surely rise are shown.
    """
    require_effects(fit)
    every = panels(fit)
    term = next(iter(every)) if term is None else term
    require_choice("term", term, every)
    panel, response = every[term], every[term][0].regressor.response
    steps = [step_of(own.regressor) for own in panel]
    logs = np.hstack([own.logs * step.size for own, step in zip(panel, steps, strict=True)])
    median, lower, upper = (np.exp(np.clip(x, -300, 300)) for x in bands(logs, interval).values())
    flagged = np.array([bool(text) for own in panel for text in own.flags])
    labels, shown = [step.phrase for step in steps], np.arange(len(steps))[::-1]
    ax, title = canvas(ax, (6.5, 1.7 + 0.2 * rows_of(panel))), ""
    if response == LEVEL:
        labels, title = ["typical", *group_labels(fit)], plain(steps[0].phrase, 48)
        surest = 1 + np.argsort(
            np.where(median > 1, np.maximum(lower, 1), np.minimum(upper, 1))[1:]
            * median[1:] ** 1e-3
        )
        surest = surest[~np.isnan(median[surest])]
        if len(surest) > _MOST_ROWS:
            ax.set_ylabel(f"the {_MOST_ROWS} surest of {len(surest):,} groups")
            surest = np.r_[surest[: _MOST_ROWS // 2], surest[-_MOST_ROWS // 2 :]]
        shown = np.r_[surest[np.argsort(median[surest])], 0]
    rows = np.arange(len(shown))
    ax.axvline(1, color=GREY, lw=0.8)
    for state, colour, marker, label in FLAG_MARKS:
        if (own := flagged[shown] == state).any():
            ax.hlines(rows[own], lower[shown[own]], upper[shown[own]], colour, lw=1.6, alpha=0.6)
            ax.plot(median[shown[own]], rows[own], marker, color=colour, ms=5, label=label)
    ax.set_yticks(
        rows, [plain(labels[k], 24 if response == LEVEL else 34) for k in shown], fontsize=9
    )
    if response == LEVEL:
        ax.get_yticklabels()[-1].set_fontweight("bold")
        ax.axhline(rows[-1] - 0.5, color=INK, lw=0.4)
    ax.set(xlabel=f"fold change of {SUBJECTS[response]}", ylim=(-0.7, len(shown) - 0.3))
    ax.set_title(title, loc="left", size=11, pad=18 if flagged[shown].any() else 6)
    log_scale(ax, "x")
    if flagged[shown].any():
        legend_above(ax)
    return ax


def draw_arms(ax: Axes, rows: pd.DataFrame, title: str, control: str, margin: float) -> None:
    """One group's rows of `versus`."""
    canvas(ax).axhspan(1 / margin, margin, color=GREY, alpha=0.12, lw=0)
    ax.axhline(1, color=GREY, lw=0.8)
    for (arm, own), colour in zip(rows.groupby("arm", sort=False), cycle((BLUE, *EVENT_COLOURS))):
        ax.fill_between(own["time"], own["lower"], own["upper"], color=colour, alpha=0.25, lw=0)
        ax.plot(own["time"], own["median"], color=colour, label=plain(str(arm), 16))
    ax.set(xlabel="time", ylabel=f"abundance over that in {plain(control, 16)}")
    ax.set_title(plain(title), loc="left", size=11)
    log_scale(ax, "y")
    legend_above(ax)
