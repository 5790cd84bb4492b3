import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayesfluct as bf
from bayesfluct.reporting.folds import fold_text
from bayesfluct.reporting.headlines import findings
from tests.support import NOISY, QUICK, wide

FIXTURES = Path(__file__).parents[1] / "fixtures"


def payload(page):
    return json.loads(page.split('id="payload">')[1].split("</script>")[0])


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
    fit = bf.fit(community, **options, **QUICK)
    page = bf.report(fit, tmp_path / "r.html").read_text(encoding="utf-8")
    assert ("Where the model fails" in page) == ("process" not in options)
    charts = payload(page)["charts"]
    assert any(name.startswith("histogram") for name in charts)
    has_forecast = any(mark.get("label") == "forecast" for mark in charts["series"]["marks"])
    assert has_forecast == (fit.likelihood != "ssd" and "process" not in options)
    assert ("thinning" in charts) == ("tau" in fit.parameters)
    assert " nan" not in page


def test_the_report_gives_the_call_that_reproduces_the_fit(counts_fit, tmp_path, monkeypatch):
    import html

    monkeypatch.chdir(tmp_path)
    counts_fit.save("fit.nc")
    page = bf.report(counts_fit, "r.html").read_text(encoding="utf-8")
    again = eval(html.unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert again.summary().equals(counts_fit.summary())


def test_the_report_warns_where_tau_depends_on_the_sampling(fit, tmp_path):
    def opening(fit):
        page = bf.report(fit, tmp_path / "r.html", checks=False, thinning=True).read_text("utf-8")
        found = page.split('id="estimates"')[1].split("</section>")[0]
        return found, page.split("What not to trust")[1].split("</section>")[0]

    found, doubts = opening(fit)
    assert "τ holds up" in found and "τ depends" not in doubts
    noisy = bf.simulate(species=8, times=400, enr=5, tau=30, noise=0.4, seed=1)
    found, doubts = opening(bf.fit(noisy, **QUICK))
    assert "τ holds up" not in found and "τ depends on the sampling" in doubts.split("<details>")[0]


def test_a_vague_tau_is_not_said_to_hold_up(tmp_path):
    data = bf.simulate("gompertz", species=1, times=30, tau=3, noise=0.3, seed=1)
    path = bf.report(bf.fit(data, **NOISY), tmp_path / "r.html", checks=False, thinning=True)
    assert "too little to test τ" in path.read_text("utf-8")


def test_a_table_of_the_wrong_kind_is_refused(fit, tmp_path):
    with pytest.raises(bf.InputError, match=r"not a result of bf\.thinning"):
        bf.report(fit, tmp_path / "r.html", thinning=fit.summary())


def test_the_community_plot_colours_each_value_against_its_series(community):
    table = wide(community)
    table.iloc[:50, 2] = 0
    ax = bf.plots.community(bf.read(table, absolute=True), order="timing", ax=Figure().subplots())
    assert ax.get_yticklabels()[-1].get_text() == "species_3"
    row, late = ax.collections[0].get_array()[-1, ::2], table["species_3"][50:].to_numpy()
    assert (row[:50] < ax.collections[0].norm.vmin).all()
    assert np.isclose(row[50:], late / np.median(late)).mean() > 0.85


def test_plots_of_many_groups_name_the_extremes(fit):
    table = bf.risk(fit, draws=10).query("quantity == 'fall'").iloc[[0] * 100]
    table = table.assign(group=[f"g{k}" for k in range(100)], median=np.arange(1, 101))
    names = [x.get_text() for x in bf.plots.risk(table, ax=Figure().subplots()).get_yticklabels()]
    assert (names[0], names[-1], len(names)) == ("g0", "g99", 20)


def test_plots_take_and_return_axes(fit, counts_fit, noisy_fit):
    description = bf.describe(fit.data)
    linked, pulses = (bf.load(FIXTURES / f"format_6{name}.nc") for name in ("", "_pulses"))
    calls = {
        "intervals": (fit,),
        "scatter": (fit,),
        "effects": (bf.load(FIXTURES / "format_3.nc"), "tau"),
        "recovery": (pulses,),
        "index": (noisy_fit,),
        "correlations": (linked,),
        "network": (linked,),
        "fold_changes": (fit, "species_1"),
        "steady_state": (counts_fit, "species_1"),
        "series": (fit.data,),
        "community": (fit.data,),
        "group": (noisy_fit, "species_2"),
        "thinning": (bf.thinning(fit, [2], draws=50, progress=False),),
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
        assert ax.has_data() or ax.texts, name
        ax.figure.draw_without_rendering()
    ax = bf.plots.fold_changes(fit, "species_1")
    assert ax.lines[0].get_ydata().sum() == 199
    pyplot.close(ax.figure)


def test_counting_noise_is_not_reported_as_rare_groups_being_fast():
    def told(fit):
        return any("Commoner" in line.text for line in findings(fit, 0.9, None, None, None))

    given = {"species": 12, "times": 150, "enr": 5, "depth": 20_000, "seed": 1}
    given["mean"] = np.geomspace(3e-4, 0.3, 12)
    naive = bf.fit(bf.simulate("gompertz", tau=6, **given), **QUICK)
    assert bf.tau_scaling(naive)["lower"].iloc[0] > 0 and not told(naive)
    assert told(
        bf.fit(bf.simulate("gompertz", tau=np.geomspace(1, 12, 12), **given), drift=False, **NOISY)
    )


def test_a_table_in_memory_is_named_within_the_sentence(community, tmp_path):
    fit = bf.fit(bf.read(community.to_frame(), absolute=True), **QUICK)
    page = bf.report(fit, tmp_path / "r.html", checks=False, thinning=False).read_text("utf-8")
    assert "recovery in the DataFrame" in page and "from the DataFrame" in page


@pytest.mark.parametrize(
    ("logs", "expected"),
    [
        ((-5, -5, -2), "at least 150-fold lower"),
        ((-5, -5, 1), "no clear change (could be at least 150-fold lower)"),
        ((0, 0, 0), "too rare to tell"),
    ],
)
def test_a_bound_is_stated_only_for_a_clear_change(logs, expected):
    assert fold_text(*logs, side=-1) == expected


def test_a_legend_leaves_narrow_axes_their_room(fit):
    figure, checks = Figure((15, 5), layout="constrained"), bf.check(fit, replicates=20)
    for ax in figure.subplots(1, 3):
        bf.plots.checks(checks, ax=ax)
    for _ in range(3):  # each drawing lays it out again
        figure.draw_without_rendering()
    assert min(ax.get_position().width for ax in figure.axes) > 0.15


def test_shared_axes_keep_both_plots_in_sight(fit):
    alone = [bf.plots.intervals(fit, x, ax=Figure().subplots()).get_xlim() for x in ("enr", "tau")]
    upper, lower = Figure().subplots(2, 1, sharex=True)
    bf.plots.intervals(fit, "enr", ax=upper)
    both = bf.plots.intervals(fit, "tau", ax=lower).get_xlim()
    assert both == pytest.approx((np.min(alone), np.max(alone))) and both != alone[1]
