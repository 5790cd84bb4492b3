"""A new process or likelihood is one file and one line in a table."""

import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct._catalogue import Entry
from bayesfluct.likelihoods import LIKELIHOODS
from bayesfluct.processes import PROCESSES
from tests.support import QUICK, medians

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.setitem(PROCESSES.entries, "sluggish", Entry("tests.toys:SLUGGISH", "a toy"))
    monkeypatch.setitem(LIKELIHOODS.entries, "walk", Entry("tests.toys:Walk", "another toy"))


def test_a_toy_process_runs_everywhere():
    data = bf.simulate("sluggish", species=6, tau=4, seed=1)
    fits = {name: bf.fit(data, process=name, **QUICK) for name in ("sluggish", "slrm", "normal")}
    assert medians(fits["sluggish"], "tau").median() == pytest.approx(4, rel=0.25)
    assert medians(fits["slrm"], "tau").median() == pytest.approx(8, rel=0.25)
    assert (bf.check(fits["sluggish"], replicates=100)["p_value"] < 0.05).mean() < 0.1
    elpd = bf.compare(fits).query("group == '(all)'").set_index("model")["elpd"]
    assert elpd["sluggish"] == pytest.approx(elpd["slrm"], abs=3)
    assert elpd["sluggish"] > elpd["normal"] + 30
    ours, theirs = (bf.forecast(fits[name], 5).summary()["upper"] for name in ("sluggish", "slrm"))
    assert np.allclose(ours, theirs, rtol=0.2)


def test_a_toy_likelihood_runs_everywhere(run, tmp_path):
    steps = np.random.default_rng(1).normal(0, [0.1, 0.2, 0.6], (200, 3))
    table = pd.DataFrame(np.exp(steps.cumsum(axis=0)), columns=list("abc")).rename_axis("time")
    data = bf.read(table, absolute=True)
    walk = bf.fit(data, process="sluggish", likelihood="walk", **QUICK)
    assert medians(walk, "pace").to_numpy() == pytest.approx([0.1, 0.2, 0.6], rel=0.15)
    assert list(walk.summary().query("flags.str.contains('hasty')")["group"]) == ["c"]
    assert (bf.check(walk, replicates=100)["p_value"] < 0.05).mean() < 0.15
    assert "fold_change_spread" in set(bf.check(walk, replicates=5)["statistic"])
    shared = bf.fit(data, likelihood="walk", pooling="complete", **QUICK)
    assert bf.compare({"own": walk, "shared": shared})["model"][0] == "own"
    ahead = np.log(bf.forecast(walk, 9).paths[:, :, -1])
    assert ahead.std("draw").to_numpy() == pytest.approx([0.3, 0.6, 1.8], rel=0.2)

    table.to_csv(tmp_path / "t.csv")
    flags = "--absolute", "--likelihood", "walk", "--draws", 100, "--out", tmp_path
    assert run("fit", tmp_path / "t.csv", *flags)[0] == 0
    assert "using a random walk" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "**walk**: another toy" in LIKELIHOODS.help()


def test_nothing_branches_on_a_likelihood_s_name():
    for path in Path(bf.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Compare):
                words = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
                assert not words & set(LIKELIHOODS), f"{path}, line {node.lineno}"
