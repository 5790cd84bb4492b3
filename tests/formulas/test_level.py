"""The level's formula: its numbers against an ODE solver and a joint normal, and its refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesfluct as bf
from bayesfluct.likelihoods.draws import Draws
from bayesfluct.likelihoods.state_space import rows as column
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.specification import Specification
from tests.support import NOISY

TIMES = np.cumsum(np.random.default_rng(1).uniform(0.3, 3, 25))
TEMP = np.random.default_rng(2).normal(15, 4, 25)
WINDOWS = [("drug", 7.3, 12.1), ("drug", 10, 14.4), ("drug", 30.2, 30.5)]


def table(**columns):
    values = np.exp(np.random.default_rng(3).normal(size=25))
    return pd.DataFrame({"time": TIMES, "x": values, "temp": TEMP} | columns)


def arranged(frame, formula, **reading):
    named = [name for name in frame if name not in ("time", "x", "community")]
    data = bf.read(frame, absolute=True, covariate=named, **reading)
    return arrange(data, Specification("gompertz", "state-space", formula=formula))


def moved(found, tau, effects):
    """`effects` are for one unit."""
    regressors = found.specification.coding.regressors
    values = {
        own.name: np.exp([[b * own.scale]]) for own, b in zip(regressors, effects, strict=True)
    }
    draws = Draws(found.design, values | {"tau": np.array([[tau]])})
    return found.specification.observation.moved(draws, found.design)[0]


@pytest.mark.parametrize("tau", [0.2, 2.5])
def test_the_level_follows_events_columns_and_seasons(tau):
    def slope(t, e):
        drug = any(start < t <= end for _, start, end in WINDOWS)
        temp, phase = TEMP[min(np.searchsorted(TIMES, t), 24)], 2 * np.pi * t / 17
        return (-2 * drug + 0.1 * temp + 0.5 * np.sin(phase) - 0.3 * np.cos(phase) - e) / tau

    exact = integrate.solve_ivp(
        slope, (-30, TIMES[-1]), [0], t_eval=TIMES, max_step=0.02, rtol=1e-6
    ).y[0]
    found = arranged(table(), "level ~ drug + temp + season(17)", events=WINDOWS)
    assert np.ptp(moved(found, tau, [-2, 0.1, 0.5, -0.3]) - exact) < 0.012
    assert np.ptp(moved(found, 1.3 * tau, [-2, 0.1, 0.5, -0.3]) - exact) > 0.05


def test_the_filter_with_effects_is_a_joint_normal():
    found = arranged(table(), "level ~ drug + temp", events=WINDOWS)
    likelihood, design = found.specification.observation, found.design
    [term, _] = likelihood.terms(design)
    term.rows[:, column.WILD_SHARE] = 0
    enr, tau, noise, drift, effects = 2.0, 3.0, 0.3, 0.1, np.array([-2, 0.1])
    scales = [own.scale for own in found.specification.coding.regressors]
    theta = np.r_[
        np.log([enr, tau / design.unit, noise, drift * design.unit**0.5]), effects * scales
    ]
    logs, since = np.log(design.series.value), TIMES - TIMES[0]
    covariance = np.log1p(1 / enr) * np.exp(-np.abs(since - since[:, None]) / tau) + 30**2
    covariance += drift**2 * np.minimum(since, since[:, None]) + noise**2 * np.eye(25)

    def exact(shift):
        return (
            stats.multivariate_normal(np.median(logs) + shift, covariance).logpdf(logs) - logs.sum()
        )

    assert term.values(theta[None], 0)[0] == pytest.approx(
        exact(moved(found, tau, effects)), abs=1e-4
    )
    assert abs(term.values(theta[None], 0)[0] - exact(np.zeros(25))) > 0.5


def test_the_op_has_the_gradient_of_more_effects_than_one_block_of_lanes_holds():
    found = arranged(table(), "level ~ drug + temp + season(17, 2)", events=WINDOWS)
    [term, _] = found.specification.observation.terms(found.design)
    theta = np.r_[0.5, 0.7, -1, -2, np.linspace(-1, 1, 6)]
    out = term.kernel.compiled(theta[None], *term.arrays().values(), np.empty((0, 0)))[0]
    steps = 1e-3 * np.eye(10)
    slopes = (term.values(theta + steps, 0) - term.values(theta - steps, 0)) / 2e-3
    np.testing.assert_allclose(out, np.r_[term.values(theta[None], 0), slopes], atol=1e-4)


def test_units_change_nothing():
    def effects(frame, formula, windows):
        data = bf.read(frame, absolute=True, covariate="temp", events=windows)
        return bf.effects(bf.fit(data, formula=formula, **NOISY))["median"].to_numpy()

    plain = effects(table(), "level ~ drug + temp + season(17)", WINDOWS)
    hours = [(name, 24 * start, 24 * end) for name, start, end in WINDOWS]
    other = effects(
        table(temp=1000 * TEMP + 273, time=24 * TIMES), "level ~ drug + temp + season(408)", hours
    )
    np.testing.assert_allclose(other ** np.repeat([1, 1000, 1, 1], 2), plain, rtol=1e-3)


def test_seasons_on_dates_follow_the_calendar_wherever_the_table_starts():
    def at_midsummer(first):
        dates = pd.date_range(first, periods=1300)
        frame = pd.DataFrame({"time": dates, "x": np.random.default_rng(0).lognormal(size=1300)})
        return moved(arranged(frame, "level ~ season(365.25)"), 0.01, [0, 1])[
            dates.get_loc("2021-07-02")
        ]

    assert [at_midsummer("2020-03-05"), at_midsummer("2019-11-20")] == pytest.approx(
        [-1, -1], abs=0.01
    )


def test_missing_values_are_filled_by_the_stated_rules():
    temp, diet = TEMP.copy(), np.where(TIMES > 20, "fat", "chow").astype(object)
    temp[[0, 5]], diet[[2, 20]] = np.nan, None
    found = arranged(table(temp=temp, diet=diet), "level ~ temp + diet")
    filled = np.interp(TIMES, np.delete(TIMES, [0, 5]), np.delete(TEMP, [0, 5]))
    assert np.ptp(moved(found, 1e-6, [1, 0]) - filled) < 1e-4
    np.testing.assert_allclose(moved(found, 1e-6, [0, 1]), TIMES > 20, atol=1e-6)
    assert "'temp' lacks 2 of 25 values. Each was interpolated" in found.notices[0]
    assert "last known" in found.notices[1]


def test_a_row_without_abundances_keeps_its_covariate():
    frame = table()
    whole = moved(arranged(frame, "level ~ temp"), 3, [1])
    frame.loc[10, "x"] = np.nan
    assert np.ptp(moved(arranged(frame, "level ~ temp"), 3, [1]) - np.delete(whole, 10)) < 1e-4


def test_categories_and_interactions_are_named_as_in_r():
    frame = pd.concat([table(community=k, arm=arm) for k, arm in enumerate("abc")])

    def names(formula):
        found = arranged(frame, formula, events=WINDOWS)
        return [own.term for own in found.specification.coding.regressors]

    assert names("level ~ drug*arm") == ["drug", "drug:arm[b]", "drug:arm[c]"]
    assert names("level ~ drug + drug:C(arm, 'c')") == ["drug", "drug:arm[a]", "drug:arm[b]"]
    assert names("level ~ drug:arm") == ["drug:arm[a]", "drug:arm[b]", "drug:arm[c]"]


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("level ~ temp + fahrenheit", "'fahrenheit' is confounded with 'temp'"),
        ("level ~ arm", "confounded with the series' own level"),
        ("level ~ late", "Check an event's times"),
        ("level ~ tmp", "Did you mean 'temp'"),
        ("level ~ x", "read as a species"),
        ("level ~ season(0.5)", "cannot follow"),
        ("level ~ log(signed)", "has no log"),
        ("level ~ dirty", "holds numbers, and also '<1'"),
        ("level ~ dose", "on in first samples alone"),
        ("level ~ partial", "'partial' has no value in '1'"),
    ],
)
def test_refusals(formula, reason):
    more = {
        "fahrenheit": 1.8 * TEMP + 32,
        "signed": TEMP - 15,
        "dose": np.arange(25) == 0,
        "dirty": ["<1", *TEMP[1:]],
    }
    frame = pd.concat(
        [table(community=0, arm="a", partial=TEMP, **more), table(community=1, arm="b", **more)]
    )
    with pytest.raises(bf.InputError, match=reason):
        arranged(frame, formula, events=[("late", 500, 600)])


def test_only_state_space_has_a_level_to_move(community):
    with pytest.raises(bf.InputError, match="needs --likelihood state-space"):
        bf.fit(community, formula="level ~ season(20)")


def test_a_brief_treatment_is_no_wrong_sample():
    data = bf.simulate(
        "gompertz", times=60, tau=0.3, events=[("pulse", 29, 30)], effects={"pulse": 1e-3}, seed=1
    )
    assert list(bf.suspects(data)["time"]) == [30]
    for formula, suspects in (("level ~ pulse", []), ("level ~ season(25)", [30])):
        found = arrange(data, Specification("gompertz", "state-space", formula=formula))
        assert list(found.suspects.samples) == suspects
