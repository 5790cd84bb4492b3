"""The data from which the report's script draws. Lists of groups follow the fit's order."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, bands
from .._errors import printable
from .._threads import in_threads
from ..data.abundances import Abundances
from ..data.scale import scale_of
from ..evaluation.checks import WHOLE_TABLE
from ..evaluation.effects import effects_of, step_of
from ..evaluation.stability import MEASURES
from ..formulas.parsing import LEVEL
from ..likelihoods.flags import Concern, Flag, flag_names
from ..results.fit import Fit, posterior_of
from . import views
from .histograms import histograms
from .packing import DRAWN, EXACT, MEASURED, pack
from .steadiness import by_measure, horizon_words
from .style import EVENT_COLOURS, HINTS, group_labels, parameter_name, statistic_name
from .table_plots import ALARM, alarms

MOST_HISTOGRAMS = 300
_LONGEST_TRAIT = 200  # characters; a longer one is a sequence or a remark
_ENDS = ("median", "lower", "upper")


def _packed(columns: Any, names: Any = _ENDS, bits: int = DRAWN) -> dict[str, Any]:
    return {name: {"packed": pack(columns[name], bits)} for name in names}


def _species(data: Abundances) -> list[dict[str, str]]:
    """`also` is more text to search in."""
    return [
        {
            "label": printable(label),
            "lineage": lineage,
            "also": printable(" ".join([name, *(x for x in traits if len(x) < _LONGEST_TRAIT)])),
        }
        for label, lineage, name, *traits in zip(
            data.labels,
            views.lineages(data),
            data.species,
            *data.species_traits.values(),
            strict=True,
        )
    ]


def _table(fit: Fit) -> dict[str, Any]:
    data, posterior = fit.data, posterior_of(fit)
    design, series = posterior.design, posterior.design.series
    indices = {
        name: getattr(series, name) for name in ("offsets", "species", "community", "sample")
    }
    return {
        "species": _species(data),
        "communities": [*map(printable, data.communities)],
        "samples": {
            "time": data.sample_time.tolist(),
            "total": data.sample_total.tolist(),
            "community": data.sample_community.tolist(),
            "suspects": posterior.suspects.samples.tolist(),
        },
        "series": _packed(indices | {"group": design.group_of_series}, [*indices, "group"], EXACT)
        | _packed({"raw": series.raw}, ["raw"], EXACT if data.counts else MEASURED)
        | _packed({"usual": views.usual_values(series)}, ["usual"]),
        "events": [window._asdict() for window in views.windows(data)],
        "eventColours": EVENT_COLOURS,
        "counts": bool(data.counts and data.relative),
        "origin": data.origin,
        "timeUnit": printable(data.time_unit),
        "lag": float(np.nan_to_num(series.typical_lag(), nan=1.0)),
        "scale": scale_of(data).label,
        "colourRange": views.colour_range(series),
    }


def _joined(parts: Any) -> dict[str, Any]:
    parts = [{name: x.astype(np.float32) for name, x in part.items()} for part in parts]
    return _packed({name: np.concatenate([x[name] for x in parts]) for name in parts[0]}, parts[0])


def _over_time(fit: Fit, interval: float) -> dict[str, Any]:
    groups, glance = range(len(fit.groups)), views.Glance(fit, interval)
    smooth = in_threads(lambda g: views.behind(fit, g, interval), groups, "Smoothing the series")
    found: dict[str, Any] = {"noForecast": glance.obstacle, "forecast": None}
    with np.errstate(over="ignore"):
        found["smooth"] = _joined(smooth)
        if glance.ahead:
            ahead = glance.ahead.series
            homes, first = np.unique(ahead.community, return_index=True)
            times = ahead.time.reshape(len(ahead), -1)[first].tolist()
            found["forecast"] = _joined(in_threads(glance.of_group, groups, "Forecasting"))
            found["forecast"]["time"] = dict(zip(homes.tolist(), times, strict=True))
    return found


def _groups(
    fit: Fit, interval: float, stability: pd.DataFrame, unsure: list[Flag]
) -> dict[str, Any]:
    posterior, concerns = posterior_of(fit), list[Concern]()
    raised: list[dict[Concern, list[Flag]]] = [defaultdict(list) for _ in fit.groups]
    flagged = {name: np.zeros(len(fit.groups)) for name in (*posterior.names, *MEASURES)}
    ahead = (flag for flag in posterior.forecast_flags if not flag.parameters)
    for flag in [*unsure, *posterior.flags, *ahead]:
        raised[flag.group][flag.concern].append(flag)
        concerns += [flag.concern] * (flag.concern not in concerns)
        for name in set(flag.parameters) & set(flagged):
            flagged[name][flag.group] = 1
    effects = posterior.coding.terms_by_parameter

    def described(concern: Concern, flags: list[Flag]) -> list[Any]:
        names = dict.fromkeys(name for flag in flags for name in flag.parameters)
        on = ", ".join(dict.fromkeys(effects.get(name) or parameter_name(name) for name in names))
        return [concerns.index(concern), printable(on) or "forecasts", flags[0].detail]

    over, unit = horizon_words(fit, stability), printable(fit.data.time_unit).removesuffix("s")
    titles = {name: f"{name} over {over}" for name in MEASURES}
    titles["trend"] = f"trend per {unit or 'time unit'}"
    return {
        "labels": group_labels(fit),
        "names": [*map(printable, fit.groups)],
        "concerns": [
            {"name": own.name, "advice": own.advice, "grade": own.grade} for own in concerns
        ],
        "flags": [[described(*pair) for pair in own.items()] for own in raised],
        "measures": {
            name: {"title": titles[name]}
            | _packed(by_measure(stability, name).iloc[1:], bits=EXACT)
            | _packed({"flagged": flagged[name]}, ["flagged"])
            for name in MEASURES
        },
        "parameters": {
            name: {"title": parameter_name(name, fit.data)}
            | _packed(bands(posterior[name], interval), bits=EXACT)
            | _packed({"flagged": flagged[name]}, ["flagged"])
            for name in fit.parameters
        },
    }


def _effects(fit: Fit, interval: float) -> list[dict[str, Any]]:
    """Those of the level, for each group."""
    found = []
    for own in effects_of(fit) if posterior_of(fit).coding.of(LEVEL) else ():
        if own.regressor.response == LEVEL:
            step = step_of(own.regressor)
            folds = np.exp(np.clip(own.logs * step.size, -80, 80))
            found.append(
                {"title": step.phrase, "term": printable(own.regressor.term)}
                | {"typical": float(np.nan_to_num(np.median(folds[:, 0]), nan=1))}
                | {"flags": [*map(flag_names, own.flags[1:])], "sides": own.sides[1:].tolist()}
                | _packed(bands(folds[:, 1:], interval), bits=EXACT)
            )
    return found


def _by_group(fit: Fit, table: pd.DataFrame, column: str, order: Any, values: Any) -> Any:
    """For each of the `column`'s entries in `order`, the `values` of every group; NaN if none."""
    rows = table.drop_duplicates(["group", column]).set_index([column, "group"])
    return [_packed(rows.loc[key].reindex(fit.groups), values, MEASURED) for key in order]


def _checks(fit: Fit, table: pd.DataFrame) -> list[dict[str, Any]]:
    shares = alarms(table)[::-1]
    table = table[table["group"] != WHOLE_TABLE].assign(failed=table["p_value"] < ALARM)
    columns = ("observed", "lower", "upper", "p_value", "failed")
    table = table.astype({"failed": float})
    each = _by_group(fit, table, "statistic", shares.index, columns)
    return [
        {"title": printable(statistic_name(name)), "hint": HINTS.get(name, "")}
        | own
        | row.to_dict()
        for (name, row), own in zip(shares.iterrows(), each, strict=True)
    ]


def _titled(fit: Fit, table: pd.DataFrame, column: str, values: Any) -> list[dict[str, Any]]:
    order = table[column].unique()
    each = _by_group(fit, table, column, order, values)
    return [{"title": printable(name)} | own for name, own in zip(order, each, strict=True)]


def _thinning(fit: Fit, table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table[table["parameter"] == "tau"]
    typical = rows[rows["group"] == WHOLE_TABLE].set_index("subset")[[*_ENDS]].to_dict("index")
    each = _titled(fit, rows, "subset", _ENDS)
    return [own | {"typical": x} for own, x in zip(each, typical.values(), strict=True)]


def _histograms(fit: Fit, groups: Array, interval: float) -> dict[int, Any]:
    def work(group: int) -> dict[str, Any]:
        return {
            kind: {"ends": own.edges[[0, -1]].tolist()}
            | {name: getattr(own, name).round(1).tolist() for name in ("observed", *_ENDS)}
            for kind, own in histograms(fit, group, interval).items()
        }

    chosen = groups[:MOST_HISTOGRAMS].tolist()
    return dict(zip(chosen, in_threads(work, chosen, "Drawing histograms"), strict=True))


def payload(
    fit: Fit,
    interval: float,
    checks: pd.DataFrame | None,
    shares: pd.DataFrame | None,
    thinning: pd.DataFrame | None,
    failures: Array,
    stability: pd.DataFrame,
    unsure: list[Flag],
) -> dict[str, Any]:
    """`failures` counts each group's failed checks, and `unsure` has the flags of `stability`."""
    return {
        **_table(fit),
        **_over_time(fit, interval),
        **_groups(fit, interval, stability, unsure),
        "percent": f"{interval:.0%}",
        "effects": _effects(fit, interval),
        "checks": [] if checks is None else _checks(fit, checks),
        "sources": [] if shares is None else _titled(fit, shares, "source", _ENDS),
        "thinning": [] if thinning is None else _thinning(fit, thinning),
        "histograms": _histograms(fit, np.argsort(-failures, kind="stable"), interval),
    }
