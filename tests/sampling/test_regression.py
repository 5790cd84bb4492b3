import numpy as np

import bayesfluct as bf
from bayesfluct.model.problem import prepare
from bayesfluct.model.specification import settle
from bayesfluct.sampling.alternation import Stages
from bayesfluct.sampling.exploration import Prior, explore
from bayesfluct.sampling.regression import RegressionStages, whitened
from tests.support import central_differences, scaled_error


def test_the_gradient_is_that_of_the_density():
    data = bf.simulate(species=3, communities=4, times=40, covariates={"x": [1, 2, 4, 8]}, seed=1)
    formula = ["tau ~ x + (1|species) + (1|community)", "enr ~ (1|community)"]
    problem = prepare(data, settle(None, {"formula": formula, "likelihood": "path"})[0], 1)
    samples = list(explore(problem, 1, 100, 2000))
    rng = np.random.default_rng(1)
    stages = RegressionStages(problem, Stages(samples, problem.priors, 2000, rng))
    population = stages.population([*map(Prior.of(problem).weights, samples)])
    start = stages.start(np.r_[problem.start.mean(axis=0), 0.8, 0.8, 1.0])
    target = whitened(population, start + rng.normal(0, 0.05, start.shape))
    z = rng.standard_normal(stages.layout.size)
    numeric = central_differences(lambda x: target.density(x)[0], z)
    assert scaled_error(target.density(z)[1], numeric) < 1e-6
    assert np.abs(numeric).min() > 1e-3
