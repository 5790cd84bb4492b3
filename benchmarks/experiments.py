"""Formulas on real tables: ``python -m benchmarks.experiments [PART ...]``

BAYESFLUCT_TEST_DATA names the folder whose data/tables holds them. Exits with 1 on a missed target.
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.reporting.effect_words import sentences

from .effects import QUICK, misses
from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, path_of

MARSS = {
    "Greens": {"B": 0.198, "Temp": 0.284, "TP": 0.033},
    "Bluegreens": {"B": 0.767, "Temp": 0.166, "TP": 0.134},
}
"""From its guide: 1965–1974, with logarithms and covariates z-scored, and zeros missing."""
WEATHER = ["mintemp", "maxtemp", "precipitation", "ndvi", "ndvi_ma12"]


def lake_coefficients(formula: str = "level ~ scale(Temp) + scale(TP)") -> pd.DataFrame:
    """MARSS's B is exp(−1/τ), and its C is β(1 − B) over the sd of the log values."""
    table = pd.read_csv(path_of("lake_washington")).query("1965 <= Year <= 1974")
    table = table[["time", "Temp", "TP"]].join(table[list(MARSS)].replace(0, np.nan))
    data = bf.read(table, absolute=True, covariate=["Temp", "TP"])
    plain = {"noise": False, "drift": False, "pooling": "none", "progress": False}
    fit, rows = bf.fit(data, formula=formula, **plain, **RECOMMENDED), []
    for name, published in MARSS.items():
        own = fit.idata["posterior"].to_dataset().sel(group=name)
        kept = np.exp(-1 / own["tau"])
        # An effect is stored for two sds of its covariate.
        draws = {
            x: np.log(own[f"scale_{x}_effect"]) / 2 * (1 - kept) / np.log(table[name]).std()
            for x in ("Temp", "TP")
        }
        for term, values in ({"B": kept} | draws).items():
            ends = dict(
                zip(
                    ("lower", "median", "upper"),
                    np.quantile(values, [0.05, 0.5, 0.95]),
                    strict=True,
                )
            )
            rows.append({"group": name, "term": term, "published": published[term], **ends})
    return pd.DataFrame(rows)


def lake(targets: Targets) -> None:
    rows = lake_coefficients()
    print(rows.round(3).to_string(index=False))
    targets.check("published values outside", misses(rows, rows["published"]).sum(), most=0)


def portal_scores(**options: Any) -> pd.DataFrame:
    """Of forecasts a year ahead, over the last six years."""
    table = pd.read_csv(path_of("portal")).drop(columns=["time", *WEATHER])
    data, found = bf.read(table, time="date", total="ntraps"), {}
    for name, formula in (("plain", None), ("season", "level ~ season(365.25)")):
        scores = bf.backtest(data, 365.25, formula=formula, **RECOMMENDED | options)
        found[name] = scores.query("method == 'model'").set_index("group")[["crps", "coverage"]]
    return pd.concat(found, axis=1)


def portal(targets: Targets) -> None:
    scores = portal_scores(progress=False)
    print(scores.round(3).to_string())
    plain, season = (scores.loc["(all)", (name, "crps")] for name in ("plain", "season"))
    targets.check("CRPS with a season, over that without", season / plain, most=1)


def traveller(targets: Targets) -> None:
    table = pd.read_csv(path_of("traveller"))
    table = table[["day", "travel", "diarrhoea", *table.columns[table.columns.get_loc("other") :]]]
    data = bf.read(table, time="day", covariate=["travel", "diarrhoea"], min_depth=5000)
    data = data.filter(min_prevalence=0.5, min_mean=1e-3)
    fit = bf.fit(data, formula="level ~ travel + diarrhoea", progress=False, **RECOMMENDED)
    print(*sentences(fit, 0.9), sep="\n")


def gut(seed: int, top: int | None = None) -> bf.Abundances:
    """With covariates that cannot have done anything: a quick one, a slow one and an event."""
    table, rng = pd.read_csv(path_of("gut_m3")), np.random.default_rng(seed)
    slow = np.sin(table["day"] / rng.uniform(20, 60) + rng.uniform(0, 7))
    table = pd.concat(
        [table, pd.DataFrame({"quick": rng.normal(size=len(table)), "slow": slow})], axis=1
    )
    events = [("drug", start, start + 15) for start in rng.uniform(0, 400, 3)]
    data = bf.read(table, time="day", covariate=["quick", "slow"], events=events)
    return data.filter(min_prevalence=0.5, min_mean=1e-3, top=top)


def placebo(targets: Targets) -> None:
    """Without factors. `unflagged` is what the flag on shared shocks does not catch."""
    found = []
    for seed in range(101, 111):
        options = RECOMMENDED | QUICK | {"draws": 100}
        rows = bf.effects(bf.fit(gut(seed, 40), formula="level ~ quick + slow + drug", **options))
        doubted = rows["flags"].str.contains("shared shocks.*not clear")
        rows = rows.assign(clear=misses(rows), unflagged=misses(rows) & ~doubted)
        found.append(rows.assign(typical=rows["group"] == "(all)"))
    shares = pd.concat(found).groupby(["typical", "term"])[["clear", "unflagged"]].mean()
    print(shares.round(2).to_string())
    for term, share in shares["clear"][False].items():
        targets.check(f"groups with a false effect of {term}", share, most=0.13)


def cost(targets: Targets) -> None:
    data, formula = gut(100), "level ~ quick + slow + drug"
    bf.effects(bf.fit(data.filter(top=3), formula=formula, **RECOMMENDED | QUICK))  # warms up
    seconds = np.zeros(2)
    for seed in (1, 2):
        for k, own in enumerate((None, formula)):
            start = time.perf_counter()
            fit = bf.fit(data, formula=own, progress=False, **RECOMMENDED | {"seed": seed})
            seconds[k] += (took := time.perf_counter() - start)
            print(
                f"  {own or 'no formula'}: {took:.1f} s, least ESS "
                f"{fit.summary()['ess_bulk'].min():.0f}"
            )
    targets.check("time with three covariates, over that without", seconds[1] / seconds[0], most=3)


if __name__ == "__main__":
    sys.exit(
        bool(run_parts({part.__name__: part for part in (lake, portal, traveller, placebo, cost)}))
    )
