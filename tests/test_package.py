import ast
import re
import shlex
from pathlib import Path

import pytest
import typer

import bayesfluct as bf
from bayesfluct.cli import app

ROOT = Path(__file__).parents[1]
LAYERS = [
    "data",
    "dynamics",
    "statistics",
    "likelihoods",
    "inference",
    "evaluation",
    "reporting",
    "cli",
]


def test_imports_point_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "bayesfluct" / layer).glob("*.py"):
            nodes = [
                n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom)
            ]
            used = {(n.module or "").split(".")[0] for n in nodes if n.level == 2}
            assert not used & set(LAYERS[rank + 1 :]), path


def test_the_reference_names_every_export_command_and_option():
    api, commands = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "commands.md")
    )
    for name in [*bf.__all__, *bf.plots.__all__, *bf.datasets.__all__, *bf.distributions.__all__]:
        assert re.search(rf"`(bf\.)?{name}\b", api), name
    assert all(getattr(bf, name).__doc__ for name in bf.__all__)
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`{name}" in commands
        for option in command.params:
            assert (
                not option.opts[0].startswith("--") or option.opts[0].replace("--", "") in commands
            ), option.opts


def test_links_in_the_manual_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_examples_run(page, run, tmp_path, monkeypatch):
    """In order: every Python block, and every line of a shell block that starts with bayesfluct."""
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    namespace, ran = {}, 0
    for language, block in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S
    ):
        if language == "python":
            exec(block, namespace)
            ran += 1
        for line in block.splitlines():
            if language == "sh" and line.startswith("bayesfluct "):
                assert run(*shlex.split(line, comments=True)[1:])[0] == 0, line
                ran += 1
    pyplot.close("all")
    assert ran >= 3
