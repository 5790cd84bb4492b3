"""How far a community's species rise and fall together, from their amounts."""

import numpy as np

from .._arrays import Array

MEASURES = ("synchrony", "variance_ratio", "portfolio_effect")
FEWEST_SAMPLES = 3


@np.errstate(divide="ignore", invalid="ignore")
def synchrony_of(amounts: Array) -> Array:
    """The `MEASURES` of amounts X shaped (species, sample); NaN where one is undefined.

    synchrony = var(ΣX)/(Σ sd X)² (Loreau & de Mazancourt 2008); the variance ratio is
    var(ΣX)/Σ var X (Schluter 1984); and the portfolio effect is the species' mean coefficient of
    variation over the total's.
    """
    if amounts.shape[1] < FEWEST_SAMPLES or len(amounts := amounts[amounts.any(axis=1)]) < 2:
        return np.full(len(MEASURES), np.nan)
    sds, total = amounts.std(axis=1, ddof=1), amounts.sum(axis=0)
    variance, typical = total.var(ddof=1), np.mean(sds / amounts.mean(axis=1))
    found = (
        variance / sds.sum() ** 2,
        variance / (sds @ sds),
        typical * total.mean() / variance**0.5,
    )
    return np.where(np.isfinite(found), found, np.nan)
