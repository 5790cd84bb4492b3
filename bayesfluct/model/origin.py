"""What a PyMC model was built from, kept with the model so that its draws can become a fit.

It is kept in the variables' tags, which `model.copy()`, `pm.do` and `pm.observe` carry over.
"""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import
from .._errors import InputError
from ..data.abundances import Abundances
from .problem import Problem

FINGERPRINT = "bayesfluct_fingerprint"
"""The `pm.Data` that tells which table and settings a trace is of, from its `constant_data`."""


@dataclass(frozen=True, eq=False, repr=False)
class Origin:
    data: Abundances
    problem: Problem
    seed: int
    roles: dict[str, str]
    """The variables as built; see `roles_in`."""
    digests: dict[str, bytes]
    """That of each `pm.Data`'s value, as built."""


def digest(*arrays: Array) -> bytes:
    """SHA-256 of the arrays' values."""
    return hashlib.sha256(b"".join(np.asarray(x, "<f8").tobytes() for x in arrays)).digest()


def roles_in(model: Any) -> dict[str, str]:
    """By name, whether each variable is free, observed, a potential, a deterministic or data."""
    variables = {
        "data": model.data_vars,
        "deterministic": model.deterministics,
        "potential": model.potentials,
        "observed": model.observed_RVs,
        "free": model.free_RVs,
    }
    return {variable.name: role for role, listed in variables.items() for variable in listed}


def _fingerprint(problem: Problem) -> Array:
    """Eight integers that depend on the settings, the series and the traits."""
    series, regression = problem.design.series, problem.regression
    text = json.dumps([problem.specification.identity, [*problem.design.groups]], sort_keys=True)
    arrays = [np.frombuffer(text.encode(), np.uint8), series.offsets, series.time, series.raw]
    if regression:  # its table is computed, so the last digits may differ between machines
        arrays += [regression.table.astype(np.float32), *(x.codes for x in regression.groupings)]
    return np.frombuffer(digest(*arrays)[:16], "<u2").astype(np.int32)


def record_origin(model: Any, data: Abundances, problem: Problem, seed: int) -> None:
    """Mark a model that has just been built."""
    quiet_import("pymc").Data(FINGERPRINT, _fingerprint(problem), model=model)
    digests = {variable.name: digest(variable.get_value()) for variable in model.data_vars}
    origin = Origin(data, problem, seed, roles_in(model), digests)
    for variable in model.named_vars.values():
        variable.tag.bayesfluct_origin = origin


def origin_of(model: Any) -> Origin:
    """That of a model from `build_model`, or of one that was made from such a model."""
    for variable in getattr(model, "named_vars", {}).values():
        if origin := getattr(variable.tag, "bayesfluct_origin", None):
            return origin
    raise InputError(
        "That model did not come from bf.build_model. Build one with it, add your variables "
        "inside `with model:`, sample it, and call bf.from_pymc(model, idata)."
    )
