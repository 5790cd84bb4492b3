"""The Typer application, and the way that commands share groups of options."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from .. import __version__
from .._errors import listing, log, quote
from .interruption import INTERRUPTED, farewell

ARGUMENTS: list[str] = []
"""The command line being run, for the report's "to reproduce"."""

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bayesfluct {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Stability and recovery time from abundance time series, with honest intervals.

    Start with `bayesfluct analyse TABLE`, or with `bayesfluct demo`.
    """


def _with_stated_noise(settings: dict[str, Any]) -> dict[str, Any]:
    if "noise_sd" in settings:
        settings["noise"] = settings.pop("noise_sd")
    return settings


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.,]+([eE]-?\d+)?%?", word)) and not os.path.exists(word)


def for_parser(arguments: list[str]) -> list[str]:
    """--noise is a switch, or takes a number. The parser needs another name for the second."""
    words = [re.sub(r"^--noise=", "--noise-sd=", word) for word in arguments]
    if words[:1] in (["simulate"], ["design"]):  # their --noise always takes numbers
        return arguments
    return [
        "--noise-sd" if word == "--noise" and _is_number(after) else word
        for word, after in zip(words, [*words[1:], ""], strict=False)
    ]


def question_repeats(arguments: list[str]) -> None:
    """Of a flag that takes one value and is given several, the parser keeps only the last."""
    flags = [word.partition("=")[0] for word in arguments if word.startswith("--")]
    if len(set(flags)) == len(flags):
        return
    commands = getattr(typer.main.get_command(app), "commands", {})
    for option in commands[arguments[0]].params if arguments[0] in commands else ():
        if getattr(option, "multiple", True) or getattr(option, "is_flag", True):
            continue
        words = [word.partition("=") for word in arguments]
        values = [
            value if equals else after
            for (flag, equals, value), after in zip(words, [*arguments[1:], ""], strict=True)
            if flag in option.opts
        ]
        if len(set(values)) > 1:
            log.warning(
                f"{option.opts[0]} takes one value, so {quote(values[-1])} is used and not "
                f"{listing(values[:-1])}."
            )


def command(*aliases: str, **groups: Mapping[str, Any]) -> Callable[[Callable[..., None]], None]:
    """Register a command. Each keyword adds a group of options, passed as a dict of those given.

    An option whose name is a keyword of Python's ends in an underscore, which the dict lacks.
    """

    def register(function: Callable[..., None]) -> None:
        own = [p for p in inspect.signature(function).parameters.values() if p.name not in groups]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for group in groups.values()
            for name, kind in group.items()
        ]

        def run(**values: Any) -> None:
            given = {
                key: _with_stated_noise(
                    {k.rstrip("_"): x for k in group if (x := values.pop(k)) not in (None, [])}
                )
                for key, group in groups.items()
            }
            try:
                function(**values, **given)
            except KeyboardInterrupt:
                log.error(farewell())
                raise typer.Exit(INTERRUPTED) from None

        run.__doc__, run.__annotations__ = (
            function.__doc__,
            {p.name: p.annotation for p in own + shared},
        )
        run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        app.command(function.__name__)(run)
        for alias in aliases:
            app.command(alias, hidden=True)(run)

    return register
