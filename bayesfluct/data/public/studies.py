"""The public data sets, built from their original files."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import require_choice
from ..abundances import Abundances
from ..reading import read
from .downloads import fetch

_CAPORASO = "Data: Caporaso et al. (2011)"
_CLUSTERS = {"shrub": 87, "understory": 75, "midstory": 60, "canopy": 63}
_PRIVATE_NONFARM = 90


def _dataset(source: Any, name: str, unit: str, credit: str, **options: Any) -> Abundances:
    return replace(read(source, **options), source=name, time_unit=unit, credit=credit)


def _sure_ranks(lineage: str) -> str:
    """From 'Root; 100%; Bacteria; 100%; ...', the ranks with a confidence of at least 80%."""
    ranks = re.findall(r"([^;]+); (\d+)%", lineage)
    return ";".join(name.strip() for name, sure in ranks if int(sure) >= 80) + ";"


def gut(subject: str = "M3") -> Abundances:
    """Daily gut samples of the subject 'M3' or 'F4': 2,982 OTUs at 17,000 reads a sample.

    George & O'Dwyer's 85 OTUs are ``gut().filter(min_prevalence=0.5, min_mean=1e-3)``.
    Lineages go down to the last rank that was assigned with a confidence of 80%.
    Data: Caporaso et al. (2011), as processed by Ji et al. (2020).
    """
    from scipy.io import loadmat

    require_choice("subject", subject, ("M3", "F4"))
    content, key = loadmat(fetch("caporaso.mat")), subject.lower()
    days = pd.Index(content[f"{key}_days"].ravel(), name="day")
    frame = pd.DataFrame(content[key].T, days, [f"OTU_{k}" for k in content["otu_ids"].ravel()])
    credit = f"{_CAPORASO}, as processed by Ji et al. (2020)."
    lineages = [_sure_ranks(str(text[0])) for text in content["tax"].ravel()]
    taxonomy = pd.DataFrame({"id": frame.columns, "taxonomy": lineages})
    name = f"the gut of subject {subject}"
    return _dataset(frame, name, "days", credit, time="day", taxonomy=taxonomy)


def employment() -> Abundances:
    """Jobs in 18 sectors of 384 US metropolitan areas, 2003–2019, as shares of private jobs.

    Suppressed and estimated cells are missing. Data: US Bureau of Economic Analysis, CAEMP25N.
    """
    table = pd.read_csv(
        fetch("CAEMP25N_MSA_2001_2022.csv"), dtype=str, skipinitialspace=True, encoding="latin-1"
    ).dropna(subset="LineCode")
    table = table.rename(columns={"GeoFIPS": "area", "IndustryClassification": "sector"})
    table["industry"] = table["Description"].str.strip()
    years = [str(year) for year in range(2003, 2020)]
    rows = table.melt(["area", "sector", "industry", "LineCode"], years, "year", "employment")
    rows["employment"], line = (
        pd.to_numeric(rows["employment"], errors="coerce"),
        rows.pop("LineCode").astype(int),
    )
    totals = rows.loc[line == _PRIVATE_NONFARM, ["area", "year", "employment"]]
    rows = rows[line.between(100, 1800)].merge(totals.rename(columns={"employment": "total"}))
    credit = "Data: US Bureau of Economic Analysis, table CAEMP25N."
    columns = {"time": "year", "species": "sector", "community": "area", "value": "employment"}
    data = _dataset(rows, "US metropolitan employment", "years", credit, total="total", **columns)
    short = [name.split(",")[0].split(" and ")[0] for name in data.species_traits["industry"]]
    return replace(data, labels=data.species + " " + np.array(short, dtype=object))


def forest() -> Abundances:
    """Trees of at least 1 cm on Barro Colorado Island, 1990–2005, in four height clusters.

    The clusters are a reconstruction: the 285 species with a known height that were present in
    2010, sorted by height and cut at the published sizes. Data: ForestGEO, Condit et al. (2019);
    heights from Wright et al. (2010).
    """
    counts = pd.read_csv(fetch("bci_sql_to_r.csv"), index_col=0).fillna(0)
    counts.columns = [1982, *range(1985, 2020, 5)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the workbook's extensions
        traits = pd.read_excel(fetch("BCITRAITS_20101220.xlsx"))
    heights = traits.set_index(traits["SP$"].str.lower())["HEIGHT_AVG"].dropna()
    names = (
        heights.reindex(counts.index[counts[2010] > 0]).dropna().sort_values(kind="stable").index
    )
    table = counts.loc[names, [1990, 1995, 2000, 2005]].rename_axis("species").reset_index()
    table["height_cluster"] = np.repeat(list(_CLUSTERS), list(_CLUSTERS.values()))
    rows = table.melt(["species", "height_cluster"], var_name="year", value_name="count")
    credit = "Data: ForestGEO, Condit et al. (2019); heights from Wright et al. (2010)."
    return _dataset(
        rows, "the Barro Colorado Island forest", "years", credit, community="height_cluster"
    )


def stool(subject: str = "A", *, absolute: bool = True) -> Abundances:
    """The 100 commonest OTUs in daily stool samples of the subject 'A' or 'B'.

    Missing days were interpolated, so the values are not counts. By default they are taken as
    given, as Descheemaeker & de Buyl do. Data: David et al. (2014), via Faust et al. (2018).
    """
    files = {"A": "25_timeseries.txt", "B": "28_timeseries.txt"}
    require_choice("subject", subject, files)
    values = np.loadtxt(fetch(files[subject])).T
    frame = pd.DataFrame(values, columns=[f"species_{k + 1}" for k in range(values.shape[1])])
    credit = "Data: David et al. (2014), as processed by Faust et al. (2018)."
    return _dataset(frame.rename_axis("day"), f"stool {subject}", "days", credit, absolute=absolute)


def _body_site(file: str, name: str, absolute: bool) -> Abundances:
    return _dataset(fetch(file), name, "days", f"{_CAPORASO}.", absolute=absolute)


def palm(*, absolute: bool = True) -> Abundances:
    """Reads by genus on F4's left palm, by default as given. Data: Caporaso et al. (2011)."""
    return _body_site("F4_L_palm_L6.txt", "the left palm of subject F4", absolute)


def tongue(*, absolute: bool = True) -> Abundances:
    """Reads by genus on subject F4's tongue, by default as given. Data: Caporaso et al. (2011)."""
    return _body_site("F4_tongue_L6.txt", "the tongue of subject F4", absolute)
