"""`describe`: what the series look like, with no model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._arrays import Array, stream
from .._errors import log, plural, require_choice, require_whole
from ..data.abundances import panel
from ..data.panel import Panel
from ..data.reading import as_abundances
from . import neutrality
from .across import across_species
from .blocks import Block, community_blocks
from .moments import Links, from_sums, make_links, series_sums
from .spectrum import make_spectrum

_GROUPINGS = 500


class Description(NamedTuple):
    """`species` has a row for each series; `community` one for each community and statistic."""

    species: pd.DataFrame
    community: pd.DataFrame


def _ratio_ks_p(series: Panel, links: Links, widths: Array) -> Array:
    """Kolmogorov–Smirnov p-values of the ratios against the lognormal with median 1."""
    later = np.flatnonzero((links.step >= 0) & (series.raw > 0) & (series.raw[links.step] > 0))
    later = later[widths[series.owner[later]] > 0]
    owner = series.owner[later]
    shares = stats.norm.cdf(np.log(series.value[later] / series.value[later - 1]) / widths[owner])
    shares, sizes = shares[np.lexsort((shares, owner))], np.bincount(owner, minlength=len(series))
    rank = np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner]
    distance = np.zeros(len(series))
    gaps = np.maximum((rank + 1) / sizes[owner] - shares, shares - rank / sizes[owner])
    np.maximum.at(distance, owner, gaps)
    p = np.full(len(series), np.nan)
    p[sizes > 0] = stats.kstwo.sf(distance[sizes > 0], sizes[sizes > 0])
    return p


def _neutrality(block: Block, values: Array, seed: int, relative: bool) -> dict[str, Any]:
    """Each measure, or the reason why it is undefined."""
    x = values[:, block.complete]
    x = x[..., x[0].any(axis=0)]
    x = x[:, x[0].any(axis=1)]
    _, species, samples = x.shape
    found: dict[str, Any] = {}
    if species < 2 or samples <= species:
        found["kl_neutrality"] = (
            f"needs two or more species, and more complete samples ({samples:,}) than species "
            f"({species:,}); keep fewer with --top"
        )
    elif np.isnan(distance := neutrality.kl_neutrality(x)[0]):
        cause = "shares sum to 1; give --absolute" if relative else "some species move in lockstep"
        found["kl_neutrality"] = f"the covariance is singular: {cause}"
    else:
        found["kl_neutrality"] = distance
    signs = neutrality.groupings(species, _GROUPINGS, stream(seed, "groupings", block.community))
    if not len(signs) or samples < neutrality.FEWEST_SAMPLES:
        p = f"needs at least 4 species and {neutrality.FEWEST_SAMPLES} complete samples"
    elif np.isnan(p := neutrality.neutral_covariance_p(x, signs)[0]):
        p = "the shares of some splits of the species never change"
    return found | {"neutral_covariance_p": p}


def _series_notes(table: pd.DataFrame, colour_reasons: Array) -> list[str]:
    notes = []
    undefined = table.select_dtypes("number").isna()
    for missing, row, colour in zip(
        undefined.to_numpy(), table.itertuples(), colour_reasons, strict=True
    ):
        names = [name for name in undefined.columns[missing] if not name.startswith("noise_colour")]
        cause = "too few non-zero values at the lags needed"
        cause = "always zero" if row.mean == 0 else "constant" if row.variance == 0 else cause
        parts = [f"no {', '.join(names)}: {cause}"] if names else []
        if np.isnan(row.noise_colour):
            parts.append(f"no noise colour: {colour or 'constant, or over 90% zeros'}")
        notes.append("; ".join(parts))
    return notes


def describe(data: Any, *, gaps: str = "keep", seed: int = 0) -> Description:
    """Model-free statistics of each series and each community.

    docs/methods/statistics.md defines them. Where one is undefined its value is NaN and `note`
    says why.

    Parameters
    ----------
    data : Abundances, or anything that `read` takes without options
    gaps : {'keep', 'skip'}
        Whether increments and ratios include the steps across gaps in time. Either way the gaps
        are counted, and spectra and autocorrelations use the real times.
    seed : int
        For the random splits of the neutral covariance test.
    """
    require_choice("gaps", gaps, ("keep", "skip"))
    require_whole("seed", seed, 0)
    data = as_abundances(data)
    series = panel(data)
    links, values = make_links(series, gaps == "skip"), series.value[None]
    per_series = from_sums(series_sums(series, links, values))
    across = across_species(per_series, series.community)
    columns = {name: found[0] for name, found in per_series.items()}
    columns["ratio_ks_p"] = _ratio_ks_p(series, links, columns["ratio_width"])
    columns |= {n: np.full(len(series), np.nan) for n in ("noise_colour", "noise_colour_spline")}
    reasons, rows = np.full(len(series), "", dtype=object), []
    long_steps = np.isfinite(series.lags) & (series.lags >= 1.5 * series.typical_lag())
    if count := len(np.unique(series.sample[long_steps])):
        verb = "include" if gaps == "keep" else "leave out"
        log.warning(
            f"Increments and ratios {verb} the steps across {plural(count, 'gap')} (--gaps)."
        )

    for block in community_blocks(series):
        spectrum = make_spectrum(block)
        if isinstance(spectrum, str):
            reasons[block.series] = spectrum
        else:
            for name, slopes in spectrum.colours(values).items():
                columns[name][block.series] = slopes[0]
        found: dict[str, Any] = {"species": len(block.series), "samples": len(block.time)}
        found["gaps"] = int((np.diff(block.time) >= 1.5 * series.typical_lag()).sum())
        for name, by_community in across.items():
            value = by_community[0, block.community]
            found[name] = "needs three species that vary and differ" if np.isnan(value) else value
        found |= _neutrality(block, values, seed, data.relative and not data.load)
        for name, value in found.items():
            note = value if isinstance(value, str) else ""
            if name in ("increment_slope", "neutral_covariance_p") and found["gaps"] and not note:
                skipped = gaps == "skip" and name == "increment_slope"
                note = f"{'leaves out' if skipped else 'includes'} the steps across gaps"
            number = np.nan if isinstance(value, str) else float(value)
            rows.append((data.communities[block.community], name, number, note))

    names = {
        "community": data.communities[series.community],
        "species": data.species[series.species],
    }
    table = pd.DataFrame(names | {"samples": np.diff(series.offsets)} | columns)
    ranks = table.groupby("community")["mean"].rank(ascending=False, method="first").astype(int)
    table.insert(2, "rank", ranks)
    table["note"] = _series_notes(table, reasons)
    table = table.iloc[np.argsort(series.community, kind="stable")].reset_index(drop=True)
    return Description(
        table, pd.DataFrame(rows, columns=["community", "statistic", "value", "note"])
    )
