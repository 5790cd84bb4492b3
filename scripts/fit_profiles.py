"""Fit public data, and write the profiles that `design` offers in place of a pilot.

    python scripts/fit_profiles.py FISH

FISH is the table of Ward et al. (2014), with the columns database, series, year and log_value.
"""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.analysis.choices import RECOMMENDED
from bayesfluct.planning.population import from_fit

FOLDER = Path(bf.__file__).parent / "planning" / "profiles"
MODEL: dict[str, Any] = {**RECOMMENDED, "seed": 1}


def rounded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [rounded(x) if np.ndim(x) else float(f"{x:.3g}") for x in value]
    return value


def write(name: str, fit: bf.Fit, source: str) -> None:
    population = replace(from_fit(fit), source=source.format(len(fit.groups)))
    lines = (
        f"{json.dumps(key)}: {json.dumps(rounded(value), separators=(',', ':'))}"
        for key, value in asdict(population).items()
    )
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def fish(path: str) -> bf.Abundances:
    """Every second series of salmon. Many of the others are smoothed stock assessments."""
    table = pd.read_csv(path).query("database == 'salmon'")
    table = table[table["series"].isin(table["series"].unique()[::2])]
    table = table.assign(value=np.exp(table.pop("log_value")))[["series", "year", "value"]]
    return bf.read(table, species="series", value="value", absolute=True, absent="missing")


if __name__ == "__main__":
    write(
        "human-gut",
        bf.fit(bf.datasets.gut().filter(0.5, 1e-3), **MODEL),
        "a fit to the {} commonest OTUs in one person's gut, sampled daily (Caporaso et al. 2011).",
    )
    write(
        "yearly-survey",
        bf.fit(fish(sys.argv[1]), **MODEL),
        "a fit to {} yearly series of salmon abundance (Ward et al. 2014).",
    )
    write(
        "mouse-gut",
        bf.fit(bf.datasets.mice().between(7, 21.5).filter(0.5), **MODEL),
        "a fit to {} gut taxa in four mice, in the two weeks before any treatment "
        "(Gibson et al. 2025).",
    )
