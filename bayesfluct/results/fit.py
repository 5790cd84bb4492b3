"""`Fit`: a posterior together with its data and settings."""

import json
from collections import defaultdict
from pathlib import Path

import pandas as pd
import xarray as xr

from .._arrays import bands
from .._errors import InputError, number, plural, printable, quote
from .._files import PathLike
from .._notebook import html_table
from ..data.abundances import Abundances
from ..likelihoods.flags import flag_names, long_tails
from .posterior import Posterior
from .storage import observation_coordinates, read_tree, table_from, write_tree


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
        Those that have a value for each group, but for the `effects`.
    set_aside : dict
        The groups that could not be fitted, each with the reason.
    """

    def __init__(self, idata: xr.DataTree, data: Abundances) -> None:
        self.idata, self.data = idata, data
        self._posterior = posterior = Posterior(idata, data)
        self.process = posterior.specification.process
        self.likelihood = posterior.specification.likelihood
        self.seed = posterior.sampling.seed
        self.set_aside: dict[str, str] = json.loads(idata.attrs["set_aside"])
        self.groups, self.parameters = list(posterior.groups), posterior.summarised

    def __repr__(self) -> str:
        sizes = self.idata["posterior"].sizes
        return (
            f"<Fit: {self.process} by {self.likelihood}, {plural(len(self.groups), 'group')}, "
            f"{sizes['chain']} × {sizes['draw']} draws>"
        )

    def _repr_html_(self) -> str:
        rows = self.summary()
        ends = (rows[name].map(number) for name in ("median", "lower", "upper"))
        rows["cell"] = [*map("{} ({} to {})".format, *ends)]
        table = rows.pivot(index="group", columns="parameter", values="cell").loc[
            self.groups, list(self.parameters)
        ]
        named = rows["flags"].map(flag_names).groupby(rows["group"]).agg(", ".join)
        table["flags"] = named.map(
            lambda text: ", ".join(filter(None, dict.fromkeys(text.split(", "))))
        )
        return html_table(f"{self!r}"[1:-1] + ". Medians with 90% intervals.", table.reset_index())

    def summary(self, interval: float = 0.9) -> pd.DataFrame:
        """A row for each group and parameter, in natural units.

        The columns are `group, parameter, mean, sd, median, lower, upper, ess_bulk, r_hat, flags,
        ess_tail`. `lower` and `upper` bound the equal-tailed `interval`. `flags` is empty, or says
        why the row is in doubt, what to do, and a grade: use with care, or do not use. The ESS and
        R-hat are those of ArviZ's `summary`; but a lone chain, for which that has no R-hat, is
        compared in halves.
        """
        posterior, texts = posterior_of(self), defaultdict(list)
        for flag in posterior.flags:
            for name in flag.parameters:
                texts[name, flag.group].append(str(flag))
        frames = []
        for name in self.parameters:
            draws, (ess, r_hat) = posterior[name], posterior.convergence[name]
            columns = {"group": self.groups, "parameter": name, "mean": draws.mean(axis=0)}
            columns |= {"sd": draws.std(axis=0, ddof=1), **bands(draws, interval)}
            for flag in long_tails(name, draws):
                texts[name, flag.group].append(str(flag))
            flags = [" | ".join(texts[name, g]) for g in range(len(self.groups))]
            columns |= {"ess_bulk": ess, "r_hat": r_hat, "flags": flags}
            frames.append(pd.DataFrame(columns | {"ess_tail": posterior.tail_ess[name]}))
        return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)

    def save(self, path: PathLike) -> Path:
        """Write one netCDF file. An earlier file is replaced only once the new one is whole."""
        write_tree(self.idata, path)
        return Path(path)


def posterior_of(fit: Fit) -> Posterior:
    """The package's one way into a fit."""
    if fit._posterior.tree is not fit.idata:  # the user has put another in its place
        fit._posterior = Posterior(fit.idata, fit.data)
    return fit._posterior


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save`, or the `fit.nc` in a folder."""
    path = Path(path, "fit.nc") if Path(path).is_dir() else Path(path)
    try:
        tree = read_tree(path)
        result = Fit(tree, table_from(tree["constant_data"].to_dataset()))
        missing = {"sample_stats", "calibration"} - set(tree.children)
        missing |= set(posterior_of(result).specification.names) - set(posterior_of(result).names)
        if posterior_of(result).specification.joint:
            missing |= {"community"} - set(tree.children)
        if missing:
            raise KeyError(missing.pop())
        if "species" not in tree["observed_data"].coords:  # formats 1 and 2 lack them
            coordinates = observation_coordinates(posterior_of(result).design, result.data)
            tree["observed_data"] = tree["observed_data"].to_dataset().assign_coords(coordinates)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through errors of many types
        raise InputError(
            f"{quote(path, 200)} is damaged, or is not a bayesfluct fit "
            f"({type(error).__name__}: {printable(error)[:100]}). Restore it, or fit again."
        ) from error
    return result
