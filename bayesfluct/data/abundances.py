"""The one data model: how much of a species a community held at a time."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._arrays import Array, offsets_of
from .._errors import InputError, listing, log, plural, printable, require_whole, unknown
from .._notebook import html_table
from .conventions import Conventions
from .covariates import Covariates
from .limits import require_within
from .matrix import missing_cells, without_missing
from .panel import Panel
from .replication import Replication
from .table import fold
from .window import window_end


@dataclass(frozen=True, eq=False, repr=False)
class Abundances:
    """Abundance time series, as made by `read` or `simulate`.

    Attributes
    ----------
    species, communities : array of str
    relative : bool
        Whether values are divided, by their sample's total or effort, before they are modelled.
    counts : bool
        Whether every value as read is a whole number.
    time_unit : str
        'days' for dates; otherwise what the time column's name suggests, or ''.
    origin : str or None
        For dates, the day that is time 0.
    notices : tuple of str
        All that was assumed or set aside.
    credit : str
        For a public data set, who made it.
    species_traits : dict of arrays
        What the table says of each species, such as its 'phylum'.
    truth : DataFrame or None
        For simulated data, the parameters of each species.

    The other fields are private storage.
    """

    matrix: sparse.csc_array
    species: Array
    communities: Array
    sample_community: Array
    sample_time: Array
    sample_total: Array
    member: Array
    labels: Array
    species_traits: dict[str, Array] = field(default_factory=dict)
    community_traits: dict[str, Array] = field(default_factory=dict)
    relative: bool = True
    counts: bool = False
    time_unit: str = ""
    origin: str | None = None
    source: str = ""
    layout: str = ""
    credit: str = ""
    notices: tuple[str, ...] = ()
    truth: pd.DataFrame | None = None
    effort: str = ""
    account: dict[str, str] = field(default_factory=dict)
    covariates: Covariates = field(default_factory=Covariates)
    load: str = ""
    sample_load: Array | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    replication: Replication | None = None
    conventions: Conventions | None = None
    advice: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        scale = f"per {self.effort}" if self.effort else "relative" if self.relative else "absolute"
        scale = "absolute" if self.load else scale
        return (
            f"<Abundances: {len(self.species):,} species, "
            f"{plural(len(self.communities), 'community', 'communities')}, "
            f"{plural(len(self.sample_time), 'sample')}, "
            f"{scale}>"
        )

    def _repr_html_(self) -> str:
        prevalence, mean = prevalence_and_mean(self)
        table = pd.DataFrame({"species": self.labels, "prevalence": prevalence, "mean": mean})
        ends = (name_time(self, end(self.sample_time)) for end in (np.min, np.max))
        caption = f"{self!r}"[1:-1] + ", from {} to {}. Commonest first.".format(*ends)
        return html_table(caption, table.sort_values("mean", ascending=False, kind="stable"))

    def filter(
        self,
        min_prevalence: float | None = None,
        min_mean: float | None = None,
        top: int | None = None,
    ) -> "Abundances":
        """Keep the common species. Totals stay as they were, so abundances do not change.

        Parameters
        ----------
        min_prevalence : float, optional
            Keep species present in more than this share of the samples where they were measured.
        min_mean : float, optional
            Keep species whose mean abundance is above this (relative, unless read as absolute).
        top : int, optional
            Of those, keep this many with the highest mean.
        """
        if min_prevalence is None and min_mean is None and top is None:
            return self
        prevalence, mean = prevalence_and_mean(self)
        keep, rules = np.ones(len(self.species), bool), []
        if min_prevalence is not None:
            if not (isinstance(min_prevalence, Real) and 0 <= min_prevalence < 1):
                raise InputError(
                    f"min_prevalence is a share from 0 to below 1, not {min_prevalence!r}."
                )
            keep &= prevalence > min_prevalence
            rules.append(f"prevalence above {min_prevalence:g}")
        if min_mean is not None:
            if not (isinstance(min_mean, Real) and min_mean >= 0):
                raise InputError(f"min_mean must be a number of at least 0, not {min_mean!r}.")
            keep &= mean > min_mean
            rules.append(f"mean above {min_mean:g}")
        if top is not None:
            require_whole("top", top)
            keep[np.argsort(np.where(keep, -mean, np.inf), kind="stable")[top:]] = False
            rules.append(f"the {top:,} most abundant")
        if not keep.any():
            raise InputError(
                f"No species has {' and '.join(rules)}. The highest prevalence is "
                f"{prevalence.max():.3g} and the highest mean {mean.max():.3g}; lower the limits."
            )
        notice = f"Kept {keep.sum():,} of {len(keep):,} species: {' and '.join(rules)}."
        log.warning(notice)
        return replace(take_species(self, keep), notices=(*self.notices, notice))

    def between(self, start: Any = None, end: Any = None) -> "Abundances":
        """Keep the samples from `start` to `end`, both included. Times keep their values.

        Parameters
        ----------
        start, end : number, date or str, optional
            In the table's own times. For a table of dates they are dates, such as '2021-03-15'; a
            month or a year ('2021-03', 2021) counts whole.
        """
        if start is None and end is None:
            return self
        first, last = window_end(start, self.origin, False), window_end(end, self.origin, True)
        times, slack = self.sample_time, 1e-9 * max(np.ptp(self.sample_time), 1e-300)
        keep = (times >= first - slack) & (times <= last + slack * (self.origin is None))
        ends = (("from", start), ("up to", end))
        window = " ".join(f"{word} {printable(x)}" for word, x in ends if x is not None)
        if not keep.any():
            raise InputError(
                f"No sample lies {window}. The table runs from {name_time(self, times.min())} to "
                f"{name_time(self, times.max())}; change --from or --to."
            )
        part = take_samples(self, keep)
        notice = f"Kept {keep.sum():,} of {plural(len(keep), 'sample')}: those {window}."
        if lost := [name for name in self.communities if name not in part.communities]:
            notice += f" That leaves none of the community {listing(lost)}."
        log.warning(notice)
        return replace(part, notices=(*self.notices, notice))

    def to_frame(self) -> pd.DataFrame:
        """A long table of `community, species, time, value` as read, before any division.

        Absolute counts that were pooled over visits are given for one visit. Missing values
        are NaN. Times are numbers; for dates, days since `origin`.
        """
        series = panel(self, keep_missing=True)
        owner = series.owner
        return pd.DataFrame(
            {
                "community": self.communities[series.community[owner]],
                "species": self.species[series.species[owner]],
                "time": series.time,
                "value": series.raw if self.relative else series.value,
            }
        )


def depths(data: Abundances) -> Array:
    """The samples' totals, before they were divided by any load."""
    return data.sample_total * (1 if data.sample_load is None else data.sample_load)


def prevalence_and_mean(data: Abundances) -> tuple[Array, Array]:
    """For each species, over the samples where it was measured. A load is left out."""
    known = without_missing(data.matrix)
    sizes = np.bincount(data.sample_community)
    measured = np.einsum("c,cs->s", sizes, data.member) - missing_cells(data.matrix).sum(axis=0)
    measured = np.maximum(measured, 1)
    return (known > 0).sum(axis=0) / measured, (1 / depths(data)) @ known / measured


def take_species(data: Abundances, keep: Array) -> Abundances:
    """`keep` has True or False for each."""
    every = np.ones(len(data.sample_time), bool)
    return replace(
        data,
        replication=data.replication and data.replication.take(every, keep),
        matrix=data.matrix[:, keep],
        species=data.species[keep],
        member=data.member[:, keep],
        labels=data.labels[keep],
        species_traits={name: texts[keep] for name, texts in data.species_traits.items()},
        truth=None if data.truth is None else data.truth[keep].reset_index(drop=True),
    )


def take_samples(data: Abundances, keep: Array) -> Abundances:
    """Communities left without samples go too."""
    homes, codes = np.unique(data.sample_community[keep], return_inverse=True)
    every = np.ones(len(data.species), bool)
    return replace(
        data,
        replication=data.replication and data.replication.take(keep, every),
        matrix=data.matrix[keep],
        communities=data.communities[homes],
        sample_community=codes,
        sample_time=data.sample_time[keep],
        sample_total=data.sample_total[keep],
        member=data.member[homes],
        community_traits={name: texts[homes] for name, texts in data.community_traits.items()},
        covariates=data.covariates.of_communities(homes),
        sample_load=None if data.sample_load is None else data.sample_load[keep],
    )


def panel(data: Abundances, keep_missing: bool = False) -> Panel:
    """Every series with its zeros filled in, by species and then by community."""
    require_within("dense", data.matrix.shape[0] * data.matrix.shape[1], data.source or "The table")
    dense = data.matrix.T.toarray()
    present = data.member.T[:, data.sample_community]
    species, sample = np.nonzero(present if keep_missing else present & ~np.isnan(dense))
    keys, sizes = np.unique(
        species * len(data.communities) + data.sample_community[sample], return_counts=True
    )
    return Panel(
        offsets=offsets_of(sizes),
        species=keys // len(data.communities),
        community=keys % len(data.communities),
        sample=sample,
        time=data.sample_time[sample],
        raw=dense[species, sample],
        total=data.sample_total[sample],
    )


def last_times(data: Abundances) -> Array:
    """The time of each community's last sample."""
    return data.sample_time[np.flatnonzero(np.diff(data.sample_community, append=-1))]


def group_names(data: Abundances, of_community: Array, of_species: Array, by: str) -> Array:
    """For each series, given by the indices of its community and species, the name of its group."""
    species, communities = data.species[of_species], data.communities[of_community]
    if by in ("species", "community", "series"):
        both = communities + " / " + species if len(data.communities) > 1 else species
        return {"species": species, "community": communities, "series": both}[by]
    for traits, index in (
        (data.community_traits, of_community),
        (data.species_traits, of_species),
    ):
        for name, texts in traits.items():
            if fold(name) == fold(by):
                return np.where(texts == "", "(none)", texts)[index]
    known = ["species", "community", "series", *data.species_traits, *data.community_traits]
    raise InputError(
        f"{unknown('column to group by,', by, known)} The column must be constant within each "
        "species or within each community."
    )


def timestamps(data: Abundances, times: Array) -> Array:
    """Times as the table had them: dates if it had dates."""
    if data.origin is None:
        return times
    return np.datetime64(data.origin, "ms") + np.round(times * 864e5).astype("timedelta64[ms]")


def name_time(data: Abundances, time: float) -> str:
    if data.origin is None:
        return f"time {time:g}"
    return str(timestamps(data, np.array(time)).astype("datetime64[m]")).removesuffix("T00:00")
