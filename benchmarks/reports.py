"""The report's size, the time to write it, and how it answers in Chromium."""

import time
from pathlib import Path

import bayesfluct as bf

from .measure import Targets
from .real_tables import RECOMMENDED, read


def _measure(name: str, fit: bf.Fit, path: Path) -> float:
    from tests.reporting.browsing import Page, chromium  # needs pytest, unlike the other parts

    start = time.perf_counter()
    megabytes = bf.report(fit, path).stat().st_size / 1e6
    written = time.perf_counter() - start
    with chromium() as driver:
        start = time.perf_counter()
        page = Page(driver, path)
        page.settle()
        opened, start = time.perf_counter() - start, time.perf_counter()
        page.search(fit.groups[-1])
        found = time.perf_counter() - start
        assert fit.groups[-1] in page.group
        page.assert_clean()
    print(
        f"  {name}: {megabytes:.2f} MB, written in {written:.0f} s; opens in {opened:.1f} s, "
        f"and a search takes {found:.1f} s",
        flush=True,
    )
    return megabytes


def measure(folder: Path, targets: Targets) -> None:
    gut = bf.fit(read("gut"), progress=False, **RECOMMENDED)
    targets.check("the gut's MB", _measure("gut", gut, folder / "gut.html"), most=5)
    data = bf.simulate(species=5000, times=100, depth=1_000_000, seed=1)
    many = bf.fit(data, progress=False, seed=1, draws=250)
    _measure("5,000 species × 100 times", many, folder / "many.html")
