"""The Typer application, and the way that commands share groups of options."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from .. import __version__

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
    """Stability (ENR) and recovery time (tau) from abundance time series, with honest intervals.

    Start with `bayesfluct demo`, then `bayesfluct inspect TABLE`.
    """


def command(**groups: Mapping[str, Any]) -> Callable[[Callable[..., None]], None]:
    """Register a command. Each keyword adds a group of options, passed as a dict of those given."""

    def register(function: Callable[..., None]) -> None:
        own = [p for p in inspect.signature(function).parameters.values() if p.name not in groups]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for group in groups.values()
            for name, kind in group.items()
        ]

        def run(**values: Any) -> None:
            given = {
                key: {name: x for name in group if (x := values.pop(name)) not in (None, [])}
                for key, group in groups.items()
            }
            function(**values, **given)

        run.__doc__, run.__annotations__ = (
            function.__doc__,
            {p.name: p.annotation for p in own + shared},
        )
        run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        app.command(function.__name__)(run)

    return register
