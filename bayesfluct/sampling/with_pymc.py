"""Sample `build_model`'s model with `pm.sample`, and name the draws as any other sampler's.

The algorithm is nutpie's NUTS (Hoffman and Gelman 2014). Its chains are threads, so a script needs
no `__main__` guard, and each starts at its own point, within 1 of the mode on the log scale.
"""

import sys
import warnings
from contextlib import redirect_stdout
from functools import partial
from typing import Any

from .._arrays import stream
from .._compat import group_of, interruptible, nutpie_options, quiet_import
from .._errors import InputError, log
from .._progress import shows_bars
from .._threads import thread_count
from ..data.limits import require_within
from ..model.graph import make_model
from ..model.problem import Problem
from ..model.specification import Sampling
from .naming import Sampled, name_pymc_draws, statistics_of
from .reruns import thinned, until_converged

_RATES, _MOST_THINNING = (0.9, 0.99), 4


def _run(problem: Problem, model: Any, sampling: Sampling, rate: float, thin: int) -> Sampled:
    """Every `thin`th draw of one run, which aims at that acceptance `rate`."""
    size = thin * sampling.kept * sampling.chains * problem.start.size
    require_within("draws", size, "The posterior")
    log.info("Compiling the PyMC model, and running its chains.")
    names, shape = [rv.name for rv in model.free_RVs], (sampling.chains, sampling.kept * thin)
    bar = shows_bars()
    try:
        with (
            interruptible(),
            redirect_stdout(sys.stderr if bar else sys.stdout),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # none is used
            trace = quiet_import("pymc").sample(
                shape[1],
                tune=sampling.tune,
                chains=sampling.chains,
                random_seed=int(stream(sampling.seed, "pymc", thin).integers(2**30)),
                target_accept=rate,
                model=model,
                var_names=names,
                progressbar=bar,
                quiet=not bar,
                compute_convergence_checks=False,
                **nutpie_options(min(thread_count(), sampling.chains)),
            )
    except RuntimeError as error:
        raise InputError(
            f"pm.sample failed ({str(error).strip().splitlines()[0]}). Loosen any priors that you "
            "set, leave out extreme species with --exclude, or drop --sampler."
        ) from error
    posterior = group_of(trace, "posterior").isel(draw=slice(thin - 1, None, thin))
    free = {name: posterior[name].to_numpy() for name in names}
    statistics = thinned(statistics_of(group_of(trace, "sample_stats"), shape), thin)
    return Sampled(name_pymc_draws(problem, free, sampling.seed), statistics)


def sample(problem: Problem, sampling: Sampling) -> Sampled:
    """The posterior's draws, `sampling.kept` in each chain, and the sampler's statistics."""
    run = partial(_run, problem, make_model(problem), sampling)
    return until_converged(run, sampling, _RATES, _MOST_THINNING)
