"""Everything that is worked out from the data before a model is built or sampled."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._errors import log
from .._threads import one_blas_thread
from ..data.abundances import Abundances
from ..data.design import Design
from ..data.repeats import Repeats
from ..formulas.traits import Regression
from ..likelihoods.flags import Findings, counting_noise
from ..likelihoods.terms import Term
from ..processes.parameters import Parameter, units
from ..statistics.outliers import Suspects
from .arrangement import arrange
from .community import CommunityPrior, community_prior, require_few_species, with_factors
from .expansion import expand
from .hierarchy import Hierarchy, hierarchy_of
from .pilot import Pilot, run_pilot
from .priors import Priors, make_priors, priors_of
from .screening import screen
from .specification import Specification


@dataclass(frozen=True)
class Problem:
    specification: Specification
    design: Design
    priors: Priors
    terms: list[Term]
    start: Array
    """A first guess of the log parameters, shaped (group, parameter)."""
    approximation: Pilot | None
    """None unless the likelihood `has_pilot`."""
    findings: Findings
    set_aside: dict[str, str]
    notices: list[str]
    suspects: Suspects
    repeats: Repeats
    regression: Regression | None
    community: CommunityPrior | None

    @property
    def pilot(self) -> Pilot:
        assert self.approximation
        return self.approximation

    @property
    def units(self) -> dict[str, float]:
        """For each parameter, the factor from the model's units to the table's."""
        likelihood = self.specification.observation
        return dict(zip(likelihood.names, units(self.design, likelihood.parameters), strict=True))

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return hierarchy_of(self.design, self.specification, self.regression)


class _Estimator:
    """The pilot, as a likelihood sees it; see `likelihoods.base.Estimator`."""

    def __init__(self, design: Design, specification: Specification) -> None:
        self.design, self.specification = design, specification
        self.priors = priors_of(design, specification)
        self.terms = specification.observation.terms(design)
        self.start = specification.observation.first_guess(design)
        self.unpooled, self.unfit = screen(
            design, specification, self.priors, self.terms, self.start
        )

    @cached_property
    def pilot(self) -> Pilot:
        return run_pilot(self.terms, self.specification, self.priors, self.unpooled)

    @property
    def mode(self) -> Array:
        return self.pilot.groups.mode

    @property
    def precision(self) -> Array:
        if self.specification.pooling == "complete":
            return np.full(len(self.pilot.width), 0.1 / len(self.design))
        return self.pilot.width**-2.0

    def prior(self, parameters: Sequence[Parameter]) -> tuple[Array, Array]:
        priors = make_priors(self.design, parameters, self.specification.priors)
        return priors.centre, priors.width

    def reweigh(self, terms: list[Term]) -> None:
        self.pilot = run_pilot(terms, self.specification, self.priors, self.pilot)
        self.terms = terms


@one_blas_thread
def prepare(
    data: Abundances,
    specification: Specification,
    seed: int,
    unfit: Mapping[str, Array] | None = None,
    told: Collection[str] = (),
) -> Problem:
    """`unfit` names groups to set aside, for each reason. Notices in `told` are not repeated."""
    failed = dict(unfit or {})
    while True:
        arranged = arrange(data, specification, failed)
        require_few_species(specification, arranged.design)
        estimator = _Estimator(arranged.design, arranged.specification)
        if not estimator.unfit:
            break
        failed |= {
            why: np.array([*failed.get(why, ()), *own], object)
            for why, own in estimator.unfit.items()
        }
    specification, design, regression, set_aside, notices, suspects, repeats = arranged
    (specification, chosen), community = with_factors(specification, design), None
    if specification.joint:
        community, remarks = community_prior(specification, data, design)
        notices = [*notices, *chosen, *remarks]
    likelihood = specification.observation
    for notice in notices:
        if notice not in told:
            log.warning(notice)
    findings = likelihood.calibrate(design, estimator, seed)
    if data.counts:
        findings |= counting_noise(design)

    pilot, terms = estimator.pilot if likelihood.has_pilot else None, list(estimator.terms)
    if pilot:
        covariance = pilot.covariance(stretch=1.3)
        for k, term in enumerate(terms):
            own = term.columns(likelihood.names)
            terms[k] = expand(term, pilot.groups.mode[:, own], covariance[:, own][:, :, own])
    model = specification, design, estimator.priors, terms, estimator.start, pilot
    return Problem(*model, findings, set_aside, notices, suspects, repeats, regression, community)
