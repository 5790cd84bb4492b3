import shlex
import subprocess
import sys

import pandas as pd
import pytest

import bayesfluct as bf
from bayesfluct._errors import log
from bayesfluct.analysis import running
from tests.support import wide

FAST = ["--draws", 100, "--tune", 100, "--chains", 2, "--target-accept", 0.9]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch, community):
    monkeypatch.chdir(tmp_path)
    wide(community).rename(columns={"species_1": "=cmd()", "species_2": "[red]\x1b[2J"}).to_csv(
        "t.csv"
    )


def header(path):
    return ",".join(pd.read_csv(path).columns)


def test_from_a_table_to_every_output(run):
    status, out, err = run(
        "fit", "t.csv", "--absolute", *FAST, "--out", "o", "--generation-time", 2
    )
    assert status == 0
    assert "[red]\\x1b[2J" in out
    assert "\x1b" not in out + err
    assert (
        header("o/summary.csv")
        == "group,parameter,mean,sd,median,lower,upper,ess_bulk,r_hat,flags,ess_tail"
    )
    assert "'=cmd()" in set(pd.read_csv("o/summary.csv")["group"])
    status, out, _ = run("check", "--replicates", 20, "o/fit.nc")
    assert status == 0 and "tails of fold changes" in out
    for arguments in (
        ["forecast", "--horizon", 3, "--backtest", "--paths", 2],
        ["risk"],
        ["report", "--no-checks"],
    ):
        assert run(*arguments, "o/fit.nc")[0] == 0
    assert header("o/checks.csv") == "group,statistic,observed,lower,upper,p_value"
    assert header("o/forecast.csv") == "community,species,time,median,lower,upper,scale,flags"
    assert [
        len(pd.read_csv(f"o/{name}.csv")) for name in ("paths", "backtest", "risk", "contrasts")
    ] == [48, 27, 40, 8]

    before = pd.read_csv("o/summary.csv")
    assert run(*shlex.split(bf.load("o").idata.attrs["command"])[1:], "--no-report")[0] == 0
    assert pd.read_csv("o/summary.csv").equals(before)


def test_compare_fits_a_table_or_takes_saved_fits(run):
    status, out, _ = run("compare", "t.csv", "--absolute", *FAST, "--out", "o")
    table = pd.read_csv("o/compare.csv")
    assert (status, len(table)) == (0, 36)
    assert header("o/compare.csv").startswith("group,model,rank,elpd,se,elpd_diff,dse,weight")
    assert table.iloc[0][["group", "model", "rank"]].tolist() == ["(all)", "slrm", 0]
    assert "must also explain the steady state" in out
    for process in ("slrm", "laplace"):
        run(
            "fit",
            "t.csv",
            "--process",
            process,
            "--likelihood",
            "lfd",
            *FAST,
            "--no-report",
            "--out",
            process,
        )
    assert "fitted to them alone" in run("compare", "slrm/fit.nc", "laplace", "--ic", "waic")[1]


def test_demo_shows_the_truth(run):
    status, out, _ = run("demo", *FAST)
    truth = pd.read_csv("bayesfluct-demo/truth.csv")
    assert status == 0
    assert "true tau" in out
    assert truth["truth"].between(truth["lower"], truth["upper"]).mean() > 0.7


def test_simulate_inspect_describe_and_mle(run):
    arguments = (
        "--process",
        "glv",
        "--set",
        "steady_state=1,2,4,8",
        "--set",
        "scheme=arato",
        "--times",
        50,
    )
    assert run("simulate", *arguments, "--depth", 500, "--seed", 1, "--out", "s")[0] == 0
    reading = "s/simulated.csv", "--total", "depth"
    out = run("inspect", *reading)[1]
    assert "Depth:       always 500" in out
    assert "Next:        bayesfluct fit s/simulated.csv --total depth" in out
    tidy = run("inspect", *reading, "--tidy", "-")[1].splitlines()
    assert (tidy[0], len(tidy)) == ("community,species,time,value", 201)
    assert run("describe", *reading, "--out", "s")[0] == 0
    assert {"increment_slope", "kl_neutrality", "neutral_covariance_p", "taylor_exponent"} <= set(
        pd.read_csv("s/community.csv")["statistic"]
    )
    assert run("mle", *reading, "--lags", "1,2", "--cross", "--samples", 20, "--out", "s")[0] == 0
    assert [len(pd.read_csv(f"s/{name}.csv")) for name in ("species", "mle", "lags", "cross")] == [
        4,
        4,
        8,
        12,
    ]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", ["fit"], "is empty"),
        ("day,a,b\n0,1,2\n", ["fit"], "single time point"),
        ("day,a\n0,1\n1,1\n2,1\n3,1\n", ["fit", "--absolute"], "(constant): 'a'"),
        ("day,a\n0,1\n1,2\n2,4\n3,1\n", ["fit"], "give --absolute"),
        ("day,a\n0,1\n", ["fit", "--interval", 90], "between 0 and 1"),
        ("day,a\n0,1\n", ["fit", "--out", "t.csv"], "Cannot write into"),
        ("day,a\n0,1\n", ["check"], "not a bayesfluct fit"),
        ("day,a\n0,1\n", ["compare", "--likelihood", "counts"], "saved fits"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, tmp_path, text, arguments, message):
    (tmp_path / "bad").write_text(text)
    status, out, err = run(*arguments, "bad")
    assert (status, out, "Traceback" in err) == (2, "", False)
    assert err.splitlines()[-1].startswith("Error:")
    assert err.count("\n") <= 2  # a notice may come first
    assert message in err


def test_help_imports_nothing_heavy():
    program = (
        "import sys, atexit, bayesfluct.cli as c\n"
        "atexit.register(lambda: print(*sys.modules)); c.main()"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program, "fit", "--help"], capture_output=True, text=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "pandas", "numba", "pymc"} & set(loaded)


@pytest.mark.slow
def test_a_warm_start_compiles_nothing(fit):
    program = (
        "from numba.core import event; import bayesfluct as bf, sys\n"
        "with event.install_recorder('numba:run_pass') as passes:\n"
        "    bf.fit(bf.read('t.csv'), draws=20, tune=20, seed=1).summary()\n"
        "print(len(passes.buffer))"
    )
    counts = [subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2)]
    assert counts[1].strip() == "0"


@pytest.mark.parametrize(
    ("flags", "noise"),
    [
        (["--noise", "0.2"], 0.2),
        (["--noise=0.2"], 0.2),
        (["--noise"], True),
        (["--no-noise"], False),
    ],
)
def test_noise_is_a_switch_or_a_number(run, monkeypatch, flags, noise):
    def refuse(data, specification, *_):
        raise bf.InputError(f"{specification.noise!r} from {data.sample_time[0]:g}")

    monkeypatch.setattr(running, "run_fit", refuse)
    err = run("fit", *flags, "t.csv", "--likelihood", "state-space", "--from", 30)[2]
    assert err.endswith(f"Error: {noise!r} from 30\n")


def test_many_notices_are_counted_and_leave_room_for_the_answer(run, monkeypatch, fit):
    def talkative(*_):
        for k in range(40):
            log.warning(f"Notice {k}.")
        return fit

    monkeypatch.setattr(running, "run_fit", talkative)
    monkeypatch.setattr(fit.idata, "attrs", dict(fit.idata.attrs))
    _, out, err = run("fit", "t.csv", "--no-report")
    assert len((out + err).splitlines()) == 30
    assert f"{40 - err.count('Notice ')} more notices" in err
    assert run("fit", "t.csv", "--no-report", "--verbose")[2].count("Notice ") == 40


def test_the_screen_says_so_only_if_the_fit_converged(run):
    given = "fit", "t.csv", "--absolute", "--no-report", "--seed", 1
    assert "The fit converged." in run(*given, "--out", "long")[1]
    assert "The fit converged." not in run(*given, "--draws", 20, "--out", "short")[1]
