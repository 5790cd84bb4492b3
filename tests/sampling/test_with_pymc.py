"""`sampler="pymc"`."""

import signal
import threading
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

import bayesfluct as bf
from bayesfluct._compat import quiet_import
from bayesfluct.sampling.diagnostics import convergence

pm = quiet_import("pymc")
DATA = bf.simulate(species=2, times=100, enr=4, tau=3, depth=2000, seed=1)
SETTINGS = {"chains": 2, "seed": 1, "progress": False}


def largest_gap(one, other):
    """Between two fits' mean logs, over all variables, in Monte Carlo standard errors."""
    gaps = []
    for name in one.idata["posterior"].data_vars:
        logs = [np.atleast_3d(np.log(x.idata["posterior"][name].to_numpy())) for x in (one, other)]
        error = np.sqrt(sum(x.var(axis=(0, 1)) / convergence(x).ess for x in logs))
        gaps.extend(np.abs(logs[0].mean(axis=(0, 1)) - logs[1].mean(axis=(0, 1))) / error)
    return max(gaps)


def assert_agrees(fit, data, **options):
    ours = bf.fit(data, **SETTINGS, **options)
    found, expected = (x.idata["posterior"].to_dataset() for x in (fit, ours))
    assert found.attrs["inference_library"] == "pymc"
    assert {k: x.dims for k, x in found.items()} == {k: x.dims for k, x in expected.items()}
    xr.testing.assert_equal(found.coords, expected.coords)
    assert fit.parameters == ours.parameters
    assert largest_gap(fit, ours) < 4.5
    if "formula" in options:
        rows = ["term", "group"]
        assert bf.effects(fit)[rows].equals(bf.effects(ours)[rows])
    narrow = {"enr": {"median": 1, "sd": 0.1, "spread": 0.1}}
    assert largest_gap(fit, bf.fit(data, priors=narrow, **SETTINGS, **options)) > 8


@pytest.mark.slow
@pytest.mark.study
def test_the_command_agrees_with_the_default_sampler(run, tmp_path):
    DATA.to_frame().to_csv(table := tmp_path / "table.csv", index=False)
    flags = "--sampler pymc --pooling none --draws 500 --chains 2 --seed 1 --target-accept 0.85"
    assert run("fit", table, *flags.split(), "--no-report", "--out", tmp_path)[0] == 0
    fit = bf.load(tmp_path)
    assert fit.idata["sample_stats"].attrs["target_accept"] == 0.85
    assert_agrees(fit, fit.data, pooling="none", draws=500)


@pytest.mark.study
@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": "path", "pooling": "complete"},
        {"likelihood": "counts", "overdispersion": True, "pooling": "none"},
        {"likelihood": "state-space", "process": "gompertz", "formula": "level ~ season(20)"},
        {"formula": "tau ~ dose + (1|species)"},
    ],
    ids=lambda options: options.get("likelihood", "traits"),
)
def test_every_kind_of_model_agrees(options, capfd):
    data = DATA
    if options.get("overdispersion"):  # each gradient is costly
        data = bf.simulate(species=2, times=20, enr=4, tau=2, depth=100, seed=1)
    elif "likelihood" not in options:
        frame = bf.simulate(species=3, times=80, communities=3, enr=4, tau=3, seed=1).to_frame()
        frame["dose"] = frame["community"].factorize()[0]
        data = bf.read(frame, value="value", covariate=["dose"], absolute=True)
    fit = bf.fit(data, sampler="pymc", draws=600, target_accept=0.95, **SETTINGS, **options)
    assert capfd.readouterr().out == ""
    assert_agrees(fit, data, draws=600, **options)


def pretend(monkeypatch, stuck=0, diverging=0):
    """Replace `pm.sample`: its first `stuck` runs do not mix, and its first `diverging` diverge."""
    calls = []

    def sample(draws, *, chains, model, var_names, random_seed, target_accept, **_):
        calls.append((draws, target_accept))
        values = np.random.default_rng(random_seed).normal(size=(len(var_names), chains, draws, 2))
        values[0, 0] += len(calls) <= stuck
        flags = np.zeros((chains, draws), bool)
        flags[0, 1] = len(calls) <= diverging
        dims = "chain", "draw", "group"
        posterior = xr.Dataset({k: (dims, x) for k, x in zip(var_names, values, strict=True)})
        statistics = xr.Dataset({"diverging": (dims[:2], flags)})
        return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})

    monkeypatch.setattr(pm, "sample", sample)
    return calls


@pytest.mark.parametrize(
    ("trouble", "given", "runs", "capped", "divergences"),
    [
        ({}, {}, [(1000, 0.9)], 0, 0),
        ({"stuck": 1}, {}, [(1000, 0.9), (4000, 0.9)], 0, 0),
        ({"diverging": 1}, {}, [(1000, 0.9), (1000, 0.99)], 0, 0),
        ({"stuck": 9, "diverging": 9}, {}, [(1000, 0.9), (1000, 0.99)], 0, 1),
        ({"stuck": 9}, {}, [(1000, 0.9), (4000, 0.9)], 1, 0),
        ({"stuck": 9, "diverging": 9}, {"draws": 1000, "target_accept": 0.7}, [(1000, 0.7)], 0, 1),
    ],
)
def test_it_runs_again_only_where_that_was_left_open(
    monkeypatch, trouble, given, runs, capped, divergences
):
    calls = pretend(monkeypatch, **trouble)
    fit = bf.fit(DATA, sampler="pymc", pooling="none", **SETTINGS, **given)
    statistics = fit.idata["sample_stats"]
    assert calls == runs
    assert fit.idata["posterior"]["tau"].shape == (2, 1000, 2)
    assert (statistics.attrs["capped"], statistics["diverging"].sum()) == (capped, divergences)


def test_ctrl_c_passes_through_a_sampler_that_swallows_it(monkeypatch):
    pretend(monkeypatch)
    finish, before = pm.sample, signal.signal(signal.SIGINT, signal.default_int_handler)

    def swallowing(*arguments, **options):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return finish(*arguments, **options)

    monkeypatch.setattr(pm, "sample", swallowing)
    try:
        with pytest.raises(KeyboardInterrupt):
            bf.fit(DATA, sampler="pymc", pooling="none", **SETTINGS)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.study
def test_a_seed_repeats_and_ctrl_c_ends_real_chains(monkeypatch):
    options = SETTINGS | {"sampler": "pymc", "pooling": "none", "target_accept": 0.8}
    one, again = (bf.fit(DATA, draws=20, **options).idata["posterior"]["tau"] for _ in range(2))
    np.testing.assert_array_equal(one, again)
    assert (one[0] != one[1]).any()

    nutpie = quiet_import("nutpie")
    real, before = nutpie.sample, signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(*arguments, **settings):
        threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
        return real(*arguments, **settings)

    monkeypatch.setattr(nutpie, "sample", interrupted)
    try:
        with pytest.raises(KeyboardInterrupt):
            bf.fit(DATA, draws=200_000, **options)
    finally:
        signal.signal(signal.SIGINT, before)
