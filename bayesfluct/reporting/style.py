"""Colours, words and number formats that the plots and the report share."""

from .._errors import printable
from ..data.abundances import Abundances
from ..data.layouts.lineages import RANKS
from ..data.table import fold
from ..results.fit import Fit, posterior_of

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shape backs up colour.
BLUE, VERMILION, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
BAND, INNER_BAND, INK, GREY = "#B9DCF0", "#78B7DA", "#1b1f23", "#6a737d"
PALETTE = {
    "paper": ("#ffffff", "#14171a"),
    "ink": (INK, "#e8eaed"),
    "grey": (GREY, "#a6b0ba"),
    "pale": ("#b4bac1", "#666e77"),
    "grid": ("#eceff2", "#272c31"),
    "navy": ("#0b3558", "#c9e7fa"),
    "blue": (BLUE, "#56B4E9"),
    "sky": ("#56B4E9", "#2a7fb5"),
    "band": (BAND, "#23465e"),
    "red": (VERMILION, "#F5894A"),
    "green": (GREEN, "#3CC9A0"),
    "orange": (ORANGE, ORANGE),
    "purple": (PURPLE, PURPLE),
    "violet": ("#8e5bb5", "#b992dc"),
    "olive": ("#999933", "#b8b84d"),
    "wine": ("#882255", "#d4669c"),
}
"""Each colour of a `Chart`, on light paper and on dark."""
_CELLS = {
    "low": "#2166ac",
    "mid": "#fafafa",
    "high": "#c84600",
    "zero": "#1e2642",
    "unseen": "#d6d9dd",
}
PALETTE |= {name: (colour, colour) for name, colour in _CELLS.items()}
EVENTS = "orange", "purple", "olive", "wine", "sky", "green"
EACH = "blue", "red", "green", "violet", "olive"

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


def lineages(data: Abundances) -> list[str]:
    """Each species' known ranks, or ''."""
    traits = {fold(name): texts for name, texts in data.species_traits.items()}
    ranks = [traits[rank] for rank in RANKS if rank in traits]
    return [
        " › ".join(printable(own[k]) for own in ranks if own[k] not in ("", "NA"))
        for k in range(len(data.species))
    ]


def group_noun(fit: Fit) -> str:
    """What to call the groups, in the plural."""
    by = posterior_of(fit).specification.by
    return {"species": "species", "series": "series", "community": "communities"}.get(by, "groups")


def plain(text: str, width: int = 32) -> str:
    """A user's text for matplotlib: shortened, and never taken for mathematics."""
    text = printable(text)
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")
