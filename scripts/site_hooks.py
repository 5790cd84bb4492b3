"""Hooks for MkDocs: the generated reference, and the files outside docs/ that pages link to."""

import html
import inspect
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files

import bayesfluct as bf
from bayesfluct.cli import app

ROOT = Path(__file__).parents[1]


def _python() -> Iterator[str]:
    modules = {"bf": bf} | {
        f"bf.{x}": getattr(bf, x) for x in ("plots", "datasets", "distributions")
    }
    for title, module in modules.items():
        yield f"## `{title}`\n"
        for name in module.__all__:
            if not inspect.ismodule(own := getattr(module, name)):
                yield f"::: {own.__module__}.{own.__name__}\n"


def _table(options: list[Any]) -> Iterator[str]:
    yield "| Option | Meaning |\n|---|---|"
    for option in options:
        names = ", ".join(f"`{name}`" for name in [*option.opts, *option.secondary_opts])
        yield f"| {names} | " + html.escape(option.help, False).replace("|", "&#124;") + " |"
    yield ""


def _commands() -> Iterator[str]:
    """A panel of options that several commands have is listed once."""
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    panels: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for name, command in commands.items():
        for option in command.params:
            if not (command.hidden or option.hidden):
                panels[name][option.rich_help_panel or ""].append(option)
    shared = {title: own for title, own in panels["analyse"].items() if title}
    for name, own in panels.items():
        yield f"## bayesfluct {name}\n\n{inspect.cleandoc(commands[name].help)}\n"
        whole = [
            title
            for title in shared
            if [x.opts for x in own.get(title, [])] == [x.opts for x in shared[title]]
        ]
        yield from _table([x for title in own if title not in whole for x in own[title]])
        links = (f"[{title}](#options-{title.lower().replace(' ', '-')})" for title in whole)
        yield f"It also takes these options: {', '.join(links)}.\n" * bool(whole)
    for title, options in shared.items():
        yield f"## Options: {title}\n"
        yield from _table(options)


def on_files(files: Files, config: Any) -> Files:
    for path in [*ROOT.glob("models/*.toml"), *ROOT.glob("case_studies/*.ipynb")]:
        place = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    for mark, lines in {"<!-- python -->": _python, "<!-- commands -->": _commands}.items():
        if mark in markdown:
            markdown = markdown.replace(mark, "\n".join(lines()))
    return re.sub(r"\]\(\.\./((?:\.\./)*(?:models|case_studies)/)", r"](\1", markdown)
