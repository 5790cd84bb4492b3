"""The report's sentences: what was fitted, and how."""

import json

from .._errors import listing, number, plural, printable
from ..data.scale import scale_of
from ..likelihoods.options import Options
from ..model.hierarchy import FREEDOM
from ..model.specification import SAMPLERS
from ..results.diagnostics import GIBBS, IMPORTANCE, PYMC
from ..results.fit import Fit, posterior_of
from .style import parameter_name

_POOLING = {
    "partial": "Groups were partially pooled on the log scale",
    "none": "Each group was fitted on its own",
    "complete": "All groups shared their dynamics",
}


def what_was_fitted(fit: Fit) -> str:
    posterior = posterior_of(fit)
    data, design, specification = fit.data, posterior.design, posterior.specification
    return (
        f"The {specification.dynamics.title} was fitted to {plural(len(fit.groups), 'group')} "
        f"(one for each {printable(specification.by)}) from {data.source}: "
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
    return f"{text}. We drew {how} (seed {fit.seed})."


def reproduction(fit: Fit) -> str:
    """The command that made the fit or, for a fit made in Python, the call that remakes it."""
    posterior = posterior_of(fit)
    if "command" in fit.idata.attrs:
        return printable(fit.idata.attrs["command"])
    settings = posterior.specification.settings | vars(posterior.sampling)
    if settings["sampler"] == SAMPLERS[0]:
        del settings["sampler"]
    if not settings["interactions"]:
        del settings["interactions"], settings["fdr"]
    for name in (
        name for name in ("outliers", "momentum") if settings[name] == getattr(Options, name)
    ):
        del settings[name]
    arguments = ", ".join(
        f"{name}={value!r}" for name, value in settings.items() if value not in (None, {}, ())
    )
    return f'bf.fit(bf.load("fit.nc").data, {arguments})'
