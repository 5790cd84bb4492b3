"""The report's sentences: what was fitted, and how."""

import json
import re
from collections.abc import Mapping
from typing import Any

from .._errors import listing, number, plural, printable
from ..data.scale import scale_of
from ..likelihoods.options import Options
from ..model.hierarchy import FREEDOM
from ..model.specification import SAMPLERS
from ..results.diagnostics import GIBBS, IMPORTANCE, NOT_CONVERGED, PYMC
from ..results.fit import Fit, posterior_of
from .style import parameter_name

_POOLING = {
    "partial": "Groups were partially pooled on the log scale",
    "none": "Each group was fitted on its own",
    "complete": "All groups shared their dynamics",
}
_REFERENCES = {
    "Barber &": "Barber, R. F. & Candès, E. J. (2015). Controlling the false discovery rate via "
    "knockoffs. Annals of Statistics 43, 2055–2085.",
    "Descheemaeker &": "Descheemaeker, L. & de Buyl, S. (2020). Stochastic logistic "
    "models reproduce "
    "experimental time series of microbial communities. eLife 9, e55650.",
    "George &": "George, A. B. & O'Dwyer, J. (2023). Universal abundance fluctuations "
    "across microbial "
    "communities, tropical forests, and urban populations. PNAS 120, e2215832120.",
    "Hoffman &": "Hoffman, M. D. & Gelman, A. (2014). The No-U-Turn Sampler. Journal of "
    "Machine Learning "
    "Research 15, 1593–1623.",
    "Ives et": "Ives, A. R., Dennis, B., Cottingham, K. L. & Carpenter, S. R. (2003). "
    "Estimating community "
    "stability and ecological interactions from time-series data. Ecological Monographs 73, "
    "301–330.",
    "Vehtari et": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. & Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence "
    "of MCMC. Bayesian Analysis 16, 667–718.",
}


def table_name(fit: Fit) -> str:
    """Within a sentence. A table in memory has no file's name, only one like 'The DataFrame'."""
    return printable(re.sub("^The (?=DataFrame$|AnnData$|(BIOM )?table$)", "the ", fit.data.source))


def what_was_fitted(fit: Fit) -> str:
    posterior = posterior_of(fit)
    data, design, specification = fit.data, posterior.design, posterior.specification
    return (
        f"The {specification.dynamics.title} was fitted to {plural(len(fit.groups), 'group')} "
        f"(one for each {printable(specification.by)}) from {table_name(fit)}: "
        f"{plural(len(design.series.raw), 'observation')} of "
        f"{scale_of(data).label if data.relative and not data.load else 'absolute abundance'} in "
        f"{plural(len(design.series), 'series', 'series')}, over up to "
        f"{number(design.spans.max())} {data.time_unit or 'time units'}."
    )


def _how_drawn(fit: Fit, versions: dict[str, str]) -> str:
    """What follows "We drew"."""
    run, (chains, draws) = posterior_of(fit).run, posterior_of(fit).shape
    nutpie = f"nutpie {versions['nutpie']}"
    if run.sampler == IMPORTANCE:
        shared = f", with the population's by {nutpie}" * (run.divergences is not None)
        return f"{chains * draws:,} samples by adaptive importance resampling{shared}"
    means = {GIBBS: f"by {GIBBS}", PYMC: f"with PyMC {versions['pymc']}"}
    thinned = f", thinned from {run.iterations:,} iterations," * (run.iterations > draws)
    return (
        f"{plural(chains, 'chain')} of {draws:,} samples{thinned} after {run.warmup:,} tuning "
        f"steps {means.get(run.sampler, f'by NUTS with {nutpie}')}"
    )


def _convergence(fit: Fit) -> str:
    posterior = posterior_of(fit)
    assert posterior.judged_run.worst
    (ess, r_hat), failed = posterior.judged_run.worst, {x.group for x in posterior.unconverged}
    text = (
        f"The largest R-hat was {r_hat:.3f} and the least bulk ESS {ess:,.0f} (Vehtari et al. 2021)"
    )
    short = [f"{len(failed):,} of {plural(len(fit.groups), 'group')}"] * bool(failed)
    short += ["some hyperparameters"] * bool(posterior.hyperparameter_notice)
    verdict = f"{' and '.join(short)} had {NOT_CONVERGED}" if short else "the chains had converged"
    return f"{text}; by the limits of 1.01 and 400, {verdict}."


def _sources(fit: Fit) -> str:
    posterior = posterior_of(fit)
    text = (
        "The models and statistics follow George & O'Dwyer (2023) and Descheemaeker & "
        "de Buyl (2020)."
    )
    if posterior.run.sampler not in (GIBBS, PYMC, IMPORTANCE):
        text += " NUTS is that of Hoffman & Gelman (2014)."
    if posterior.specification.interactions:
        text += (
            f" Links were selected at a false discovery rate of {posterior.specification.fdr:g}, "
            "against decoys (after Barber & Candès 2015), and the community's measures follow "
            "Ives et al. (2003)."
        )
    return f"{text} {printable(fit.data.credit)}".strip()


def references(text: str) -> list[str]:
    """Those that a paragraph of `methods` cites."""
    return [full for short, full in _REFERENCES.items() if short in text]


def methods(fit: Fit) -> str:
    posterior = posterior_of(fit)
    specification = posterior.specification
    versions, priors = (json.loads(fit.idata.attrs[name]) for name in ("versions", "priors"))
    text = (
        f"We fitted the {specification.dynamics.title} with bayesfluct {versions['bayesfluct']}, "
        f"using {specification.observation.method()}"
    )
    described = "; ".join(
        f"{parameter_name(name)}: median {number(p['median'])}, "
        f"log sd {p['sd']:g}, spread {p['spread']:g}"
        for name, p in priors.items()
    )
    pooling = _POOLING[specification.pooling]
    if specification.pooling == "partial" and specification.heavy_tails:
        pooling += f" by Student's t with {FREEDOM} degrees of freedom"
    how = _how_drawn(fit, versions)
    if specification.formulas:
        text += f". The formulas were {printable('; '.join(specification.formula))}"
    text += f". {pooling}, with log-normal priors ({described})"
    if changes := json.loads(fit.idata.attrs.get("extended", "[]")):
        text += f". In PyMC we then added or replaced {listing(changes, 12)}"
    return f"{text}. We drew {how} (seed {fit.seed}). {_convergence(fit)} {_sources(fit)}"


def settings_of(fit: Fit) -> dict[str, Any]:
    """The arguments of `bayesfluct.fit` that made it."""
    return posterior_of(fit).specification.settings | vars(posterior_of(fit).sampling)


def python_call(fit: Fit, changes: Mapping[str, Any] = {}) -> str:
    """The call that makes the fit again, with `changes` to the model's or the table's options."""
    settings, data = settings_of(fit), 'bf.load("fit.nc").data'
    for name, value in changes.items():
        if name in settings:
            settings[name] = value
        elif name == "from":
            data += f".between({value!r})"
        elif name == "min_prevalence":
            data += f".filter({name}={value!r})"
        else:
            data = f"bf.read(TABLE, ..., {name}={value!r})"
    if settings["sampler"] == SAMPLERS[0]:
        del settings["sampler"]
    if not settings["interactions"]:
        del settings["interactions"], settings["fdr"]
    for name in (x for x in ("outliers", "momentum") if settings[x] == getattr(Options, x)):
        del settings[name]
    arguments = (f"{name}={x!r}" for name, x in settings.items() if x not in (None, {}, ()))
    return f"bf.fit({data}, {', '.join(arguments)})"


def reproduction(fit: Fit) -> str:
    """The command that made the fit or, for a fit made in Python, the call that remakes it."""
    return printable(fit.idata.attrs.get("command", "")) or python_call(fit)
