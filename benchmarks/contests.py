"""Forecast contests against statsforecast: python -m benchmarks.contests [fish] [gut]

BAYESFLUCT_TEST_DATA names the folder whose data/tables holds the tables.
The exit status is 1 if a target is missed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.data.abundances import take_samples
from bayesfluct.evaluation.holdout import DRAWS, Holdout, Plan, side_by_side
from bayesfluct.evaluation.scores import covered, crps
from bayesfluct.statistics.outliers import find_suspects

from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, path_of, read

PEERS = {"random walk": "Naive", "AutoETS": "AutoETS", "AutoARIMA": "AutoARIMA"}
YEARS, DAYS = 5, 7
_PATH = {"likelihood": "path", "target_accept": 0.8, "chains": 2, "draws": 250, "seed": 1}
FISH = {
    "path, Gompertz": _PATH | {"process": "gompertz"},
    "path, SLRM": _PATH,
    "state-space": RECOMMENDED | {"draws": 150},
    "state-space, trend": RECOMMENDED | {"draws": 150, "noise": False, "formula": "level ~ time"},
}
"""Chosen on a quarter of the series, by forecasts of their last five training years."""
GUT = {
    "default": {"seed": 1},
    "state-space, Gompertz": RECOMMENDED,
    "state-space, SLRM": RECOMMENDED | {"process": "slrm", "draws": 250, "tune": 250},
}


def peer(name: str, histories: list[Array], steps: int) -> Array:
    """Means and sds (history, 2, step). The model is chosen and fitted on the first history."""
    from statsforecast import models

    model = getattr(models, PEERS[name])().fit(histories[0])
    found = [model.forward(y, steps, level=[90]) for y in histories]
    return np.array([[x["mean"], (x["hi-90"] - x["mean"]) / stats.norm.ppf(0.95)] for x in found])


def normal_quantiles(mean: Array, sd: Array) -> Array:
    """A normal forecast as evenly spread draws."""
    return mean + sd * stats.norm.ppf((np.arange(1000) + 0.5) / 1000)[:, None]


def fish(targets: Targets) -> None:
    table = pd.read_csv(path_of("fish")).sort_values(["series", "year"])
    years = table.groupby("series")["year"]
    left = years.transform("max") - table["year"]
    whole = years.transform("max") - years.transform("min") + 1 == years.transform("size")
    known, held = table[whole & (left >= YEARS)], table[whole & (left < YEARS)]
    histories = {str(name): x.to_numpy() for name, x in known.groupby("series")["log_value"]}
    observed = held["log_value"].to_numpy()
    steps = np.repeat([np.abs(np.diff(y)).mean() for y in histories.values()], YEARS)
    columns = {"community": known["series"], "time": known["year"], "species": "fish"}
    data = bf.read(pd.DataFrame(columns | {"value": np.exp(known["log_value"])}), absolute=True)

    def logs(forecast: Any) -> Array:
        paths = forecast.paths.swap_dims(series="community").sel(community=list(histories))
        return np.log(paths.to_numpy()).reshape(len(paths), -1)

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        theirs = {k: [pool.submit(peer, k, [y], YEARS) for y in histories.values()] for k in PEERS}
        fits = {
            name: bf.fit(data, by="community", keep_repeats=True, progress=False, **options)
            for name, options in FISH.items()
        }
        stack = bf.forecast(fits, YEARS, step=1)
        draws = {"stack": logs(stack)}
        draws |= {name: logs(bf.forecast(fit, YEARS, step=1)) for name, fit in fits.items()}
        for name, jobs in theirs.items():
            draws[name] = normal_quantiles(*np.hstack([job.result()[0] for job in jobs]))

    each = {
        k: (crps(x, observed) / steps).reshape(-1, YEARS).mean(axis=1) for k, x in draws.items()
    }
    each = pd.DataFrame(each)
    flags = {name: fit.summary().groupby("group")["flags"].sum() for name, fit in fits.items()}
    scores = pd.DataFrame(
        {
            "crps": each.mean(),
            "se of the gap to the stack": each.sub(each["stack"], axis=0).sem(),
            "coverage": {name: covered(x, observed, 0.9).mean() for name, x in draws.items()},
            "weight": stack.weights,
            "not converged": {k: x.str.contains("not converged").mean() for k, x in flags.items()},
        },
        index=list(draws),
    )
    print(f"  {len(histories)} series", scores.round(3).to_string(na_rep=""), sep="\n")
    source = held.groupby("series")["database"].first().to_numpy()
    print(each[["stack", *PEERS]].groupby(source).mean().round(2).to_string())
    for name in PEERS:
        targets.check(f"CRPS over that of {name}", each["stack"].mean() / each[name].mean(), most=1)
    targets.check("coverage", scores["coverage"]["stack"], 0.85, 0.95)


def daily_logs(data: bf.Abundances, known: Array, floor: float) -> Array:
    """(species, day). The peers need every day, so gaps and suspect samples are interpolated."""
    part = take_samples(data, known)
    sound = np.delete(np.arange(len(part.sample_time)), find_suspects(part).samples)
    shares = part.matrix.toarray()[sound] / part.sample_total[sound, None]
    days = np.arange(part.sample_time[0], part.sample_time[-1] + 1)
    return np.array([np.interp(days, part.sample_time[sound], x) for x in np.log(shares + floor).T])


def gut(targets: Targets) -> None:
    data = read("gut")
    holdout = Holdout(data, DAYS, origins := int(np.ptp(data.sample_time) / 4 / DAYS))
    fits = {name: bf.fit(data, progress=False, **options) for name, options in GUT.items()}
    ours = bf.backtest(fits, DAYS, origins=origins, progress=False).query("group == '(all)'")

    # The same held-out values, on the same scales.
    contestant, order = holdout.fit(Plan.of(fits["default"])), range(origins)[::-1]
    trials, floor = [side_by_side([contestant], k)[0] for k in order], 0.5 / data.sample_total[0]
    histories = [daily_logs(data, holdout.left > k, floor) for k in order]
    rows, rng = [], np.random.default_rng(1)
    with ProcessPoolExecutor(None, get_context("spawn")) as pool:
        for name in PEERS:
            own = zip(*histories, strict=True)
            jobs = [pool.submit(peer, name, list(each), 5 * DAYS) for each in own]
            found = np.array([job.result() for job in jobs])
            for k, trial in enumerate(trials):
                sample, species = np.divmod(trial.key, len(data.species))
                day = (data.sample_time[sample] - data.sample_time[0]).astype(int)
                mean, sd = found[species, k, :, day - histories[k].shape[1]].T
                shares = np.exp(rng.normal(mean, sd, (DRAWS, len(mean)))) - floor
                draws = (
                    np.round(np.clip(shares, 0, 1) * data.sample_total[0]) / data.sample_total[0]
                )
                scores = {
                    "coverage": covered(draws, trial.observed, 0.9),
                    "crps": crps(draws, trial.observed) / trial.mean,
                    "log_crps": crps(trial.logs(draws), trial.logs(trial.observed)),
                }
                rows.append(pd.DataFrame({"method": name, **scores}))
    theirs = pd.concat(rows).groupby("method", sort=False)
    table = pd.concat([ours.set_index("method"), theirs.mean().assign(n=theirs.size())])
    print(table.drop(columns="group").round(3).to_string(na_rep=""))
    assert table["n"].nunique() == 1
    for name in PEERS:
        targets.check(f"CRPS over that of {name}", table.crps["stack"] / table.crps[name], most=1)
    targets.check("coverage", table["coverage"]["stack"], 0.85, 0.95)


if __name__ == "__main__":
    sys.exit(bool(run_parts({"fish": fish, "gut": gut})))
