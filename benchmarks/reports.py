"""The report: the time that it adds to a fit, its size, and how fast it opens in Chromium."""

import time
from pathlib import Path

import numpy as np

import bayesfluct as bf
from bayesfluct.reporting.folder import write_results

from .measure import Targets
from .real_tables import RECOMMENDED, read


def _opening_times(paths: list[Path]) -> list[float]:
    """For each page, the median of seven, taken in turn: from asking for it to its first figure."""
    from tests.reporting.browsing import Page, chromium  # needs pytest, unlike the other parts

    times = []
    with chromium() as driver:
        for path in paths * 7:
            page = Page(driver, path)
            page.settle()
            times.append(page.run("return performance.now()") / 1000)
    return np.median(np.reshape(times, (7, -1)), axis=0).tolist()


def measure(folder: Path, targets: Targets) -> None:
    gut, short = read("gut"), {"draws": 100, "tune": 100, "progress": False}
    bf.analyse(gut.filter(top=3), folder / "warm", **short)  # so that nothing is compiled later
    start = time.perf_counter()
    fit = bf.analyse(gut, None, factors=0, seed=1, progress=False)
    fitting, start = time.perf_counter() - start, time.perf_counter()
    write_results(fit, folder / "gut", 0.9, None, with_report=True)
    after = time.perf_counter() - start
    print(f"  gut: {fitting:.0f} s for the fit, and {after:.0f} s for all that follows it")
    targets.check("all that follows the fit, over the fit", after / fitting, most=1)

    fish = bf.fit(read("fish"), **RECOMMENDED | short)  # a page's size does not depend on the draws
    paths = [folder / "gut" / "report.html", bf.report(fish, folder / "fish.html", thinning=False)]
    sizes, opened = [path.stat().st_size / 1e6 for path in paths], _opening_times(paths)
    for name, size, seconds in zip(("gut", "fish"), sizes, opened, strict=True):
        print(f"  {name}: {size:.1f} MB; opens in {seconds:.2f} s")
    targets.check("the gut's MB", sizes[0], most=5)
    targets.check("the time to open the fish, over the gut", opened[1] / opened[0], most=2)
