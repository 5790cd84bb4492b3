"""The PyMC model's log density and gradient, compiled once for each structure and kept on disk.

The graph is cut at its likelihood ops, whose results become inputs. What is left depends only on
the parameters and the pooling, so one compiled function serves every table, and every process with
the same parameters. The kernels themselves are cached by numba.
"""

import hashlib
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import
from .._errors import InputError, log
from .._files import atomic, cache_folder
from ..model.problem import Problem
from ..model.specification import Specification

_LOADED: dict[str, Any] = {}
_LOADING = threading.Lock()


def variables(specification: Specification) -> dict[str, bool]:
    """The model's free variables in the order of the flat vector, and which have one per group."""
    names = specification.names
    own = {f"log_{name}": not specification.shares(name) for name in names}
    if specification.pooling != "partial":
        return own
    population = [f"log_{n}_typical" for n in names] + [f"{n}_spread_log__" for n in names]
    return dict.fromkeys(population, False) | own


def positions(specification: Specification, groups: int) -> dict[str, Array]:
    """Where each free variable lies in the flat vector."""
    found, start = {}, 0
    for name, per_group in variables(specification).items():
        found[name] = np.arange(start, start + (groups if per_group else 1))
        start += len(found[name])
    return found


def _compile(problem: Problem) -> Any:
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.replace import clone_replace

    from ..model.graph import make_model, pm

    model = make_model(problem)
    model.check_bounds = False
    flat, groups, priors = pt.dvector("flat"), pt.lscalar("groups"), pt.dmatrix("priors")
    totals = [pt.dmatrix(term.name) for term in problem.terms]
    by_name = {variable.name: variable for variable in model.value_vars}
    values = [by_name[name] for name in variables(problem.specification)]
    swaps, start = {model["priors"]: priors, model.dim_lengths["group"]: groups}, 0
    for value in values:
        swaps[value] = flat[start : start + groups] if value.ndim else flat[start]
        start = start + (groups if value.ndim else 1)

    logp = pm.pytensorf.rewrite_pregrad(model.logp())
    outputs = [logp, pt.concatenate([g.ravel() for g in pytensor.grad(logp, values)])]
    nodes = {getattr(node.op, "kernel", None): node for node in _applications(outputs)}
    for term, total in zip(problem.terms, totals, strict=True):
        value, gradient = nodes[term.kernel].outputs
        swaps |= {value: total[:, 0], gradient: total[:, 1:]}
    with model:
        return pm.compile(
            [flat, groups, priors, *totals],
            clone_replace(outputs, swaps),
            mode="NUMBA",
            on_unused_input="ignore",
        )


def _applications(outputs: list[Any]) -> list[Any]:
    from pytensor.graph.traversal import ancestors

    return [variable.owner for variable in ancestors(outputs) if variable.owner]


def structure_key(problem: Problem) -> str:
    """Two problems with the same key share a compiled function."""
    specification, here = problem.specification, Path(__file__)
    shape = list(variables(specification).items()), [term.names for term in problem.terms]
    sources = here, here.parents[1] / "model/graph.py", here.parents[1] / "likelihoods/ops.py"
    software = [sys.version, *map(version, ("pymc", "pytensor", "numba", "numpy"))]
    digest = hashlib.sha256(repr((shape, software)).encode())
    for source in sources:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _load_or_compile(problem: Problem, key: str) -> Any:
    path = cache_folder("models") / f"{key}.pickle"
    quiet_import("pymc")  # before unpickling imports it
    with suppress(Exception):  # missing, damaged or stale: the cure is the same
        return pickle.loads(path.read_bytes())
    log.info("Compiling the model. This happens once for each model structure.")
    function = _compile(problem)
    with suppress(InputError), atomic(path) as scratch:  # without a cache it only starts slower
        scratch.write_bytes(pickle.dumps(function))
    return function


def log_density(problem: Problem) -> Callable[[Array], tuple[Array, Array]]:
    """The model's log density and gradient, as a function of the flat vector."""
    key = structure_key(problem)
    with _LOADING:
        if key not in _LOADED:
            _LOADED[key] = _load_or_compile(problem, key).vm.jit_fn
    graph, count = _LOADED[key], len(problem.design)
    where = positions(problem.specification, count)
    constants, no_points = (
        (np.array(count), np.ascontiguousarray(problem.priors.table)),
        np.empty((0, 0)),
    )
    calls = []
    for term in problem.terms:
        index = np.column_stack([np.broadcast_to(where[f"log_{n}"], count) for n in term.names])
        kernel = term.kernel.compiled
        calls.append((kernel, np.ascontiguousarray(index), (*term.arrays().values(), no_points)))

    def evaluate(flat: Array) -> tuple[Array, Array]:
        return graph(flat, *constants, *[kernel(flat[at], *data) for kernel, at, data in calls])

    return evaluate
