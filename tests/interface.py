"""The public interface, as lists of words and tables' columns.

``python -m tests.interface`` adds what is new to fixtures/interface.json. It removes nothing.
"""

import dataclasses
import inspect
import json
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import pandas as pd
import typer

import bayesfluct as bf
from bayesfluct.cli import app, main

PINNED = Path(__file__).parent / "fixtures" / "interface.json"
_FAST = "--draws 60 --tune 60 --chains 1 --target-accept 0.9 --seed 1"
_TABLE = "s/simulated.csv --total depth"
_COMMANDS = (
    "simulate --species 3 --times 40 --depth 900 --seed 1 --out s",
    f"inspect {_TABLE} --tidy inspect/tidy.csv",
    f"fit {_TABLE} {_FAST} --likelihood counts --generation-time 2 --no-report --out fit",
    f"fit {_TABLE} --draws 20 --likelihood state-space --process gompertz --no-report --out noisy",
    "check fit --replicates 5",
    "forecast fit --horizon 2 --paths 2 --backtest",
    "risk fit",
    "risk fit --start last --out last",
    f"compare {_TABLE} {_FAST} --models slrm,slm --out compare",
    f"describe {_TABLE} --out describe",
    f"mle {_TABLE} --samples 10 --lags 1 --cross --out mle",
    f"demo {_FAST} --no-report --out demo",
    f"batch {_TABLE} {_FAST} --workers 1 --out batch",
)


def arguments(function):
    """Each name; its place, if it can be given by position; and its default, if it has one."""
    words = []
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            words.append("**" if argument.kind is argument.VAR_KEYWORD else "*")
            continue
        words.append(argument.name)
        if argument.kind is not argument.KEYWORD_ONLY:
            words.append(f"{argument.name} at {place}")
        if argument.default is not argument.empty:
            words.append(f"{argument.name}={argument.default!r}")
    return words


def required(function):
    return [
        name
        for name, argument in inspect.signature(function).parameters.items()
        if argument.default is argument.empty
        and argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
    ]


def callables():
    found = {name: getattr(bf, name) for name in bf.__all__}
    for module in ("plots", "datasets", "distributions"):
        own = found.pop(module)
        found |= {f"{module}.{name}": getattr(own, name) for name in own.__all__}
    for name, thing in list(found.items()):
        if inspect.isclass(thing):
            own = [key for key in vars(thing) if not key.startswith("_") and key != "rv_op"]
            found |= {f"{name}.{k}": getattr(thing, k) for k in own if callable(getattr(thing, k))}
            del found[name]
    return found


def python_names():
    modules = {"bayesfluct": bf, "plots": bf.plots, "datasets": bf.datasets}
    exports = {
        k: list(m.__all__) for k, m in (modules | {"distributions": bf.distributions}).items()
    }
    return exports | {name: arguments(function) for name, function in callables().items()}


def flags():
    commands = typer.main.get_command(app)
    return {
        name: [word for option in command.params for word in (*option.opts, *option.secondary_opts)]
        for name, command in {"bayesfluct": commands, **commands.commands}.items()
    }


def outputs(folder):
    """The columns of every table, and the attributes of every object, that a user gets."""
    with chdir(folder):
        for command in _COMMANDS:
            with suppress(SystemExit):
                main(command.split())
        fit = bf.load("fit")
        tables = {path.as_posix(): pd.read_csv(path) for path in sorted(Path().glob("*/*.csv"))}
    future, described = bf.forecast(fit, 2), bf.describe(fit.data)
    tables |= {"tau_scaling": bf.tau_scaling(fit), "variation": bf.variation(fit)}
    found = {name: list(table.columns) for name, table in tables.items()}
    for thing in (fit, fit.data, future, described):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        names = {*dir(thing), *(field.name for field in fields)}
        found[type(thing).__name__] = sorted(n for n in names if not n.startswith("_"))
    return found | {"Forecast.summary": arguments(future.summary)}


def removed(pinned, present):
    """What was pinned and is gone. Words are matched whole."""
    return [
        f"{name}: {word}"
        for name, words in pinned.items()
        for word in ["(itself)", *words]
        if name not in present or word not in ["(itself)", *present[name]]
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        now = {"python": python_names(), "flags": flags(), "outputs": outputs(scratch)}
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    parts = []
    for part, entries in now.items():
        old = pinned.get(part, {})
        merged = old | {k: list(dict.fromkeys([*old.get(k, []), *v])) for k, v in entries.items()}
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in merged.items())
        parts.append(f'"{part}": {{\n{lines}\n}}')
    PINNED.write_text("{\n" + ",\n".join(parts) + "\n}\n")
