"""Draw the README's figure: python scripts/readme_figure.py"""

from pathlib import Path

from matplotlib.figure import Figure

import bayesfluct as bf

options = {"likelihood": "state-space", "process": "gompertz", "seed": 1}
fit = bf.fit(bf.datasets.gut(), model="per_species", **options)
figure = Figure((11, 6.4), layout="constrained")
above, below = figure.subplots(2, height_ratios=[3, 2], sharex=True)
bf.plots.community(fit, order="timing", ax=above).set_xlabel("")
bf.plots.group(fit, "OTU_20", ax=below).autoscale(axis="x", tight=True)
figure.savefig(Path(__file__).parents[1] / "docs" / "gut.png", dpi=110)
