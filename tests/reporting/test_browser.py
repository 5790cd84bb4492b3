import csv
import io
import time
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import bayesfluct as bf
from bayesfluct._errors import number
from tests.reporting.browsing import Page, chromium, firefox
from tests.support import NOISY, QUICK, medians, wide

pytestmark = pytest.mark.slow
HOSTILE = "</script><img src=x>"
ODD = [
    HOSTILE,
    r"=\$1",
    "a & </noscript>",
    "b<!--<script>",
    "constructor",
    "plain",
    "x$^$",
    "大腸菌",
]
EVENT = "<img src=y>"
COMMUNITY, SERIES = "[data-chart=community]", "#group-figures figure"


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def chrome(downloads):
    with chromium(downloads) as running:
        yield running


@pytest.fixture(scope="module")
def gecko(downloads):
    with firefox(downloads) as running:
        yield running


@pytest.fixture(params=["chrome", pytest.param("gecko", marks=pytest.mark.study)])
def driver(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def trial():
    """A drug lowers the first species, "plain" falls for good, and day 20's sample is wrong."""
    table = wide(bf.simulate("gompertz", species=8, times=120, enr=8, tau=2, noise=0.1, seed=1))
    table = (table / table.mean() * np.geomspace(1e4, 10, 8)).set_axis(ODD, axis=1)
    table["plain"] = table["plain"] ** 0.3 * np.geomspace(5, 1, 120)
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
def labels(trial):
    return list(trial[0].data.labels)


@pytest.fixture(scope="module")
def written(trial, tmp_path_factory):
    return bf.report(trial[0], tmp_path_factory.mktemp("report") / "r.html", generation_time=0.5)


@pytest.fixture
def page(driver, written):
    page = Page(driver, written)
    yield page
    page.assert_clean()


@pytest.fixture
def emulate(chrome):
    """Sets a device or a preference in Chromium, until the test ends."""
    yield lambda command, **given: chrome.execute_cdp_cmd(command, given)
    chrome.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    chrome.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "", "features": []})
    chrome.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
    chrome.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def saved(page, downloads, button):
    for old in downloads.iterdir():
        old.unlink()
    page.find(button).click()
    for _ in range(600):
        files = list(downloads.iterdir())
        is_whole = len(files) == 1 and files[0].suffix in (".csv", ".svg", ".png")
        if is_whole and (content := files[0].read_bytes()):
            return content
        time.sleep(0.05)
    raise AssertionError(f"{button} saved nothing")


def test_users_text_stays_text(page, labels):
    assert all(map(str.startswith, labels, ODD))
    page.view("estimates")
    assert page.listed("summary") == labels
    page.view("community")
    lines = page.hover(f"{COMMUNITY} svg svg", 70.5 / 120, 0.05)
    assert lines[0] == labels[0] and f"during {EVENT}" in lines
    assert page.search(HOSTILE) == 1 and page.group == labels[0]
    for name in page.run("return [...document.querySelectorAll('nav a')].map(a => a.dataset.view)"):
        page.view(name)


def test_one_that_falls_for_good_is_not_called_steady(page, trial, labels):
    swings = bf.stability(trial[0]).query("measure == 'swing'").set_index("group")["median"]
    assert swings.idxmin() == "plain"
    (steadiest,) = (x for x in page.texts("#answers p") if x.startswith("Steadiest"))
    assert labels[5] not in steadiest.split(". ")[0]
    page.search("plain")
    assert "moved for good" in page.texts("#group-doubts b")


def test_search_finds_names_and_lineages(page, labels):
    assert page.search("firmicutes") == 3
    page.view("estimates")
    assert page.listed("summary") == labels[:3]
    assert page.search("other 大腸") == 1 and page.group == labels[7]
    assert page.search("no such thing") == 0
    assert page.search("") == 8


def test_a_filter_does_not_divert_an_exact_search(page, labels):
    page.find("#answers a.more[href*='lowered']").click()
    assert labels[2] not in page.listed("effect-rows")
    page.search(ODD[2])
    assert page.group == labels[2] and "filter" not in page.state


def test_the_address_holds_the_view(page, driver, written, labels):
    page.view("estimates")
    page.find("#summary th:nth-child(3)").click()
    order = page.listed("summary")
    page.find("#summary tr[data-group='3'] a").click()
    page.find(f"{SERIES} [title='Zoom in']").click()
    page.view("series")
    address = driver.current_url.partition("#")[2]

    def first_value():
        page.focus(f"{SERIES} .plot")
        return page.press("HOME")

    first = first_value()
    assert page.state["species"] == ODD[3] and "zoom" in page.state
    again = Page(driver, written, f"#{address}")
    assert again.group == labels[3] and first_value() == first
    again.find(f"{SERIES} [title='Show all times']").click()
    assert first_value() != first
    again.view("estimates")
    assert again.listed("summary") == order != labels


def test_show_lists_what_its_sentence_counts(page, driver, written):
    links = page.run("return [...document.querySelectorAll('a.more')].map(a => a.hash)")
    links = [k for k, address in enumerate(links) if "filter=" in address]
    assert len(links) > 3
    for k in links:
        page.run("go({search: 'no such thing'})")
        sentence = page.run(
            "const a = document.querySelectorAll('a.more')[arguments[0]]; a.click();"
            "return a.parentElement.textContent",
            k,
        )
        landed = page.run("return document.activeElement.closest('.listing').id")
        count = len(set(page.listed(landed)) - {"typical"})
        assert count and "search" not in page.state
        assert page.texts("#count")[0].startswith(f"{count} of 8")
        assert str(count) in sentence or all(x in sentence for x in page.listed(landed))


def test_the_community_view_names_each_value_and_the_wrong_sample(page, trial, labels):
    page.view("community")
    lines = page.hover(f"{COMMUNITY} svg svg", 100.5 / 120, 3.5 / 8)
    assert lines[0] == labels[3]
    day = int(lines[1].removeprefix("time: "))
    assert abs(day - 100) <= 1 and lines[2] == f"observed: {number(trial[1].iloc[day, 3])}"
    near = (page.hover(f"{COMMUNITY} svg svg", x / 240, 3.5 / 8) for x in range(38, 48))
    assert {lines[1] for lines in near if "a suspect sample" in lines} == {"time: 20"}
    page.click()
    assert page.group == labels[3] and page.state["view"] == "series"


def test_the_keyboard_reads_what_latent_gives_and_zooms(page, trial):
    page.view("series")
    page.focus(f"{SERIES} .plot")
    shown = dict(line.split(": ") for line in page.press("HOME", "PAGE_DOWN") if ": " in line)
    row = bf.latent(trial[0]).set_index(["species", "time"]).loc[HOSTILE, float(shown["time"])]
    for name, column in {"smoothed": "median", "level": "level_median"}.items():
        value = float(shown[name].replace(",", "").split()[0])
        assert value == pytest.approx(row[column], rel=0.01)
    page.press("+")
    start, end = map(float, page.state["zoom"].split(","))
    assert end - start < 70 and page.has_focus(".plot")
    page.press("0")
    assert "zoom" not in page.state


def test_controls_keep_the_focus(page, labels):
    page.view("series")
    page.focus("[data-step='1']")
    page.press("ENTER", "ENTER")
    assert page.group == labels[2] and page.has_focus("[data-step='1']")
    page.view("community")
    page.focus("[data-sets=order]")
    page.press("ARROW_DOWN")
    assert page.state["order"] == "timing" and page.has_focus("[data-sets=order]")


def test_arrows_go_along_a_table_and_tab_leaves_it(page):
    page.view("stability")
    names = page.texts("#swings td a")
    page.focus("#swings td a")
    page.press("END", "ARROW_UP", "ARROW_UP")
    assert page.run("return document.activeElement.textContent") == names[-3]
    page.press("TAB")
    assert page.has_focus("[data-chart=swing] *")


def test_every_overview_leads_to_its_group(page, labels):
    for view, chart in [
        ("stability", "[data-chart=swing]"),
        ("estimates", "#estimates figure"),
        ("estimates", "[data-chart=variance]"),
        ("effects", "#effects figure"),
        ("trust", "[data-chart=thinning]"),
    ]:
        page.view(view)
        page.focus(f"{chart} .plot")
        named = page.press("HOME")[0]
        page.press("ENTER")
        assert named in labels and page.group == named, chart


def test_a_failed_check_leads_to_the_groups_that_fail_it(page):
    page.view("trust")
    statistic, *_ = page.hover("[data-chart=checks] svg svg", down=0.02)
    page.click()
    assert page.state["filter"] == f"fails: {statistic}"
    page.find("#summary tbody tr:not([hidden]) a").click()
    assert statistic in page.texts("#group-doubts tr.flag td")


def test_an_answer_leads_to_those_that_were_hit_and_back_returns(page, labels):
    page.find("#answers a.more[href*='lowered']").click()
    assert page.state["filter"] == f"lowered by {EVENT}"
    assert labels[0] in page.listed("effect-rows") and len(page.listed("effect-rows")) <= 2
    row = page.texts("#effect-rows tr[data-group='0']")[0]
    assert "-fold lower" in row and "1 of 1" in row
    link = page.find("#effect-rows tr[data-group='0'] a")
    place = page.run("return scrollY")
    link.click()
    assert "back" in " ".join(page.texts(f"{SERIES} text"))
    page.driver.back()
    page.wait(f"location.hash.includes('effect') && Math.abs(scrollY - {place}) < 2")


def test_two_species_are_shown_together(page, labels):
    page.view("series")
    page.find("#with").send_keys(ODD[4])
    assert page.state["with"] == ODD[4]
    assert page.texts(f"{SERIES} figcaption")[0] == f"{labels[0]}, with {labels[4]}"


def test_tables_sort(page, trial):
    order = np.argsort(medians(trial[0], "tau").to_numpy())
    page.view("estimates")
    for expected in (order, order[::-1]):
        page.find("#summary th:nth-child(3)").click()
        assert page.listed("summary") == list(trial[0].data.labels[expected])


def test_tables_and_figures_are_saved(page, downloads, trial):
    page.view("estimates")
    text = saved(page, downloads, "[data-file='summary.csv']").decode("utf-8-sig")
    table = pd.read_csv(io.StringIO(text))
    assert list(table["group"].unique()) == [f"'{x}" if x[0] == "=" else x for x in ODD]
    assert np.allclose(table["median"], trial[0].summary()["median"], rtol=1e-4)
    page.view("series")
    text = saved(page, downloads, "#group-estimates .save").decode("utf-8-sig")
    assert [row[0] for row in csv.reader(io.StringIO(text))] == page.listed("group-estimates")
    page.view("stability")
    drawn = ElementTree.fromstring(saved(page, downloads, "[data-chart=swing] button.svg"))
    assert drawn.get("width") == "180mm" and any(x.startswith(ODD[2]) for x in drawn.itertext())
    picture = Image.open(io.BytesIO(saved(page, downloads, "[data-chart=swing] button.png")))
    assert picture.width == 4252 and round(picture.info["dpi"][0]) == 600
    assert 0.005 < (np.array(picture.convert("L")) < 200).mean() < 0.3


def test_on_a_phone_names_stay_and_a_finger_reads(chrome, emulate, written, labels):
    screen = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    emulate("Emulation.setDeviceMetricsOverride", **screen)
    emulate("Emulation.setTouchEmulationEnabled", enabled=True)
    page = Page(chrome, written)
    for name in ("answers", "effects", "community", "series", "trust", "methods", "estimates"):
        page.view(name)
        assert page.run("return document.documentElement.scrollWidth") <= 360, name
    assert page.run("return find('#summary .scroll').scrollLeft = 200") > 0
    assert 0 <= page.run("return find('#summary td').getBoundingClientRect().left") < 30
    page.view("stability")
    box = page.run("return arguments[0].getBoundingClientRect()", page.find("#stability .plot"))
    finger = {"x": box["x"] + 0.7 * box["width"], "y": box["y"] + box["height"] / 2}
    told = []
    for _ in range(2):
        emulate("Input.dispatchTouchEvent", type="touchStart", touchPoints=[finger])
        emulate("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        page.settle()
        told += page.texts("#tip:not([hidden]) div")
    assert told[0] in labels and page.group == told[0] and page.state["view"] == "series"
    page.assert_clean()


def test_points_stand_out_in_the_dark_theme(chrome, emulate, written):
    for scheme, is_light in (("dark", False), ("light", True)):
        wish = {"name": "prefers-color-scheme", "value": scheme}
        emulate("Emulation.setEmulatedMedia", features=[wish])
        shot = Page(chrome, written, "#view=series").find(f"{SERIES} svg svg").screenshot_as_png
        grey = np.array(Image.open(io.BytesIO(shot)).convert("L"), int)
        assert (np.median(grey) > 128) == is_light
        assert (abs(grey - np.median(grey)) > 120).mean() > 0.002


def test_print_has_every_view_with_headings_and_whole_words(chrome, emulate, written):
    page = Page(chrome, written)
    assert len(chrome.print_page()) > 50_000
    emulate("Emulation.setEmulatedMedia", media="print")
    assert page.run("return findAll('section, .scroll th').every(e => e.offsetHeight > 0)")
    assert page.run("return getComputedStyle(find('thead')).display") == "table-header-group"
    assert page.run("return getComputedStyle(find('#summary td')).overflowWrap") != "anywhere"
    emulate(
        "Emulation.setDeviceMetricsOverride",
        width=800,
        height=200,
        deviceScaleFactor=1,
        mobile=False,
    )
    heights = page.run("return findAll('.plot > svg').map(e => e.getBoundingClientRect().height)")
    assert 0 < max(heights) < 200  # a figure that is taller than the paper overprints the next
    page.assert_clean()


def test_tables_can_be_read_without_scripts(chrome, emulate, written, labels):
    emulate("Emulation.setScriptExecutionDisabled", value=True)
    chrome.get("about:blank")
    chrome.get(written.as_uri())
    assert not chrome.find_element("css selector", "nav").is_displayed()
    names = chrome.find_elements("css selector", "#summary td:first-child")
    assert [cell.text for cell in names] == labels


def test_one_species_on_dates(chrome, tmp_path):
    values = wide(bf.simulate(species=1, times=40, seed=1)).to_numpy().ravel()
    table = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=40, freq="MS"), "cod": values}
    )
    fit = bf.fit(bf.read(table, absolute=True), **QUICK)
    page = Page(chrome, bf.report(fit, tmp_path / "r.html"), "#view=community")
    lines = " ".join(page.hover(f"{COMMUNITY} svg svg", 0.01))
    assert "2020-01-01" in lines and number(values[0]) in lines
    page.view("series")
    page.focus(f"{SERIES} .plot")
    assert "2023-08-01" in " ".join(page.press("END"))
    page.press("+")
    assert page.state["zoom"].startswith("202")
    page.assert_clean()


@pytest.mark.study
def test_two_thousand_groups(chrome, tmp_path):
    data = bf.simulate(species=2000, times=30, depth=30_000, seed=1)
    fit = bf.fit(data, **QUICK | {"draws": 30, "tune": 40, "chains": 1, "target_accept": 0.8})
    path = bf.report(fit, tmp_path / "r.html", checks=bf.check(fit, replicates=50), thinning=True)
    assert path.stat().st_size < 4e6
    page = Page(chrome, path)
    assert page.search(fit.groups[-1]) == 1 and page.group == fit.groups[-1]
    page.assert_clean()
