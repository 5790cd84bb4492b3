"""Metropolis-within-Gibbs, on posteriors that are known by other means."""

import signal
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfluct as bf
from bayesfluct import _progress
from bayesfluct._compat import for_arviz, quiet_import
from bayesfluct.kernels.lanes import WIDTH
from bayesfluct.kernels.loops import LogLikelihood
from bayesfluct.likelihoods.terms import Term
from bayesfluct.model.hierarchy import independent, scale_prior
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import Sampling, settle
from bayesfluct.processes.parameters import ENR, TAU
from bayesfluct.sampling import gibbs
from bayesfluct.sampling.diagnostics import Verdict, convergence
from bayesfluct.sampling.gibbs import chains, joint, mixtures, run
from bayesfluct.sampling.gibbs.target import Target
from benchmarks import rank_calibration
from tests.support import NOISY, flagged

AUTOMATIC = {"likelihood": "state-space", "process": "gompertz", "seed": 1, "progress": False}
SMALL = bf.simulate("gompertz", species=3, times=60, noise=0.3, drift=0.1, seed=1)


class Formula(LogLikelihood):
    """``function(theta, row)`` in NumPy, for groups of one row."""

    def lane_values(self, theta, spans, rows, *_):
        return self.function(theta.transpose(1, 0, 2), rows[spans[:, 0]])


def toy(function, seen, parameters, columns=None, shared=False):
    count, names = len(seen), [parameter.name for parameter in parameters]
    term = Term(
        "toy", Formula(function), parameters, seen[:, None], np.arange(count + 1), np.ones(count)
    )
    columns = np.arange(len(names)) if columns is None else np.array(columns)
    return Target([term], names, np.zeros(len(names)), columns, shared)


def errors(draws, expected):
    """Of the means of `draws` (chain, draw, variable), in Monte Carlo standard errors."""
    error = draws.std(axis=(0, 1)) / np.sqrt(convergence(draws).ess)
    return np.abs(draws.mean(axis=(0, 1)) - expected) / error


def flat_sided(theta, seen):
    """A variance on top of a known one: the likelihood is flat toward zero."""
    variance = 1 + np.exp(2 * theta[0])
    return -2 * np.log(variance) - 2 * seen / variance


SEEN = np.r_[np.random.default_rng(1).chisquare(4, 30) / 3, 40.0]


@pytest.fixture(scope="module")
def on_a_grid():
    """The posterior means of the typical value, the log spread, their squares, and the last θ."""
    typical, log_spread = np.meshgrid(np.linspace(-7, 2, 70), np.linspace(-4, 2, 50))
    scores = np.sinh(np.linspace(-6, 6, 1200))
    masses = stats.t.pdf(scores, 3) * np.hypot(1, scores)
    theta = np.minimum(typical[..., None] + np.exp(log_spread)[..., None] * scores, 100)
    weights = stats.norm.pdf(typical, 0, 1.5) * np.exp(log_spread)
    weights *= stats.gamma.pdf(np.exp(log_spread), 3, scale=1 / 3)
    for seen in SEEN:
        given = np.exp(flat_sided(theta[None], seen)) * masses
        weights *= given.sum(axis=-1) / masses.sum()
    last = (given * theta).sum(axis=-1) / given.sum(axis=-1)
    values = typical, log_spread, typical**2, log_spread**2, last
    return [np.average(x, weights=weights) for x in values]


def other_moves(patch):
    """The independent proposals would do most of the work, and hide a fault in the rest."""
    adapt = chains.Chains.adapt

    def adapt_and_force(self, *given):
        adapt(self, *given)
        self.joint_moves, self.refreshes = 2.0, 1.0
        self.proposals = self.unpooled.widened(20)

    patch.setattr(chains.Chains, "adapt", adapt_and_force)


def wrong_transport(patch):
    other_moves(patch)
    right = joint.transform
    patch.setattr(joint, "transform", lambda *x: (right(*x)[0], 0.8 * right(*x)[1]))


def wrong_proposals(patch):
    right = mixtures.log_density
    patch.setattr(mixtures, "log_density", lambda *x: 0.9 * right(*x))


def many_walks(patch):
    patch.setattr(chains, "_WALKS", 1.0)
    patch.setattr(chains, "_USUAL_WAIT", 1.0)


@pytest.mark.parametrize(
    ("count", "change", "right"),
    [
        (4, None, True),
        (3, many_walks, True),
        (4, other_moves, True),
        (18, None, True),
        (4, wrong_transport, False),
        (4, wrong_proposals, False),
    ],
)
def test_a_hierarchy_with_flat_sides_matches_quadrature(
    on_a_grid, monkeypatch, count, change, right
):
    prior = independent(np.zeros(1), np.full(1, 1.5), len(SEEN))._replace(
        scale_prior=np.array([scale_prior(1.0, True)]), freedom=3.0, pooled=True
    )
    if change:
        change(monkeypatch)
    sampling, guess = Sampling(8000 // count, 200, count, seed=1), np.zeros((len(SEEN), 1))
    (theta, (typical, spread), _), *_ = run.run_chains(
        prior, [toy(flat_sided, SEEN, (ENR,))], guess, sampling
    )
    draws = np.dstack([typical, np.log(spread), typical**2, np.log(spread) ** 2, theta[:, :, -1]])
    assert len(draws) == count
    worst = errors(draws, on_a_grid).max()
    assert worst < 3.5 if right else worst > 5


def test_a_block_that_groups_share_alternates_with_their_own():
    seen = np.array([0.5, 2.0, 1.0, -1.0])

    def summed(theta, y):
        return -((theta[0] + theta[1] - y) ** 2) / 2

    blocks = [toy(summed, seen, (ENR, TAU), [k], shared=not k) for k in (1, 0)]
    prior, guess = independent(np.zeros(2), np.array([2.0, 0.7]), 4), np.zeros((4, 2))
    (theta, *_), *_ = run.run_chains(prior, blocks, guess, Sampling(1000, 100, seed=1))
    assert np.ptp(theta[..., 0], axis=2).max() == 0
    design = np.c_[np.ones(4), np.eye(4)]
    covariance = np.linalg.inv(design.T @ design + np.diag([2.0**-2, *[0.7**-2] * 4]))
    draws, mean = np.dstack([theta[:, :, 0, 0], theta[..., 1]]), covariance @ design.T @ seen
    assert errors(draws, mean).max() < 3.5 < errors(draws, np.r_[0, seen / 3]).min()
    assert errors((draws - mean) ** 2, np.diag(covariance)).max() < 3.5


@pytest.mark.parametrize("communities", [1, 4])
def test_prior_predictive_draws_from_the_whole_prior(communities):
    """Against rejection sampling. Without the factor on slow τ, the same test fails."""
    rng, arms = np.random.default_rng(1), {"arm": np.arange(communities) % 2}
    data = bf.simulate(species=3, times=30, communities=communities, covariates=arms, seed=1)
    options = AUTOMATIC | {"priors": rank_calibration.PRIORS | {"effect": {"sd": 0.7}}}
    options |= {"formula": rank_calibration.FORMULA} if communities > 1 else {}
    del options["progress"]
    expected = pd.DataFrame(rank_calibration.draw_prior(rng, 3, communities) for _ in range(500))

    def p_values(**more):
        prior = bf.prior_predictive(data, 300, **options | more)["prior"]
        found = {name: np.atleast_3d(x.to_numpy())[0, :, 0] for name, x in prior.data_vars.items()}
        return pd.Series(
            {k: stats.ks_2samp(x, expected[k].str[0]).pvalue for k, x in found.items()}
        )

    whole = p_values()
    assert set(whole.index) == set(expected) and whole.min() > 0.01 / len(whole)
    plain = p_values(drift=False)
    assert plain["tau"] < 1e-3 < plain.filter(like="enr").min()


def test_a_mixture_is_scipys_and_its_draws_follow_it():
    rng = np.random.default_rng(1)
    factors = np.tril(rng.normal(0, 0.3, (1, 2, 3, 3))) + np.eye(3)
    own = mixtures.Mixtures(np.array([[0.8, 0.2]]), rng.normal(0, 3, (1, 2, 3)), factors)
    groups = np.zeros(200, np.int64)
    points = mixtures.draw(own, groups, rng)
    flat = points.transpose(0, 2, 1).reshape(-1, 3)
    parts = [*zip(*(x[0] for x in own), strict=True)]
    expected = sum(w * stats.multivariate_t(m, f @ f.T, 4).pdf(flat) for w, m, f in parts)
    assert np.ptp(mixtures.log_density(own, groups, points).ravel() - np.log(expected)) < 1e-10

    def cdf(freedom):
        return lambda x: sum(
            w * stats.t.cdf(x, freedom, m[2], np.hypot.reduce(f[2])) for w, m, f in parts
        )

    assert stats.kstest(flat[:, 2], cdf(4)).pvalue > 0.01 > stats.kstest(flat[:, 2], cdf(1)).pvalue


def test_proposals_visit_a_minor_peak_more_often_than_the_posterior_does():
    rng = np.random.default_rng(1)
    points = rng.standard_normal((1, 250, 2, WIDTH))
    points[0, ::2, :, 0][::3] += 15  # 1% of them
    found = mixtures.fit_with_tails(points, np.array([300.0]), True, rng)
    drawn = mixtures.draw(found, np.zeros(500, np.int64), rng)
    assert (np.abs(drawn - 15).max(axis=1) < 5).mean() > 0.02
    assert (np.abs(drawn).max(axis=1) < 3).mean() > 0.6


@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": "counts", "overdispersion": True},
        {"likelihood": "ssd", "process": "gompertz"},
        {"likelihood": "state-space", "process": "gompertz"},
        {"likelihood": "path"},
        {},
    ],
    ids=str,
)
def test_no_likelihood_has_a_false_peak_far_out(options):
    data, rng = (
        bf.simulate(species=2, times=40, noise=0.2, depth=8, seed=1),
        np.random.default_rng(1),
    )
    problem = prepare(data, settle(None, options)[0], 1)
    [target] = gibbs._blocks(problem.specification, problem.hierarchy, problem.terms)
    shape, groups = (300, problem.start.shape[1], WIDTH), np.zeros(300, np.int64)
    near = problem.start[0, :, None] + rng.normal(0, 1, shape)
    far = (
        (rng.random(shape) < 0.4) * rng.choice([-1, 1], shape) * np.exp(rng.uniform(1, 5.5, shape))
    )
    assert target(near + far, groups).max() < target(near, groups).max() + 8


@pytest.fixture(scope="module")
def automatic():
    return bf.fit(SMALL, **AUTOMATIC)


def test_it_runs_until_arviz_is_content_and_the_summary_is_arvizs(automatic):
    lengths = automatic.idata["sample_stats"].attrs
    assert lengths["iterations"] >= 1000 and not lengths["capped"]
    theirs = quiet_import("arviz").summary(
        for_arviz(automatic.idata), kind="diagnostics", round_to="none"
    )
    assert theirs["r_hat"].max() <= 1.01 and theirs["ess_bulk"].min() >= 400
    ours, columns = automatic.summary(), ["ess_bulk", "ess_tail", "r_hat"]
    rows = ours["parameter"] + "[" + ours["group"] + "]"
    assert ours[columns].to_numpy() == pytest.approx(theirs.loc[rows, columns].to_numpy())
    assert not flagged(automatic, "not converged")


def test_given_draws_are_not_extended_and_a_cap_is_reported(monkeypatch, caplog):
    short = bf.fit(SMALL, **AUTOMATIC, draws=30, tune=100)
    assert dict(short.idata["sample_stats"].attrs) == {"warmup": 100, "iterations": 30, "capped": 0}
    assert len(flagged(short, "not converged.*drop --draws")) == 3
    monkeypatch.setattr(run, "MOST_ITERATIONS", 2500)
    monkeypatch.setattr("bayesfluct.sampling.diagnostics.LEAST_ESS", 10**6)
    capped = bf.fit(SMALL, **AUTOMATIC, tune=100)
    lengths = capped.idata["sample_stats"].attrs
    assert (lengths["warmup"] + lengths["iterations"], lengths["capped"]) == (2500, 1)
    assert capped.idata["posterior"].sizes["draw"] == 1000
    assert len(flagged(capped, "not converged.*their cap")) == 3
    assert "Hyperparameters not converged" in caplog.text


@pytest.mark.parametrize(("r_hat", "warmup"), [(1.02, 50), (1.05, 1050)])
def test_a_group_that_fails_alone_gets_more_proposals(monkeypatch, r_hat, warmup):
    """Its failure is feigned, at the first check. After a bad one the draws so far are dropped."""
    seen, judge, adapt = [], run.judge, chains.Chains.adapt
    verdicts = iter([Verdict(False, r_hat, np.arange(len(SEEN)) == 5)])

    def watch(self, *given):
        stuck = adapt(self, *given)
        seen.append(self.effort)
        return stuck

    monkeypatch.setattr(run, "judge", lambda *draws: next(verdicts, None) or judge(*draws))
    monkeypatch.setattr(chains.Chains, "adapt", watch)
    prior, guess = independent(np.zeros(1), np.full(1, 1.5), len(SEEN)), np.zeros((len(SEEN), 1))
    blocks = [toy(flat_sided, SEEN, (ENR,))]
    (theta, *_), lengths, _ = run.run_chains(prior, blocks, guess, Sampling(tune=50, seed=1))
    assert (lengths["warmup"], lengths["iterations"], seen[-2].max()) == (warmup, 1300, 1)
    assert np.flatnonzero(seen[-1] > 1).tolist() == [5] and seen[-1][5] > 10
    grid = np.linspace(-10, 10, 2001)
    weights = np.exp(flat_sided(grid[None], SEEN[5])) * stats.norm.pdf(grid, 0, 1.5)
    assert errors(theta[:, :, 5], np.average(grid, weights=weights)) < 3.5


def test_a_group_with_no_computable_start_is_named(monkeypatch):
    """It can happen by chance, to a series that drifts over hundreds of orders of magnitude."""
    explore = run.explore

    def lose_one(*given):
        explored = explore(*given)
        explored.theta[1, 0] = np.nan
        return explored

    monkeypatch.setattr(run, "explore", lose_one)
    with pytest.raises(bf.InputError, match=r"cannot be computed for 'species_2', whose"):
        bf.fit(SMALL, **NOISY)


def test_chains_start_apart(automatic):
    problem = prepare(
        SMALL, settle(None, {"likelihood": "state-space", "process": "gompertz"})[0], 1
    )
    blocks = gibbs._blocks(problem.specification, problem.hierarchy, problem.terms)
    sampler = run._Sampler(problem.hierarchy, blocks, problem.start, Sampling(chains=16, seed=1))
    posterior = [automatic.idata["posterior"][f"{x}_typical"] for x in problem.specification.names]
    assert (
        sampler.batches[0][0].state.coefficients.std(axis=0) > np.log(posterior).std(axis=(1, 2))
    ).all()


@pytest.mark.parametrize("pooling", ["partial", "none", "complete"])
def test_the_draws_do_not_depend_on_the_threads(monkeypatch, pooling):
    data, found = bf.simulate("gompertz", species=40, times=120, noise=0.3, seed=1), []
    for threads in "13":
        monkeypatch.setenv("BAYESFLUCT_THREADS", threads)
        found.append(bf.fit(data, pooling=pooling, **NOISY | {"draws": 10, "tune": 20}))
    assert found[0].idata["posterior"].equals(found[1].idata["posterior"])


def test_one_bar_goes_only_forward_and_ctrl_c_stops_the_chains(monkeypatch):
    shown, reach = [], _progress._Stage.reach

    def watch(stage, *shares):
        reach(stage, *shares)
        shown.append((stage.title, stage.share))
        if len(shown) == 70:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(_progress._Stage, "reach", watch)
    monkeypatch.setattr("bayesfluct.sampling.diagnostics.LEAST_ESS", 10**6)
    before, handler = (
        set(threading.enumerate()),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        with pytest.raises(KeyboardInterrupt):
            bf.fit(SMALL, **AUTOMATIC | {"progress": True})
    finally:
        signal.signal(signal.SIGINT, handler)
    titles, shares = zip(*shown, strict=True)
    assert set(titles) == {"Running the chains"} and len(shown) == 70
    assert (np.diff(shares) > 0).all() and shares[-1] < 1
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.parametrize("likelihood", ["path", "state-space"])
@pytest.mark.parametrize("pooling", ["complete", "none"])
def test_the_prior_shares_what_the_model_shares(likelihood, pooling):
    prior = bf.prior_predictive(SMALL, 5, likelihood=likelihood, pooling=pooling, seed=1)["prior"]
    alike = {name for name, x in prior.data_vars.items() if (x.std("group") < 1e-9 * x).all()}
    assert alike == (set(prior.data_vars) - {"mean"} if pooling == "complete" else set())
