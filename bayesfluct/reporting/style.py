"""Colours, words and number formats that the plots and the report share."""

from .._errors import printable
from ..data.abundances import Abundances
from ..results.fit import Fit

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shape backs up colour.
BLUE, VERMILION, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
FLAG_MARKS = ((False, BLUE, "o", "no flag"), (True, VERMILION, "x", "flagged"))
EVENT_COLOURS = ORANGE, PURPLE, "#999933", "#882255", "#56B4E9", GREEN
BAND, INNER_BAND, INK, GREY = "#B9DCF0", "#78B7DA", "#1b1f23", "#6a737d"

_NAMES = {"enr": "ENR", "tau": "τ", "mean": "fitted mean", "momentum_time": "momentum's time"}
_NAMES |= {"course": "course's sd", "course_time": "course's time"}
_NAMES |= {"arm_course": "arms' sd", "arm_course_time": "arms' time"}
STATISTICS = {
    "zero_share": "share of zeros",
    "abundance_cv": "variability of abundance",
    "log_abundance_sd": "spread of log abundance",
    "log_abundance_skewness": "skew of log abundance",
    "fold_change_spread": "size of fold changes",
    "fold_change_kurtosis": "tails of fold changes",
    "drift_over_spread": "drift against spread",
    "autocorrelation_short": "short-lag autocorrelation",
    "autocorrelation_long": "long-lag autocorrelation",
    "noise_colour_spline": "noise colour (spline)",
    "residual_autocorrelation_short": "short-lag residual memory",
    "residual_autocorrelation_long": "long-lag residual memory",
    "residual_clustering": "clustering of residuals",
    "kl_neutrality": "KL distance from neutrality",
    "neutral_covariance_p": "neutral covariance test",
    "taylor_exponent": "Taylor's exponent",
}
_WILD = "Outlying samples if the data lie above the model; the wrong process if below."
_MEMORY = "Fast noise on top of slow change, a season, or another time scale."
_UNSTEADY = "There is no single steady state."
_SHAPE = "The steady state has another shape, or a group's series differ in level."
HINTS = {
    "fold_change_kurtosis": _WILD,
    "residual_kurtosis": _WILD,
    "autocorrelation_short": _MEMORY,
    "autocorrelation_long": _MEMORY,
    "residual_autocorrelation_short": _MEMORY,
    "residual_autocorrelation_long": _MEMORY,
    "trend": _UNSTEADY,
    "level_shift": _UNSTEADY,
    "residual_skewness": "Dips or spikes; compare the processes.",
    "residual_clustering": "Calm and turbulent spells, which no process has.",
    "zero_share": "Spells of true absence, which no process has.",
    "abundance_cv": _SHAPE,
    "log_abundance_skewness": _SHAPE,
}
"""What a failed check suggests."""
SOURCES = {
    "counting": "counting",
    "noise": "measurement noise",
    "fluctuation": "fluctuation that recovers",
    "drift": "drift of the level",
    "covariates": "covariates",
    "course": "a course that communities share",
    "momentum": "momentum",
}


def statistic_name(name: str) -> str:
    return STATISTICS.get(name, name.replace("_", " "))


def parameter_name(name: str, data: Abundances | None = None) -> str:
    """With `data`, τ and drift get their units."""
    units = {"tau": " ({})", "drift": " (per √{})", "momentum": " (per {})"}
    units |= dict.fromkeys(("momentum_time", "course_time", "arm_course_time"), units["tau"])
    unit = units.get(name, "").format(data.time_unit) if data and data.time_unit else ""
    return _NAMES.get(name, name) + unit


def group_labels(fit: Fit) -> list[str]:
    """Groups' names, with a readable label where a group is a species that has one."""
    labels = dict(zip(fit.data.species, fit.data.labels, strict=True))
    return [printable(labels.get(group, group)) for group in fit.groups]


def plain(text: str, width: int = 32) -> str:
    """A user's text for matplotlib: shortened, and never taken for mathematics."""
    text = printable(text)
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")
