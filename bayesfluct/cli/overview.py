"""What `inspect` says about a table. It never fills in a sparse table's zeros."""

from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from .._command import fit_command
from .._errors import listing, plural, quote
from ..data.abundances import Abundances, depths, prevalence_and_mean, timestamps
from ..data.covariates import is_known, is_text
from ..data.steps import ROLES
from ..data.table import encode
from ..formulas.parsing import as_name
from ..statistics.outliers import find_suspects, name_samples


def _range(values: Array) -> str:
    low, middle, high = (
        f"{x:,.0f}" if abs(x) >= 1e3 else f"{x:.4g}" for x in np.quantile(values, [0, 0.5, 1])
    )
    return f"always {low}" if low == high else f"median {middle}, from {low} to {high}"


def _covariate(name: str, values: Array) -> str:
    known = values[is_known(values)]
    held = (
        listing(encode(known)[1], 4)
        if is_text(values)
        else _range(known)
        if len(known)
        else "empty"
    )
    return f"{quote(name)} ({held}; {len(values) - len(known):,} missing)"


def overview(data: Abundances) -> dict[str, str]:
    sizes = np.bincount(data.sample_community)
    cells = int(sizes @ data.member.sum(axis=1))
    missing = int(np.isnan(data.matrix.data).sum())
    zeros = cells - int(np.count_nonzero(data.matrix.data))
    lags = np.diff(data.sample_time)[np.diff(data.sample_community) == 0]
    ends = timestamps(data, np.array([data.sample_time.min(), data.sample_time.max()]))
    first, last = (
        str(end).removesuffix("T00:00:00.000") if data.origin else f"{end:g}" for end in ends
    )
    names = listing(data.labels, 30 if len(data.labels) <= 30 else 3)
    divisor = f"the effort {quote(data.effort)}" if data.effort else "each sample's total"
    found = {
        "Table": f"{data.source} ({data.layout})",
        "Species": f"{len(data.species):,}: {names}"
        + ("; --exclude drops any that is not one" if data.layout.startswith("wide") else ""),
        "Communities": f"{len(data.communities):,}: {listing(data.communities, 3)}",
        "Samples": f"{sizes.sum():,}"
        + (f"; in a community, {_range(sizes)}" if len(sizes) > 1 else ""),
        "Time": f"{first} to {last}" + (f" ({data.time_unit})" if data.time_unit else ""),
        "Spacing": f"{_range(lags)} {data.time_unit}".strip()
        if len(lags)
        else "none: each community has a single time point",
        "Values": ("counts" if data.counts else "not counts")
        + (f", divided by {divisor}" if data.relative else ", taken as they are"),
        "Zeros": f"{zeros:,} of {plural(cells, 'cell')} ({zeros / cells:.1%}); {missing:,} missing",
    }
    if data.relative:
        found["Effort" if data.effort else "Depth"] = _range(depths(data))
    if data.sample_load is not None:
        found["Values"] += f", and multiplied by the load {quote(data.load)}"
        found["Loads"] = _range(data.sample_load)
    if columns := data.covariates.declared:
        found["Covariates"] = "; ".join(
            _covariate(name, data.covariates.columns[name]) for name in columns
        )
    if events := data.covariates.events:
        found["Events"] = "; ".join(
            f"{quote(name)} ({plural(len(own), 'window')})" for name, own in events.items()
        )
    if len(suspects := find_suspects(data).samples):
        found["Suspects"] = (
            f"{name_samples(data, suspects)}, unlike their neighbours; state-space discounts them, "
            "and --drop-suspects sets them aside"
        )
    account = dict(data.account)
    found |= {"Columns": " ".join(account.pop(role) for role in ROLES if role in account)}
    found |= {topic.capitalize(): text for topic, text in account.items()}
    others = [notice for notice in data.notices if notice not in data.account.values()]
    none = "none beyond the above" if data.notices else "nothing was assumed or set aside"
    return found | {"Notices": " ".join(others) or none}


def suggestion(table: Path, reading: dict[str, Any], data: Abundances) -> str:
    """The command to fit the table, with the flags that its notices advise."""
    advice = {k: x for k, x in data.advice.items() if k != "absolute" or "total" not in data.advice}
    options, prevalence = reading | advice, prevalence_and_mean(data)[0]
    if (
        not {"min_prevalence", "min_mean", "top", "model"} & set(reading)
        and (prevalence < 0.1).mean() > 0.25
    ):
        limits = (0.2,) if data.covariates.events else (0.5, 0.2)  # keep what a treatment removes
        options["min_prevalence"] = next((p for p in limits if (prevalence > p).sum() >= 5), None)
    if len(data.communities) > 1 and len(data.sample_time) * data.member.mean() < 8:
        options["by"] = "community"  # each species alone has too few samples
    if "model" not in reading:
        options |= {"likelihood": "state-space", "process": "gompertz"}
        if names := [*data.covariates.events]:
            options["formula"] = f"level ~ {' + '.join(map(as_name, names))}"
    return fit_command(table, options)
