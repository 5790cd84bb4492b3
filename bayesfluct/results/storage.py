"""The layout of a fit as a DataTree, and its netCDF file (docs/reference/saved-format.md)."""

import io
import json
import platform
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .. import __version__
from .._arrays import Array
from .._errors import InputError, printable, quote
from .._files import PathLike
from .._saving import result_file
from .._threads import in_threads
from ..data.abundances import Abundances
from ..data.conventions import Conventions
from ..data.covariates import Covariates
from ..data.design import Design
from ..data.replication import Replication
from ..model.problem import Problem
from ..model.specification import Sampling, Specification, hints
from ..processes.parameters import units
from ..sampling.naming import Sampled
from .community import community_dataset

FORMAT_VERSION = 7
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "xarray")
_SCALARS = ("relative", "counts", "time_unit", "origin", "source", "layout", "credit", "notices")
_WINDOW = ("community", "start", "end")


def _truth_name(name: str) -> str:
    return f"truth_{name.replace('/', '%2F')}"  # HDF5 takes a slash for a path


def _covariate_variables(own: Covariates) -> dict[str, Any]:
    found = {f"covariate_{k}": ("record", x) for k, x in enumerate(own.columns.values())}
    found |= {"record_community": ("record", own.community), "record_time": ("record", own.time)}
    windows = np.concatenate([np.empty((0, 3)), *own.events.values()])
    found["window_event"] = (
        "window",
        np.repeat(np.arange(len(own.events)), [*map(len, own.events.values())]),
    )
    found |= {f"window_{name}": ("window", windows[:, k]) for k, name in enumerate(_WINDOW)}
    return {name: variable for name, variable in found.items() if len(variable[1])}


def _covariates_from(arrays: dict[str, Array], about: dict[str, Any] | None) -> Covariates:
    if about is None:  # formats 1 and 2 had none
        return Covariates()
    none = np.empty(0, np.int64)
    windows = np.column_stack([arrays.get(f"window_{name}", none) for name in _WINDOW]).astype(
        float
    )
    columns = {name: arrays[f"covariate_{k}"] for k, name in enumerate(about["columns"])}
    return Covariates(
        arrays.get("record_community", none),
        arrays.get("record_time", none),
        {k: x if x.dtype.kind == "f" else np.array(x.tolist(), object) for k, x in columns.items()},
        {
            name: windows[arrays.get("window_event", none) == k]
            for k, name in enumerate(about["events"])
        },
        tuple(about["declared"]),
        about["clock"],
        {name: tuple(order) for name, order in about.get("orders", {}).items()},
    )


def table_dataset(data: Abundances, specification: Specification) -> xr.Dataset:
    """Metadata can be private, so of the samples' columns only those in use are kept."""
    matrix = data.matrix
    variables: dict[str, Any] = {
        "cell_value": ("cell", matrix.data),
        "cell_sample": ("cell", matrix.indices.astype(np.int64)),
        "species_cells": ("species", np.diff(matrix.indptr).astype(np.int64)),
        "species_label": ("species", data.labels),
        "member": (("community", "species"), data.member.astype(np.int8)),
        "sample_community": ("sample", data.sample_community),
        "sample_time": ("sample", data.sample_time),
        "sample_total": ("sample", data.sample_total),
    }
    about = {name: getattr(data, name) for name in _SCALARS}
    about |= {name: getattr(data, name) for name in ("effort", "account", "load", "reading")}
    own = data.covariates.kept(hints(specification))
    about["covariates"] = {"columns": [*own.columns], "events": [*own.events]}
    about["covariates"] |= {"declared": own.declared, "clock": own.clock}
    about["covariates"] |= {"orders": own.orders} if own.orders else {}
    variables |= _covariate_variables(own)
    if data.sample_load is not None:
        variables["sample_load"] = "sample", data.sample_load
    for name, values in data.replication._asdict().items() if data.replication else ():
        variables[f"replicate_{name}"] = "sample" if name == "visits" else "replicated", values
    for axis, traits in (("species", data.species_traits), ("community", data.community_traits)):
        about[f"{axis}_traits"] = list(traits)
        variables |= {f"{axis}_trait_{k}": (axis, texts) for k, texts in enumerate(traits.values())}
    truth = {} if data.truth is None else data.truth.drop(columns="species")
    about["truth"] = None if data.truth is None else list(truth)
    variables |= {_truth_name(name): ("species", np.asarray(truth[name])) for name in truth}
    coords = {"species": data.species, "community": data.communities}
    written = {"conventions": data.conventions.to_json()} if data.conventions else {}
    return xr.Dataset(variables, coords, {"about": json.dumps(about), **written})


def table_from(dataset: xr.Dataset) -> Abundances:
    about = json.loads(dataset.attrs["about"])
    about["notices"] = tuple(about["notices"])

    def texts(name: str) -> Any:
        return np.array(dataset[name].to_numpy().tolist(), dtype=object)

    def traits(axis: str) -> dict[str, Any]:
        return {name: texts(f"{axis}_trait_{k}") for k, name in enumerate(about[f"{axis}_traits"])}

    arrays = {str(name): variable.to_numpy() for name, variable in dataset.data_vars.items()}
    cells = arrays["cell_value"], arrays["cell_sample"], np.r_[0, arrays["species_cells"].cumsum()]
    matrix = sparse.csc_array(cells, shape=(dataset.sizes["sample"], dataset.sizes["species"]))
    matrix.check_format(full_check=True)
    truth = {"species": texts("species")} | {
        n: arrays[_truth_name(n)] for n in about["truth"] or ()
    }
    return Abundances(
        matrix=matrix,
        species=texts("species"),
        communities=texts("community"),
        sample_community=arrays["sample_community"],
        sample_time=arrays["sample_time"],
        sample_total=arrays["sample_total"],
        member=arrays["member"].astype(bool),
        labels=texts("species_label"),
        species_traits=traits("species"),
        community_traits=traits("community"),
        truth=None if about["truth"] is None else pd.DataFrame(truth),
        effort=about.get("effort", ""),  # format 1 kept neither
        account=about.get("account", {}),
        covariates=_covariates_from(arrays, about.get("covariates")),
        load=about.get("load", ""),
        sample_load=arrays.get("sample_load"),
        reading=about.get("reading", {}),
        conventions=Conventions.from_json(x) if (x := dataset.attrs.get("conventions")) else None,
        replication=Replication(*(arrays[f"replicate_{name}"] for name in Replication._fields))
        if "replicate_visits" in arrays
        else None,
        **{name: about[name] for name in _SCALARS},
    )


def observation_coordinates(design: Design, data: Abundances) -> dict[str, Any]:
    series = design.series
    return {
        "community": ("observation", data.communities[series.community[series.owner]]),
        "species": ("observation", data.species[series.species[series.owner]]),
        "time": ("observation", series.time),
    }


def assemble_tree(
    data: Abundances,
    problem: Problem,
    sampling: Sampling,
    sampled: Sampled,
    remarks: list[str],
) -> xr.DataTree:
    design, priors, names = problem.design, problem.priors, problem.specification.names
    medians = np.exp(priors.centre) * units(design, problem.specification.parameters)
    settings = {
        "specification": asdict(problem.specification),
        "sampling": asdict(sampling),
        "priors": {
            name: {"median": medians[k], "sd": priors.sd[k], "spread": priors.spread[k]}
            for k, name in enumerate(names)
        },
        "notices": problem.notices + remarks,
        "set_aside": problem.set_aside,
        "versions": {"bayesfluct": __version__, "python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    }
    attrs = {"format_version": FORMAT_VERSION, "seed": str(sampling.seed)}
    findings = {name: ("group", values) for name, values in problem.findings.items()}
    samples, scores = problem.suspects
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=attrs | {k: json.dumps(v) for k, v in settings.items()}),
            "posterior": sampled.posterior,
            "sample_stats": sampled.statistics,
            "observed_data": xr.Dataset(
                {"abundance": ("observation", design.series.value)},
                observation_coordinates(design, data),
            ),
            "constant_data": table_dataset(data, problem.specification),
            "calibration": xr.Dataset(findings, {"group": design.groups}),
            "repeats": xr.Dataset({k: ("repeat", x) for k, x in problem.repeats._asdict().items()}),
            "suspects": xr.Dataset({"sample": ("suspect", samples), "score": ("suspect", scores)}),
        }
        | ({"community": community_dataset(sampled, data)} if sampled.community else {})
    )


def _as_netcdf(tree: xr.DataTree) -> io.BytesIO:
    """Every numeric array is stored with a checksum, so that damage is found on reading.

    `to_netcdf` would ask any Dask cluster for a lock, which fails for a file in memory.
    """
    import h5netcdf

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            encoding = {
                name: {"fletcher32": True}
                for name, variable in node.data_vars.items()
                if variable.dtype.kind in "fiub" and variable.size and variable.ndim
            }
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="a", lock=False)
            node.to_dataset(inherit=False).dump_to_store(store, encoding=encoding)
    return content


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    """HDF5 crashes after a failed write, and h5py drops a Ctrl-C that it hears. So the file is made
    in memory, and in another thread."""
    [content] = in_threads(_as_netcdf, [tree])
    with result_file(path) as scratch:
        scratch.write_bytes(content.getvalue())


def read_tree(path: PathLike) -> xr.DataTree:
    path = Path(path)
    if not path.is_file():
        raise InputError(
            f"There is no saved fit at {quote(path, 200)}. `bayesfluct fit` makes one."
        )
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        stored = int(tree.attrs["format_version"])
        if stored > FORMAT_VERSION:
            raise InputError(
                f"{printable(path.name)} was saved by a newer bayesfluct, in format {stored}; this "
                f"one reads up to format {FORMAT_VERSION}. Upgrade bayesfluct to open it."
            )
        return tree.load().map_over_datasets(lambda dataset: dataset.drop_encoding())
