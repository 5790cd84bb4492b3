"""Run nutpie's NUTS (Hoffman and Gelman 2014) on a compiled density."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .._compat import group_of, nutpie_model, quiet_import
from .._errors import InputError, log, plural
from .._progress import TICK, stage
from .._threads import thread_count
from ..kernels.callbacks import Density
from ..model.specification import Sampling

_RATES = (0.8, 0.95, 0.99)  # of acceptance; each is tried while transitions diverge
_STATISTICS = ("depth", "n_steps", "step_size", "energy", "mean_tree_accept", "logp")
_START_WITHIN = 1.5  # of zero, in each coordinate


class Target(NamedTuple):
    density: Density
    """Of coordinates z in which it is near a standard normal."""
    to_model: Callable[[Array], Array]
    """From z to as many variables."""


class _Recorder:
    """What nutpie calls with each point of one chain: its "expand" function.

    nutpie would hold every point, warm-up included, and copy them all at the end. This writes one
    in `thin` straight to `points`, shaped (draw, variable), and gives nutpie only its own `number`.
    """

    def __init__(self, number: int, points: Array, tune: int, thin: int) -> None:
        self.points, self.tune, self.thin, self.iterations = points, tune, thin, 0
        self.label = {"recorder": np.array([float(number)])}

    def __call__(self, z: Array) -> dict[str, Array]:
        self.iterations += 1
        draws, since = divmod(self.iterations - self.tune, self.thin)
        if draws > 0 and not since:
            self.points[draws - 1] = z
        return self.label


def _wait(sampler: Any, share_done: Callable[[], float]) -> Any:
    """Unlike nutpie's blocking call, this never returns the part of a trace that Ctrl-C leaves."""
    try:
        with stage("Running the chains") as progress:
            while True:
                with suppress(TimeoutError):
                    return sampler.wait(timeout=TICK)
                progress(share_done())
    except RuntimeError as error:
        raise InputError(
            "The sampler found no point at which the model can be computed. Loosen any priors that "
            "you set, or give --pooling none and leave out extreme species with --exclude."
        ) from error
    except BaseException:
        sampler.cancel()
        raise


def _run(
    density: Density, sampling: Sampling, rate: float, thin: int
) -> tuple[list[Array], xr.Dataset]:
    """Each chain's kept z, shaped (draw, variable); and every iteration's statistics."""
    size, iterations = density.size, thin * sampling.kept
    recorders: dict[int, _Recorder] = {}
    numbers = count()

    def new_recorder(*_: int) -> _Recorder:
        """The chains' threads ask in any order, so the trace says which chain had which."""
        number = next(numbers)
        points = np.empty((sampling.kept, size))
        recorders[number] = _Recorder(number, points, sampling.tune, thin)
        return recorders[number]

    def start(seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-_START_WITHIN, _START_WITHIN, size)

    model = nutpie_model(
        size,
        density.for_one_chain,
        new_recorder,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(1,)],
        expanded_names=["recorder"],
        make_initial_point_fn=start,
    )
    sampler = quiet_import("nutpie").sample(
        model,
        draws=iterations,
        tune=sampling.tune,
        chains=sampling.chains,
        cores=min(thread_count(), sampling.chains),
        seed=sampling.seed % 2**64,
        target_accept=rate,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )
    length = sampling.tune + iterations
    trace = _wait(
        sampler,
        lambda: sum(x.iterations for x in recorders.copy().values()) / (sampling.chains * length),
    )
    labels = group_of(trace, "posterior")["recorder"].to_numpy()[:, 0, 0]
    chains = [recorders.pop(int(label)) for label in labels]
    if any(chain.iterations != length for chain in chains):
        raise RuntimeError("nutpie did not hand over each iteration exactly once.")
    return [chain.points for chain in chains], group_of(trace, "sample_stats")


def run_chains(
    target: Target, sampling: Sampling, thin: int = 1, least_rate: float = 0.0
) -> tuple[Array, xr.Dataset]:
    """Run `thin` iterations for each draw that is kept, in smaller steps while any diverges.

    Acceptance rates below `least_rate` are not tried, unless `sampling` names one.

    Returns
    -------
    draws : (chain, draw, variable)
        Of the model's variables.
    statistics : Dataset of (chain, draw)
        A draw is `diverging` if any iteration since the one before was.
    """
    rates = [sampling.target_accept] if sampling.target_accept else [*_RATES]
    rates = [rate for rate in rates if rate >= least_rate] or rates[-1:]
    for rate in rates:
        chains, every = _run(target.density, sampling, rate, thin)
        diverging = every["diverging"].to_numpy()
        divergences = int(diverging.sum())
        if not divergences or rate == rates[-1]:
            if rate != rates[0]:
                log.info(f"That run had {plural(divergences, 'divergence')}.")
            break
        log.info(f"{plural(divergences, 'transition')} diverged; sampling again in smaller steps.")
        chains.clear()  # a large trace should not be held through the next run
    draws = np.empty((sampling.chains, sampling.kept, target.density.size))
    for chain in draws:
        for draw, z in zip(chain, chains.pop(0), strict=True):
            draw[:] = target.to_model(z)
    kept = {"diverging": diverging.reshape(sampling.chains, sampling.kept, thin).any(axis=2)}
    kept |= {name: every[name].to_numpy()[:, thin - 1 :: thin].copy() for name in _STATISTICS}
    coords = {"chain": np.arange(sampling.chains), "draw": np.arange(sampling.kept)}
    statistics = {name: (tuple(coords), values) for name, values in kept.items()}
    attrs = {"target_accept": rate, "iterations": thin * sampling.kept, "warmup": sampling.tune}
    return draws, xr.Dataset(statistics, coords, attrs).rename(logp="lp")
