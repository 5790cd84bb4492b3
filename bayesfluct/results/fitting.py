"""`fit` and `build_model`."""

from collections.abc import Mapping
from typing import Any

from .._errors import log, plural
from .._files import PathLike
from ..data.abundances import Abundances
from ..model.problem import prepare
from ..model.specification import Sampling, Specification, read_for, settle
from ..sampling.nuts import sample
from .fit import Fit
from .storage import assemble_tree


def fit(
    data: Any,
    *,
    process: str | None = None,
    likelihood: str | None = None,
    by: str | None = None,
    pooling: str | None = None,
    lag: float | None = None,
    calibrate: bool | None = None,
    overdispersion: bool | None = None,
    priors: Mapping[str, Mapping[str, float]] | None = None,
    model: PathLike | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate each group's stability (ENR), recovery time (τ) and mean abundance.

    The default process is dx = (mean − x)/τ dt + √(2σx) dW, with ENR = mean/(στ). An argument
    left at None takes its value from `model`, or else the default given below.

    Parameters
    ----------
    data : Abundances, path, DataFrame or DataArray
        It is read, if need be, and filtered as the [data] section of `model` says.
    process : {'slrm', 'slm', 'normal', 'laplace'}, default 'slrm'
    likelihood : {'lfd+ssd', 'lfd', 'ssd', 'path', 'counts'}, default 'lfd+ssd'
        'lfd' does not estimate the mean, nor 'ssd' τ. The two baselines have only 'lfd'.
    by : str, default 'species'
        The series that share parameters: 'species', 'community', 'series' or a column.
    pooling : {'partial', 'none', 'complete'}, default 'partial'
        'complete' gives all groups one ENR and one τ; each keeps its own mean.
    lag : float, optional
        Take every pair of samples exactly this far apart, instead of consecutive ones.
    calibrate : bool, default True
        Weight the composite likelihoods so that intervals hold the truth as often as they say.
    overdispersion : bool, default False
        With 'counts', also estimate technical noise beyond Poisson.
    priors : mapping, optional
        Such as ``{'tau': {'median': 10, 'sd': 1}}``: the `median` in natural units, its `sd` on
        the log scale, and the scale of the `spread` between groups.
    model : path or str, optional
        A TOML file, or the name of a shipped one such as 'per_sector'.
    draws, tune, chains : int, default 1000, 400 and 4
    seed : int, optional
        By default a fresh one, which is stored with the fit.
    target_accept : float, optional
        By default 0.8, raised to 0.95 and then 0.99 for as long as transitions diverge.
    progress : bool
        Show a progress bar on a terminal or in a notebook.
    """
    specification, sampling = settle(
        model,
        {
            "process": process,
            "likelihood": likelihood,
            "by": by,
            "pooling": pooling,
            "lag": lag,
            "calibrate": calibrate,
            "overdispersion": overdispersion,
            "priors": priors,
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "seed": seed,
            "target_accept": target_accept,
        },
    )
    return run_fit(read_for(data, model), specification, sampling, progress)


def run_fit(
    data: Abundances, specification: Specification, sampling: Sampling, progress: bool
) -> Fit:
    problem = prepare(data, specification, sampling.seed)
    log.info(f"Sampling {plural(len(problem.design), 'group')}: {specification.dynamics.title}.")
    posterior, statistics = sample(problem, sampling, progress)
    return Fit(assemble_tree(data, problem, sampling, posterior, statistics), data)


def build_model(data: Any, *, model: PathLike | None = None, **options: Any) -> Any:
    """The `pymc.Model` that `fit` samples, to inspect or extend.

    It takes the arguments of `fit`; `seed` fixes the calibration's simulations. The free variables
    are `log_enr`, `log_tau` and `log_mean`, with `log_enr_typical`, `enr_spread` and so on under
    partial pooling. `log_tau` counts typical sampling intervals, and the deterministics `enr`,
    `tau` and `mean` are in the table's units. Each part of the likelihood is a `pymc.Potential`.
    """
    from ..model.graph import make_model

    specification, sampling = settle(model, options)
    return make_model(prepare(read_for(data, model), specification, sampling.seed))
