"""Draw the README's figure: python scripts/readme_figure.py"""

from pathlib import Path

from matplotlib.figure import Figure

import bayesfluct as bf

fit = bf.fit(bf.datasets.gut(), model="per_species", seed=1)
figure = Figure((11, 3.4), layout="constrained")
left, middle, right = figure.subplots(1, 3)
bf.plots.scatter(fit, ax=left)
bf.plots.fold_changes(fit, "OTU_6", ax=middle).get_legend().remove()
bf.plots.steady_state(fit, "OTU_6", ax=right)
figure.savefig(Path(__file__).parents[1] / "docs" / "gut.png", dpi=110)
