"""Everything that is worked out from the data before a model is built or sampled."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from .._arrays import Array
from .._errors import log
from ..data.abundances import Abundances
from . import evidence
from .calibration import calibrate
from .design import Design, make_design
from .expansion import expand
from .pilot import Pilot, first_guess, maximise, run_pilot
from .priors import Priors, make_priors
from .specification import Specification
from .terms import PLAIN, Term, columns_of, make_terms

_SIMULATED_SERIES = (30, 200)  # the first round only has to move the pilot estimate


@dataclass(frozen=True)
class Problem:
    specification: Specification
    design: Design
    priors: Priors
    terms: list[Term]
    pilot: Pilot
    evidence: dict[str, Array]
    set_aside: dict[str, str]
    notices: list[str]


def _log_tau(design: Design, specification: Specification) -> Array:
    """A rough τ for weighting the steady state, which says nothing about τ itself."""
    joint = replace(specification, likelihood="lfd+ssd")
    priors, start = make_priors(design, joint), first_guess(design, joint.parameters)
    terms = make_terms(design, joint)
    return maximise(terms, joint.parameters, start, priors.centre, priors.width).mode[:, 1]


@threadpool_limits.wrap(limits=1, user_api="blas")  # also keeps results the same on any core count
def prepare(data: Abundances, specification: Specification, seed: int) -> Problem:
    design, set_aside, notices = make_design(data, specification)
    for notice in notices:
        log.warning(notice)
    names, likelihood = specification.parameters, specification.likelihood
    priors, terms = make_priors(design, specification), make_terms(design, specification)
    pilot = run_pilot(terms, specification, priors, first_guess(design, names))
    weights = np.tile(PLAIN, (len(design), 1))
    found: dict[str, Array] = {}

    if specification.composite and (specification.calibrate or likelihood == "lfd+ssd"):
        tau = _log_tau(design, specification) if likelihood == "ssd" else np.empty(0)
        for series in _SIMULATED_SERIES[: 2 if specification.calibrate else 1]:
            calibrated = calibrate(design, specification, pilot, tau, seed, series)
            if specification.calibrate:
                weights = calibrated.joint
                terms = make_terms(design, specification, weights)
                pilot = run_pilot(terms, specification, priors, pilot)
        if likelihood == "lfd+ssd":
            found |= evidence.separate_estimates(
                design, specification, priors, pilot, calibrated.own
            )
    found |= evidence.sample_sizes(design, specification, weights)
    if data.counts:
        found |= evidence.counting_noise(design)

    covariance = pilot.covariance(stretch=1.3)
    for k, term in enumerate(terms):
        own = columns_of(term, names)
        terms[k] = expand(term, pilot.groups.mode[:, own], covariance[:, own][:, :, own])
    return Problem(specification, design, priors, terms, pilot, found, set_aside, notices)
