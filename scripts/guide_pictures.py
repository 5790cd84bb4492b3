"""Draw the guide's pictures: python scripts/guide_pictures.py GUT MICE CHEMOSTATS

Each is a saved fit: `analyse` of `bf.datasets.gut()`; the guide's command for the mice; and
`benchmarks.community_real.chemostats()`, with interactions.
"""

import re
import sys
import tempfile
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesfluct as bf

PICTURES = Path(__file__).parents[1] / "docs" / "guide" / "pictures"


def canvas(height: float, width: float = 8) -> Axes:
    return Figure((width, height), layout="constrained").subplots()


def power_plot() -> str:
    with tempfile.TemporaryDirectory() as folder:
        study = {"subjects": [2, 5, 10, 20], "every": "weekly", "span": "12weeks"}
        bf.design("human-gut", **study, effect=2, confirm=0, seed=1, out=folder)
        page = (Path(folder) / "design.html").read_text(encoding="utf-8")
    return re.findall("<svg.*</svg>", page, re.S)[0]


gut, mice, chemostats = map(bf.load, sys.argv[1:])
by_swing = bf.stability(gut).query("measure == 'swing' and group != '(all)'").sort_values("median")
extremes = [*by_swing["group"][:10], *by_swing["group"][-10:]]
drawn = {
    "swing": bf.plots.intervals(gut, "swing", groups=extremes, ax=canvas(4.5)),
    "series": bf.plots.group(gut, "OTU_20", ax=canvas(3.2)),
    "community": bf.plots.community(gut, order="timing", ax=canvas(3.4, 10)),
    "checks": bf.plots.checks(bf.check(gut), ax=canvas(4.5)),
    "recovery": bf.plots.recovery(mice, "Vancomycin", ax=canvas(4)),
    "network": bf.plots.network(chemostats, ax=canvas(5, 7)),
}
for name, ax in drawn.items():
    ax.get_figure(root=True).savefig(PICTURES / f"{name}.png", dpi=110)
(PICTURES / "power.svg").write_text(power_plot(), encoding="utf-8")
