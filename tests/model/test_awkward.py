"""Awkward series give plausible estimates, a group set aside by name, or one clear message."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct.data.abundances import take_samples
from bayesfluct.data.design import group_series
from bayesfluct.model import problem
from bayesfluct.processes import slrm
from benchmarks import coverage, damage
from tests.support import NOISY, QUICK, flagged, medians, wide

SOUND = wide(bf.simulate(species=2, enr=5, tau=10, mean=200, times=80, rounding=True, seed=1))
CENSUS = wide(bf.simulate(species=1, enr=20, tau=60, mean=6, times=80, rounding=True, seed=1))
JITTER = 1 + 1e-5 * np.random.default_rng(1).random(80)
BAD = {
    "slow census": (CENSUS["species_1"], "most values repeat"),
    "stuck but for one step": (JITTER * np.repeat([1, 2], 40), "far too small for its range"),
    "empty": (np.where(np.arange(80) == 3, 0, np.nan), "always zero"),
}


def fitted(table, **options):
    return bf.fit(bf.read(table, absolute=True), **QUICK | options)


def test_ties_leave_the_likelihood_bounded():
    table = (SOUND / 25).round()
    pairs = group_series(bf.read(table, absolute=True), "community").pairs
    assert 0.15 < pairs.tied_share[0] < 0.5
    sound, spike = np.log([[5, 10], [0.01, 1e100]])
    plain, bounded = (
        slrm.FOLD_LOGLIK.values(np.array([sound, spike]), rows)
        for rows in (pairs.rows, pairs.untied)
    )
    assert plain[1] > plain[0]
    assert bounded[1] < bounded[0] == pytest.approx(plain[0], abs=0.02 * len(pairs.rows))


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_group_is_set_aside_and_moves_no_other(kind):
    values, reason = BAD[kind]
    fit, without = fitted(SOUND.assign(bad=values)), fitted(SOUND)
    assert reason in fit.set_aside["bad"]
    pd.testing.assert_frame_equal(fit.summary().iloc[:, :-1], without.summary().iloc[:, :-1])


@pytest.mark.parametrize(
    "options", [{"likelihood": "path"}, {"likelihood": "counts"}, NOISY], ids=str
)
def test_a_slow_census_is_set_aside_under_every_likelihood(options):
    assert list(fitted(SOUND.assign(bad=CENSUS), **options).set_aside) == ["bad"]


def test_the_ways_out_for_a_slow_census_work():
    census = wide(bf.simulate(species=3, enr=20, tau=60, mean=8, times=1500, rounding=True, seed=1))
    with pytest.raises(bf.InputError, match=r"Nothing can be fitted.*--lag"):
        fitted(census)
    assert medians(fitted(census, lag=30), "tau").between(30, 120).all()
    assert medians(fitted(census, likelihood="ssd"), "enr").between(10, 40).all()


def test_a_species_without_values_is_named():
    table = SOUND.assign(gone=np.nan).melt(ignore_index=False, var_name="species").reset_index()
    assert fitted(table).set_aside == {"gone": "no values"}


def test_maximum_likelihood_stays_finite_on_ties():
    found = bf.mle(bf.read((SOUND / 40).round(), absolute=True), samples=10)
    assert len(found) == 2
    assert found["tau"].max() < 1000


def test_an_unforeseen_numerical_failure_is_one_message(monkeypatch, run, tmp_path):
    monkeypatch.setattr(problem, "run_pilot", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    SOUND.to_csv(tmp_path / "t.csv")
    status, _, errors = run("fit", tmp_path / "t.csv", "--out", tmp_path)
    assert status == 2
    assert errors.splitlines()[-1].startswith("Error: The fit failed numerically")


@pytest.mark.study
@pytest.mark.parametrize("seed", range(2000, 2000 + 2 * len(damage.MODELS)))
def test_damaged_tables_end_well(seed):
    found = damage.outcome(seed, *damage.MODELS[seed % len(damage.MODELS)])
    assert found.startswith(("fitted", "refused: Nothing can be fitted"))


def test_an_absurd_estimate_would_be_seen(fit, tmp_path):
    absurd = bf.load(fit.save(tmp_path / "fit.nc"))
    damage.require_plausible(fit)
    absurd.idata["posterior"]["tau"][..., 0] *= 1e12
    with pytest.raises(AssertionError):
        damage.require_plausible(absurd)


@pytest.mark.parametrize(
    "every", [3, 4, *(pytest.param(k, marks=pytest.mark.study) for k in (2, *range(5, 15)))]
)
def test_the_thinned_gut_fits(real, every):
    gut = real["gut"]
    fit = bf.fit(take_samples(gut, gut.sample_time % every == 0), **QUICK | {"chains": 1})
    assert len(fit.groups) >= 83
    assert medians(fit, "tau").between(0.1, 200).all()
    assert medians(fit, "enr").between(0.1, 50).all()


@pytest.mark.study
@pytest.mark.long
def test_pooling_finds_the_spread_of_a_large_table():
    data = coverage.gappy_table(400, seed=20)
    fit, plain = (bf.fit(data, calibrate=x, target_accept=0.8, **QUICK) for x in (True, False))
    for name in ("enr", "tau"):
        spread = float(fit.idata["posterior"][f"{name}_spread"].median())
        assert spread == pytest.approx(np.log(data.truth[name]).std(), abs=0.06)
        assert coverage.coverage(fit)[name] >= 0.84 > coverage.coverage(plain)[name]


class TestReportedCases:
    """Small tables that once went wrong, as the command line meets them."""

    @pytest.fixture
    def case(self, material, run, tmp_path):
        def case(name, *flags):
            path = material / "cases" / "fits" / name
            quick = "--no-report", "--draws", 300, "--chains", 2, "--seed", 1
            status, _, errors = run("fit", path, "--out", tmp_path, *quick, *flags)
            assert status == 0, errors
            return bf.load(tmp_path)

        return case

    @pytest.mark.parametrize("name", ["traceback", "nan", "absurd"])
    def test_ties(self, case, name):
        fit = case(f"ties/{name}.csv", "--absolute")
        assert "--lag" in fit.set_aside["s0"]
        assert medians(fit, "tau").between(2, 20).all()
        assert medians(fit, "enr").between(2.5, 25).all()

    def test_filled(self, case):
        fit = case("ties/filled.csv", "--absolute")
        assert fit.idata["calibration"]["n_points"].values.tolist() == [9, 9, 9]
        assert medians(fit, "tau").between(0.5, 25).all()

    def test_extinct(self, case, run, tmp_path):
        assert flagged(case("extinct/t.csv", "--absolute"), "zero from time 60") == {"s0"}
        for command in (("forecast", "--horizon", 5), ("risk",)):
            assert "zero from time 60" in run(command[0], tmp_path, *command[1:])[2]
        cured = case(
            "extinct/t.csv", "--absolute", "--likelihood", "state-space", "--process", "gompertz"
        )
        assert bf.forecast(cured, 5).summary().query("species == 's0'")["median"].max() == 0

    def test_levels(self, case):
        flags = "levels/t.csv", "--absolute", "--community", "site"
        assert len(flagged(case(*flags), "unlike levels")) == 3
        cured = case(*flags, "--by", "series", "--pooling", "complete")
        assert medians(cured, "tau").to_numpy() == pytest.approx(4, rel=0.3)
        assert medians(cured, "enr").to_numpy() == pytest.approx(10, rel=0.3)

    def test_near_repeats(self, case):
        near, once = (
            flagged(
                case(f"near-repeats/{name}.csv", "--absolute", "--likelihood", "path"), "short lags"
            )
            for name in ("near", "once")
        )
        assert (len(near), len(once)) == (3, 0)

    def test_clock_times(self, material):
        data = bf.read(material / "cases" / "fits" / "clock-times" / "t.csv", absolute=True)
        assert (
            set(bf.mle(data, samples=10)["n"]) == set(bf.mle(data, lag=1, samples=10)["n"]) == {99}
        )

    def test_percent(self, case, run, tmp_path):
        assert bf.forecast(case("percent/percent.csv"), 30).paths.max() <= 1
        status, _, errors = run("risk", tmp_path, "--threshold", 5)
        assert status == 2
        assert "share" in errors

    def test_monthly(self, case):
        times = bf.forecast(case("monthly/t.csv", "--absolute"), 365).summary()["time"]
        assert list(times[:12]) == list(pd.date_range("2020-01-01", periods=12, freq="MS"))

    def test_divergent(self, case):
        fit = case("divergent/t.csv", "--absolute", "--target-accept", 0.2)
        assert len(flagged(fit, "--target-accept")) == 3
        assert not flagged(fit, "--draws")
