"""Pulses, courses and arms: python -m benchmarks.studies [PART ...]

BAYESFLUCT_TEST_DATA names the folder of the real tables. Exits with 1 on a missed target.
"""

import sys
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct._arrays import Array

from .measure import Targets, in_processes, run_parts
from .mice import PULSES
from .real_tables import RECOMMENDED, judged, path_of

QUIET = RECOMMENDED | {"progress": False}
START, END, DAYS = 12, 18, 36
RATS = {"EC": (0.41, 0.64, 0.68, 0.98), "XC": (0.80, 1.04, 1.14, 1.20)}
"""Raw ratios to the controls, in the months 0–3, 3–12, 12–24 and later after April 2015."""
TRIM = 1, 0.71, 0.84, 0.83, 0.92, 1.02, 1.10, 1.19


class Study(NamedTuple):
    data: bf.Abundances
    truth: pd.DataFrame
    course: Array
    """(day, species), in logs about their mean."""


def pulse(
    time: Array, given: tuple[float, float], effect: Any, lasting: Any, onset: Any, recovery: Any
) -> Array:
    """The change in log abundance, for a drug that is `given` from one time to another."""
    start, end = given
    reached = effect * -np.expm1(-np.clip(time - start, 0, end - start) / onset)
    return reached + (lasting - reached) * -np.expm1(-np.maximum(time - end, 0) / recovery)


def simulated(seed: int, subjects: int, species: int, lasts: bool, treated: int = 1) -> Study:
    """Daily counts in two arms, written without the package's simulators.

    Every `treated`th subject gets a drug. The course is a stationary process at every day, so it is
    rougher than any that the fit can draw.
    """
    rng, day = np.random.default_rng(seed), np.arange(DAYS)[:, None]
    truth = pd.DataFrame(
        {
            "fold": rng.lognormal(-1.5, 1, species),
            "onset": rng.lognormal(np.log(1.5), 0.5, species),
            "recovery": rng.lognormal(np.log(3), 0.5, species),
            "lasting": rng.lognormal(0, 0.6 * lasts, species),
        },
        index=[f"sp{k}" for k in range(species)],
    )
    fold, onset, recovery, lasting = truth.to_numpy().T
    moved = pulse(day, (START, END), np.log(fold), np.log(lasting), onset, recovery)

    def stationary(sd: Any, memory: Any) -> Array:
        path, kept = rng.normal(0, sd, (DAYS, species)), np.exp(-1 / memory)
        for t in range(1, DAYS):
            path[t] = kept * path[t - 1] + np.sqrt(1 - kept**2) * path[t]
        return path

    course = stationary(rng.lognormal(np.log(0.6), 0.4, species), 15.0)
    sd, tau = rng.lognormal(np.log([[0.3], [2]]), 0.3, (2, species))
    frames = []
    for k in range(subjects):
        logs = course + moved * (k % treated == 0) + stationary(sd, tau)
        logs += rng.normal(0, 0.03, logs.shape).cumsum(axis=0) + rng.normal(0, 0.15, logs.shape)
        counts = rng.poisson(500 * np.exp(logs + rng.normal(0, 0.5, species)))
        about = {"day": day[:, 0], "subject": f"s{k}", "arm": "ab"[k % 2]}
        frames.append(pd.DataFrame(about | dict(zip(truth.index, counts.T, strict=True))))
    events = [("drug", START, END, f"s{k}") for k in range(0, subjects, treated)]
    reading = {"community": "subject", "covariate": "arm", "events": events}
    data = bf.read(pd.concat(frames), absolute=True, **reading)
    return Study(data, truth, course - course.mean(axis=0))


def held(
    seed: int, subjects: int, species: int, course: str = "course()", **options: Any
) -> dict[str, float]:
    """The shares of true values that lie in their 90% intervals."""
    study = simulated(seed, subjects, species, lasts=True)
    fit = bf.fit(study.data, formula=f"level ~ pulse(drug) + {course}", **QUIET | options)
    rows, path = bf.recovery(fit).set_index("group"), bf.course(fit).query("part == 'course'")
    shares = {
        name: true.between(rows[f"{name}_lower"], rows[f"{name}_upper"]).mean()
        for name, true in study.truth.items()
    }
    true = np.exp(study.course.T.ravel())
    return shares | {"course": ((path["lower"] < true) & (true < path["upper"])).mean()}


def false_calls(seed: int, subjects: int, species: int, **options: Any) -> dict[str, float]:
    """Where nothing lasts, and the arms are alike."""
    data = simulated(seed, subjects, species, lasts=False).data
    fit = bf.fit(data, formula="level ~ pulse(drug) + course(by=arm)", **QUIET | options)
    rows, ratios = bf.recovery(fit), bf.versus(fit, control="a")
    return {
        "lasting": ((rows["lasting_lower"] > 1) | (rows["lasting_upper"] < 1)).mean(),
        "courses": bf.course(fit).query("part == 'difference'")["clear"].mean(),
        "ratios": ((ratios["lower"] > 1) | (ratios["upper"] < 1)).mean(),
    }


def coverage(subjects: int, species: int, targets: Targets) -> None:
    sizes = {"subjects": subjects, "species": species, "draws": 200, "tune": 150}
    for name, x in pd.DataFrame(in_processes(partial(held, **sizes), range(1, 5))).items():
        targets.check(f"coverage of {name}", x.mean(), 0.85, 0.95)
    for name, x in pd.DataFrame(in_processes(partial(false_calls, **sizes), (5, 6))).items():
        targets.check(f"falsely clear {name}", x.mean(), most=0.12)


def every_day(targets: Targets) -> None:
    """Many subjects, with a knot at each sample."""
    work = partial(
        held, subjects=20, species=15, course=f"course(knots={DAYS})", draws=100, tune=80
    )
    for name, x in pd.DataFrame(in_processes(work, (1, 2))).items():
        targets.check(f"coverage of {name}", x.mean(), 0.85, 0.95)


def _converged(fit: bf.Fit, targets: Targets) -> None:
    share, ess, r_hat = judged(fit)
    print(f"  {fit.idata['sample_stats'].attrs}; the hyperparameters' worst R-hat: {r_hat:.3f}")
    targets.check("share of groups that converged", share, least=0.99)
    targets.check("the hyperparameters' least ESS", ess, least=400)


def mice(targets: Targets) -> None:
    data, seconds = bf.datasets.mice(), []
    for options in ({"model": "mice"}, {"formula": PULSES}):
        bf.fit(data.filter(top=2), draws=10, tune=10, **QUIET | options)  # compiles
        start = time.perf_counter()
        fit = bf.fit(data, **QUIET | options)
        seconds.append(time.perf_counter() - start)
    print(f"  plain events take {seconds[0]:.0f} s, and pulses with a course {seconds[1]:.0f} s")
    targets.check("their ratio", seconds[1] / seconds[0], most=3)
    _converged(fit, targets)
    values, rows = data.matrix.toarray() / data.sample_total[:, None], bf.recovery(fit)
    visible = pd.Series(values.max(axis=0) * data.sample_total.max(), data.species)[rows["group"]]
    for name, mark in (("fold", "bound"), *((x, f"{x}_bound") for x in ("deepest", "lasting"))):
        beyond = np.abs(np.log(rows[name])) > np.log(visible.to_numpy())
        targets.check(f"unmarked {name} beyond the reads", (beyond & ~rows[mark]).sum(), most=0)
    print(bf.effects(fit).query("group == '(all)'").iloc[:, 2:6].to_string())
    both = rows.query("verdict != 'unclear' and half_time < inf").dropna(subset="back_after")
    agreement = both["half_time"].corr(both["back_after"], method="spearman")
    targets.check(f"half_time against back_after, in {len(both)} rows", agreement, least=0.7)


def traveller(targets: Targets) -> None:
    table = pd.read_csv(path_of("traveller")).filter(regex="^(day|other|OTU_.*)$")
    data = bf.read(table, time="day", min_depth=5000, events=[("trip", 70, 122)]).filter(0.5, 1e-3)
    fit = bf.fit(data, formula="level ~ pulse(trip)", **QUIET)
    _converged(fit, targets)
    rows = bf.thinning(fit, halves=False, draws=300, progress=False)
    ratios = rows.query("group == '(all)' and parameter == 'tau'")["ratio"]
    print(f"  tau with all samples, and 1 in 2, 4 and 7: × {ratios.round(2).tolist()}")
    targets.check("the largest factor", np.exp(np.abs(np.log(ratios)).max()), most=2)


def rats(targets: Targets) -> None:
    given = {"community": "plot", "absolute": True, "seed": 1, "progress": False}
    fit = bf.analyse(path_of("kangaroo_rats"), None, control="CC", **given)
    _converged(fit, targets)
    rows = bf.versus(fit, control="CC")
    print(rows.groupby("arm").head(1).filter(regex="arm|reached|first").to_string())
    targets.check("XC before EC", rows.query("arm == 'XC'")["p_first"].iloc[0], least=0.9)
    months = (rows["time"] - pd.Timestamp("2015-04-01")).dt.days / 30.44
    window = pd.cut(months, [0, 3, 12, 24, np.inf], labels=False)
    ends = rows.groupby(["arm", window])[["lower", "upper"]].mean()
    raw = pd.Series(np.ravel([*RATS.values()]), ends.index)
    targets.check("raw ratios outside", (~raw.between(ends["lower"], ends["upper"])).sum(), most=0)


def skylarks(targets: Targets) -> None:
    given = {"community": "site", "absolute": True, "seed": 1, "progress": False}
    fit = bf.analyse(path_of("skylark"), None, **given)
    _converged(fit, targets)
    rows = bf.index(fit, draws=1000).query("species == '(all)'")
    targets.check("the total's trend, lower end", rows["trend_lower"].iloc[0], 1, 1.05)
    targets.check("the total's trend, upper end", rows["trend_upper"].iloc[0], least=1.05)
    targets.check(
        "the index's largest gap from TRIM's",
        (rows["median"] - np.array(TRIM)).abs().max(),
        most=0.2,
    )
    fit = bf.analyse(path_of("skylark"), None, formula="level ~ now(year):habitat", **given)
    _converged(fit, targets)
    rows = bf.effects(fit).query("group == '(all)'")
    for row, published in zip(rows.itertuples(), (0.908, 1.081), strict=True):
        targets.check(f"{row.term}, published", published, row.lower, row.upper)


PARTS: dict[str, Any] = {"4": partial(coverage, 4, 30), "20": partial(coverage, 20, 15)}
PARTS |= {part.__name__: part for part in (every_day, mice, traveller, rats, skylarks)}

if __name__ == "__main__":
    sys.exit(bool(run_parts(PARTS)))
