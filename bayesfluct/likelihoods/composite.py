"""Products of a path's marginals: its log fold changes (LFD), its steady state (SSD), or both."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from .._arrays import Array, run_sums
from .._errors import InputError, number, plural
from ..data.abundances import Abundances
from ..data.design import Design
from ..processes.parameters import ENR, MEAN, Parameter, first_guess
from ..processes.process import Process
from . import values
from .base import FEWEST, Estimator, Likelihood
from .calibration import Calibration, Weights, calibrate
from .draws import Draws
from .flags import Concern, Findings, Flag
from .maximum import maximise
from .scores import Marginals
from .terms import Scored, Term

_SIMULATED_SERIES = (30, 200)  # the first round only has to move the estimate
_DISAGREEING = ((1.5, 6.63), (3.0, 5.02))  # a ratio, and chi-square at 1% and at 2.5%
_BLOCKS = {"lfd": "Fold changes", "shape": "Steady state's shape", "mean": "Steady state's mean"}
_DISAGREEMENT = Concern(
    "LFD and SSD disagree on ENR",
    "The joint estimate is a compromise: fit --likelihood lfd and ssd apart, and run check.",
)


class _Composite(Likelihood):
    folds: ClassVar[bool] = True
    steady: ClassVar[bool] = True
    takes = ("lag",)
    is_density = False
    admits_baselines = True

    @classmethod
    def offered(cls, process: Process) -> bool:
        return process.steady_state is not None or not cls.steady

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.process.fold_parameters, *[MEAN] * self.steady)

    @property
    def has_dynamics(self) -> bool:
        return self.folds

    def require(self, data: Abundances, design: Design) -> None:
        super().require(data, design)
        if design.lag and not len(design.series.pairs(design.lag)[0]):
            raise InputError(
                f"No two samples of a series are {design.lag:g} apart. The commonest spacing is "
                f"{design.series.commonest_lag():.4g}; give that to --lag, or drop --lag."
            )

    def obstacles(self, design: Design) -> dict[str, Array]:
        pairs = design.pairs
        moves = run_sums(np.abs(pairs.change), pairs.offsets) > 1e-12
        return {
            f"fewer than {FEWEST} fold changes between non-zero values": pairs.sizes < FEWEST,
            "constant": ~(design.varies(design.positive, within_series=True) & moves),
        } | values.mostly_tied(design, counted=False)

    def notices(self, data: Abundances, design: Design) -> list[str]:
        notices, lags = super().notices(data, design), design.pairs.lag * design.unit
        if design.lag and np.abs(lags / design.lag - 1).max() > 1e-3:
            notices.append(
                f"Samples from {lags.min():.3g} to {lags.max():.3g} apart count as the lag "
                f"{design.lag:.3g}. Each pair keeps its own."
            )
        return notices

    def _left_out(self, design: Design) -> str:
        pairs = plural(int(design.pairs.touching_zero.sum()), "fold change")
        return super()._left_out(design) + f" and {pairs} touching one" * self.folds

    def terms(self, design: Design, weights: Weights | None = None) -> list[Term]:
        process, pairs, terms = self.process, design.pairs, []
        weights = weights or Weights.plain(len(design))
        if self.folds:
            own = process.fold, process.fold_parameters, pairs.untied, pairs.offsets
            terms.append(Term("lfd", *own, weights.lfd, weights.blend))
        if self.steady:
            assert process.steady_state
            size, statistics = design.moments.size, process.steady_state.statistics(design)
            rows = np.c_[statistics, size * weights.shape, size * weights.mean, weights.bias]
            each = np.arange(len(design) + 1), np.ones(len(design))
            terms.append(Term("ssd", process.steady_state.loglik, (ENR, MEAN), rows, *each))
        return terms

    def _fold_estimates(self, design: Design, estimator: Estimator) -> Array:
        """The log parameters of each group's fold changes, at which series are simulated."""
        return estimator.mode[:, :2]

    def _simulate(
        self, design: Design, estimator: Estimator, seed: int, series: int
    ) -> Calibration:
        marginals = Marginals(self.process, self.folds, self.steady)
        theta = self._fold_estimates(design, estimator)
        return calibrate(design, marginals, theta, estimator.precision[:2], seed, series)

    def _agreement(
        self, design: Design, estimator: Estimator, seed: int, found: Calibration | None
    ) -> Findings:
        """Whether the marginals agree, where there are two."""
        return {}

    def calibrate(self, design: Design, estimator: Estimator, seed: int) -> Findings:
        found = None
        for series in _SIMULATED_SERIES if self.options.calibrate else ():
            found = self._simulate(design, estimator, seed, series)
            estimator.reweigh(self.terms(design, found.joint))
        weights = found.joint if found else Weights.plain(len(design))
        pairs, points = design.pairs, design.moments.size
        findings = self._agreement(design, estimator, seed, found)
        findings |= {"n_points": points, "n_pairs": pairs.sizes}
        findings |= {"n_pairs_with_zero": pairs.touching_zero}
        sizes = {"lfd": pairs.sizes} if self.folds else {}
        sizes |= {"shape": points, "mean": points} if self.steady else {}
        for block, size in sizes.items():
            weight = getattr(weights, block)
            findings |= {f"weight_{block}": weight, f"n_eff_{block}": weight * size}
        if self.folds and self.steady:
            findings |= {"enr_overlap": weights.overlap, "enr_anchor": np.exp(weights.anchor)}
        return findings | ({"enr_bias": weights.bias} if self.steady else {})

    def scored(self, design: Design) -> Scored:
        later = design.pairs.later
        fresh = np.ones(len(later), bool)
        return Scored("fold_change", self.terms(design)[0], design.positive, later, fresh)

    def method(self) -> str:
        text, lag = self.title, self.options.lag
        if self.folds:
            apart = f"all pairs of samples about {lag:g} apart" if lag else "consecutive samples"
            text += f"; fold changes came from {apart}, leaving out those that touch a zero"
        if self.options.calibrate:
            text += (
                ". The composite likelihood was weighted for the dependence between observations"
            )
        return text

    def caveats(self) -> list[str]:
        if self.options.calibrate:
            return []
        return ["The likelihood was not calibrated, so the intervals are too narrow."]

    def diagnostics(self, findings: Findings) -> dict[str, str]:
        return {
            f"{title}: median weight": f"{number(np.median(findings[f'weight_{block}']))} "
            f"(worth {number(np.median(findings[f'n_eff_{block}']))} independent points)"
            for block, title in _BLOCKS.items()
            if f"weight_{block}" in findings
        }

    def question(self, kind: str, rivals: Sequence[Likelihood]) -> str:
        if any(isinstance(rival, Joint) for rival in rivals):
            return (
                "Which model best predicts the fold changes, when a process must also explain the "
                "steady state? Baselines are spared that; --likelihood lfd compares like with like."
            )
        return (
            "Which distribution best predicts the fold changes, all fitted to them alone? The SLRM "
            "can then imitate the SLM; --likelihood lfd+ssd tells the two processes apart."
        )


class Joint(_Composite):
    title = "fold changes and the steady state"

    def _agreement(
        self, design: Design, estimator: Estimator, seed: int, found: Calibration | None
    ) -> Findings:
        """ENR from each marginal alone, and the likelihood-ratio statistic for their equality."""
        found = found or self._simulate(design, estimator, seed, _SIMULATED_SERIES[0])
        terms, centre = self.terms(design, found.own), estimator.prior(self.parameters)[0]
        joint = maximise(terms, self.names, estimator.mode, centre, 6.0)
        fold, steady = (
            maximise([term], term.names, joint.mode[:, own], centre[own], 6.0)
            for term in terms
            for own in [term.columns(self.names)]
        )
        return {
            "enr_lfd": np.exp(fold.mode[:, 0]),
            "enr_ssd": np.exp(steady.mode[:, 0]),
            "disagreement": 2 * (fold.loglik + steady.loglik - joint.loglik),
        }

    def misfits(self, draws: Draws, findings: Findings, data: Abundances) -> Iterator[Flag]:
        fold, steady = findings["enr_lfd"], findings["enr_ssd"]
        ratio, statistic = np.maximum(fold / steady, steady / fold), findings["disagreement"]
        clear = [(ratio > least) & (statistic > limit) for least, limit in _DISAGREEING]
        for g in np.flatnonzero(np.any(clear, axis=0)):
            detail = f"fold changes give {fold[g]:.3g}, the steady state {steady[g]:.3g}."
            yield Flag(_DISAGREEMENT, int(g), ("enr", "tau"), detail)
        yield from super().misfits(draws, findings, data)


class FoldChanges(_Composite):
    title = "fold changes alone"
    steady = False

    def dynamics(self, draws: Draws) -> Array:
        """Fold changes leave the mean open, so the observed one stands in."""
        columns = draws["enr"], draws["tau"], draws.values.get("mean", draws.design.moments.mean)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


class SteadyStateAlone(_Composite):
    title = "the steady state alone"
    folds = admits_baselines = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ENR, MEAN

    def require(self, data: Abundances, design: Design) -> None:
        """One time point will do."""

    def notices(self, data: Abundances, design: Design) -> list[str]:
        return Likelihood.notices(self, data, design)

    def obstacles(self, design: Design) -> dict[str, Array]:
        return {
            f"fewer than {FEWEST} non-zero values": design.moments.size < FEWEST,
            "constant": ~design.varies(design.positive, within_series=False),
        }

    def _fold_estimates(self, design: Design, estimator: Estimator) -> Array:
        """The steady state says nothing about τ, so a rough one comes from the plain product."""
        joint = Joint(self.name, self.process, self.options)
        start, prior = first_guess(design, joint.parameters), estimator.prior(joint.parameters)
        rough = maximise(joint.terms(design), joint.names, start, *prior).mode
        return np.c_[estimator.mode[:, self.names.index("enr")], rough[:, joint.names.index("tau")]]

    def scored(self, design: Design) -> Scored:
        raise InputError(
            "A fit of the steady state alone predicts no fold changes, and is the same for both "
            "processes. Fit --likelihood lfd+ssd or lfd."
        )

    def dynamics(self, draws: Draws) -> Array:
        """The steady state leaves τ open, so unless one is given its points are independent."""
        columns = draws["enr"], draws.values.get("tau", 1e-9 * draws.design.unit), draws["mean"]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
