"""Covariates and their effects, for simulated species."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._errors import InputError, quote, require_choice, unknown
from ..data.abundances import Abundances
from ..data.covariates import Covariates
from ..data.options import Notes, Options
from ..data.panel import Panel
from ..data.sides.events import with_events
from ..data.table import as_text
from ..formulas.coding import Regressor, code
from ..formulas.level import code_level, forcing_of
from ..formulas.parsing import GROUPINGS, LEVEL, RESPONSES, Formula, parse
from ..formulas.tracks import find
from ..formulas.traits import traits_of
from ..processes.relaxation import responses
from .plan import Plan


def _column(name: str, given: Any, plan: Plan) -> Array:
    values, shape = np.asarray(given), (plan.communities, len(plan.times))
    if values.ndim == 1 and len(values) == plan.communities != len(plan.times):
        values = values[:, None]
    try:
        values = np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise InputError(
            f"The covariate {quote(name)} needs a value for each of the {shape[1]} times, for each "
            f"of the {shape[0]} communities, or for both."
        ) from None
    return values.astype(float) if values.dtype.kind in "fiub" else as_text(values)


def with_covariates(empty: Abundances, plan: Plan, covariates: Any, events: Any) -> Abundances:
    if not isinstance(covariates, Mapping | pd.DataFrame | None):
        raise InputError("covariates maps names to values, such as {'temp': [...]}.")
    named = {} if covariates is None else dict(covariates.items())
    columns = {str(name): _column(name, given, plan) for name, given in named.items()}
    records = Covariates(empty.sample_community, empty.sample_time, columns, {}, tuple(columns))
    rows = {name: values.reshape(plan.communities, -1) for name, values in columns.items()}
    traits = {name: as_text(x[:, 0]) for name, x in rows.items() if (x == x[:, :1]).all()}
    data = replace(empty, covariates=records if columns else Covariates(), community_traits=traits)
    return data if events is None else with_events(data, events, Options(notes=Notes(plan.notices)))


@dataclass(frozen=True)
class Treatments:
    """`effects` holds, for each response, the fold changes by term."""

    plan: Plan
    data: Abundances
    effects: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, plan: Plan, effects: Any) -> "Treatments":
        if not isinstance(effects, Mapping):
            raise InputError("effects maps terms to fold changes, such as {'drug': 0.1}.")
        nested = {k: dict(x) for k, x in effects.items() if isinstance(x, Mapping)}
        for response in nested:
            require_choice("response", response, RESPONSES)
        plain = {k: x for k, x in effects.items() if k not in nested}
        assert plan.table
        return cls(plan, plan.table, nested | {LEVEL: nested.get(LEVEL, {}) | plain})

    def _formula(self, response: str) -> Formula | None:
        """With every interaction's margins, so that categories are coded as in a fit."""
        own, terms = self.data.covariates, []
        for term in self.effects.get(response, {}):
            plain = re.sub(r"\)\[(?:sin|cos)([2-9])\]", r", \1)", term)
            plain = re.sub(r"\[[^]]*\]", "", plain).replace(":", "*")
            terms.append(f"`{term}`" if find(term, [*own.columns, *own.events]) else plain)
        formula = parse([f"{response} ~ {' + '.join(terms) or 1}"]).get(response)
        if formula and formula.needs_components:
            raise InputError("simulate takes plain terms, and not now, pulse or course.")
        return formula

    def _logs(self, response: str, regressors: list[Regressor]) -> Array:
        """(species, regressor), for one unit."""
        names = [own.term for own in regressors]
        logs = np.zeros((self.plan.species, len(names)))
        for term, folds in self.effects[response].items():
            if "|" not in term:
                if term not in names:
                    raise unknown(f"term for {response} called", term, names)
                logs[:, names.index(term)] = np.log(self.plan.each(f"The effect of {term}", folds))
        return logs

    def factors(self, response: str) -> Array:
        """(community, species), by which ENR or τ is multiplied."""
        plan, shape = self.plan, (self.plan.communities, self.plan.species)
        if not (formula := self._formula(response)):
            return np.ones(shape)
        indices = dict(zip(GROUPINGS[::-1], np.indices(shape).reshape(2, -1), strict=True))
        values = {k: x.values[indices[x.of]] for k, x in traits_of(self.data, [formula]).items()}
        regressors, total = code(formula, values), np.zeros(np.prod(shape))
        for own, logs in zip(regressors, self._logs(response, regressors).T, strict=True):
            total += own.raw(values) * logs[indices["species"]]
        for term, sd in self.effects[response].items():
            for by in (by for by in GROUPINGS if "|" in term and by in term):
                scores = plan.rng(f"{response} by {by}").standard_normal(indices[by].max() + 1)
                total += (
                    plan.each(f"The sd of {term}", sd, 0)[indices["species"]] * scores[indices[by]]
                )
        return np.exp(total).reshape(shape)

    def moved(self, tau: Array) -> Array:
        """(community, species, time): what the log level gains, given τ (community, species)."""
        data, plan = self.data, self.plan
        if not (formula := self._formula(LEVEL)):
            return np.zeros(1)
        coding = code_level(formula, data, [], distinct=False)
        logs = self._logs(LEVEL, list(coding.regressors)) * [x.scale for x in coding.regressors]
        forcing, homes, count = (
            forcing_of(data, coding),
            np.arange(plan.communities),
            len(plan.times),
        )
        assert forcing
        time, offsets = data.sample_time, np.arange(plan.communities + 1) * count
        series = Panel(offsets, homes, homes, time, time, time, time)
        each = np.broadcast_to(logs[:, None], (plan.species, plan.communities, logs.shape[1]))
        found = responses(forcing, series, data.sample_community, tau.T, each)
        return found.reshape(plan.species, plan.communities, count).transpose(1, 0, 2)

    def truth(self) -> dict[str, Array]:
        named = self.effects[LEVEL].items()
        return {f"effect:{term}": self.plan.each(term, folds) for term, folds in named}
