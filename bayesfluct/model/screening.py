"""Find the groups that would break a fit or drag the others along, before they are pooled."""

import numpy as np

from .._arrays import Array
from ..data.design import Design
from ..likelihoods.maximum import evaluate, maximise
from ..likelihoods.terms import Term
from .priors import Priors
from .specification import Specification

_SHARPEST = 1e11  # a curvature; beside it, rounding error swamps the other parameters'
_ABSURD, _ODD = 1e6, 1e3  # τ over the time observed; the second also over the median group's τ


def screen(
    design: Design, specification: Specification, priors: Priors, terms: list[Term], guess: Array
) -> tuple[Array, dict[str, Array]]:
    """Each group's estimate from its own data, and for each reason the names to set aside."""
    names, own, sharp = specification.names, guess, np.zeros(len(design), bool)
    if specification.observation.has_pilot:
        broken = np.isinf(evaluate(terms, names, guess, np.arange(len(design)))[:, 0])
        found = maximise(terms, names, guess, priors.centre, priors.width)
        own, sharp = found.mode, found.curvature.max(axis=(1, 2)) > _SHARPEST
    else:  # the sampler takes no gradient, and makes do with the guess
        values = [
            [term.values(theta[None, term.columns(names)], group) for term in terms]
            for group, theta in enumerate(guess)
        ]
        broken = ~np.isfinite(values).all(axis=(1, 2))
    faults = {"its likelihood cannot be computed; look for extreme values": broken}
    faults["all but constant"] = sharp
    unfit = {reason: design.groups[which] for reason, which in faults.items() if which.any()}
    if "tau" in names:
        unfit |= absurdly_slow(design, np.exp(own[:, names.index("tau")]) * design.unit)
    return own, unfit


def absurdly_slow(design: Design, tau: Array) -> dict[str, Array]:
    """The reason and the names, if any group's τ is beyond all belief."""
    beyond = tau / np.maximum(design.spans, design.unit)
    slow = (beyond > _ABSURD) | (np.minimum(beyond, tau / np.median(tau)) > _ODD)
    reason = (
        "its usual changes are far too small for its range; look for filled-in or wrong values, "
        "or use --likelihood ssd"
    )
    return {reason: design.groups[slow]} if slow.any() else {}
