"""Backtests on the three real tables: python -m benchmarks.backtests"""

import logging

import pandas as pd

import bayesfluct as bf

CASES = {
    "gut": (
        "per_species",
        7,
        [{}, {"process": "slm"}, {"likelihood": "path"}, {"likelihood": "counts"}],
    ),
    "employment": ("per_sector", 2, [{}, {"process": "slm"}, {"likelihood": "path"}]),
    "forest": ("per_height_cluster", 5, [{}, {"process": "slm"}, {"likelihood": "path"}]),
}

logging.getLogger("bayesfluct").setLevel(logging.ERROR)
rows = {}
for name, (model, horizon, variants) in CASES.items():
    data = getattr(bf.datasets, name)()
    for options in variants:
        scores = bf.backtest(data, horizon, model=model, draws=250, chains=2, seed=1, **options)
        whole = scores.query("group == '(all)'").set_index("method")
        found = {"n": whole["n"].iloc[0], "coverage": whole["coverage"]["model"], **whole["crps"]}
        rows[name, horizon, "".join(options.values()) or "default"] = found
print(pd.DataFrame(rows).T.round(3).to_string())
