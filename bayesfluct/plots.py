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
    variance_shares,
)

__all__ = [
    "against_mean",
    "checks",
    "comparison",
    "effects",
    "fold_changes",
    "forecast",
    "intervals",
    "latent",
    "rank_abundance",
    "risk",
    "scatter",
    "series",
    "steady_state",
    "variance_shares",
]
