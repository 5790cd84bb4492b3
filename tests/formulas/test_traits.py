"""Formulas for ENR and τ."""

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from bayesfluct.model.arrangement import arrange
from bayesfluct.model.specification import settle
from benchmarks import effects as study
from tests.support import QUICK

WHOLE = "tau ~ arm + (1|species) + (1|community)"


@pytest.fixture(scope="module")
def long_table():
    frame = study.cohort(1, 1.0, False).to_frame()
    subject, species = (frame[name].str[-1].astype(int) for name in ("community", "species"))
    return frame.assign(
        arm=np.where(subject % 2, "a", "b"),
        diet=np.where(subject % 2, "meat", "fish"),
        cage=subject.astype(str) + "c",
        age=subject.where(subject > 1),
        size=10.0**species,
        temp=frame["time"] % 7,
    )


def arranged(frame, formula, **options):
    return arrange(bf.read(frame, absolute=True), settle(None, {"formula": formula, **options})[0])


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("tau ~ arm + diet", {}, "'diet\\[meat\\]' is confounded with 'arm\\[b\\]'"),
        ("tau ~ cage + (1|community)", {}, "8 communities leave no replicates"),
        ("enr ~ temp", {}, "changes over time"),
        ("tau ~ season(7)", {}, "belongs in the formula for level"),
        ("tau ~ arm", {"by": "species"}, "Give --by series"),
        ("tau ~ (1|species)", {"by": "community"}, "Give --by series"),
        ("tau ~ arm", {"pooling": "none"}, "needs --pooling partial"),
        ("tau ~ arm", {"likelihood": "ssd"}, "there is no tau"),
        ("level ~ size", {"likelihood": "state-space"}, "describes species"),
    ],
)
def test_refusals(long_table, formula, options, reason):
    with pytest.raises(bf.InputError, match=reason):
        arranged(long_table, formula, **options)


def test_one_subject_in_each_arm_is_refused(long_table):
    two = long_table[long_table["community"].isin(["community_1", "community_2"])]
    with pytest.raises(bf.InputError, match="2 communities leave no replicates"):
        arranged(two, "tau ~ arm")


def test_the_terms_choose_the_groups(long_table):
    assert len(arranged(long_table, WHOLE).design) == 48
    found = arranged(long_table, "enr ~ log10(size) + (1|species)")
    assert (len(found.design), found.regression.groupings) == (6, ())
    assert "groups' own scatter is (1|species)" in found.notices[-1]


def test_a_missing_trait_sets_its_groups_aside(long_table):
    found = arranged(long_table, "tau ~ age + (1|community)")
    assert set(found.set_aside.values()) == {"no value of 'age'"}
    assert {name.split(" / ")[0] for name in found.set_aside} == {"community_1"}


def test_an_arm_without_its_subjects_is_flagged(long_table):
    fit = bf.fit(bf.read(long_table, absolute=True), formula="tau ~ arm", **QUICK)
    assert "add + (1|community)" in bf.effects(fit)["flags"].item()


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["lfd+ssd", "lfd", "ssd", "path", "counts", "state-space"])
@pytest.mark.study
def test_every_likelihood_finds_an_effect_on_enr(likelihood):
    given = {"covariates": {"dose": [0, 10, 20] * 2}, "effects": {"enr": {"dose": 0.9}}}
    depth = 3000 if likelihood == "counts" else None
    data = bf.simulate(
        species=3, communities=6, times=120, enr=8, tau=2, mean=0.3, depth=depth, seed=1, **given
    )
    plain = (
        {"process": "gompertz", "noise": False, "drift": False}
        if likelihood == "state-space"
        else {}
    )
    fit = bf.fit(
        data,
        formula="enr ~ dose + (1|community)",
        likelihood=likelihood,
        **QUICK | plain | {"draws": 100},
    )
    row = bf.effects(fit, 0.99).iloc[0]
    assert (row["group"], row["parameter"], row["term"]) == ("(all)", "enr", "dose")
    assert row["lower"] < 0.9 < row["upper"] and row["p_increase"] < 0.02
    assert row["median"] == pytest.approx(0.9, abs=0.025)


@pytest.mark.study
def test_the_draws_are_those_of_the_pymc_model():
    given = {
        "covariates": {"arm": ["a", "b"] * 3},
        "effects": {"tau": {"arm[b]": 2, "(1|community)": 0.4}},
    }
    data = bf.simulate("gompertz", tau=[2, 3, 5], communities=6, times=40, seed=2, **given)
    options = {"formula": WHOLE, "process": "gompertz", "likelihood": "path", "seed": 1}
    ours = bf.fit(data, draws=3000, progress=False, **options).idata["posterior"]
    nutpie = quiet_import("nutpie")
    model = nutpie.compile_pymc_model(bf.build_model(data, **options))
    theirs = nutpie.sample(
        model, chains=2, draws=3500, seed=1, target_accept=0.95, progress_bar=False
    ).posterior
    names = (
        "tau_arm_b_effect",
        "tau_by_community_sd",
        "tau_by_community",
        "tau_spread",
        "tau",
        "enr",
    )
    for name in names:
        a, b = (
            np.log(x[name]).quantile([0.16, 0.5, 0.84], ("chain", "draw")).to_numpy()
            for x in (ours, theirs)
        )
        assert np.max(np.abs(a - b) / (b[2] - b[0])) < 0.15, name


@pytest.mark.study
@pytest.mark.long
def test_subjects_are_the_replicates_of_an_arm():
    """benchmarks/effects.py has many more cohorts."""
    assert study.arm_misses(range(1, 9), WHOLE) <= 2 / 8 < study.arm_misses(range(1, 9), study.ARMS)


def test_the_prior_has_the_formulas_terms(long_table):
    data = bf.read(long_table, absolute=True)

    def gap(formula):
        prior = bf.prior_predictive(data, 300, formula=formula, by="series", seed=1)["prior"]
        logs = pd.DataFrame(np.log(prior["tau"][0]).T).groupby(np.arange(48) // 6 % 2).mean()
        return logs.diff().iloc[1].std()

    assert gap("tau ~ arm") == pytest.approx(np.hypot(1.5, gap(None)), rel=0.2)
    assert gap(None) < 1.1
