"""`fit` and `build_model`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from .._cluster import spreading
from .._errors import DETAIL, InputError, listing, log, plural
from .._files import PathLike
from .._memory import return_freed_memory
from .._progress import showing
from ..data.abundances import Abundances
from ..data.limits import require_within
from ..data.reading import tell_guesses
from ..data.shares import possible_means
from ..likelihoods.draws import Draws
from ..model.origin import record_origin
from ..model.problem import Problem, prepare
from ..model.screening import absurdly_slow
from ..model.specification import Sampling, Specification, read_for, require_graph, settle
from ..sampling import gibbs, near_normal
from ..sampling.naming import Sampled
from .fit import Fit, posterior_of
from .storage import assemble_tree

_MOSTLY_STABLE = 0.8  # of the draws of a community's links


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
    noise: bool | float | None = None,
    drift: bool | None = None,
    counting: bool | None = None,
    momentum: bool | None = None,
    outliers: bool | None = None,
    drop_suspects: bool | None = None,
    keep_repeats: bool | None = None,
    formula: str | Sequence[str] | None = None,
    factors: int | str | None = None,
    interactions: bool | None = None,
    links: Any = None,
    fdr: float | None = None,
    priors: Mapping[str, Mapping[str, float]] | None = None,
    model: PathLike | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    target_accept: float | None = None,
    sampler: str | None = None,
    progress: bool = True,
    scheduler: Any = None,
) -> Fit:
    """Estimate each group's stability (ENR), recovery time (τ) and mean abundance.

    The default process is dx = (mean − x)/τ dt + √(2σx) dW, with ENR = mean/(στ). An argument
    left at None takes its value from `model`, or else the default given below.

    Parameters
    ----------
    data : Abundances, path, DataFrame or DataArray
        It is read, if need be, and filtered as the [data] section of `model` says.
    process : {'slrm', 'slm', 'gompertz', 'normal', 'laplace'}, default 'slrm'
    likelihood : {'lfd+ssd', 'lfd', 'ssd', 'path', 'counts', 'state-space'}, default 'lfd+ssd'
        For real data use 'state-space', which keeps measurement noise and a drifting level out of
        τ. 'lfd' does not estimate the mean, nor 'ssd' τ. The two baselines have only 'lfd'.
    by : str, default 'species'
        The series that share parameters: 'species', 'community', 'series' or a column.
    pooling : {'partial', 'none', 'complete'}, default 'partial'
        'complete' gives all groups one ENR and one τ; each keeps its own mean.
    lag : float, optional
        Take every pair of samples about this far apart, instead of consecutive ones.
    calibrate : bool, default True
        Weight the composite likelihoods so that intervals hold the truth as often as they say.
    overdispersion : bool, default False
        With 'counts', also estimate technical noise beyond Poisson.
    noise, drift : bool, default True
        With 'state-space', estimate the sd of the log measurement error, and that of the log
        level's change over one unit of time. False fixes either at zero, and a number states the
        noise. Technical replicates in the table inform an estimated noise.
    counting : bool, default True
        With 'state-space', take whole numbers as counts with counting noise. False suits a census.
    momentum : bool, default False
        Give the level a slope that persists for a while. It implies the Gompertz state-space model.
    outliers : bool, default True
        With 'state-space', allow for wrong values, except early in a treatment. False takes every
        value and sample as sound.
    drop_suspects : bool, default False
        Set aside the samples that `suspects` finds.
    keep_repeats : bool, default False
        Fit values that repeat too exactly to have been measured as they are. Otherwise copies and
        interpolations count as missing, and values at a floor as zeros, with a notice.
    formula : str or sequence of str, optional
        With 'state-space', what moves the equilibrium: "level ~ drug + season(365.25)". With any
        likelihood, how traits bear on stability or recovery: "tau ~ arm + (1|species) +
        (1|community)", and likewise `enr`. A term that tells communities apart makes `by` default
        to 'series'. See `effects`. The level also takes `now(x)` for an effect with no lag,
        `pulse(drug)` for an event with an onset, a recovery and a lasting part, `(drug|community)`
        for an effect that varies by subject, and `course()` or `course(by=arm)` for a path in time
        that subjects share. Those imply the Gompertz state-space model.
    factors : int or 'auto', optional
        The number of shocks, and of sample-wide errors, that a community's species share; see
        `synchrony`. It implies the Gompertz state-space model. By default there are none, but
        with `interactions` it is 'auto'.
    interactions : bool, default False
        Also fit a sparse matrix of the species' effects on each other, for up to 150 species; see
        `interactions`.
    links : path, DataFrame or rows, optional
        `source, target, link`, where `link` is 'forbidden', 'required' or 'free', and '*' stands
        for every species. Later rows override earlier ones.
    fdr : float, default 0.1
        The share of the selected links that may be false.
    priors : mapping, optional
        Such as ``{'tau': {'median': 10, 'sd': 1}}``: the `median` in natural units, its `sd` on
        the log scale, and the scale of the `spread` between groups.
    model : path or str, optional
        A TOML file, or the name of a shipped one such as 'per_sector'.
    draws : int, optional
        In each chain. By default 1000 are stored for each chain, from chains that run until they
        converge or reach a cap.
    tune, chains : int, default 400 and 4
        'state-space', overdispersed counts and formulas for ENR or τ are sampled by
        Metropolis-within-Gibbs, for which `tune` counts warm-up iterations.
    seed : int, optional
        By default a fresh one, which is stored with the fit.
    target_accept : float, optional
        By default 0.8, raised to 0.95 and then 0.99 for as long as transitions diverge; with
        `sampler='pymc'`, 0.9 and then 0.99. It does not apply to Metropolis-within-Gibbs.
    sampler : {'auto', 'pymc'}, default 'auto'
        'pymc' compiles `build_model`'s model and samples it by NUTS with `pm.sample`, whatever the
        likelihood. It is slower, and has the same posterior. Its cap is 4000 draws in each chain.
    progress : bool
        Show each long stage's progress and the time it has left.
    scheduler : str or distributed.Client, optional
        Spread the preparation of the groups over a Dask cluster on a trusted network, while the
        chains run on this machine. The result is the same.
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
            "noise": noise,
            "drift": drift,
            "counting": counting,
            "momentum": momentum,
            "outliers": outliers,
            "drop_suspects": drop_suspects,
            "keep_repeats": keep_repeats,
            "formula": formula,
            "factors": factors,
            "interactions": interactions,
            "links": links,
            "fdr": fdr,
            "priors": priors,
            "draws": draws,
            "tune": tune,
            "chains": chains,
            "seed": seed,
            "target_accept": target_accept,
            "sampler": sampler,
        },
    )
    table = read_for(data, model, specification)
    with showing(progress):
        return run_fit(table, specification, sampling, scheduler)


@contextmanager
def _explained() -> Iterator[None]:
    """For a numerical failure that the screening of groups did not foresee."""
    try:
        yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise InputError(
            f"The fit failed numerically ({error}). Loosen any priors that you set, and leave out "
            "species with extreme values with --exclude; `bayesfluct describe` shows each one's."
        ) from error


def _sample(problem: Problem, sampling: Sampling) -> Sampled:
    specification = problem.specification
    # Each draw is held twice: as sampled, and as named.
    size = (
        2 * sampling.kept * sampling.chains * (len(problem.design) + 2) * len(specification.names)
    )
    if shared := problem.community:
        size += (
            sampling.kept * sampling.chains * shared.grid.species * (shared.shocks + shared.errors)
        )
    require_within("draws", size, "The posterior")
    groups = plural(len(problem.design), "group")
    log.info(f"Sampling {groups}: {specification.dynamics.title}.", extra=DETAIL)
    engine = near_normal if specification.suits_nuts else gibbs
    if sampling.sampler == "pymc":
        from ..sampling import with_pymc  # it imports PyMC, which takes seconds

        sampled = with_pymc.sample(problem, sampling)
    else:
        sampled = engine.sample(problem, sampling)
    if not all(np.isfinite(draws).all() for draws in sampled.posterior.values()):
        raise FloatingPointError("the draws overflowed")
    return sampled


def run_fit(
    data: Abundances, specification: Specification, sampling: Sampling, scheduler: Any = None
) -> Fit:
    with _explained(), spreading(scheduler):
        problem = prepare(data, specification, sampling.seed)
        tell_guesses(data)
        sampled = _sample(problem, sampling)
        if "tau" in sampled.posterior:
            tau = sampled.posterior["tau"].median(("chain", "draw")).to_numpy()
            if unfit := absurdly_slow(problem.design, tau):  # it may have dragged the others
                if specification.shares("tau") and len(tau) > 1:
                    raise InputError(
                        "These groups are too unlike to share ENR and tau: the shared tau ran far "
                        "beyond the time observed. Give --pooling partial or none."
                    )
                problem = prepare(data, specification, sampling.seed, unfit, problem.notices)
                sampled = _sample(problem, sampling)
    result = finished(data, problem, sampling, sampled)
    del problem
    return_freed_memory()
    return result


def finished(
    data: Abundances,
    problem: Problem,
    sampling: Sampling,
    sampled: Sampled,
    notices: Sequence[str] = (),
) -> Fit:
    """The fit of these draws. `notices` are stored with the problem's own."""
    if "mean" in sampled.posterior:
        draws = sampled.posterior["mean"]
        derived = "mean" not in problem.specification.names  # so nothing else rests on it
        means = draws.to_numpy().reshape(-1, len(problem.design))
        means = possible_means(means, data, problem.design, jointly=derived)
        sampled.posterior["mean"] = draws.copy(data=means.reshape(draws.shape))
    remarks = _discounts(data, problem, sampled.posterior)
    if sampled.community and sampled.community.stable < _MOSTLY_STABLE:
        remarks.append(
            f"The links were unstable in {1 - sampled.community.stable:.0%} of the draws, which "
            "were dropped. The community may have no equilibrium, so distrust its ENRs, its tau "
            "and its return time."
        )
    for remark in remarks:
        log.warning(remark)
    result = Fit(assemble_tree(data, problem, sampling, sampled, [*notices, *remarks]), data)
    if notice := posterior_of(result).hyperparameter_notice:
        log.warning(notice)
    return result


def _discounts(data: Abundances, problem: Problem, posterior: xr.Dataset) -> list[str]:
    """A notice of the single values that the fit took for wrong ones."""
    design, likelihood = problem.design, problem.specification.observation
    values = {n: posterior[n].to_numpy().reshape(-1, len(design)) for n in likelihood.names}
    series = design.series
    wild = likelihood.discounted(Draws(design, values)) & ~np.isin(series.sample, design.suspects)
    if not wild.any():
        return []
    species, cells = np.unique(series.species[series.owner[wild]], return_counts=True)
    most = data.labels[species[np.argsort(-cells, kind="stable")]]
    return [
        f"Discounted {plural(int(wild.sum()), 'single value')} of {len(wild):,} as wild, in "
        f"{listing(most, 3)}. The column `discounted` of latent.csv, or of bf.latent, marks "
        "each, and --no-outliers keeps them."
    ]


def build_model(data: Any, *, model: PathLike | None = None, **options: Any) -> Any:
    """The posterior that `fit` samples, as a `pymc.Model` to inspect or extend.

    It takes the arguments of `fit`; `seed` fixes the calibration's simulations. The free variables
    are `log_enr`, `log_tau` and `log_mean`, with `log_enr_typical`, `enr_spread` and so on under
    partial pooling. `log_tau` counts typical sampling intervals, and the deterministics `enr`,
    `tau` and `mean` are in the table's units. Each term of the likelihood is a variable with a
    value for each group. Those of 'lfd' and 'ssd' are Potentials. The others are true densities,
    and have the observed variable `abundance`, which PyMC can score and simulate.
    `from_pymc` turns its draws into a `Fit`.
    """
    from ..model.graph import make_model

    specification, sampling = settle(model, options)
    require_graph(specification, "build_model")
    with _explained():
        table = read_for(data, model, specification)
        problem = prepare(table, specification, sampling.seed)
        built = make_model(problem)
    record_origin(built, table, problem, sampling.seed)
    likelihood = specification.observation
    if not likelihood.is_density:
        log.warning(
            f"{likelihood.name} is no density of the table, so pm.sample_posterior_predictive has "
            "nothing to draw. Call bf.posterior_predictive on a fit, or give likelihood='path'."
        )
    return built
