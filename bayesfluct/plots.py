"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from .reporting.effect_plots import effects
from .reporting.fit_plots import fold_changes, intervals, scatter, steady_state
from .reporting.series_plots import forecast, latent, series
from .reporting.table_plots import (
    against_mean,
    checks,
    comparison,
    rank_abundance,
    risk,
    thinning,
    variance_shares,
)
from .reporting.view_plots import community, group

__all__ = [
    "against_mean",
    "checks",
    "community",
    "comparison",
    "effects",
    "fold_changes",
    "forecast",
    "group",
    "intervals",
    "latent",
    "rank_abundance",
    "risk",
    "scatter",
    "series",
    "steady_state",
    "thinning",
    "variance_shares",
]
