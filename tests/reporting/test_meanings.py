"""Every flag and check has a plain sentence, and a command that the command line takes."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import bayesfluct as bf
from bayesfluct.cli import app
from bayesfluct.reporting.meanings import CHECKS, FLAGS
from bayesfluct.reporting.remedies import remedy
from tests.support import wide

ROOT = Path(__file__).parents[2]


def test_every_flag_has_a_meaning():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "bayesfluct").rglob("*.py"))
    named = set(re.findall(r'Concern\(\s*"([\w ]+)"', source))
    assert len(named) > 30 and not named - set(FLAGS)


def test_every_check_has_a_meaning(fit, counts_fit, noisy_fit):
    linked = bf.load(ROOT / "tests" / "fixtures" / "format_6.nc")
    for own in (fit, counts_fit, noisy_fit, linked):
        assert not set(bf.check(own, replicates=20)["statistic"]) - set(CHECKS)


@pytest.mark.slow
def test_remedies_are_commands_that_run(community, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wide(community).to_csv("my table.csv")
    given = "--absolute", "--draws", 30, "--tune", 30, "--chains", 1, "--no-report", "--out", "."
    assert run("fit", "my table.csv", *given)[0] == 0
    fit, commands = bf.load("fit.nc"), typer.main.get_command(app).commands
    offered = {name: remedy(fit, own).command for name, own in (FLAGS | CHECKS).items()}
    for command in set(offered.values()):
        if command.startswith("bf."):
            assert len(eval(command))
        else:
            _, name, *words = shlex.split(command)
            commands[name].make_context(name, words)
    assert run(*shlex.split(offered["shift in level"])[1:], "--no-report")[0] == 0
    assert (fit.likelihood, bf.load("refit").likelihood) == ("lfd+ssd", "state-space")
