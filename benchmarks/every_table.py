"""`analyse` on every real table and format: python -m benchmarks.every_table [NAME ...]

Each is given only options that name its columns, or the files and sheets that hold them. The screen
is printed, and held against the files. BAYESFLUCT_TEST_DATA names the folder that has data/. If
BAYESFLUCT_KEEP names a folder, the results go there. The exit status is 1 if a target is missed.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfluct as bf
from bayesfluct.reporting.screen import shortened
from bayesfluct.reporting.style import group_labels

from .measure import Targets, run_parts


def _each(flag: str, names: str) -> str:
    return " ".join(f"{flag} {name}" for name in names.split())


_QIIME = "--metadata qiime2/metadata.tsv --time day_of_life --community studyid"
_MICE = "--metadata mice_metadata.tsv --community subject --events mice_perturbations.tsv"
TABLES = {
    "baltic": "baltic_mesocosm.csv --time day --exclude protozoa",  # two of its cells have a comma
    "blasius": "blasius.csv --community experiment "
    + _each("--covariate", "egg_ratio eggs dead medium_n"),
    "employment": "employment.csv.gz --time year --species sector --community area "
    "--value employment --total total",
    "fish": "fish.csv.gz --time year --species series --value log_value",
    "forest": "forest.csv --community height_cluster",
    "gut": "gut_m3.csv.gz",
    "isle_royale": "isle_royale.csv",
    "jasper_ridge": "jasper_ridge.csv",
    "kangaroo_rats": "kangaroo_rats.csv --community plot",
    "konza": "konza.csv --community subplot",
    "lake": "lake_washington.csv --time Year --time Month --exclude time --covariate TP",
    "mallard": "mallard.csv --time hour --community vessel --covariate post_inoculation",
    "mice": "mice.csv --community subject",
    "portal": "portal.csv --time date --total ntraps --exclude time --covariate mintemp",
    "redstart": "redstart.csv",
    "skylark": "skylark.csv --community site",
    "traveller": "traveller.csv.gz",
    "veilleux": "veilleux.csv --community experiment",
    "west_long_lake": "west_long_lake.csv --time week "
    + _each("--covariate", "year week_of_year phosphorus fish"),
}
FORMATS = {
    "qza": f"qiime2/table.qza {_QIIME}",
    "qiime2": f"qiime2/taxa.tsv {_QIIME}",
    "mothur": "mothur/mice.shared --metadata mothur/metadata.csv --time day --community mouse_id",
    "metaphlan": "metaphlan/merged.txt --metadata metaphlan/metadata.csv "
    "--time Age_at_Collection --community Subject_ID",
    "mdsine2": "mdsine2/counts.tsv --metadata mdsine2/metadata.tsv --time time --community subject",
    "workbook": "workbook/Dataset_S1.xlsx --sheet Y --time 'time (in d)' --community ID",
    "records": "records/surveys.csv --time year --community plot_id --species species_id",
}
ORIGINALS = {
    "antibiotics": f"mice_counts.tsv {_MICE}",
    "stool_a": "25_timeseries.txt",
    "stool_b": "28_timeseries.txt",
    "palm": "F4_L_palm_L6.txt",
    "tongue": "F4_tongue_L6.txt",
    "trees": "bci_sql_to_r.csv",
    "matlab": "caporaso.mat --object f4",
    "rda": "lakeWAplankton.rda --object lakeWAplanktonRaw --covariate TP",
    "rdata": "mallard_family.RData --community Vessel",
}
CASES = {
    name: (folder, arguments)
    for folder, cases in (("tables", TABLES), ("formats", FORMATS), ("originals", ORIGINALS))
    for name, arguments in cases.items()
}
_FIGURE = r"\d[\d,]*\.?\d*(?:e[-+]\d+)?"


def _agree(shown: list[str], values: list[float]) -> bool:
    """Whether each figure is its value, rounded to the digits shown or to three."""
    digits = [len(text.partition("e")[0].partition(".")[2]) for text in shown]
    return len(shown) == len(values) and all(
        abs(float(text.replace(",", "")) - value)
        <= (0.51 * 10.0**-places if places and "e" not in text else 0.0051 * value)
        for text, value, places in zip(shown, values, digits, strict=True)
    )


def disagreements(screen: str, out: Path) -> list[str]:
    """The lines of the answer whose figures are not those of stability.csv and summary.csv."""
    fit, ends = bf.load(out), ["median", "lower", "upper"]
    stability, summary = (pd.read_csv(out / f"{name}.csv") for name in ("stability", "summary"))
    swing, rebound, trend = (stability[k::3].reset_index() for k in range(3))
    enr, tau = (summary.query("parameter == @x")["median"].to_numpy() for x in ("enr", "tau"))
    counts = [len(trend) - 1, (trend["upper"][1:] < 1).sum(), (trend["lower"][1:] > 1).sum()]
    sentences = {
        "Over ": [swing["horizon"][0], *swing.loc[0, ends], *rebound.loc[0, ends]],
        "The trend ": [*trend.loc[0, ends], *counts * (len(enr) > 1)],
        "The median group " if len(enr) > 1 else "It has ": [np.median(enr), np.median(tau)],
    }
    lines, wrong = screen.splitlines(), []
    for opening, values in sentences.items():
        [line] = (line for line in lines if line.startswith(opening))
        wrong += [line] * (not _agree(re.findall(_FIGURE, line)[: len(values)], values))
    first = next(k for k, line in enumerate(lines) if "swing (90%)" in line)
    names = [*map(shortened, group_labels(fit))]
    start, end = lines[first].index("group"), lines[first].index("swing (90%)")
    others = np.c_[rebound["median"][1:], trend["median"][1:], enr, tau]
    last = next(k for k, x in enumerate(lines) if x.startswith(("Least to be", "No estimate is")))
    for line in lines[first + 1 : last]:
        rank = ["rank", "rank_lower", "rank_upper"] * (len(names) > 1)
        rows = (
            [*swing.loc[g + 1, ends + rank], *others[g]]
            for g, name in enumerate(names)
            if name == line[start:end].strip()
        )
        wrong += [line] * (not any(_agree(re.findall(_FIGURE, line[end:]), row) for row in rows))
    return wrong


def analyse(name: str, targets: Targets) -> None:
    folder, arguments = CASES[name]
    with tempfile.TemporaryDirectory() as scratch:
        out, start = Path(os.environ.get("BAYESFLUCT_KEEP", scratch), name), time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "bayesfluct", "analyse", *shlex.split(arguments), "--out", out],
            cwd=Path(os.environ["BAYESFLUCT_TEST_DATA"], "data", folder),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        print(f"{done.stdout}  {time.perf_counter() - start:.0f} s")
        targets.check(f"{name}: exit status", done.returncode, 0, 0)
        if not done.returncode:
            targets.check(f"{name}: lines", len(done.stdout.splitlines()), most=30)
            wrong = disagreements(done.stdout, out)
            targets.check(f"{name}: lines unlike the files {wrong or ''}", len(wrong), most=0)


if __name__ == "__main__":
    sys.exit(bool(run_parts({name: partial(analyse, name) for name in CASES})))
