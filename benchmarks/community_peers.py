"""The community model against other tools: python -m benchmarks.community_peers [PART ...]

BAYESFLUCT_TEST_DATA names the folder of the real tables. Exits with 1 on a missed target.
"""

import sys
import time
from contextlib import suppress
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import bayesfluct as bf
from bayesfluct._arrays import Array
from bayesfluct.evaluation.interactions import step_matrices
from bayesfluct.likelihoods.state_space import rows
from bayesfluct.model import community
from bayesfluct.results.fit import posterior_of

from .measure import Targets, run_parts
from .real_tables import RECOMMENDED, path_of, read

PLAIN: dict[str, Any] = {"drift": False, "pooling": "none", "seed": 1, "progress": False}
ISLE_ROYALE = np.array([[0.767, 0.078], [-0.179, 0.828]])
"""B for wolves and moose, from MARSS's guide."""
WEST_LONG = {
    "MARSS's guide": (0.61, 0.33, 0.90, 0.68, -0.465, -0.019, -0.048, 0.044),
    "Ives et al.": (0.48, 0.25, 0.74, 0.60, -0.39, -0.17, -0.11, 0.10),
}
"""The diagonal of B, and then `_LAKE_LINKS`. Ives et al. pooled the shocks of three lakes."""
_LAKE_LINKS = [0, 1, 1, 3], [1, 2, 3, 1]  # targets and sources
_LEVEL_VARIANCE = 900.0


class Kalman(MLEModel):
    """The same model in statsmodels, for log values (time, species) at even times."""

    def __init__(self, logs: Array, factors: int) -> None:
        self.count, self.factors = logs.shape[1], factors
        super().__init__(logs - np.nanmedian(logs, axis=0), 2 * self.count)
        self["design"], self["selection"] = np.tile(np.eye(self.count), 2), np.eye(2 * self.count)

    def take(self, own: dict[str, Array], shocks: Array, errors: Array, links: Any = 0) -> None:
        """`own` has each species' ENR, τ, noise and drift, apart from what it shares."""
        kept, variance = np.exp(-1 / own["tau"]), np.log(1 + 1 / own["enr"])
        first, one, none = (
            shocks / np.sqrt(1 - kept**2)[:, None],
            np.eye(self.count),
            0 * np.eye(self.count),
        )

        def beside(fluctuation: Array, level: Array) -> Array:
            return np.block([[fluctuation, none], [none, level]])

        self["transition"] = beside(np.diag(kept) + links, one)
        steps = np.diag(variance * (1 - kept**2)) + shocks @ shocks.T
        self["state_cov"] = beside(steps, np.diag(own["drift"] ** 2))
        self["obs_cov"] = np.diag(own["noise"] ** 2) + errors @ errors.T
        start = beside(np.diag(variance) + first @ first.T, _LEVEL_VARIANCE * one)
        self.ssm.initialize_known(np.zeros(2 * self.count), start)

    def update(self, params: Array, *arguments: Any, **options: Any) -> None:
        values = super().update(params, *arguments, **options).reshape(self.count, -1)
        own = dict(zip(("enr", "tau", "noise", "drift"), np.exp(values[:, :4].T), strict=True))
        self.take(own, *np.split(values[:, 4:], 2, axis=1))

    @property
    def start_params(self) -> Array:
        loadings = np.random.default_rng(1).normal(0, 0.1, (self.count, 2 * self.factors))
        return np.c_[np.log([[1, 2, 0.4, 0.05]] * self.count), loadings].ravel()


def small_table(times: int, noise: float = 0.2) -> pd.DataFrame:
    links = [[0, -0.3, 0], [0.25, 0, 0], [0, 0, 0]]
    model = {"interactions": links, "factors": 1, "tau": 2, "noise": noise, "seed": 4}
    data = bf.simulate("gompertz-interacting", species=3, times=times, **model)
    return pd.DataFrame(data.matrix.toarray(), columns=data.species).rename_axis("time")


def no_wild_values() -> Any:
    """The peers have none."""
    return mock.patch.object(rows, "USUAL_SHARE", 0.0)


def likelihoods(fit: bf.Fit, table: pd.DataFrame, links: bool = True) -> tuple[Array, Array]:
    """Ours and statsmodels', for each draw."""
    draws, logs = posterior_of(fit).draws(), np.log(table.to_numpy())
    with no_wild_values():
        [terms] = bf.log_likelihood(fit)["log_likelihood"].data_vars.values()
    shared, model, theirs = draws.community, Kalman(logs, 1), []
    assert shared is not None
    own, matrices = shared.own_values(draws.values), shared.link_matrices() * links
    for d in range(len(draws)):
        loadings = shared.shocks[d].astype(float), shared.errors[d].astype(float)
        model.take({name: x[d] for name, x in own.items()}, *loadings, matrices[d])
        theirs.append(model.ssm.loglike() - np.nansum(logs))
    return terms.to_numpy().sum(axis=2).ravel(), np.array(theirs)


def kalman(targets: Targets) -> None:
    table = small_table(80).mask(np.random.default_rng(1).random((80, 3)) < 0.1)
    data = bf.read(table.reset_index(), absolute=True)
    fit = bf.fit(data, factors=1, interactions=True, draws=50, seed=1, progress=False)
    gaps = np.subtract(*likelihoods(fit, table))
    targets.check("largest gap in log-likelihood, in millionths", 1e6 * abs(gaps).max(), most=100)


def _in_pymc(logs: Array, priors: dict[str, Any]) -> pd.DataFrame:
    """Three species with one factor of each kind. The link from the second to the first is
    required, and that from the first to the second is free."""
    import pymc as pm
    import pytensor.tensor as pt

    times, sds = len(logs), logs.std(axis=0)
    scales = np.sqrt((np.diff(logs, axis=0) ** 2).mean(axis=0) / 2)
    with pm.Model():
        enr, tau, noise = (
            pm.LogNormal(name, *priors[name], shape=3) for name in ("enr", "tau", "noise")
        )
        shocks, errors = (
            pm.HalfNormal(f"{kind}_sd", community.LOADINGS_SD) * scales * pm.Normal(kind, shape=3)
            for kind in ("shocks", "errors")
        )
        back = pm.Normal("back", 0, community.LINK_SD * sds[0] / sds[1])
        forth = pm.Normal("forth", 0, community.LINK_SD * sds[1] / sds[0])
        kept, variance, densities = pt.exp(-1 / tau), pt.log1p(1 / enr), []
        own, first, later = (
            variance * (1 - kept**2),
            shocks / pt.sqrt(1 - kept**2),
            np.arange(times) > 0,
        )
        inputs = pt.linalg.kron(np.diag(1.0 * later), pt.diag(own) + pt.outer(shocks, shocks))
        inputs += pt.linalg.kron(np.diag(1.0 * ~later), pt.diag(variance) + pt.outer(first, first))
        rest = pt.linalg.kron(np.eye(times), pt.diag(noise**2) + pt.outer(errors, errors))
        rest += np.kron(np.ones((times, times)), _LEVEL_VARIANCE * np.eye(3))
        for present in (0, 1):
            step = pt.diag(kept) + back * np.outer([1, 0, 0], [0, 1, 0])
            step += present * forth * np.outer([0, 1, 0], [1, 0, 0])
            undo = np.eye(3 * times) - pt.linalg.kron(np.eye(times, k=-1), step)
            whitened = pm.MvNormal.dist(0, inputs + undo @ rest @ undo.T)
            density = pm.logp(whitened, undo @ (logs - np.median(logs, axis=0)).ravel())
            densities.append(density + np.log([3 / 4, 1 / 4][present]))
        pm.Potential("data", total := pt.logaddexp(*densities))
        pm.Deterministic("probability", pt.exp(densities[1] - total))
        pm.Deterministic("shared_variance", shocks**2 / (shocks**2 + own))
        pm.Deterministic("whole_noise", pt.sqrt(noise**2 + errors**2))
        drawn = pm.sample(1000, tune=500, chains=2, random_seed=1, progressbar=False)["posterior"]
    names = {"tau": "tau", "enr": "enr", "noise": "whole_noise", "shared": "shared_variance"}
    found = {f"{k} {i}": drawn[x][..., i] for k, x in names.items() for i in range(3)}
    found |= {name: drawn[name] for name in ("back", "probability")}
    return pd.DataFrame({name: x.to_numpy().ravel() for name, x in found.items()})


def pymc(targets: Targets) -> None:
    table, priors = (
        small_table(30, 0.3),
        {"enr": (0.7, 0.8), "tau": (0.5, 0.6), "noise": (-1.5, 0.5)},
    )
    links = [("*", "*", "forbidden"), ("species_2", "species_1", "required")]
    options = {"links": [*links, ("species_1", "species_2", "free")], "draws": 5000} | PLAIN
    options["priors"] = {
        name: {"median": np.exp(centre), "sd": sd * 0.6, "spread": sd * 0.8}
        for name, (centre, sd) in priors.items()
    }
    with no_wild_values():
        fit = bf.fit(
            bf.read(table.reset_index(), absolute=True), factors=1, interactions=True, **options
        )
    draws = posterior_of(fit).draws()
    assert draws.community is not None
    own, matrices = draws.community.own_values(draws.values), draws.community.link_matrices()
    values = {"tau": own["tau"], "enr": own["enr"], "noise": draws["noise"]}
    values["shared"] = draws["shared_variance"]
    ours = pd.DataFrame({f"{k} {i}": x[:, i] for k, x in values.items() for i in range(3)})
    ours["back"], theirs = matrices[:, 0, 1], _in_pymc(np.log(table.to_numpy()), priors)
    ranks = pd.DataFrame(
        {q: (theirs[ours.columns] < ours.quantile(q)).mean() for q in (0.1, 0.5, 0.9)}
    )
    print(ranks.round(2).T.to_string())
    targets.check(
        "largest gap between quantiles' ranks",
        (ranks - ranks.columns).abs().max(axis=None),
        most=0.06,
    )
    chances = (matrices[:, 1, 0] != 0).mean(), theirs["probability"].mean()
    print("  the free link's probability: {:.3f}, and by PyMC {:.3f}".format(*chances))
    targets.check("gap in that probability", abs(np.subtract(*chances)), most=0.04)


def _matrices(fit: bf.Fit, names: Any) -> Array:
    """Draws of B, with the species in this order."""
    matrices = np.concatenate([matrix for _, matrix in step_matrices(posterior_of(fit).draws())])
    order = pd.Index(fit.data.species).get_indexer(names)
    return matrices[:, order[:, None], order]


def isle_royale(**options: Any) -> Array:
    """The ends (2, target, source) of B's 90% intervals."""
    table = pd.read_csv(path_of("isle_royale")).query("1960 <= year <= 2011").set_index("year")
    logs = np.log(table[["wolf", "moose"]])
    data = bf.read(np.exp((logs - logs.mean()) / logs.std()).reset_index(), absolute=True)
    model = {"noise": False, "factors": 0, "links": [("*", "*", "required")], "keep_repeats": True}
    fit = bf.fit(data, interactions=True, **model | PLAIN | options)
    return np.quantile(_matrices(fit, logs.columns), [0.05, 0.95], axis=0)


def west_long_lake() -> tuple[Array, pd.DataFrame]:
    """The ends of the intervals for `WEST_LONG`, and the community's measures.

    The zooplankton's errors have twice the sd, so their logs are halved.
    """
    table = pd.read_csv(path_of("west_long_lake"))
    names, units = table.columns[3:7], np.array([1, 1, 2, 2])
    drivers = {"phosphorus": table["phosphorus"], "fish": table["fish"]}
    values = (table[names].replace(0, np.nan) ** (1 / units)).assign(
        week=table["week"], **np.log(pd.DataFrame(drivers))
    )
    data = bf.read(
        values.dropna(how="all", subset=names), time="week", absolute=True, covariate=[*drivers]
    )
    required = [(names[j], names[i], "required") for i, j in zip(*_LAKE_LINKS, strict=True)]
    model = {"noise": 0.2, "factors": 2, "links": [("*", "*", "forbidden"), *required]}
    fit = bf.fit(data, interactions=True, formula="level ~ phosphorus + fish", **model | PLAIN)
    matrices = _matrices(fit, names) * np.outer(units, 1 / units)
    entries = np.c_[np.einsum("dii->di", matrices), matrices[:, *_LAKE_LINKS]]
    return np.quantile(entries, [0.05, 0.95], axis=0), bf.synchrony(fit)


def observed_synchrony(name: str, **reading: Any) -> pd.DataFrame:
    data = bf.read(path_of(name), time="year", absolute=True, **reading)
    fit = bf.fit(data, factors=1, draws=10, tune=10, chains=1, seed=1, progress=False)
    table = bf.synchrony(fit).query("species == '(all)'")
    return table.pivot(index="community", columns="measure", values="median")


def published(targets: Targets) -> None:
    def check(name: str, ends: Array, values: Any) -> None:
        outside = (values < ends[0]) | (values > ends[1])
        targets.check(f"coefficients of {name} outside our intervals", outside.sum(), most=0)

    print((ends := isle_royale()).round(3))
    check("Isle Royale", ends, ISLE_ROYALE)
    ends, measures = west_long_lake()
    print(ends.round(3), measures.query("species == '(all)'").round(3).to_string(), sep="\n")
    for name, values in WEST_LONG.items():
        check(f"West Long Lake, by {name},", ends, np.array(values))
    konza = observed_synchrony("konza", community="subplot", absent="zero")
    jasper, names = (
        observed_synchrony("jasper_ridge"),
        ["observed_synchrony", "observed_variance_ratio"],
    )
    ours = np.r_[konza.loc["A_1", names], konza[names[1]].mean(), jasper[names].iloc[0]]
    gaps = ours - [0.114323, 0.969481, 1.01443, 0.056143, 0.456632]
    targets.check(
        "largest gap from the published synchrony, in millionths", 1e6 * abs(gaps).max(), most=5
    )


def speed(targets: Targets) -> None:
    """statsmodels is stopped once it has had twice our time."""
    data = read("lake")
    bf.fit(data, factors=1, draws=10, tune=10, progress=False)  # compiles
    start = time.perf_counter()
    fit = bf.fit(data, factors="auto", progress=False, **RECOMMENDED)
    ours, posterior = time.perf_counter() - start, posterior_of(fit)
    print(f"  {posterior.specification.factors} factors: {ours:.0f} s")
    targets.check("groups not converged", len({x.group for x in posterior.unconverged}), most=0)
    values = data.matrix.toarray()
    model = Kalman(
        np.log(np.where(values > 0, values, np.nan)), int(posterior.specification.factors or 0)
    )
    start = time.perf_counter()

    def in_time(params: Array) -> None:
        if time.perf_counter() - start > 2 * ours:
            print(
                f"  statsmodels is unfinished, at a log-likelihood of {model.loglike(params):.0f}"
            )
            raise TimeoutError

    with suppress(TimeoutError):
        model.fit(maxiter=10_000, maxfun=10**8, disp=False, callback=in_time, return_params=True)
    targets.check(
        "statsmodels' time over ours, at least", (time.perf_counter() - start) / ours, least=1
    )


if __name__ == "__main__":
    sys.exit(bool(run_parts({part.__name__: part for part in (kalman, pymc, published, speed)})))
