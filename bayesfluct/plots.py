"""Plots. Each takes matplotlib axes as `ax`, or makes its own, and returns them."""

from .reporting.fit_plots import (
    community,
    correlations,
    effects,
    fold_changes,
    group,
    index,
    intervals,
    network,
    recovery,
    scatter,
    steady_state,
)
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

__all__ = [
    "against_mean",
    "checks",
    "community",
    "comparison",
    "correlations",
    "effects",
    "fold_changes",
    "forecast",
    "group",
    "index",
    "intervals",
    "latent",
    "network",
    "rank_abundance",
    "recovery",
    "risk",
    "scatter",
    "series",
    "steady_state",
    "thinning",
    "variance_shares",
]
