"""The state-space posterior of the Gompertz on counts, with its latent path sampled by NumPyro.

    python -m benchmarks.latent_path PROBLEM.npz RESULT.npz

The level's steps are sampled as standard normals, and the rest of the path as it is, since the
counts pin that down. One thing differs from bayesfluct's model: a wild value may follow another.
"""

import sys
from typing import Any

import numpy as np

NAMES = ("enr", "tau", "noise", "drift")
CHAINS, DRAWS, TUNE = 4, 1000, 400


def with_numpyro(data: Any) -> dict[str, Any]:
    """`data` has (species, day) arrays, with a day between samples and no count of zero."""
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    import jax
    import jax.numpy as xp
    from numpyro import distributions, infer

    counts, shares = data["counts"], data["wild_share"]
    species, days = counts.shape

    def free(name: str, shape: tuple[int, ...]) -> Any:
        return numpyro.sample(
            name, distributions.ImproperUniform(distributions.constraints.real, (), shape)
        )

    def normal(name: str, x: Any, mean: Any, sd: Any) -> None:
        numpyro.factor(name, distributions.Normal(mean, sd).log_prob(x).sum())

    def model() -> None:
        values = []
        for name, (centre, sd, spread) in zip(NAMES, data["priors"], strict=True):
            typical = numpyro.sample(f"{name}_typical", distributions.Normal(centre, sd))
            scatter = numpyro.sample(f"{name}_spread", distributions.Gamma(3.0, 3 / spread))
            logs = numpyro.sample(
                f"log_{name}", distributions.StudentT(3, typical, scatter).expand([species])
            )
            values.append(xp.exp(logs)[:, None])
        enr, tau, noise, drift = values
        slowness = (tau / data["reach"]) ** 2
        numpyro.factor("drift_first", xp.log((1 + slowness / 4) / (1 + slowness)).sum())

        steps = numpyro.sample("steps", distributions.Normal().expand([species, days - 1]))
        first, true, seen = (
            free("first", (species, 1)),
            free("true", counts.shape),
            free("seen", counts.shape),
        )
        normal("start", first, data["start"], data["start_sd"])
        gaps = true - first - drift * xp.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        sd, kept = xp.sqrt(xp.log1p(1 / enr)), xp.exp(-1 / tau)
        normal("steady", gaps[:, :1], 0.0, sd)
        normal("recovery", gaps[:, 1:], kept * gaps[:, :-1], sd * xp.sqrt(1 - kept**2))
        # A wild count ignores the path. Its `seen` follows the count alone, and sums to 1.
        log_rate = seen - data["target"]
        poisson = counts * (log_rate - xp.expm1(log_rate))
        sound = distributions.Normal(true, noise).log_prob(seen) + xp.log1p(-shares)
        wild = xp.log(shares) + data["log_wild"] - data["log_area"]
        numpyro.factor("counts", (poisson + xp.logaddexp(sound, wild)).sum())

    start = {"true": data["target"], "seen": data["target"], "first": data["start"]}
    start |= {f"log_{name}": guess for name, guess in zip(NAMES, data["guess"].T, strict=True)}
    start["steps"] = np.zeros((species, days - 1))
    kernel = infer.NUTS(
        model, init_strategy=infer.init_to_value(values=jax.tree.map(xp.asarray, start))
    )
    sizes = {"num_warmup": TUNE, "num_samples": DRAWS, "num_chains": CHAINS}
    sampler = infer.MCMC(kernel, **sizes, progress_bar=False)
    sampler.run(jax.random.PRNGKey(1), extra_fields=[f"~z.{n}" for n in ("steps", "true", "seen")])
    found = sampler.get_samples(group_by_chain=True)
    return {name: np.exp(found[f"log_{name}"]) for name in NAMES}


if __name__ == "__main__":
    np.savez(sys.argv[2], **with_numpyro(dict(np.load(sys.argv[1]))))
