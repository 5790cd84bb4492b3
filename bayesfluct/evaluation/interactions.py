"""`interactions`: who affects whom, with the share of false links held down by decoys."""

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array, bands
from .._errors import InputError, plural, require_share
from .._threads import one_blas_thread
from ..data.links import RULES
from ..likelihoods.community.links import FREE, REQUIRED
from ..likelihoods.community.parameters import in_parts
from ..likelihoods.draws import Draws
from ..likelihoods.flags import CARE, UNUSABLE, Concern, Flag
from ..model.community import FEWEST_STEPS, steps_of_a_species
from ..results.diagnostics import unconverged, worst
from ..results.fit import Fit, posterior_of
from ..results.posterior import Posterior
from ..sampling.diagnostics import Convergence, convergence
from ..sampling.naming import LinkEvidence

_DRAWS, _AT_ONCE = 400, 500  # for matrices; and links whose draws are held at a time
_DOMINANT = Concern("forced by shares", "Give the total abundance with --load.", grade=UNUSABLE)
_BRIEF = Concern("too short to share", "Fit species alone, with --factors 0.", grade=UNUSABLE)
_FRAGILE = Concern("lost with more factors", "A shared driver may explain it.", grade=CARE)


def false_rates(evidence: LinkEvidence) -> Array:
    """(target, source): the least false discovery rate at which each link is selected; else NaN.

    Links are taken in order of their probability, while it is above a half. The rate is the larger
    of the model's own, and (1 + decoys that are as likely)/copies over the links so far (Barber &
    Candès 2015).
    """
    odds = np.where(evidence.selectable, evidence.log_odds, -np.inf).ravel()
    order = np.argsort(-odds, kind="stable")[: np.count_nonzero(odds > 0)]
    decoys = len(evidence.decoys) - np.searchsorted(evidence.decoys, odds[order])
    false = np.maximum(special.expit(-odds[order]).cumsum(), (1 + decoys) / evidence.copies)
    rates = np.full(odds.shape, np.nan)
    rates[order] = np.minimum.accumulate((false / np.arange(1, len(order) + 1))[::-1])[::-1]
    return np.minimum(rates, 1).reshape(evidence.log_odds.shape)


def step_matrices(draws: Draws) -> list[tuple[slice, Array]]:
    """Each draw's B (draw, species, species), a few at a time. A species whose series are groups of
    their own has the geometric mean of their τ."""
    shared = draws.community
    assert shared is not None
    own, columns = shared.own_values(draws.values), shared.columns_of(draws.design)
    weights = columns[:, None] == np.arange(shared.size)
    means = {k: np.exp(np.log(own[k]) @ weights / weights.sum(axis=0)) for k in ("enr", "tau")}
    return [
        (
            part,
            shared.take(part).step_matrices(
                {name: x[part] for name, x in means.items()}, np.arange(shared.size), shared.step
            )[0],
        )
        for part in in_parts(len(draws), shared.size)
    ]


@one_blas_thread
def resilience(posterior: Posterior) -> dict[str, Array]:
    """Draws of the measures of Ives et al. (2003)."""
    draws = posterior.draws(np.unique(posterior.spread_out(_DRAWS)))
    assert draws.community is not None
    matrices = np.concatenate([matrix for _, matrix in step_matrices(draws)])
    sizes = np.abs(np.linalg.eigvals(matrices)) + 1e-300
    return {
        "return_time": -draws.community.step / np.log(np.minimum(sizes.max(axis=1), 1 - 1e-12)),
        "reactivity": np.linalg.norm(matrices, 2, axis=(1, 2)) ** 2 - 1,
        "interaction_variance": np.exp(2 * np.log(sizes).mean(axis=1)),
    }


@one_blas_thread
def _responses(posterior: Posterior) -> Array:
    """(draw, target, source): the lasting change in a log abundance, per unit of that of a source
    that is held changed. It is column j of (I − B)⁻¹, over its entry j (Bender et al. 1984)."""
    parts = step_matrices(posterior.draws(np.unique(posterior.spread_out(_DRAWS))))
    inverses = np.concatenate(
        [np.linalg.inv((1 + 1e-12) * np.eye(x.shape[1]) - x) for _, x in parts]
    )
    return inverses / np.einsum("dii->di", inverses)[:, None]


def common_doubt(posterior: Posterior) -> Flag | None:
    """All that concerns a whole community rests on the series' length, and the hyperparameters."""
    if (steps := steps_of_a_species(posterior.design)) < FEWEST_STEPS:
        detail = (
            f"in {plural(steps, 'step')}, species may change alike by chance or by their trends."
        )
        return Flag(_BRIEF, 0, (), detail)
    if not posterior.hyperparameter_notice:
        return None
    ess, r_hat = worst(posterior.hyperparameter_convergence)
    return next(
        unconverged({"": Convergence(np.r_[ess], np.r_[r_hat])}, posterior.judged_run), None
    )


def require_interactions(fit: Fit) -> None:
    if not posterior_of(fit).specification.interactions:
        raise InputError("This fit has no interactions. Fit the table with --interactions.")


def interactions(fit: Fit, fdr: float | None = None, interval: float = 0.9) -> pd.DataFrame:
    """The effect of each species' abundance on each other species' growth.

    It is the change in the target's log abundance in one unit of time, while the source's log
    abundance is 1 above its level. Times `step`, it is an entry of a MAR(1) model's matrix B.

    Parameters
    ----------
    fit : Fit
        One with `interactions=True`.
    fdr : float, optional
        The share of the selected links that may be false; by default the fit's, which is 0.1.
    interval : float

    Returns
    -------
    DataFrame
        `source, target, median, lower, upper, probability, selected`, with the likeliest links
        first. The estimates count the draws without the link as 0. `probability` is the model's,
        which is too bold on real data; `selected` is calibrated on the table itself, and
        `false_rate` is the least `fdr` that selects the link. `survives` says whether a selected
        link stays likely with more factors. `response, response_lower, response_upper` are the
        target's lasting log change for each unit of a lasting one in the source, by all routes.
        Then come `step`, the user's `rule`, and `flags`.
    """
    require_interactions(fit)
    posterior = posterior_of(fit)
    fdr = posterior.specification.fdr if fdr is None else fdr
    require_share("fdr", fdr)
    assert posterior.community
    shared, evidence, _ = posterior.community
    assert evidence and shared.links is not None
    links, rules, rates = (
        shared.links.tocsc(),
        evidence.rules.ravel(),
        false_rates(evidence).ravel(),
    )
    chunks = (links[:, k : k + _AT_ONCE].toarray() for k in range(0, len(rules), _AT_ONCE))
    ends = np.hstack([[*bands(x.astype(float) / shared.step, interval).values()] for x in chunks])
    odds = np.select(
        [rules == FREE, rules == REQUIRED], [evidence.log_odds.ravel(), np.inf], -np.inf
    )
    selected, again = (rates <= fdr) | (rules == REQUIRED), evidence.log_odds_again.ravel()
    survives = pd.array(again > 0, "boolean")
    survives[~selected | np.isnan(again)] = pd.NA

    flags: list[list[Flag]] = [[] for _ in rules]
    for k in np.flatnonzero((rules == FREE) & ~evidence.selectable.ravel() & (odds > 0)):
        flags[k].append(Flag(_DOMINANT, 0, (), "one of the two is a large part of the total."))
    for k in np.flatnonzero(selected & (again <= 0)):
        detail = f"with {evidence.more_factors}, its probability is {special.expit(again[k]):.2f}."
        flags[k].append(Flag(_FRAGILE, 0, (), detail))
    if len(likely := np.flatnonzero(odds > 0)):
        draws = links[:, likely].toarray().reshape(*posterior.shape, -1)
        for flag in unconverged({"link": convergence(draws)}, posterior.judged_run):
            flags[likely[flag.group]].append(flag)

    names = fit.data.species[shared.columns >= 0]
    target, source = np.divmod(np.arange(len(rules)), len(names))
    responses = bands(_responses(posterior).reshape(-1, len(rules)), interval)
    table = pd.DataFrame(
        {"source": names[source], "target": names[target]}
        | dict(zip(responses, ends, strict=True))
        | {"probability": special.expit(odds), "selected": selected}
        | {"false_rate": rates, "survives": survives}
        | {f"response_{end}".removesuffix("_median"): x for end, x in responses.items()}
        | {"step": shared.step, "rule": np.array(RULES, object)[rules]}
        | {"flags": [" | ".join(map(str, own)) for own in flags]}
    )
    order = np.argsort(-odds, kind="stable")
    return table.iloc[order[source[order] != target[order]]].reset_index(drop=True)
