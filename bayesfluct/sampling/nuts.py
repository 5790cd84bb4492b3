"""Run nutpie's NUTS (Hoffman and Gelman 2014) on a compiled density."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .._compat import group_of, nutpie_model, quiet_import
from .._errors import InputError
from .._progress import LONG_STAGE, TICK, stage
from .._threads import thread_count
from ..kernels.callbacks import Density
from ..model.specification import Sampling
from .naming import statistics_of
from .reruns import thinned

_STATISTICS = ["diverging", "depth", "n_steps", "step_size", "energy", "mean_tree_accept", "logp"]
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
        with stage("Running the chains", LONG_STAGE) as progress:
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


def run_chains(
    target: Target, sampling: Sampling, rate: float, thin: int
) -> tuple[Array, xr.Dataset]:
    """Run `thin` iterations for each draw that is kept, aiming at that acceptance `rate`.

    Returns the model's variables (chain, draw, variable), and the statistics (chain, draw).
    """
    size, iterations = target.density.size, thin * sampling.kept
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
        target.density.for_one_chain,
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
    draws = np.empty((sampling.chains, sampling.kept, size))
    for chain in draws:
        for draw, z in zip(chain, chains.pop(0).points, strict=True):
            draw[:] = target.to_model(z)
    statistics = group_of(trace, "sample_stats")[_STATISTICS]
    return draws, thinned(statistics_of(statistics, (sampling.chains, iterations)), thin)
