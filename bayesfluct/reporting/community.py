"""What a fit with factors or interactions found, in tables and in words."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd

from .._errors import number, plural, printable
from ..evaluation.checks import WHOLE_TABLE
from ..evaluation.interactions import common_doubt, interactions
from ..evaluation.synchrony import synchrony
from ..likelihoods.flags import flag_names
from ..results.fit import Fit, posterior_of
from ..sampling.naming import SHARED_VARIANCE

_MOST_ROWS, _NEAR_MISSES = 300, 5
_MEASURES = {
    SHARED_VARIANCE: "Shared part of a species' shocks, on average",
    "shared_noise": "Shared part of its measurement error",
    "synchrony": "Synchrony, from 0 to 1",
    "variance_ratio": "Variance ratio (1 if species are independent)",
    "portfolio_effect": "Portfolio effect (how many times steadier the total is)",
    "return_time": "Return time",
    "reactivity": "Reactivity (above 0, a disturbance can grow at first)",
    "interaction_variance": "Share of variance due to interactions, within species too",
}


class Together(NamedTuple):
    synchrony: pd.DataFrame
    links: pd.DataFrame | None


_MADE: WeakKeyDictionary[Any, dict[float, Together]] = WeakKeyDictionary()


def tables(fit: Fit, interval: float) -> Together:
    """They are made once for the files, the screen and the report."""
    posterior = posterior_of(fit)
    if interval not in _MADE.get(posterior, {}):
        links = interactions(fit, None, interval) if posterior.specification.interactions else None
        _MADE[posterior] = {interval: Together(synchrony(fit, interval), links)}
    return _MADE[posterior][interval]


def _labelled(fit: Fit, links: pd.DataFrame) -> pd.DataFrame:
    labels = dict(zip(fit.data.species, map(printable, fit.data.labels), strict=True))
    return links.assign(**{end: links[end].map(labels) for end in ("source", "target")})


def _links_sentence(fit: Fit, links: pd.DataFrame) -> str:
    free, fdr = links[links["rule"] == "free"], posterior_of(fit).specification.fdr
    required = int((links["rule"] == "required").sum())
    besides = f" {plural(required, 'link')} {'was' if required == 1 else 'were'} required." * bool(
        required
    )
    chosen, rate = free[free["selected"]], f"at a false discovery rate of {fdr * 100:g}%"
    if free.empty:
        return f"No link was left free.{besides}"
    if chosen.empty:
        return f"No link is selected among {len(free):,}, {rate}.{besides}"
    first = _labelled(fit, chosen).iloc[0]
    kept = f"; {chosen['survives'].sum():,} survive more factors" * bool(
        chosen["survives"].notna().all()
    )
    return (
        f"Links selected: {len(chosen):,} of {len(free):,} {rate}{kept}. Surest: "
        f"{first['source']} {'raises' if first['median'] > 0 else 'lowers'} "
        f"{first['target']}.{besides}"
    )


def sentences(fit: Fit, interval: float) -> list[str]:
    """The weightiest first; none for a fit of species alone."""
    specification = posterior_of(fit).specification
    if not specification.joint:
        return []
    shared, links = tables(fit, interval)
    found = [] if links is None else [_links_sentence(fit, links)]
    if isinstance(count := specification.factors, int) and count:
        row = shared[shared["measure"] == SHARED_VARIANCE].iloc[0]
        found.append(
            f"Species share {row['median']:.0%} ({row['lower']:.0%} to {row['upper']:.0%}) of the "
            f"variance of their shocks, on average, through {plural(count, 'factor')}."
        )
    if doubt := common_doubt(posterior_of(fit)):
        return [f"{text} [{doubt.concern.grade}: {doubt.concern.name}]" for text in found]
    return found


def section(fit: Fit, interval: float) -> dict[str, Any] | None:
    """For the report."""
    if not posterior_of(fit).specification.joint:
        return None
    (shared, links), unit = tables(fit, interval), printable(fit.data.time_unit)
    whole = shared[shared["species"] == WHOLE_TABLE].set_index(["community", "measure"])
    observed = whole.loc[whole["flags"] == "", "median"].to_dict()
    measures = [
        row
        | {"community": printable(home)}
        | {"name": _MEASURES[name] + f" ({unit})" * (name == "return_time" and bool(unit))}
        | {
            "observed": number(observed[key])
            if (key := (home, f"observed_{name}")) in observed
            else ""
        }
        for (home, name), row in whole.to_dict("index").items()
        if name in _MEASURES
    ]
    measures.sort(key=lambda row: row["community"] != WHOLE_TABLE)
    rows = []
    if links is not None:
        near = links[~links["selected"] & (links["probability"] > 0.5)].head(_NEAR_MISSES)
        shown = _labelled(fit, pd.concat([links[links["selected"]].head(_MOST_ROWS), near]))
        rows = shown.assign(flags=shown["flags"].map(flag_names)).to_dict("records")
    return {
        "sentences": sentences(fit, interval),
        "measures": measures[:_MOST_ROWS],
        "homes": len(fit.data.communities) > 1,
        "observed": any(row["observed"] for row in measures),
        "links": rows,
        "unit": f"the time unit ({unit})" if unit else "one unit of time",
    }
