import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct._errors import number
from tests.reporting.browsing import Page, chromium
from tests.support import NOISY, QUICK, medians, wide

pytestmark = pytest.mark.slow
HOSTILE = "</script><img src=x>"
ODD = [HOSTILE, r"\$1", "a & b", "b<!--<script>", "constructor", "plain", "x$^$", "大腸菌"]
EVENT = "<img src=y>"


@pytest.fixture(scope="module")
def driver():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def trial():
    """A drug lowers the first species, and the sample of day 20 is wrong."""
    table = wide(bf.simulate("gompertz", species=8, times=120, enr=8, tau=2, noise=0.1, seed=1))
    table = (table / table.mean() * np.geomspace(1e4, 10, 8)).set_axis(ODD, axis=1)
    table.iloc[62:81, 0] /= 20
    table.iloc[20] /= 300
    data = bf.read(
        table,
        absolute=True,
        events=pd.DataFrame({"name": [EVENT], "start": [60], "end": [80]}),
        taxonomy=pd.DataFrame({"id": ODD, "phylum": ["<b>Firmicutes"] * 3 + ["Other"] * 5}),
    )
    return bf.fit(data, formula=f"level ~ '{EVENT}'", **NOISY), table


@pytest.fixture(scope="module")
def written(trial, tmp_path_factory):
    return bf.report(trial[0], tmp_path_factory.mktemp("report") / "r.html", generation_time=0.5)


@pytest.fixture
def page(driver, written):
    page = Page(driver, written)
    yield page
    page.assert_clean()


def test_users_text_stays_text(page, trial):
    labels = list(trial[0].data.labels)
    assert all(map(str.startswith, labels, ODD))
    assert page.texts("#summary tbody td:first-child") == labels
    assert page.group == labels[0]
    assert page.texts("#community svg text")[-8].startswith(HOSTILE)
    lines = page.hover("#community svg svg", 70.5 / 120, 0.05)
    assert lines[:2] == [labels[0], "<b>Firmicutes"] and f"during {EVENT}" in lines
    assert page.search(HOSTILE) == labels[:1]
    assert page.texts("#matches a")[0].startswith(HOSTILE)


def test_search_finds_names_and_lineages(page, trial):
    labels = list(trial[0].data.labels)
    assert page.search("firmicutes") == labels[:3]
    assert page.texts("#count") == ["3 of 8 groups"]
    assert page.search("other 大腸") == [labels[7]] == [page.group]
    assert page.search("no such thing") == []
    assert page.search("") == labels


def test_the_community_view_names_each_value_and_the_wrong_sample(page, trial):
    fit, table = trial
    lines = page.hover("#community svg svg", 100.5 / 120, 3.5 / 8)
    assert lines[2:] == [f"time 100: {number(table.iloc[100, 3])}"]
    assert "a suspect sample" in page.hover("#community svg svg", 20.5 / 120, 3.5 / 8)
    page.click()
    assert page.group == fit.data.labels[3]
    assert (
        abs(page.run("return document.querySelector('#group').getBoundingClientRect().top")) < 200
    )


def test_a_series_shows_what_latent_gives(page, trial):
    lines = page.hover("#group-view figure svg svg", 0.3)
    time = float(lines[1].removeprefix("time ").split(":")[0])
    row = bf.latent(trial[0]).set_index(["species", "time"]).loc[HOSTILE, time]
    shown = dict(line.replace(",", "").split(" (")[0].split(": ") for line in lines[2:])
    assert float(shown["smoothed"]) == pytest.approx(row["median"], rel=0.01)
    assert float(shown["level"]) == pytest.approx(row["level_median"], rel=0.01)
    assert page.hover("#group-view figure svg svg", 0.995)[1].startswith("forecast for time 131")


def test_every_overview_leads_to_its_group(page, trial):
    fit = trial[0]
    labels = dict(zip(fit.groups, fit.data.labels, strict=True))
    shares = bf.variance_shares(fit).pivot(index="group", columns="source", values="median")
    tops = {
        "#estimates .figures": medians(fit, "tau").idxmax(),
        "#effects .figures": HOSTILE,
        "#variance": (shares["fluctuation"] / shares.sum(axis=1)).idxmax(),
    }
    for section, name in tops.items():
        assert page.hover(f"{section} svg svg", down=0.05)[0] == labels[name]
        page.click()
        assert page.group == labels[name]
    for section in ("#thinning", "#estimates figure:last-child"):
        named = next(filter(None, (page.hover(f"{section} svg svg", down=y / 9) for y in range(9))))
        page.click()
        assert page.group == named[0]
    page.find("#summary tbody tr:last-child a").click()
    assert page.group == fit.data.labels[-1]


def test_a_failed_check_leads_to_the_groups_that_fail_it(page):
    statistic, share, *_ = page.hover("#checks svg svg", down=0.02)
    page.click()
    assert page.run("return document.querySelector('#filter').value") == f"fails: {statistic}"
    left = page.texts("#summary tbody tr:not([hidden])")
    assert share == f"fails in {int(100 * len(left) / 8 + 0.5)}% of groups"
    assert statistic in page.texts("#group-view tr.flag td")


def test_a_finding_leads_to_those_that_were_hit_and_back_returns(page, trial):
    page.find(".findings a[data-filter]").click()
    assert page.run("return document.querySelector('#filter').value") == f"lowered by {EVENT}"
    shown = page.texts("#effect-rows tr[data-group]:not([hidden])")
    assert len(shown) <= 2  # of seven other groups, one may seem to fall by chance
    name, *_, back, _ = page.texts("#effect-rows tr[data-group='0']:not([hidden]) td")
    assert name == trial[0].data.labels[0] and back.endswith("(1 of 1)")
    for _ in range(2):  # the second time, from a group's address
        link = page.find("#summary tbody a")
        place = page.run("return scrollY")
        link.click()
        assert page.run("return scrollY") < place - 300
        page.driver.back()
        page.wait(f"Math.abs(scrollY - {place}) < 2")
        link.click()


def test_tables_sort(page, trial):
    order = np.argsort(medians(trial[0], "tau").to_numpy())
    for expected in (order, order[::-1]):
        page.find("#summary th:nth-child(3) button").click()
        assert page.texts("#summary td:first-child") == list(trial[0].data.labels[expected])


def test_it_fits_a_narrow_screen_and_prints(driver, written):
    screen = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        page = Page(driver, written)
        assert page.run("return document.documentElement.scrollWidth") <= 360
    finally:
        driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert len(driver.print_page()) > 50_000
    page.assert_clean()


def test_one_species_on_dates(driver, tmp_path):
    values = wide(bf.simulate(species=1, times=40, seed=1)).to_numpy().ravel()
    table = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=40, freq="MS"), "cod": values}
    )
    fit = bf.fit(bf.read(table, absolute=True), **QUICK)
    page = Page(driver, bf.report(fit, tmp_path / "r.html"))
    assert page.hover("#community svg svg", 0.01) == ["cod", f"2020-01-01: {number(values[0])}"]
    assert page.hover("#group-view figure svg svg", 0.99)[1].startswith("forecast for 2023-08-01")
    page.assert_clean()


@pytest.mark.study
def test_two_thousand_groups(driver, tmp_path):
    data = bf.simulate(species=2000, times=30, depth=30_000, seed=1)
    fit = bf.fit(data, **QUICK | {"draws": 30, "tune": 40, "chains": 1, "target_accept": 0.8})
    path = bf.report(fit, tmp_path / "r.html", checks=bf.check(fit, replicates=50), thinning=True)
    assert path.stat().st_size < 4e6
    page = Page(driver, path)
    assert page.search(fit.groups[-1]) == [fit.groups[-1]] == [page.group]
    page.assert_clean()
