"""Simulation-based calibration of the state-space sampler (Talts et al. 2018).

    python -m benchmarks.rank_calibration [plain] [formula] [wrong]

Parameters are drawn from the prior, and a small table from those. If the sampler is right, the
truth's rank among the posterior's draws is uniform. The prior and the simulation here are written
from the manual, and share no code with the package. The exit status is 1 if a target is missed.
"""

import logging
import sys
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.sampling.gibbs import mixtures

from .measure import Targets, in_processes, run_parts
from .real_tables import RECOMMENDED

PRIORS = {
    "enr": {"median": 2.0, "sd": 0.7, "spread": 0.5},
    "tau": {"median": 3.0, "sd": 0.7, "spread": 0.5},
    "noise": {"median": 0.2, "sd": 0.7, "spread": 0.5},
    "drift": {"median": 0.08, "sd": 0.7, "spread": 0.5},
}
FORMULA, EFFECT_SD = "tau ~ arm + (1|species) + (1|community)", 0.7
TABLES, LEVEL = 200, 0.01
_TIMES, _REACH = 30, 3.0  # the reach is three sampling intervals in series this short
_SETTINGS = {"tune": 100, "draws": 150, "chains": 4, "progress": False}
_THIN = 25


def draw_prior(rng: np.random.Generator, species: int, communities: int) -> dict[str, Array]:
    """Each variable of the posterior. With several communities, τ has `FORMULA`."""
    kinds, homes = np.divmod(np.arange(species * communities), communities)
    while True:
        truth = {}
        for name, prior in PRIORS.items():
            truth[f"{name}_typical"] = typical = prior["median"] * rng.lognormal(0, prior["sd"], 1)
            truth[f"{name}_spread"] = spread = rng.gamma(3, prior["spread"] / 3, 1)
            truth[name] = typical * np.exp(spread * rng.standard_t(3, len(kinds)))
        if communities > 1:
            truth["tau_arm_effect"] = rng.lognormal(0, EFFECT_SD, 1)
            truth["tau"] *= truth["tau_arm_effect"] ** (homes % 2 - 0.5)
            for by, members in (("species", kinds), ("community", homes)):
                truth[f"tau_by_{by}_sd"] = sd = np.abs(rng.normal(0, 1, 1))
                truth[f"tau_by_{by}"] = rng.lognormal(0, sd, members.max() + 1)
                truth["tau"] *= truth[f"tau_by_{by}"][members]
        slowness = (2 * np.maximum(truth["tau"] / _REACH - 1, 0)) ** 2
        if rng.random() < np.prod((1 + slowness / 4) / (1 + slowness)):
            return truth


def _table(truth: dict[str, Array], communities: int, rng: np.random.Generator) -> pd.DataFrame:
    count, kept = len(truth["tau"]), np.exp(-1 / truth["tau"])
    shocks = rng.standard_normal((4, _TIMES, count))
    fluctuation = shocks[0] * np.sqrt(np.log1p(1 / truth["enr"]))
    for t in range(1, _TIMES):
        fluctuation[t] = kept * fluctuation[t - 1] + np.sqrt(1 - kept**2) * fluctuation[t]
    logs = fluctuation + truth["drift"] * shocks[1].cumsum(axis=0) + truth["noise"] * shocks[2]
    outliers = (rng.random(logs.shape) < 0.01) & (np.arange(_TIMES) > 0)[:, None]
    logs = np.where(outliers, np.median(logs, axis=0) + 3 * shocks[3], logs)
    time, series = np.divmod(np.arange(logs.size), count)
    kinds, homes = np.divmod(series, communities)
    columns = {"time": time, "species": [f"s{k}" for k in kinds], "value": np.exp(logs.ravel())}
    return pd.DataFrame(columns | {"community": [f"c{k}" for k in homes], "arm": homes % 2})


def _wrong_ratio() -> AbstractContextManager:
    """The acceptance ratio leaves out the proposals' density, which is Hastings's correction."""
    right = mixtures.log_density
    return mock.patch.object(mixtures, "log_density", lambda *given: 0 * right(*given))


def ranks(species: int, communities: int, wrong: bool, seed: int) -> dict[str, float]:
    """For one table: each true value's rank, spread evenly over 0 to 1. Empty if it is refused."""
    logging.getLogger("bayesfluct").setLevel(logging.ERROR)
    rng = np.random.default_rng(seed)
    truth = draw_prior(rng, species, communities)
    options = RECOMMENDED | _SETTINGS | {"seed": seed, "keep_repeats": True}
    options |= {"priors": PRIORS | {"effect": {"sd": EFFECT_SD}}}
    options |= {"formula": FORMULA} if communities > 1 else {}
    with np.errstate(all="ignore"), _wrong_ratio() if wrong else nullcontext():
        try:
            data = bf.read(_table(truth, communities, rng), absolute=True, covariate="arm")
            fit = bf.fit(data, **options)
        except bf.InputError:  # leaving out tables by their values alone biases no rank
            return {}
    if fit.set_aside:
        return {}
    posterior, found = fit.idata["posterior"].to_dataset(), {}
    if communities > 1:  # by species, and then by community
        order = sorted(fit.groups, key=lambda name: sorted(name.replace(":", " ").split())[::-1])
        posterior = posterior.sel(group=order)
    for name, values in truth.items():
        draws = posterior[name].to_numpy()[:, _THIN - 1 :: _THIN].reshape(-1, len(values))
        shares = ((draws < values).sum(axis=0) + rng.random(len(values))) / (len(draws) + 1)
        found |= {f"{name}[{k}]": share for k, share in enumerate(shares)}
    return found


def least_p(species: int, communities: int, wrong: bool = False) -> float:
    """Kolmogorov–Smirnov's for the least uniform variable, times the number of variables."""
    each = in_processes(partial(ranks, species, communities, wrong), range(TABLES))
    table = pd.DataFrame(filter(None, each))
    p = table.apply(lambda shares: stats.kstest(shares, "uniform").pvalue)
    print(f"  {len(table)} tables, {len(p)} variables; {p.idxmin()} has p = {p.min():.2g}")
    print(f"  90% intervals hold {((table - 0.5).abs() < 0.45).mean(axis=None):.1%} of the truths")
    return min(p.min() * len(p), 1.0)


def plain(targets: Targets) -> None:
    targets.check("corrected p of uniform ranks", least_p(4, 1), LEVEL)


def formula(targets: Targets) -> None:
    targets.check("corrected p of uniform ranks", least_p(2, 4), LEVEL)


def wrong(targets: Targets) -> None:
    targets.check(
        "corrected p with a wrong acceptance ratio", least_p(4, 1, wrong=True), most=LEVEL
    )


if __name__ == "__main__":
    sys.exit(bool(run_parts({part.__name__: part for part in (plain, formula, wrong)})))
