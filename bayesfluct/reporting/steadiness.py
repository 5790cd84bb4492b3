"""`stability`'s table in words and cells, for the screen and the report."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import number, printable
from ..likelihoods.flags import UNUSABLE, flag_names
from ..results.fit import Fit, posterior_of
from .results import Results


def by_measure(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Its rows: that of '(all)', and then one for each group in the fit's order."""
    return table[table["measure"] == measure].reset_index(drop=True)


def figures(row: Any) -> list[str]:
    """A row's median, lower and upper. A fold change near 1 shows two digits of its gap from 1."""
    ends = [row[name] for name in ("median", "lower", "upper")]
    gap = max(abs(x - 1) for x in ends)
    if row.get("measure") == "rebound":
        return [f"{x:.2f}" for x in ends]
    if "measure" in row and 0 < gap < 0.1:
        return [f"{x:.{min(1 - int(np.floor(np.log10(gap))), 8)}f}" for x in ends]
    return [*map(number, ends)]


def estimate(row: Any) -> str:
    return "{} ({} to {})".format(*figures(row))


def typical_abundances(fit: Fit) -> Array:
    """The average over time of each group's values as they were observed, zeros included."""
    return posterior_of(fit).design.observed_means


def horizon_words(fit: Fit, table: pd.DataFrame) -> str:
    horizon, unit = table["horizon"].iloc[0], printable(fit.data.time_unit) or "time units"
    return f"{horizon:g} {unit.removesuffix('s') if horizon == 1 else unit}"


def _doubt(row: Any) -> str:
    return f" [{row['grade']}: {flag_names(row['flags'])}]" * bool(row["grade"])


def swing_sentence(fit: Fit, table: pd.DataFrame) -> str:
    swing, rebound = (by_measure(table, name).iloc[0] for name in ("swing", "rebound"))
    typical = "typically " * (len(fit.groups) > 1)
    return (
        f"Over {horizon_words(fit, table)} (the horizon), the swing is {typical}"
        f"{estimate(swing).replace(' (', '-fold (')}, and the rebound "
        f"{estimate(rebound)}.{_doubt(swing) or _doubt(rebound)}"
    )


def trend_sentence(fit: Fit, table: pd.DataFrame) -> str:
    rows, unit = by_measure(table, "trend"), printable(fit.data.time_unit).removesuffix("s")
    typical, groups = rows.iloc[0], rows.iloc[1:]
    text = f"× {estimate(typical)} per {unit or 'time unit'}"
    if len(groups) == 1:
        return f"The trend over the time observed is {text}.{_doubt(typical)}"
    falls, rises = (groups["upper"] < 1).sum(), (groups["lower"] > 1).sum()
    return (
        f"The trend over the time observed is typically {text}; of {len(groups):,} groups, "
        f"it is down in {falls:,} and up in {rises:,}.{_doubt(typical)}"
    )


def halves_sentence(table: pd.DataFrame) -> str:
    """Empty if they differ nowhere."""
    differ = by_measure(table, "swing")["halves_differ"].dropna()
    if not differ.any():
        return ""
    where = f" in {differ.sum():,} of {len(differ):,}" * (len(differ) > 1)
    return f"The swing differs between the two halves{where}."


def extremes(results: Results, count: int) -> tuple[list[int], list[int]]:
    """The positions of the steadiest groups and of the least steady, both in order of swing.

    Swings that must not be used are passed over, unless too few others are left. So, among the
    steadiest, are groups that moved for good, in however small steps.
    """
    rows = results.measure("swing").sort_values("median")
    usable = rows[rows["grade"] != UNUSABLE]
    order = (usable if len(usable) >= 2 * count else rows).index.tolist()
    if rows["median"].nunique() == 1:  # one group, or complete pooling
        return order[: 2 * count], []
    half = order[: -(-len(order) // 2)]
    steadiest = ([g for g in half if not results.shifted[g]] or half)[:count]
    return steadiest, order[order.index(steadiest[-1]) + 1 :][-count:]
