"""Is τ a property of the population, or of the sampling? For any table.

    python -m benchmarks.thinning TABLE --time day --min-prevalence 0.5 --min-mean 0.001

It takes the options of `bayesfluct fit`, with the state-space likelihood by default. The table is
fitted whole, with every 2nd, 4th and 7th sampling interval kept, and in halves. Two fits *agree*
on a group if the 90% interval of their difference holds zero. It exits with 1 on a missed target.
"""

import logging
import sys
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.cli import app, options
from bayesfluct.cli.application import command
from bayesfluct.data.abundances import panel, take_samples
from bayesfluct.model.specification import read_for

from .measure import Targets


def logs(fit: bf.Fit, name: str) -> pd.DataFrame:
    draws = np.log(fit.idata["posterior"][name].to_numpy()).reshape(-1, len(fit.groups))
    return pd.DataFrame(draws, columns=fit.groups)


def compared(one: bf.Fit, other: bf.Fit, name: str) -> tuple[float, float]:
    """The median over groups of the ratio of medians, and the share of groups that agree."""
    first, second = logs(one, name).align(logs(other, name), join="inner", axis=1)
    gaps = first - second.sample(frac=1, random_state=0).to_numpy()
    agree = (gaps.quantile(0.05) <= 0) & (gaps.quantile(0.95) >= 0)
    return np.exp((first.median() - second.median()).median()), agree.mean()


def measure(data: bf.Abundances, targets: Targets, **settings: Any) -> None:
    def fit(keep: Array) -> bf.Fit:
        return bf.fit(take_samples(data, keep), progress=False, **settings)

    time = data.sample_time
    slots = np.round((time - time.min()) / panel(data).typical_lag())
    whole = fit(slots >= 0)
    print(f"  typical τ: {np.exp(logs(whole, 'tau').median().median()):.2f}")
    targets.check("median sd of log τ", logs(whole, "tau").std().median(), most=0.6)
    for every in (2, 4, 7):
        ratio, agree = compared(fit(slots % every == 0), whole, "tau")
        print(f"  one in {every}: τ is {ratio:.2f} times the whole table's")
        targets.check(f"one in {every}, the factor", max(ratio, 1 / ratio), most=1.5)
        targets.check(f"one in {every}, groups that agree", agree, 0.9)
    early = time <= pd.Series(time).groupby(data.sample_community).transform("median").to_numpy()
    halves = fit(early), fit(~early)
    for name in ("enr", "tau"):
        targets.check(f"halves that agree on {name}", compared(*halves, name)[1], 0.8)


if __name__ == "__main__":

    @command(reading=options.READING, settings=options.MODEL)
    def thinning(table: options.Table, reading: dict[str, Any], settings: dict[str, Any]) -> None:
        """Fit a table whole, thinned and in halves."""
        logging.getLogger("bayesfluct").setLevel(logging.ERROR)
        data, targets = read_for(table, settings.get("model"), **reading), Targets()
        measure(data, targets, **{"likelihood": "state-space", "seed": 1} | settings)
        sys.exit(bool(targets.missed))

    app(["thinning", *sys.argv[1:]])
