import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import bayesfluct as bf
from bayesfluct.cli import app
from tests.support import wide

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


def test_all_that_the_reference_is_made_from_is_described():
    modules = bf, bf.plots, bf.datasets, bf.distributions
    assert not [name for own in modules for name in own.__all__ if not getattr(own, name).__doc__]
    writes = (ROOT / "docs" / "reference" / "commands.md").read_text(encoding="utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert command.help and f"`{name}" in writes
        assert not [x.name for x in command.params if not (x.help or x.hidden)], name


def test_links_in_the_manual_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_the_guide_is_short():
    pages = [page.read_text(encoding="utf-8") for page in ROOT.glob("docs/guide/*.md")]
    assert 1000 < len(" ".join(pages).split()) <= 6000


def write_the_guides_tables():
    rows = bf.simulate(species=5, times=40, communities=4, depth=2000, seed=1).to_frame()
    rows["community"] = rows["community"].factorize()[0] + 2
    table = rows.pivot(index=["community", "time"], columns="species", values="value").astype(int)
    amounts = bf.simulate("gompertz", species=4, times=60, enr=5, tau=2, noise=0.1, seed=1)
    wide(amounts).to_csv("abundances.csv")
    ids = pd.Index([f"s{k}" for k in range(len(table))], name="sample")
    names = ["High Fat Diet", "Vancomycin", "Gentamicin"]
    events = pd.DataFrame({"name": names, "start": [5, 15, 25], "end": [10, 20, 30]})
    files = {
        "counts": table.set_axis(ids).T,
        "metadata": table.index.to_frame(name=["subject", "time"]).set_axis(ids),
        "perturbations": events.set_index("name"),
        "qpcr": pd.DataFrame({"measurement1": 1e9 + 1e6 * np.arange(len(ids))}, ids),
        "taxonomy": pd.DataFrame({"Genus": list("ABCDE")}, table.columns),
    }
    for name, content in files.items():
        content.to_csv(f"{name}.tsv", sep="\t")


GUIDE = ["index", "stability", "treatment", "together", "planning", "trust", "python"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "pages",
    [["README"], pytest.param([f"docs/guide/{name}" for name in GUIDE], marks=pytest.mark.study)],
    ids=["README", "guide"],
)
def test_the_examples_run(pages, run, tmp_path, monkeypatch):
    """In order: every Python block, and every line of a shell block that starts with bayesfluct."""
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    write_the_guides_tables()
    text = "".join((ROOT / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    namespace, ran = {}, 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(block, namespace)
            ran += 1
        for line in block.replace("\\\n", "").splitlines():
            if language == "sh" and line.startswith("bayesfluct "):
                assert run(*shlex.split(line, comments=True)[1:])[0] == 0, line
                ran += 1
    pyplot.close("all")
    assert ran >= len(pages)
