"""Is τ a property of the population, or of the sampling? For any table.

    python -m benchmarks.thinning TABLE --time day --min-prevalence 0.5 --min-mean 0.001

It takes the options of `bayesfluct fit`, with the state-space likelihood by default. The table is
fitted whole, with every 2nd, 4th and 7th sampling interval kept, and in halves. Two fits *agree*
on a group if the 90% interval of their difference holds zero. It exits with 1 on a missed target.
"""

import logging
import sys
from typing import Any

import numpy as np

import bayesfluct as bf
from bayesfluct.cli import app, options
from bayesfluct.cli.application import command
from bayesfluct.model.specification import read_for

from .measure import Targets


def measure(data: bf.Abundances, targets: Targets, **settings: Any) -> None:
    whole = bf.fit(data, progress=False, **settings)
    logs = np.log(whole.idata["posterior"]["tau"])
    rows = bf.thinning(whole, progress=False).query("group == '(all)'")
    rows = rows.set_index(["parameter", "subset"])
    print(f"  typical τ: {rows['median']['tau', 'whole']:.2f}")
    targets.check("median sd of log τ", float(logs.std(("chain", "draw")).median()), most=0.6)
    for subset in ("1 in 2", "1 in 4", "1 in 7"):
        ratio, agree = rows.loc[("tau", subset), ["ratio", "agreement"]]
        print(f"  {subset}: τ is {ratio:.2f} times the whole table's")
        targets.check(f"{subset}, the factor", max(ratio, 1 / ratio), most=1.5)
        targets.check(f"{subset}, groups that agree", agree, 0.9)
    for name in ("enr", "tau"):
        targets.check(f"halves that agree on {name}", rows["agreement"][name, "first half"], 0.8)


if __name__ == "__main__":

    @command(reading=options.READING, settings=options.MODEL)
    def thinning(table: options.Table, reading: dict[str, Any], settings: dict[str, Any]) -> None:
        """Fit a table whole, thinned and in halves."""
        logging.getLogger("bayesfluct").setLevel(logging.ERROR)
        data, targets = read_for(table, settings.get("model"), **reading), Targets()
        measure(data, targets, **{"likelihood": "state-space", "seed": 1} | settings)
        sys.exit(bool(targets.missed))

    app(["thinning", *sys.argv[1:]])
