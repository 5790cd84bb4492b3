"""The same posterior, written the ordinary way in PyMC and in NumPyro; and the paper's SciPy route.

    python -m benchmarks.peers pymc|numpyro|scipy PROBLEM.npz RESULT.npz [--compile]

The peers get their data ready-made, and bayesfluct's calibration weights for free.
"""

import sys
from typing import Any

import numpy as np

NAMES = ("enr", "tau", "mean")
CHAINS, DRAWS, TUNE = (1, 10, 10) if "--compile" in sys.argv else (4, 1000, 400)


def fold_logpdf(xp: Any, lgamma: Any, change: Any, enr: Any, tau: Any, lag: Any) -> Any:
    c = -xp.expm1(-lag / tau)
    level = lgamma(enr + 0.5) - lgamma(enr) - np.log(2 * np.sqrt(np.pi)) - 0.5 * xp.log(c)
    return (
        level + xp.log(xp.cosh(change / 2)) - (enr + 0.5) * xp.log1p(xp.sinh(change / 2) ** 2 / c)
    )


def weighted(xp: Any, data: Any, folds: Any, steady: Any, enr: Any, mean: Any) -> Any:
    """The calibrated log-likelihood, from the plain terms of each observation."""
    fold, shape, level, bias = data["weights"].T
    ratio = data["average"] / mean
    total = (fold[data["pair_group"]] * folds).sum() + (shape[data["point_group"]] * steady).sum()
    extra = (level - shape) * data["points"] * enr * (xp.log(ratio) - ratio + 1)
    return total + (extra - bias * xp.log(enr)).sum()


def blended(data: Any, enr: Any) -> Any:
    """The ENR that the fold changes see."""
    return enr ** (1 - data["overlap"]) * data["anchor"] ** data["overlap"]


def with_pymc(data: Any) -> dict[str, Any]:
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        values = []
        for name, (centre, sd, spread) in zip(NAMES, data["priors"], strict=True):
            typical, scatter = (
                pm.Normal(f"{name}_mu", centre, sd),
                pm.HalfNormal(f"{name}_sd", spread),
            )
            values.append(pm.LogNormal(name, typical, scatter, shape=len(data["points"])))
        (enr, tau, mean), pair, point = values, data["pair_group"], data["point_group"]
        changes = pm.CustomDist.dist(
            blended(data, enr)[pair],
            tau[pair],
            data["lag"],
            logp=lambda *a: fold_logpdf(pt, pt.gammaln, *a),
        )
        steady = pm.logp(pm.Gamma.dist(enr[point], enr[point] / mean[point]), data["value"])
        pm.Potential(
            "data", weighted(pt, data, pm.logp(changes, data["change"]), steady, enr, mean)
        )
    compiled = nutpie.compile_pymc_model(model)
    trace = nutpie.sample(
        compiled, draws=DRAWS, tune=TUNE, chains=CHAINS, seed=1, progress_bar=False
    )
    return {name: trace["posterior"][name].to_numpy() for name in NAMES}


def with_numpyro(data: Any) -> dict[str, Any]:
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    import jax
    from jax.scipy.special import gammaln
    from numpyro import distributions, infer

    def model() -> None:
        values = []
        for name, (centre, sd, spread) in zip(NAMES, data["priors"], strict=True):
            typical = numpyro.sample(f"{name}_mu", distributions.Normal(centre, sd))
            scatter = numpyro.sample(f"{name}_sd", distributions.HalfNormal(spread))
            prior = distributions.LogNormal(typical, scatter).expand([len(data["points"])])
            values.append(numpyro.sample(name, prior))
        (enr, tau, mean), pair, point = values, data["pair_group"], data["point_group"]
        folds = fold_logpdf(
            jax.numpy, gammaln, data["change"], blended(data, enr)[pair], tau[pair], data["lag"]
        )
        steady = distributions.Gamma(enr[point], enr[point] / mean[point]).log_prob(data["value"])
        numpyro.factor("data", weighted(jax.numpy, data, folds, steady, enr, mean))

    # Single precision, JAX's default and its faster setting.
    sizes = {"num_warmup": TUNE, "num_samples": DRAWS, "num_chains": CHAINS}
    sampler = infer.MCMC(infer.NUTS(model), **sizes, progress_bar=False)
    sampler.run(jax.random.PRNGKey(1))
    return {name: np.asarray(sampler.get_samples(group_by_chain=True)[name]) for name in NAMES}


def with_scipy(data: Any) -> dict[str, Any]:
    """One group's fit by `rv_continuous`, and its percentile among 100 samples drawn from it."""
    from scipy import special, stats

    class FoldChange(stats.rv_continuous):
        def _logpdf(self, change: Any, enr: Any, tau: Any) -> Any:
            return fold_logpdf(np, special.gammaln, change, enr, tau, 1.0)

        def _pdf(self, change: Any, enr: Any, tau: Any) -> Any:
            return np.exp(self._logpdf(change, enr, tau))

        def _cdf(self, change: Any, enr: Any, tau: Any) -> Any:
            return special.stdtr(
                2 * enr, np.sqrt(-2 * enr / np.expm1(-1 / tau)) * np.sinh(change / 2)
            )

    family, changes = FoldChange(), data["change"][(data["pair_group"] == 3) & (data["lag"] == 1)]
    enr, tau, *_ = family.fit(changes, 1.0, 5.0, floc=0, fscale=1)
    samples = family.rvs(enr, tau, size=(100, len(changes)), random_state=1)
    likelier = family.logpdf(samples, enr, tau).sum(axis=1) > family.logpdf(changes, enr, tau).sum()
    return {"enr": enr, "tau": tau, "percentile": 100 * likelier.mean()}


if __name__ == "__main__":
    import time

    peer = {"pymc": with_pymc, "numpyro": with_numpyro, "scipy": with_scipy}[sys.argv[1]]
    if peer is with_scipy:
        import scipy.stats  # noqa: F401 (this peer is timed without its imports)
    start = time.perf_counter()
    np.savez(sys.argv[3], **peer(dict(np.load(sys.argv[2]))), seconds=time.perf_counter() - start)
