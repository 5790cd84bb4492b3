"""The community model on real tables: python -m benchmarks.community_real [PART ...]

BAYESFLUCT_TEST_DATA names the folder that holds them. Exits with 1 on a missed target.
"""

import sys
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.data.matrix import compressed
from bayesfluct.evaluation.comparison import compare_held_out
from bayesfluct.evaluation.holdout import Plan
from bayesfluct.evaluation.joint_scores import fit_earlier
from bayesfluct.model.specification import settle
from bayesfluct.results.fit import posterior_of

from .measure import Targets, in_processes, run_parts
from .real_tables import RECOMMENDED, path_of
from .real_tables import read as read_usual

SHORT: dict[str, Any] = {"draws": 300, "tune": 300, "progress": False}
"""For studies of many fits, whose findings are sums over species."""
_EVENTS_IN_A_FIT, _EVENT_DAYS, _WEEK = 4, 15, 7


def chemostats() -> bf.Abundances:
    """Six separate experiments as one community, sample by sample."""
    runs = pd.read_csv(path_of("blasius")).groupby("experiment")
    columns = {
        f"{name} {species}": run[species].to_numpy()[:139]
        for name, run in runs
        for species in ("algae", "rotifers")
    }
    return bf.read(pd.DataFrame(columns).rename_axis("time").reset_index(), absolute=True)


def read(name: str) -> bf.Abundances:
    if name.startswith("stool"):
        return bf.datasets.stool(name[-1])
    if name == "baltic":  # protozoa were not counted in the first years
        table = pd.read_csv(path_of("baltic")).drop(columns=["date", "protozoa"])
        return bf.read(table, time="day", absolute=True)
    return read_usual(name)


def converged(fit: bf.Fit) -> bool:
    posterior = posterior_of(fit)
    return not (posterior.run.capped or posterior.hyperparameter_notice)


def chemostat_links(seed: int, **options: Any) -> tuple[int, int, bool]:
    """The true links that are selected with their sign, the impossible ones, and `converged`."""
    fit = bf.fit(chemostats(), interactions=True, seed=seed, progress=False, **options)
    links = bf.interactions(fit).query("selected")
    same = links["source"].str.split().str[0] == links["target"].str.split().str[0]
    right = same & ((links["median"] > 0) == links["source"].str.endswith("algae"))
    return int(right.sum()), int((~same).sum()), converged(fit)


def veilleux_links(run: str, **options: Any) -> pd.DataFrame:
    data = bf.read(path_of("veilleux"), time="day", where={"experiment": run}, absolute=True)
    fit = bf.fit(data, interactions=True, seed=1, progress=False, **options)
    return bf.interactions(fit).set_index("source")


def known(targets: Targets) -> None:
    for seed, (true, false, done) in enumerate(in_processes(chemostat_links, (1, 2, 3)), 1):
        targets.check(f"chemostats, seed {seed}: true links", true, least=8)
        targets.check("  impossible links", false, most=2)
        targets.check("  converged", done, least=1)
    for run in ("CC0.375", "CC0.5"):
        links = veilleux_links(run)
        print(links[["median", "lower", "upper", "selected", "flags"]].round(2).to_string())
        right = links["selected"] & (
            links["median"] * pd.Series({"didinium": -1, "paramecium": 1}) > 0
        )
        targets.check(f"Veilleux's {run}: links selected with their sign", right.sum(), least=2)


def _shifted(seed: int) -> int:
    """Each OTU's shares are rotated, and read at the usual depth."""
    data, rng = read("gut"), np.random.default_rng(seed)
    columns = [np.roll(x, rng.integers(len(x))) for x in data.matrix.toarray().T]
    data = replace(data, matrix=compressed(np.transpose(columns)))
    return int(
        bf.interactions(bf.fit(data, interactions=True, seed=seed, **SHORT))["selected"].sum()
    )


def shifted(targets: Targets) -> None:
    for count in in_processes(_shifted, (1, 2)):
        targets.check("links selected in the shifted gut", count, most=2)


def _made_up(factors: Any, seed: int) -> pd.Series:
    """For each of a few events in one fit: the share of OTUs in which it is clear."""
    slot = 440 / _EVENTS_IN_A_FIT
    starts = slot * np.arange(_EVENTS_IN_A_FIT) + np.random.default_rng(seed).uniform(
        0, slot - _EVENT_DAYS, _EVENTS_IN_A_FIT
    )
    events = [(f"event_{k}", start, start + _EVENT_DAYS) for k, start in enumerate(starts)]
    data = bf.read(path_of("gut_m3"), time="day", events=events).filter(0.5, 1e-3)
    formula = f"level ~ {' + '.join(name for name, *_ in events)}"
    table = bf.effects(bf.fit(data, formula=formula, factors=factors, seed=seed, **SHORT))
    table = table[table["group"] != "(all)"]
    return ((table["lower"] > 1) | (table["upper"] < 1)).groupby(table["term"]).mean()


def events(targets: Targets, factors: Any = "auto") -> None:
    seeds = range(1, 1 + 20 // _EVENTS_IN_A_FIT)
    shares = pd.concat(in_processes(partial(_made_up, factors), seeds))
    print(f"  {len(shares)} events: {np.sort(shares).round(2)}")
    targets.check("share of OTUs in which a made-up event is clear", shares.mean(), 0.03, 0.15)


def _covered(factors: Any) -> tuple[float, int]:
    """Fitted to the first half. Each later forecast knows the samples up to a week before."""
    data = bf.datasets.gut().filter(0.5, 1e-3)
    phylum, days = data.species_traits["phylum"].astype(str), data.sample_time
    own = np.char.find(phylum, "Firmicutes") >= 0
    totals = pd.Series(data.matrix.toarray()[:, own].sum(axis=1) / data.sample_total, days)
    middle = np.median(days)
    fit, inside = bf.fit(data.between(None, middle), factors=factors, **RECOMMENDED | SHORT), []
    for day in days[(days >= middle) & np.isin(days + _WEEK, days)]:
        paths = bf.forecast(fit, _WEEK, step=_WEEK, data=data.between(None, day), draws=256).paths
        sums = paths.isel(series=np.isin(paths["species"], data.species[own])).sum("series")
        lower, upper = np.quantile(sums, [0.05, 0.95])
        inside.append(lower <= totals[day + _WEEK] <= upper)
    return float(np.mean(inside)), len(inside)


def totals(targets: Targets) -> None:
    (together, count), (alone, _) = in_processes(_covered, ("auto", 0))
    print(f"  {count} forecasts; without factors they cover {alone:.3f}")
    targets.check("coverage of summed Firmicutes, a week ahead", together, 0.85, 0.95)


def _held_out(name: str) -> pd.DataFrame:
    data, fits = read(name), {}
    models = {"alone": {}, "factors": {"factors": "auto"}}
    for kind, options in (
        models | {"interactions": {"factors": "auto", "interactions": True}}
    ).items():
        plan = settle(None, RECOMMENDED | options | {k: SHORT[k] for k in ("draws", "tune")})
        fits[kind] = fit_earlier(kind, Plan(data, *plan))
    table = compare_held_out(fits, [data] * 3).query("group == '(all)'").set_index("model")
    selected = bf.interactions(fits["interactions"]).query("selected")
    factors = posterior_of(fits["factors"]).specification.factors
    return table.assign(factors=factors, links=len(selected), surviving=selected["survives"].sum())


def held_out(targets: Targets) -> None:
    names = ["gut", "stool A", "stool B", "lake", "baltic"]
    tables = dict(zip(names, in_processes(_held_out, names), strict=True))
    columns = ["elpd", "elpd_diff", "dse", "verdict", "n", "factors", "links", "surviving"]
    print(pd.concat(tables)[columns].round(1).to_string())
    gain = tables["gut"].loc["factors", "elpd"] - tables["gut"].loc["alone", "elpd"]
    targets.check("the gut's gain in log score from factors", gain, least=0)


def _timed(data: bf.Abundances, **options: Any) -> tuple[bf.Fit, float]:
    start = time.perf_counter()
    fit = bf.fit(data, progress=False, **RECOMMENDED | options)
    seconds, posterior = time.perf_counter() - start, posterior_of(fit)
    print(
        f"  {options or 'alone'}: {seconds:.0f} s, {posterior.run.iterations:,} iterations, "
        f"least ESS {fit.summary()['ess_bulk'].min():.0f}",
        flush=True,
    )
    return fit, seconds


def cost(name: str, options: dict[str, Any], most: float, targets: Targets) -> None:
    data = read(name)
    for own in ({}, options):  # compiles
        bf.fit(data.filter(top=5), draws=30, tune=30, progress=False, **RECOMMENDED | own)
    alone, (fit, seconds) = _timed(data)[1], _timed(data, **options)
    if "interactions" in options:
        selected = bf.interactions(fit).query("selected")
        print(f"  {len(selected)} links are selected, and {selected['survives'].sum()} survive")
    targets.check("converged", converged(fit), least=1)
    if most < np.inf:
        targets.check("time over that of species alone", seconds / alone, most=most)


PARTS: dict[str, Any] = {x.__name__: x for x in (known, shifted, events, totals, held_out)}
PARTS["events-2"] = partial(events, factors=2)
PARTS["gut-2"] = partial(cost, "gut", {"factors": 2}, 4)
PARTS["gut-factors"] = partial(cost, "gut", {"factors": "auto"}, 4)
PARTS["gut-interactions"] = partial(cost, "gut", {"interactions": True}, 15)
for table_name in ("lake", "baltic", "stool A", "stool B"):
    PARTS[table_name.replace(" ", "-")] = partial(cost, table_name, {"interactions": True}, np.inf)

if __name__ == "__main__":
    sys.exit(bool(run_parts(PARTS)))
