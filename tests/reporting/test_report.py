import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayesfluct as bf
from tests.support import QUICK, rename_species

ODD = [
    "<script>alert(1)</script>",
    "$x^$",
    "a & b",
    "</svg><img src=x>",
    "_under",
    "大腸菌",
    r"\$1",
    "plain",
]


@contextmanager
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        assert not os.environ.get("CI"), "CI must install chromium and chromedriver"
        pytest.skip("chromium and chromedriver are not on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync"
    )
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running


@pytest.mark.slow
def test_the_report_in_a_browser(community, tmp_path):
    fit = bf.fit(rename_species(community, ODD), **QUICK)
    address = bf.report(fit, tmp_path / "report.html", generation_time=0.5).as_uri()
    with browser() as page:

        def texts(selector):
            return page.execute_script(
                "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)",
                selector,
            )

        page.get(address)
        assert sorted(texts("#summary tbody td:first-child")) == sorted(ODD)
        assert {"<script>alert(1)</scrip…", *ODD[1:]} <= set(texts("figure svg text"))
        assert (len(texts("script")), len(texts("img"))) == (1, 0)

        tau = fit.summary().query("parameter == 'tau'").sort_values("median")["group"].tolist()
        for expected in (tau, tau[::-1]):
            page.find_element("xpath", "//table[@id='summary']//button[text()='τ']").click()
            assert texts("#summary tbody td:first-child") == expected
        assert page.get_log("browser") == []
        events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
        asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        urls = {e["request"]["url"] for e in asked if e["documentURL"] == address}
        assert urls - {"data:,"} == {address}


@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": "ssd"},
        {"likelihood": "lfd"},
        {"process": "normal"},
        {"by": "community"},
        {"pooling": "complete"},
    ],
    ids=str,
)
def test_every_kind_of_fit_has_a_report(community, tmp_path, options):
    page = bf.report(bf.fit(community, **options, **QUICK), tmp_path / "r.html").read_text(
        encoding="utf-8"
    )
    assert ("Where the model fails" in page) == ("process" not in options)
    assert 'class="band"' in page
    assert " nan" not in page


def test_the_report_gives_the_call_that_reproduces_the_fit(counts_fit, tmp_path, monkeypatch):
    import html

    monkeypatch.chdir(tmp_path)
    counts_fit.save("fit.nc")
    page = bf.report(counts_fit, "r.html").read_text(encoding="utf-8")
    again = eval(html.unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert again.summary().equals(counts_fit.summary())


@pytest.mark.slow
@pytest.mark.study
def test_two_thousand_groups_stay_under_ten_megabytes(tmp_path):
    data = bf.simulate(species=2000, times=30, depth=30_000, seed=1)
    fit = bf.fit(data, **QUICK | {"draws": 30, "tune": 40, "chains": 1, "target_accept": 0.8})
    path = bf.report(fit, tmp_path / "r.html", checks=bf.check(fit, replicates=50))
    assert path.stat().st_size < 10e6
    assert all(f">{group}<" in path.read_text(encoding="utf-8") for group in fit.groups[::100])


def test_plots_take_and_return_axes(fit, counts_fit, noisy_fit):
    description = bf.describe(fit.data)
    calls = {
        "intervals": (fit,),
        "scatter": (fit,),
        "effects": (bf.load(Path(__file__).parents[1] / "fixtures" / "format_3.nc"), "tau"),
        "fold_changes": (fit, "species_1"),
        "steady_state": (counts_fit, "species_1"),
        "series": (fit.data,),
        "forecast": (bf.forecast(fit, 5), "species_2"),
        "variance_shares": [bf.variance_shares(noisy_fit)],
        "latent": (bf.latent(counts_fit, draws=10), "species_2"),
        "checks": (bf.check(fit, replicates=20),),
        "comparison": (bf.compare({"a": fit, "$b^$": fit}, draws=50),),
        "risk": (bf.risk(fit, draws=10),),
        "rank_abundance": (description,),
        "against_mean": (description,),
    }
    assert sorted(calls) == bf.plots.__all__
    for name, arguments in calls.items():
        ax = Figure().subplots()
        assert getattr(bf.plots, name)(*arguments, ax=ax) is ax
        assert ax.has_data()
        ax.figure.draw_without_rendering()
    ax = bf.plots.fold_changes(fit, "species_1")
    assert ax.lines[0].get_ydata().sum() == 199
    pyplot.close(ax.figure)
