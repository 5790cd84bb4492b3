"""Totals over sites, and arms against their controls, in words."""

import pandas as pd

from .._errors import number, printable
from ..evaluation.arms import Control
from ..results.fit import Fit
from .steadiness import estimate

_MOST_ARMS = 3


def total_sentence(fit: Fit, index: pd.DataFrame) -> list[str]:
    """For one species in several communities, from its `index`."""
    row, count = index.iloc[0], len(fit.data.communities)
    if index["species"].nunique() > 2 or count < 2 or pd.isna(row["trend"]):
        return []
    ends = {"median": row["trend"], "lower": row["trend_lower"], "upper": row["trend_upper"]}
    verdict = "rose" if ends["lower"] > 1 else "fell" if ends["upper"] < 1 else "has no clear trend"
    unit = printable(fit.data.time_unit).removesuffix("s") or "time unit"
    return [
        f"The total of the {count:,} communities {verdict}: "
        f"× {estimate(ends | {'measure': 'trend'})} per {unit}."
    ]


def _when(time: float | pd.Timestamp) -> str:
    if pd.isna(time):
        return "after the end"
    return f"{time:%Y-%m-%d}" if isinstance(time, pd.Timestamp) else f"time {time:g}"


def arm_sentences(table: pd.DataFrame, control: Control) -> list[str]:
    """From that of `versus`."""
    sentences, reference = [], printable(control.arm)
    for arm, rows in [*table.groupby("arm", sort=False)][:_MOST_ARMS]:
        last, name = rows.groupby("group").tail(1), printable(arm)
        within = f"within {number(control.margin)}-fold"
        if len(last) > 1:
            below, above = (last["upper"] < 1).sum(), (last["lower"] > 1).sum()
            sentences.append(
                f"At the end, {name} is clearly below {reference} in {below:,} of {len(last):,} "
                f"species, and above in {above:,}; it has come {within} in "
                f"{last['reached'].notna().sum():,}."
            )
            continue
        row = last.iloc[0]
        text = f"At the end, {name} has × {estimate(row)} the abundance of {reference}"
        if pd.isna(row["reached"]):
            sentences.append(f"{text}, and has not come {within}.")
            continue
        text += f". It stays {within} from {_when(row['reached'])}"
        text += f" ({_when(row['reached_lower'])} to {_when(row['reached_upper'])})"
        first = f", before the other arms with a probability of {row['p_first']:.2f}"
        sentences.append(text + first * bool(row["p_first"] > 0.5) + ".")
    return sentences
