"""The public data sets from experiments, or with covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..abundances import Abundances
from ..formats.sources import r_file
from ..reading import read
from .downloads import fetch

_MICE = [2, 3, 4, 5]  # the first gave a pilot series, with no treatment and no qPCR


def _established(counts: pd.DataFrame, samples: pd.DataFrame) -> pd.Series:
    """The authors' rule: at least 0.01% of seven samples in a row after day 5, in two mice."""
    present = (counts.div(counts.sum(axis=1), axis=0) >= 1e-4)[samples["time"] >= 5]
    runs = present.groupby(samples["subject"]).rolling(7).sum()
    return (runs.groupby(level=0).max() == 7).sum() >= 2


def mice() -> Abundances:
    """Four mice given a human gut community, then three treatments: 141 ASVs over 64 days.

    Counts are turned into cells per gram by qPCR. The events are 'High Fat Diet', 'Vancomycin' and
    'Gentamicin'. As in the study, the first day is left out, and so are ASVs that never became
    established. Data: Gibson et al. (2025), MDSINE2's healthy cohort.
    """
    samples = pd.read_csv(fetch("mice_metadata.tsv"), sep="\t", index_col=0)
    samples["subject"] = pd.to_numeric(samples["subject"], errors="coerce")
    samples = samples[samples["subject"].isin(_MICE) & (samples["time"] >= 1)]
    samples = samples.sort_values(["subject", "time"])
    counts = pd.read_csv(fetch("mice_counts.tsv"), sep="\t", index_col=0).T.loc[samples.index]
    counts = counts.loc[:, _established(counts, samples)]
    qpcr = pd.read_csv(fetch("mice_qpcr.tsv"), sep="\t", index_col=0).loc[samples.index]
    table = pd.concat([samples, np.exp(np.log(qpcr).mean(axis=1)).rename("qpcr"), counts], axis=1)
    lineages = pd.read_csv(fetch("mice_taxonomy.tsv"), sep="\t", index_col=0)
    data = read(
        table.reset_index(drop=True),
        time="time",
        community="subject",
        load="qpcr",
        events=fetch("mice_perturbations.tsv"),
        taxonomy=lineages.drop(columns="sequence"),
    )
    credit = "Data: Gibson et al. (2025)."
    return replace(data, source="MDSINE2's healthy mice", time_unit="days", credit=credit)


def artificial_gut(*, replicates: bool = False) -> Abundances:
    """Reads of 10 bacterial families in four vessels, sampled for 28 days, 5 of them hourly.

    With `replicates`, the samples of the last hour instead. Each was sequenced some 18 times over,
    and `time` numbers those repeats. Data: Silverman et al. (2018), via the R package fido.
    """
    parts = r_file(fetch("mallard_family.RData"))
    samples, taxa, counts = (
        parts[f"mallard_family${name}"] for name in ("sample_data", "tax_table", "otu_table")
    )
    hour = ((samples["time"] - samples["time"].min()) / pd.Timedelta(hours=1)).to_numpy()
    table = pd.DataFrame(counts.to_numpy(), columns=list(taxa["Family"]))
    table = table.assign(vessel=samples["Vessel"].to_numpy(int), time=hour)
    table = table[(hour == hour.max()) == replicates]
    if replicates:
        table = table.assign(time=table.groupby("vessel").cumcount())
    return replace(
        read(table.reset_index(drop=True), time="time", community="vessel"),
        source="the artificial guts" + "' replicates" * replicates,
        time_unit="" if replicates else "hours",
        credit="Data: Silverman et al. (2018), via the R package fido.",
    )


def lake_washington() -> Abundances:
    """Monthly densities of 15 plankton groups in Lake Washington, 1962–1994.

    Time is in months from January 1962. The covariates are `Temp`, `TP` (total phosphorus), `pH`,
    `Year` and `Month`. Data: W. T. Edmondson and D. Schindler; Hampton et al. (2006), via MARSS.
    """
    table = r_file(fetch("lakeWAplankton.rda"))["lakeWAplanktonRaw"]
    table.insert(0, "time", (table["Year"] - 1962) * 12 + table["Month"] - 1)
    data = read(table, time="time", absolute=True, covariate=["Temp", "TP", "pH", "Year", "Month"])
    credit = (
        "Data: W. T. Edmondson and D. Schindler; Hampton et al. (2006), via the R package MARSS."
    )
    return replace(data, source="Lake Washington's plankton", time_unit="months", credit=credit)
