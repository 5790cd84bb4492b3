"""What a fit with factors or interactions found, in words."""

import pandas as pd

from .._errors import plural, printable
from ..evaluation.interactions import common_doubt
from ..results.fit import Fit, posterior_of
from ..sampling.naming import SHARED_VARIANCE
from .results import Results


def _labelled(fit: Fit, links: pd.DataFrame) -> pd.DataFrame:
    labels = dict(zip(fit.data.species, map(printable, fit.data.labels), strict=True))
    return links.assign(**{end: links[end].map(labels) for end in ("source", "target")})


def _links_sentence(fit: Fit, links: pd.DataFrame) -> str:
    free, fdr = links[links["rule"] == "free"], posterior_of(fit).specification.fdr
    required = int((links["rule"] == "required").sum())
    besides = f" {plural(required, 'link')} {'was' if required == 1 else 'were'} required." * bool(
        required
    )
    chosen, rate = free[free["selected"]], f"at a false discovery rate of {fdr * 100:g}%"
    if free.empty:
        return f"No link was left free.{besides}"
    if chosen.empty:
        return f"No link is selected among {len(free):,}, {rate}.{besides}"
    first = _labelled(fit, chosen).iloc[0]
    kept = f"; {chosen['survives'].sum():,} survive more factors" * bool(
        chosen["survives"].notna().all()
    )
    return (
        f"Links selected: {len(chosen):,} of {len(free):,} {rate}{kept}. Surest: "
        f"{first['source']} {'raises' if first['median'] > 0 else 'lowers'} "
        f"{first['target']}.{besides}"
    )


def sentences(results: Results) -> list[str]:
    """The weightiest first; none for a fit of species alone."""
    fit, shared, links = results.fit, results.synchrony, results.links
    specification = posterior_of(fit).specification
    if shared is None:
        return []
    found = [] if links is None else [_links_sentence(fit, links)]
    if isinstance(count := specification.factors, int) and count:
        row = shared[shared["measure"] == SHARED_VARIANCE].iloc[0]
        found.append(
            f"Species share {row['median']:.0%} ({row['lower']:.0%} to {row['upper']:.0%}) of the "
            f"variance of their shocks, on average, through {plural(count, 'factor')}."
        )
    if doubt := common_doubt(posterior_of(fit)):
        return [f"{text} [{doubt.concern.grade}: {doubt.concern.name}]" for text in found]
    return found
