import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from bayesfluct.model.priors import Priors
from bayesfluct.sampling.alternation import Stages, mend
from bayesfluct.sampling.importance import Proposal, Sample, effective_size, pareto_k
from bayesfluct.sampling.population import Packed, Population
from tests.support import NOISY, flagged


def test_a_thin_curved_ridge_far_from_the_start_is_found():
    def banana(x):
        return stats.norm.logpdf(x[:, 0], 6, 0.5) + stats.norm.logpdf(
            x[:, 1], (x[:, 0] - 6) ** 2, 0.05
        )

    sample = Sample(banana, np.random.default_rng(1))
    sample.extend(Proposal.around(np.zeros(2), np.ones(2)), 128)
    assert effective_size(sample.weights()) < 5
    sample.refine(sample.weights, 2000, 20_000)
    weights = sample.weights()
    assert weights @ sample.points == pytest.approx([6, 0.25], abs=0.04)
    assert weights @ (sample.points[:, 0] - 6) ** 2 == pytest.approx(0.25, rel=0.15)


def test_a_lone_draw_on_a_far_peak_does_not_keep_its_weight():
    def density(x):
        far = stats.norm.logpdf(x, 12, 0.3).sum(axis=1) + np.log(0.01)
        return np.logaddexp(stats.norm.logpdf(x).sum(axis=1), far)

    sample = Sample(density, np.random.default_rng(1))
    sample.extend(Proposal.around(np.zeros(3), np.ones(3)), 1024)
    luck = Proposal.around(np.zeros(3), np.ones(3))
    luck = type("Lucky", (Proposal,), {"draw": lambda *_: np.full((1, 3), 12.0)})(*luck)
    sample.extend(luck, 2)  # one in each half
    assert effective_size(sample.weights()) < 2.1
    sample.refine(sample.weights, 2000, 20_000)
    assert len(sample) < 10_000
    assert sample.weights() @ (sample.points[:, 0] > 6) == pytest.approx(0.01, rel=0.3)


def test_pareto_k_is_the_shape_of_the_weights_tail():
    uniform = np.random.default_rng(1).random(20_000)
    assert [pareto_k(uniform**-k) for k in (0.2, 0.9)] == pytest.approx([0.2, 0.9], abs=0.15)


def normal_groups(seen, sd, seed, goal):
    """The population's posterior from two stages, where each group has one normal observation."""
    rng, samples = np.random.default_rng(seed), []
    for y in seen:
        samples.append(Sample(lambda x, y=y: -0.5 * ((x[:, 0] - y) / sd) ** 2, rng.spawn(1)[0]))
        samples[-1].extend(Proposal.around(np.zeros(1), np.full(1, 2.0)), 128)
    stages = Stages(samples, Priors(np.zeros(1), np.full(1, 2.0), np.ones(1)), 10_000, rng)
    mode = stages.settle(
        stages.climb([s.weights(-(s.points[:, 0] ** 2) / 10) for s in samples]), goal
    )
    population = stages.population(mode.weights)
    top = stages.locate(population, mode.proposal)
    top.refine(top.weights, 3000, 20_000)
    return population, top


@pytest.mark.parametrize("scatter", [0.0, 1.0])
def test_the_population_matches_a_normal_hierarchy_on_a_grid(scatter):
    seen = np.random.default_rng(1).normal(0.5, np.hypot(scatter, 0.7), 30)
    typical, spread = np.meshgrid(np.linspace(-2, 3, 300), np.linspace(0.002, 3, 300))
    logs = sum(stats.norm.logpdf(y, typical, np.hypot(spread, 0.7)) for y in seen)
    exact = np.exp(logs - logs.max() - typical**2 / 8 - spread**2 / 2)
    population, top = normal_groups(seen, 0.7, 1, 1000)
    for grid, draws in zip((typical, spread), population.split(top.points), strict=True):
        mean = np.average(grid, weights=exact)
        sd = np.average((grid - mean) ** 2, weights=exact) ** 0.5
        assert top.weights() @ draws[:, 0] == pytest.approx(mean, abs=0.12 * sd)
        assert (top.weights() @ (draws[:, 0] - mean) ** 2) ** 0.5 == pytest.approx(sd, rel=0.1)


@pytest.mark.slow
@pytest.mark.study
def test_the_reported_ess_is_what_independent_runs_show():
    data = bf.simulate("gompertz", species=4, times=200, noise=0.3, drift=0.05, seed=1)
    fits = [bf.fit(data, **NOISY | {"seed": seed}) for seed in range(12)]
    logs = np.log(
        [[fit.idata["posterior"][n] for n in ("enr", "tau", "noise", "drift")] for fit in fits]
    )
    error = logs.mean(axis=(2, 3)).var(axis=0, ddof=1) / logs.var(axis=(2, 3)).mean(axis=0)
    claimed = np.mean(
        [(1 / f.summary().query("parameter != 'mean'")["ess_bulk"]).mean() for f in fits]
    )
    assert 0.5 < error.mean() / claimed < 2
    assert error.mean() > 2 / logs[0, 0, ..., 0].size  # the resampled draws alone would claim more


def test_uneven_weights_are_flagged(noisy_fit, tmp_path):
    assert not flagged(
        bf.fit(noisy_fit.data.filter(top=2), **NOISY | {"draws": 2000}), "not converged"
    )
    fit = bf.load(noisy_fit.save(tmp_path / "fit.nc"))
    assert (fit.summary()["ess_bulk"] < 0.6 * 500).all()
    assert len(flagged(fit, r"not converged.*Pareto k.*more --draws")) == len(fit.groups)


@pytest.mark.slow
@pytest.mark.study
def test_plain_pymc_samples_the_built_model_to_the_same_posterior():
    own = {"enr": 2, "tau": 4, "noise": 0.3, "drift": 0.08, "mean": 1, "depth": 60}
    data = bf.simulate("gompertz", species=3, times=100, seed=1, **own)
    model = {"likelihood": "state-space", "process": "gompertz"}
    ours = bf.fit(data, seed=1, progress=False, **model).idata["posterior"]
    with bf.build_model(data, **model):
        plain = quiet_import("pymc").sample(
            3000,  # NUTS crosses the long lower tail of the noise slowly
            tune=400,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
            target_accept=0.9,
            compute_convergence_checks=False,
        )["posterior"]
    for name in ("enr", "tau", "noise", "drift", "tau_typical", "noise_spread"):
        a, b = (np.quantile(np.log(x[name]), [0.25, 0.5, 0.75], axis=(0, 1)) for x in (ours, plain))
        assert (np.abs(a - b) < 0.25 * (a[2] - a[0])).all(), name


def test_final_weights_that_are_poor_get_more_draws():
    rng = np.random.default_rng(1)
    sample = Sample(lambda x: -(x[:, 0] ** 2) / 18, rng)
    sample.extend(Proposal.around(np.zeros(1), np.full(1, 0.5)), 2048)
    population = Population([sample], Priors(np.zeros(1), np.ones(1), np.ones(1)), np.full(1, 0.01))
    points = np.tile([4.0, 1.0], (2000, 1))  # N(4, 1), in the tail of the draws so far
    [(_, before)] = population.given(points, rng)
    [(chosen, after)] = population.given(points, rng, partial(mend, 1000, 20_000))
    assert effective_size(before) < 100 < 800 < effective_size(after)
    drawn = sample.points[chosen, 0]
    assert [drawn.mean(), drawn.var()] == pytest.approx([3.6, 0.9], abs=0.1)


def test_a_draw_takes_little_memory():
    sample = Sample(lambda x: -(x**2).sum(axis=1), np.random.default_rng(1))
    sample.extend(Proposal.around(np.zeros(4), np.ones(4)), 8192)
    assert len(pickle.dumps((vars(sample) | {"function": None}, Packed.of(sample)))) < 55 * 8192
