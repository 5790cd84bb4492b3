"""The state-space posterior of the Gompertz on counts, with its latent path sampled by NumPyro.

    python -m benchmarks.latent_path PROBLEM.npz RESULT.npz

The level's steps are sampled as standard normals, and the abundance as it is, since the counts pin
that down. Two things differ from bayesfluct's model, both slight on a table of high counts: a
count's likelihood is taken as normal in the log rate, which spares a latent noise for each value,
and a wild value may follow another.
"""

import sys
from typing import Any

import numpy as np
from scipy import ndimage

NAMES = ("enr", "tau", "noise", "drift")
CHAINS, DRAWS, TUNE = 4, 1000, 400


def with_numpyro(data: Any) -> dict[str, Any]:
    """`data` has (species, day) arrays, with a day between samples and no count of zero."""
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    import jax
    import jax.numpy as xp
    from numpyro import distributions, infer

    seen, shares = data["seen"], data["wild_share"]
    species, days = seen.shape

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
        slowness = (2 * xp.maximum(tau / data["reach"] - 1, 0)) ** 2
        numpyro.factor("drift_first", xp.log((1 + slowness / 4) / (1 + slowness)).sum())

        steps = numpyro.sample("steps", distributions.Normal().expand([species, days - 1]))
        first, true = free("first", (species, 1)), free("true", seen.shape)
        normal("start", first, data["start"], data["start_sd"])
        gaps = true - first - drift * xp.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        sd, kept = xp.sqrt(xp.log1p(1 / enr)), xp.exp(-1 / tau)
        normal("steady", gaps[:, :1], 0.0, sd)
        normal("recovery", gaps[:, 1:], kept * gaps[:, :-1], sd * xp.sqrt(1 - kept**2))
        sound = distributions.Normal(true, xp.sqrt(noise**2 + data["counting"])).log_prob(seen)
        wild = xp.log(shares) + data["log_wild"]
        numpyro.factor("counts", xp.logaddexp(sound + xp.log1p(-shares), wild).sum())

    start = {"true": ndimage.gaussian_filter1d(seen, 1.0), "first": data["start"]}
    start |= {f"log_{name}": guess for name, guess in zip(NAMES, data["guess"].T, strict=True)}
    start["steps"] = np.zeros((species, days - 1))
    kernel = infer.NUTS(
        model, init_strategy=infer.init_to_value(values=jax.tree.map(xp.asarray, start))
    )
    sizes = {"num_warmup": TUNE, "num_samples": DRAWS, "num_chains": CHAINS}
    sampler = infer.MCMC(kernel, **sizes, progress_bar=False)
    sampler.run(jax.random.PRNGKey(1), extra_fields=[f"~z.{n}" for n in ("steps", "true")])
    found = sampler.get_samples(group_by_chain=True)
    return {name: np.exp(found[f"log_{name}"]) for name in NAMES}


if __name__ == "__main__":
    np.savez(sys.argv[2], **with_numpyro(dict(np.load(sys.argv[1]))))
