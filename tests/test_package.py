import ast
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import typer

import bayesfluct as bf
from bayesfluct.cli import app

ROOT = Path(__file__).parents[1]
LAYERS = re.findall(
    r"^\| `(\w+)/` \|", (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), re.M
)


def nodes(kind):
    for path in (ROOT / "bayesfluct").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, kind):
                yield path.relative_to(ROOT / "bayesfluct").parts, node


def test_imports_point_up_the_contributors_table():
    folders = {path.parent.name for path in (ROOT / "bayesfluct").glob("*/__init__.py")}
    assert folders == set(LAYERS)
    assert not folders & set(bf.__all__)
    assert folders <= {path.name for path in (ROOT / "tests").iterdir()}
    for parts, node in nodes(ast.ImportFrom):
        if parts[0] in LAYERS and node.level == len(parts):
            used = (node.module or "").split(".")[0]
            assert used not in LAYERS[LAYERS.index(parts[0]) + 1 :], parts


def test_only_its_own_file_reaches_into_a_fit(fit):
    private = {name for name in dir(fit) if re.fullmatch("_[a-z].*[a-z]", name)}
    assert private == {"_posterior"}
    users = {parts for parts, node in nodes(ast.Attribute) if node.attr in private}
    assert users == {("results", "fit.py")}


def test_the_reference_names_every_export_command_and_option():
    api, commands = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "commands.md")
    )
    for name in [*bf.__all__, *bf.plots.__all__, *bf.datasets.__all__, *bf.distributions.__all__]:
        assert re.search(rf"`(bf\.)?{name}\b", api), name
    assert all(getattr(bf, name).__doc__ for name in bf.__all__)
    documented = set(re.findall(r"--[\w-]+", commands))
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`{name}" in commands
        for option in command.params:
            spellings = {*option.opts, *option.secondary_opts}
            assert not option.opts[0].startswith("--") or spellings & documented, option.opts


def test_links_in_the_manual_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def write_the_readmes_tables():
    rows = bf.simulate(species=3, times=40, communities=2, depth=2000, seed=1).to_frame()
    table = rows.pivot(index=["community", "time"], columns="species", values="value").astype(int)
    table.loc[rows["community"][0]].to_csv("abundances.csv")
    ids = pd.Index([f"s{k}" for k in range(len(table))], name="sample")
    table.set_axis(ids).T.to_csv("counts.tsv", sep="\t")
    table.index.to_frame(name=["subject", "time"]).set_axis(ids).to_csv("metadata.tsv", sep="\t")
    names = ["High Fat Diet", "Vancomycin", "Gentamicin"]
    events = pd.DataFrame({"name": names, "start": [5, 15, 25], "end": [10, 20, 30]})
    events.to_csv("perturbations.tsv", sep="\t", index=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/tutorial.md", marks=pytest.mark.study)]
)
def test_the_examples_run(page, run, tmp_path, monkeypatch):
    """In order: every Python block, and every line of a shell block that starts with bayesfluct."""
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    write_the_readmes_tables()
    namespace, ran = {}, 0
    for language, block in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S
    ):
        if language == "python":
            exec(block, namespace)
            ran += 1
        for line in block.replace("\\\n", "").splitlines():
            if language == "sh" and line.startswith("bayesfluct "):
                assert run(*shlex.split(line, comments=True)[1:])[0] == 0, line
                ran += 1
    pyplot.close("all")
    assert ran >= 3
