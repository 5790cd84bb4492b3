"""What each flag and each check means, in a plain sentence, and the ways to act on it.

A way is some options of `fit`, or a function of the fit that gives them. The first that would
change the fit is offered. `term` adds to the level's formula, and `run` names another command.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..data.abundances import depths
from ..evaluation.stability import default_horizon
from ..likelihoods.unmodelled import TREND_TERM
from ..results.diagnostics import NOT_CONVERGED
from ..results.posterior import Posterior

Way = Mapping[str, Any] | Callable[[Posterior], Mapping[str, Any]]


class Meaning(NamedTuple):
    sentence: str
    ways: tuple[Way, ...]


def _means(sentence: str, *ways: Way) -> Meaning:
    return Meaning(sentence, ways)


def _second_half(posterior: Posterior) -> dict[str, Any]:
    middle, origin = np.median(posterior.data.sample_time), posterior.data.origin
    return {"from": str(np.datetime64(origin) + int(middle)) if origin else f"{middle:g}"}


def _first_half(posterior: Posterior) -> dict[str, Any]:
    return {"to": _second_half(posterior)["from"]}


def _horizon(posterior: Posterior) -> dict[str, Any]:
    usual, stated = default_horizon(posterior.design), posterior.tree.attrs.get("horizon")
    shorter = float(f"{max(usual / 2, posterior.design.unit):.2g}")
    return {"run": "report", "horizon": f"{shorter if stated in (None, usual) else usual:g}"}


def _longer_study(posterior: Posterior) -> dict[str, Any]:
    span = np.median(posterior.design.spans)
    return {"run": "design", "every": f"{posterior.design.unit:.3g}", "span": f"{2 * span:.3g}"}


def _denser_study(posterior: Posterior) -> dict[str, Any]:
    span = np.median(posterior.design.spans)
    return {"run": "design", "every": f"{posterior.design.unit / 2:.3g}", "span": f"{span:.3g}"}


def _deeper_study(posterior: Posterior) -> dict[str, Any]:
    """Only more reads can see further. Leaving out rare species would lose those that fell."""
    design = posterior.design
    if not (posterior.data.relative and posterior.likelihood.counted(design)):
        return _LOOK
    depth = 10 * float(f"{np.median(depths(posterior.data)):.1g}")
    span = f"{np.median(design.spans):.3g}"
    return {"run": "design", "every": f"{design.unit:.3g}", "span": span, "depth": f"{depth:.0f}"}


def _converge(posterior: Posterior) -> dict[str, Any]:
    """What the fit's one piece of advice says."""
    run, options = posterior.judged_run, posterior.specification
    advice, more = run.advice(0, 0), {"draws": 4 * max(run.iterations, 1000)}
    ways: dict[str, Any] = {
        "--target-accept": {"target_accept": 0.99},
        "--tune": {"tune": 1000},
        "--links": {"factors": max(int(options.factors or 1) - 1, 0)}
        if options.factors
        else _COMMON,
        "--pooling": {"pooling": "complete"},
        "drop --draws": {"draws": None},
    }
    return next((way for words, way in ways.items() if words in advice), more)


def _with_factors(posterior: Posterior) -> dict[str, Any]:
    """A model that cannot have them needs more subjects, or more courses of the treatment."""
    return _longer_study(posterior) if posterior.specification.one_by_one else _STATE | _FACTORS


def _other_process(posterior: Posterior) -> dict[str, Any]:
    own = posterior.specification.process
    return {"process": "slrm" if own == "slm" else "slm"}


_STATE = {"likelihood": "state-space", "process": "gompertz"}
_NOISE, _COMMON, _POOLED = {"noise": 0.25}, {"min_prevalence": 0.8}, {"pooling": "complete"}
_SUSPECTS, _FACTORS, _MOMENTUM = {"drop_suspects": True}, {"factors": "auto"}, {"momentum": True}
_TREND, _CENSUS, _LOOK = {"term": TREND_TERM}, {"counting": False}, {"run": "describe"}

FLAGS = {
    NOT_CONVERGED: _means(
        "The computation had not settled, so another run could give other numbers.", _converge
    ),
    "zeros left out": _means("This model cannot use zeros, and skipped them.", _STATE),
    "died out": _means(
        "It is zero from some time on, which no steady population is.", _STATE, _first_half
    ),
    "arrived late": _means(
        "It is zero until some time, which no steady population is.", _STATE, _second_half
    ),
    "never present": _means("In some communities it was never seen.", _STATE, {"by": "series"}),
    "last value zero": _means("Its forecast has no measured value to start from.", _STATE),
    "unlike levels": _means("It is much commoner in some communities than in others.", _STATE),
    "shift in level": _means("It stepped to another level and stayed there.", _STATE),
    "trend": _means(
        "It grows or declines steadily, and the model takes that for fluctuation.", _STATE | _TREND
    ),
    "cycle": _means(
        "It rises and falls in a regular rhythm, which the model lacks.",
        _STATE | {"term": "season(PERIOD)"},
    ),
    "wild value": _means("One value lies far from all the others, and may be a mistake.", _STATE),
    "smoother than the model": _means(
        "Neighbouring values are too alike, as if they were smoothed or filled in.",
        lambda p: {"lag": float(f"{3 * p.design.unit:.3g}")},
    ),
    "very short lags": _means(
        "Samples taken moments apart differ by measurement error, which passes for change.", _STATE
    ),
    "tau grows with the lag": _means("The recovery time depends on how often you sampled.", _STATE),
    "tau beyond the time observed": _means("The study was too short to see it recover.", _STATE),
    "repeated values": _means("Many values repeat exactly, as rounded ones do.", _STATE),
    "coarse values": _means(
        "Values fall in a few classes, so the result rests on the error that was stated.",
        lambda p: {"noise": round(2 * (p.specification.stated_noise or 0.1), 3)},
    ),
    "values at a limit": _means(
        "Values pile up at a floor or a ceiling, as at a limit of detection.", _STATE, _LOOK
    ),
    "share near 1": _means(
        "It fills most of a sample, and the model does not know that shares stop at 1.",
        {"absolute": True},
    ),
    "mostly prior": _means(
        "Its own data say little here, so the number comes mostly from the assumptions.",
        _POOLED,
        _longer_study,
    ),
    "long tail": _means(
        "Very large values cannot be ruled out. The median and the interval are sound.",
        _POOLED,
        _longer_study,
    ),
    "tau unresolved": _means(
        "It may recover between one sample and the next.", _STATE, _denser_study
    ),
    "LFD and SSD disagree on ENR": _means(
        "Its steps and its overall spread tell different stories.", _STATE
    ),
    "low counts": _means(
        "Its counts are so small that chance in counting passes for change.", _STATE
    ),
    "filter approximate": _means(
        "It varies more wildly than the computation was tested for.", _other_process
    ),
    "noise or fast fluctuation": _means(
        "Fast real change and measurement error look alike at this spacing.", _NOISE, _denser_study
    ),
    "blooms taken for noise": _means(
        "Its bursts were put down to measurement error, so it looks too steady.", _NOISE
    ),
    "noise high for reads": _means(
        "The fitted error is larger than sequencing usually has.", _NOISE
    ),
    "drift or slow recovery": _means(
        "The study is too short to tell a slow recovery from none.", _longer_study
    ),
    "mean unlike the data": _means("The fitted mean is far from the average of its values.", _LOOK),
    "level unknown in gaps": _means("Long gaps leave its mean unknown.", {"drift": False}),
    "steadier than counts": _means(
        "It varies less than random catches or reads would, as a full census can.", _CENSUS
    ),
    "horizon beyond the data": _means(
        "The swing is asked for over a time that the samples cannot show.", _horizon
    ),
    "swing unknown": _means("Its swing is known only very roughly.", _POOLED, _longer_study),
    "swing beyond the data": _means(
        "Its swing is larger than any change that was detected.", _horizon
    ),
    "seldom detected": _means(
        "It is zero in most samples, so most of its changes were not seen.", _COMMON
    ),
    "below detection": _means(
        "It fell below what could be detected, so how far is unknown.", _deeper_study
    ),
    "tau from the prior": _means("This model ignores time, so it cannot measure change.", _STATE),
    "unit too large": _means(
        "One unit of the covariate is too big a step to report.", {"run": "report"}
    ),
    "not exposed": _means("It never met this treatment.", _COMMON),
    "effect beyond the data": _means(
        "The effect is larger than any change that was detected. Trust only its direction.",
        _deeper_study,
    ),
    "absent beforehand": _means("It was already undetected, so no fall was seen.", _COMMON),
    "not seen again": _means(
        "It was never detected after the treatment, and may be gone.", _longer_study
    ),
    "seen to be back": _means(
        "The model's change lasts, yet every subject was seen to return.", _longer_study
    ),
    "shared shocks": _means(
        "Species share good and bad days, and this fit takes them for separate evidence.",
        _with_factors,
    ),
    "too few knots": _means(
        "The path that subjects share is drawn too coarsely.", {"term": "course(knots=60)"}
    ),
    "no replicates": _means(
        "With one subject in each arm, differences between subjects are unknown.", _longer_study
    ),
    "never detected": _means("It is zero throughout one arm.", _COMMON),
    "forced by shares": _means(
        "One of the two fills much of the total, so the other's share must fall as it rises.",
        {"load": "COLUMN"},
    ),
    "lost with more factors": _means(
        "Something that moves both species may explain the link.",
        lambda p: {"factors": int(p.specification.factors or 0) + 2},
    ),
    "too short to share": _means(
        "So few samples cannot show which species have good and bad times together.", _longer_study
    ),
    "few complete samples": _means(
        "Most samples lack some species, and were left out of this measure.", _COMMON
    ),
    "first time unknown": _means(
        "The index is a ratio to the first time, which was hardly sampled.", _second_half
    ),
    "sites left out": _means(
        "Some series were too short to fit, and are not in the total.", {"by": "species"}
    ),
}

_WILD = (
    "If the data lie above the model, some samples may be wrong; if below, another "
    "process may suit."
)
_MEMORY = "A season or a second time scale would cause a failure."
CHECKS = {
    "zero_share": _means(
        "How often it is zero. Spells of true absence cause a failure.", _STATE, _COMMON
    ),
    "abundance_cv": _means("How widely abundance varies around its mean.", _STATE, _other_process),
    "log_abundance_sd": _means(
        "How many-fold abundance varies over the whole study.", _STATE, _other_process
    ),
    "log_abundance_skewness": _means(
        "Whether it strays more by dips or by spikes.", _other_process
    ),
    "fold_change_spread": _means(
        "How large the step from one sample to the next is.", _STATE, _SUSPECTS
    ),
    "fold_change_kurtosis": _means(
        f"How common very large steps are. {_WILD}", _SUSPECTS, _other_process
    ),
    "ratio_width": _means(
        "How widely the ratios of neighbouring samples spread.", _STATE, _SUSPECTS
    ),
    "ratio_ks_p": _means(
        "Whether those ratios have the usual bell shape, on a log scale.", _other_process
    ),
    "drift_over_spread": _means(
        "Whether its steps lean up or down on the whole.", _STATE | _TREND, _second_half
    ),
    "autocorrelation_short": _means(
        f"How alike neighbouring samples are. {_MEMORY}", _STATE, _MOMENTUM
    ),
    "autocorrelation_long": _means(
        f"How alike samples ten steps apart are. {_MEMORY}", _STATE, _MOMENTUM
    ),
    "trend": _means(
        "Whether it rises or falls steadily through the study.", _STATE | _TREND, _second_half
    ),
    "level_shift": _means("Whether it steps to a new level and stays.", _STATE, _second_half),
    "noise_colour": _means(
        "How much of its change is slow, against how much is fast.", _STATE, _MOMENTUM
    ),
    "noise_colour_spline": _means(
        "The same balance of slow and fast change, measured where it is steepest.",
        _STATE,
        _MOMENTUM,
    ),
    "residual_mean": _means(
        "Whether the model's forecasts of the next sample are too high or too low on the whole.",
        _TREND,
        _MOMENTUM,
    ),
    "residual_sd": _means(
        "Whether its errors in forecasting the next sample are as large as it expects.",
        _NOISE,
        _other_process,
    ),
    "residual_skewness": _means(
        "Whether those errors are mostly dips or mostly spikes.", _other_process
    ),
    "residual_kurtosis": _means(
        f"How common very large errors are. {_WILD}", _SUSPECTS, _other_process
    ),
    "residual_autocorrelation_short": _means(
        f"Whether one error foretells the next. {_MEMORY}", _MOMENTUM, _second_half
    ),
    "residual_autocorrelation_long": _means(
        f"Whether an error foretells those up to ten samples on. {_MEMORY}", _MOMENTUM, _second_half
    ),
    "residual_clustering": _means(
        "Whether there are calm and turbulent spells, which no model here has.", _second_half
    ),
    "increment_slope": _means(
        "How the size of steps grows with a species' abundance.", _other_process
    ),
    "taylor_exponent": _means("How the variance grows with a species' abundance.", _other_process),
    "lognormal_sigma": _means("How unequal the species' mean abundances are.", _STATE, _COMMON),
    "power_law_exponent": _means(
        "How fast abundance falls from the commonest species to the rarest.", _STATE, _COMMON
    ),
    "lognormal_over_power_law": _means(
        "Which of two usual shapes the species' abundances are nearer to.", _STATE, _COMMON
    ),
    "kl_neutrality": _means(
        "How far the species are from being alike and unconnected.",
        _FACTORS,
        {"interactions": True},
    ),
    "neutral_covariance_p": _means(
        "Whether groups of species vary as they would if all were alike.",
        _FACTORS,
        {"interactions": True},
    ),
}
OWN_CHECK = _means("A statistic of your own.", _other_process)
