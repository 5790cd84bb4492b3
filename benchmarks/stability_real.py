"""Swing on real tables: python -m benchmarks.stability_real [PART ...]

BAYESFLUCT_TEST_DATA names the folder whose data/tables holds them. If BAYESFLUCT_KEEP names a
folder, fits are saved there and used again. The exit status is 1 if a target is missed.
"""

import os
import sys
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesfluct as bf
from bayesfluct.data.abundances import take_samples
from bayesfluct.evaluation.thinning import _early, _every
from bayesfluct.likelihoods.flags import flag_names
from bayesfluct.results.fit import posterior_of

from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, read

HORIZONS = {"gut": 28, "traveller": 28, "mice": 7, "fish": 4}


@cache
def fitted(name: str, subset: str = "", noise: float | bool = True, factors: int = 0) -> bf.Fit:
    """`subset` is k for one sample in k, or 'early' or 'late'."""
    folder = os.environ.get("BAYESFLUCT_KEEP")
    path = folder and Path(folder, f"{name}{subset}-{noise}-{factors}.nc")
    if path and path.exists():
        return bf.load(path)
    data, options = read(name), {"model": "mice"} if name == "mice" else {}
    if subset:
        keep = _every(data, int(subset)) if subset.isdigit() else _early(data) ^ (subset == "late")
        data, options = take_samples(data, keep), {"draws": 500}
    if factors:
        options = {"factors": factors, "draws": 200, "tune": 200}
    fit = bf.fit(data, noise=noise, progress=False, **RECOMMENDED | options)
    if path:
        fit.save(path)
    return fit


def swings(fit: bf.Fit, horizon: float) -> pd.DataFrame:
    return bf.stability(fit, horizon).query("measure == 'swing'").set_index("group")


def smoothed_changes(fit: bf.Fit, horizon: float) -> pd.Series:
    """Each group's root mean square change of its smoothed log abundance, less events' effects."""
    posterior = posterior_of(fit)
    draws, design = posterior.draws(posterior.spread_out(200)), posterior.design
    moved = np.median(posterior.likelihood.moved(draws, design), axis=0)
    logs = np.log(bf.latent(fit)["median"].to_numpy()) - moved
    earlier, later = design.series.pairs(horizon)
    squares = pd.Series((logs[later] - logs[earlier]) ** 2)
    return squares.groupby(design.groups[design.group_of_point[later]]).mean() ** 0.5


def precision(name: str, targets: Targets) -> None:
    fit = fitted(name)
    rows = swings(fit, HORIZONS[name]).iloc[1:]
    narrow = np.log(rows["upper"]) < 2 * np.log(rows["lower"])
    targets.check("share of log swings known within a factor of 2", narrow.mean(), 0.8)
    changes = smoothed_changes(fit, HORIZONS[name]).reindex(rows.index)
    agreement = stats.spearmanr(rows["median"], changes, nan_policy="omit").statistic
    targets.check("rank correlation with the smoothed changes", agreement, 0.85)
    seen = ~rows["flags"].str.contains("seldom detected")
    agreement = stats.spearmanr(rows["median"][seen], changes[seen], nan_policy="omit").statistic
    print(f"  the same in the {seen.sum():,} groups that are mostly detected: {agreement:.3f}")
    targets.check("share flagged", rows["grade"].ne("").mean(), most=0.2 if name == "gut" else 1)
    print(f"  the halves differ in {rows['halves_differ'].mean():.0%}")


def thinning(name: str, options: dict[str, Any], targets: Targets) -> None:
    whole = np.log(swings(fitted(name, "1" if options else "", **options), 28)["median"].iloc[0])
    for k in "247":
        typical = swings(fitted(name, k, **options), 28).iloc[0]
        label = f"1 day in {k}: typical log swing over the whole's [{flag_names(typical['flags'])}]"
        targets.check(label, np.log(typical["median"]) / whole, 0.8, 1.2)


def halves(_: Targets) -> None:
    """The shortcut of `stability` against fitting each half."""
    rows = swings(fitted("gut"), 28).iloc[1:]
    early, late = (
        swings(fitted("gut", half), 28).reindex(rows.index) for half in ("early", "late")
    )
    refitted = np.log(late["median"]) / np.log(early["median"])
    quick = np.log(rows["second_half"]) / np.log(rows["first_half"])
    agreement = stats.spearmanr(refitted, quick, nan_policy="omit").statistic
    print(f"  rank correlation of the halves' ratios with those of refits: {agreement:.2f}")


if __name__ == "__main__":
    parts = {name: partial(precision, name) for name in ("gut", "mice", "fish")}
    for name in ("gut", "traveller"):
        parts[f"{name}-thinned"] = partial(thinning, name, {})
        parts[f"{name}-stated"] = partial(thinning, name, {"noise": 0.25})
        parts[f"{name}-factors"] = partial(thinning, name, {"factors": 2})
    sys.exit(bool(run_parts(parts | {"halves": halves})))
