"""`Fit`: a posterior together with its data and settings."""

import json
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from .._arrays import Array, bands, resolve_seed
from .._errors import InputError, plural, printable, quote, require_choice
from .._files import PathLike
from .._threads import in_threads
from ..data.abundances import Abundances
from .design import Design, group_series
from .flags import Flag, find_flags
from .specification import Sampling, Specification
from .storage import read_tree, table_from, write_tree


def convergence(draws: Array) -> tuple[Array, Array]:
    """Bulk ESS and rank-normalised R-hat of draws shaped (chain, draw, variable)."""
    from arviz_stats.base import array_stats

    def both(part: Array) -> tuple[Array, Array]:
        chains = np.ascontiguousarray(part.transpose(2, 0, 1))
        half = chains.shape[2] // 2  # ArviZ's R-hat needs two chains; a lone one is cut in two
        pair = chains if chains.shape[1] > 1 else chains[..., : 2 * half].reshape(-1, 2, half)
        return array_stats.ess(chains), array_stats.rhat(pair)

    parts = np.split(draws, range(24, draws.shape[2], 24), axis=2)
    ess, r_hat = zip(*in_threads(both, parts), strict=True)
    return np.concatenate(ess), np.concatenate(r_hat)


class Fit:
    """The result of `fit` or `load`.

    Attributes
    ----------
    idata : xarray.DataTree
        In ArviZ's layout, with a `group` dimension. Its `calibration` node holds each group's
        weights and effective sample sizes.
    data : Abundances
    process, likelihood : str
    seed : int
    groups : list of str
    parameters : tuple of str
        Those that have a value for each group.
    set_aside : dict
        The groups that could not be fitted, each with the reason.
    """

    def __init__(self, idata: xr.DataTree, data: Abundances) -> None:
        self.idata, self.data = idata, data
        self._specification = Specification(**json.loads(idata.attrs["specification"]))
        self._sampling = Sampling(**json.loads(idata.attrs["sampling"]))
        self.process, self.likelihood = self._specification.process, self._specification.likelihood
        self.seed = self._sampling.seed
        self.set_aside: dict[str, str] = json.loads(idata.attrs["set_aside"])
        posterior = idata["posterior"]
        self.groups: list[str] = posterior["group"].to_numpy().tolist()
        self.parameters = tuple(str(n) for n, v in posterior.data_vars.items() if "group" in v.dims)

    def __repr__(self) -> str:
        sizes = self.idata["posterior"].sizes
        return (
            f"<Fit: {self.process} by {self.likelihood}, {plural(len(self.groups), 'group')}, "
            f"{sizes['chain']} × {sizes['draw']} draws>"
        )

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """A row for each group and parameter, in natural units.

        The columns are `group, parameter, mean, sd, median, lower, upper, ess_bulk, r_hat, flags`.
        `lower` and `upper` bound the equal-tailed `interval`. `flags` is empty, or says why the
        row should not be trusted and what to do.
        """
        texts = defaultdict(list)
        for flag in self._flags:
            for name in flag.parameters:
                texts[name, flag.group].append(str(flag))
        frames = []
        for name in self.parameters:
            draws, (ess, r_hat) = self._draws(name), self._diagnostics[name]
            columns = {"group": self.groups, "parameter": name, "mean": draws.mean(axis=0)}
            columns |= {"sd": draws.std(axis=0, ddof=1), **bands(draws, interval)}
            flags = [" | ".join(texts[name, g]) for g in range(len(self.groups))]
            frames.append(pd.DataFrame(columns | {"ess_bulk": ess, "r_hat": r_hat, "flags": flags}))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file. An earlier file is replaced only once the new one is whole."""
        write_tree(self.idata, path)
        return Path(path)

    def _seed_or_own(self, seed: int | None) -> int:
        return self.seed if seed is None else resolve_seed(seed)

    def _draws(self, name: str) -> Array:
        """(draw, group), with the chains end to end."""
        require_choice(f"parameter of this {self.likelihood} fit called", name, self.parameters)
        return self.idata["posterior"][name].to_numpy().reshape(-1, len(self.groups))

    def _position(self, group: str) -> int:
        require_choice("group", group, self.groups)
        return self.groups.index(group)

    @cached_property
    def _design(self) -> Design:
        specification = self._specification
        return group_series(self.data, specification.by, specification.lag).only(self.groups)

    @cached_property
    def _diagnostics(self) -> dict[str, tuple[Array, Array]]:
        posterior = self.idata["posterior"]
        return {name: convergence(posterior[name].to_numpy()) for name in self.parameters}

    @cached_property
    def _flags(self) -> list[Flag]:
        return find_flags(self)


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save`, or the `fit.nc` in a folder."""
    path = Path(path, "fit.nc") if Path(path).is_dir() else Path(path)
    try:
        tree = read_tree(path)
        result = Fit(tree, table_from(tree["constant_data"].to_dataset()))
        missing = {"sample_stats", "calibration"} - set(tree.children)
        missing |= set(result._specification.parameters) - set(result.parameters)
        if missing:
            raise KeyError(missing.pop())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through errors of many types
        raise InputError(
            f"{quote(path, 200)} is damaged, or is not a bayesfluct fit "
            f"({type(error).__name__}: {printable(error)[:100]}). Restore it, or fit again."
        ) from error
    return result
