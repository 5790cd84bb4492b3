"""The observed variable of a likelihood that is a true density of the table.

Its log probability has an entry for each observation, so that PyMC can give pointwise
log-likelihoods. A sampler needs only their sum, which a rewrite takes from the groups' totals.
"""

from typing import Any

import numpy as np

from .._arrays import Array
from .._compat import quiet_import, with_gradient_alias
from ..kernels.loops import LogLikelihood
from ..likelihoods.draws import Draws
from ..likelihoods.ops import Apply, KernelOp, Op
from ..likelihoods.terms import Term
from ..processes.parameters import units
from .problem import Problem

pm, pt = quiet_import("pymc"), quiet_import("pytensor.tensor")
_graph, _gradient = quiet_import("pytensor.graph"), quiet_import("pytensor.gradient")
_Assert = quiet_import("pytensor.raise_op").Assert
_SpecifyShape = quiet_import("pytensor.tensor.shape").SpecifyShape


@with_gradient_alias
class Pointwise(Op):
    """Each row's term, from the groups' `totals`, `theta`, `spans` and the `rows`."""

    def __init__(self, kernel: LogLikelihood) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        _, theta, spans, rows = inputs
        parts = (
            self.kernel.pointwise(x, rows[a:b])[0]
            for x, (a, b) in zip(theta, spans[:, :2], strict=True)
        )
        outputs[0][0] = np.concatenate(list(parts))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False], [False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        [weights] = cotangents
        alike = _Assert("Only the sum of the observations' log probabilities has a gradient.")
        weight = alike(weights[0], pt.eq(weights.min(), weights.max()))
        return [
            pt.full_like(inputs[0], weight),
            *(_gradient.DisconnectedType()() for _ in inputs[1:]),
        ]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][-1][:1]]


@pt.rewriting.basic.register_canonicalize("fast_compile")
@_graph.node_rewriter([pt.math.Sum])
def _sum_of_totals(_: Any, node: Apply) -> list[Any] | None:
    inner = node.inputs[0].owner
    while inner and isinstance(inner.op, _SpecifyShape):
        inner = inner.inputs[0].owner
    if inner and isinstance(inner.op, Pointwise) and node.outputs[0].ndim == 0:
        return [inner.inputs[0].sum().astype(node.outputs[0].dtype)]
    return None


def observe(problem: Problem, term: Term, theta: Any, data: list[Any]) -> None:
    """Add the variable `abundance` to the model at hand. `data` are the term's arrays."""
    likelihood, design = problem.specification.observation, problem.design
    points = likelihood.points(design)
    used = (design.series.raw > 0) | likelihood.uses_zeros
    scales, prior = units(design, likelihood.parameters), problem.hierarchy
    fixed = _Assert("The likelihood is of the table that the model was built from; build another.")

    def logp(value: Any, theta: Any, _: Any) -> Any:
        totals = KernelOp(term.kernel)(theta, *data)[0]
        totals = fixed(totals, pt.all(pt.eq(value, points.value.astype(value.dtype))))
        return Pointwise(term.kernel)(totals, pt.cast(theta, "float64"), *data[:2])

    def random(theta: Array, _: Array, rng: np.random.Generator, size: Any = None) -> Array:
        logs = prior.simulable(theta).reshape(-1, *theta.shape[-2:])
        natural = (scales * np.exp(logs)).transpose(2, 0, 1)
        draws = Draws(design, dict(zip(likelihood.names, natural, strict=True)))
        with np.errstate(all="ignore"):
            values = likelihood.replicate(draws, likelihood.abundances(draws, rng), rng)
        return values[:, used].reshape(*theta.shape[:-2], -1)

    pm.modelcontext(None).add_coord("observation", np.flatnonzero(used))
    pm.CustomDist(
        "abundance",
        theta,
        points.value,  # gives the shape
        logp=logp,
        random=random,
        signature="(g,p),(n)->(n)",
        observed=points.value,
        dims="observation",
    )
