"""What momentum does to forecasts: python -m benchmarks.momentum [fish] [gut] [simulated]

BAYESFLUCT_TEST_DATA names the folder of the real tables. Exits with 1 on a missed target.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.evaluation.scores import covered, crps

from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, judged, path_of, read

YEARS = 5
QUIET = RECOMMENDED | {"progress": False}


def fish(targets: Targets, **options: Any) -> None:
    """The contest of `contests`, with one model."""
    table = pd.read_csv(path_of("fish")).sort_values(["series", "year"])
    years = table.groupby("series")["year"]
    left = years.transform("max") - table["year"]
    whole = years.transform("max") - years.transform("min") + 1 == years.transform("size")
    known, held = table[whole & (left >= YEARS)], table[whole & (left < YEARS)]
    steps = known.groupby("series")["log_value"].agg(lambda x: x.diff().abs().mean())
    columns = {"community": known["series"], "time": known["year"], "species": "fish"}
    data = bf.read(pd.DataFrame(columns | {"value": np.exp(known["log_value"])}), absolute=True)
    fit = bf.fit(data, by="community", keep_repeats=True, momentum=True, **QUIET | options)
    paths = bf.forecast(fit, YEARS, step=1).paths.swap_dims(series="community")
    logs = np.log(paths.sel(community=[*map(str, steps.index)]).to_numpy()).reshape(len(paths), -1)
    observed, (share, ess, _) = held["log_value"].to_numpy(), judged(fit)
    print(f"  {len(steps)} series; {fit.idata['sample_stats'].attrs}")
    targets.check("CRPS", np.mean(crps(logs, observed) / np.repeat(steps, YEARS)), most=1.27)
    targets.check("coverage", covered(logs, observed, 0.9).mean(), 0.86, 0.94)
    targets.check("share of groups that converged", share, least=0.99)
    targets.check("the hyperparameters' least ESS", ess, least=400)


def _cost(data: bf.Abundances, targets: Targets) -> None:
    """Of weekly forecasts over the last quarter."""
    with_it, without = (
        bf.backtest(data, 7, momentum=momentum, **QUIET).iloc[0] for momentum in (True, False)
    )
    for score in ("crps", "log_crps"):
        targets.check(f"{score} with over without", with_it[score] / without[score], most=1.01)


def gut(targets: Targets) -> None:
    _cost(read("gut"), targets)


def simulated(targets: Targets) -> None:
    _cost(bf.simulate("gompertz", species=40, times=120, noise=0.2, drift=0.05, seed=1), targets)


if __name__ == "__main__":
    sys.exit(bool(run_parts({part.__name__: part for part in (fish, gut, simulated)})))
