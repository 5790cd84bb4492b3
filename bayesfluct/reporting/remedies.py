"""The command that acts on a flag or on a failed check: the fit's own, with something changed."""

import re
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._command import as_flags, joined
from .._errors import InputError, printable
from ..formulas.parsing import LEVEL
from ..model.specification import settle
from ..results.fit import Fit, posterior_of
from .meanings import Meaning
from .narrative import python_call, settings_of

_RIVALS = {"absolute": ("relative", "total", "load"), "load": ("absolute",)}
_RIVALS |= {"likelihood": ("lag", "overdispersion"), "drop_suspects": ("keep-suspects",)}  # type: ignore[dict-item]


class Remedy(NamedTuple):
    action: str
    """What it does, in a few words."""
    command: str


def _with_term(formulas: list[str], term: str) -> list[str]:
    levels = [text for text in formulas if text.partition("~")[0].strip(" `'\"") == LEVEL]
    own = levels[0] if levels else f"{LEVEL} ~ 1"
    added = own if re.search(rf"[~+] *{re.escape(term)} *(\+|$)", own) else f"{own} + {term}"
    return [*(text for text in formulas if text not in levels), added.replace("~ 1 + ", "~ ")]


def _changes(fit: Fit, way: Mapping[str, Any], advice: str) -> dict[str, Any]:
    """The options of a `way` that differ from the fit's; none if the model cannot take them."""
    settings, way = settings_of(fit), dict(way)
    if way.get("likelihood") == settings["likelihood"]:
        del way["likelihood"], way["process"]
    if term := way.pop("term", None):
        term = next(iter(re.findall(r"season\([\d.]+\)", advice)), term)
        way["formula"] = _with_term(list(settings["formula"]), term)
    stated = {name: list(x) if isinstance(x, tuple) else x for name, x in settings.items()}
    changes = {name: x for name, x in way.items() if name not in stated or stated[name] != x}
    model = {name: x for name, x in changes.items() if name in settings}
    cleared = {"lag": None, "overdispersion": None} if "likelihood" in model else {}
    try:
        settle(None, settings | cleared | model)
    except InputError:  # another process, say, takes species one by one
        alone = settings["factors"] and "factors" not in way
        return _changes(fit, way | {"factors": 0}, advice) if alone else {}
    return cleared | changes if changes else {}


def _without(words: list[str], names: set[str]) -> list[str]:
    """A command line without these flags and their values."""
    kept, dropping = [], False
    for word in words:
        if word.startswith("--"):
            flag = word.partition("=")[0]
            dropping = bool({flag[2:], flag.removeprefix("--no-")} & names)
        kept += [word] * (not dropping)
    return kept


def _refit(fit: Fit, changes: dict[str, Any]) -> Remedy:
    given = {name: x for name, x in changes.items() if x is not None}
    flags = [word for option in given.items() for word in as_flags(*option)]
    action = f"Fit again with {joined(flags)}" if flags else f"Fit again without --{min(changes)}"
    words = shlex.split(fit.idata.attrs.get("command", ""))
    if words[1:2] != ["fit"] or words[2].startswith("-"):
        return Remedy(action, python_call(fit, changes))
    names = {name.replace("_", "-") for name in changes} | {"out"}
    names |= {rival for name in changes for rival in _RIVALS.get(name, ())}
    return Remedy(action, joined([*_without(words, names), *flags, "--out", "refit"]))


def _other_command(fit: Fit, way: Mapping[str, Any]) -> Remedy | None:
    """These run in the folder of the results."""
    flags = [word for name, x in way.items() if name != "run" for word in as_flags(name, x)]
    specification = posterior_of(fit).specification
    if way["run"] == "describe":
        return Remedy(
            "Look at the values without a model", 'bf.describe(bf.load("fit.nc").data).species'
        )
    if way["run"] == "report":
        action = (
            f"Write the report again with {joined(flags)}"
            if flags
            else "Read the effect of a smaller step"
        )
        return Remedy(action, joined(["bayesfluct", "report", "fit.nc", *flags]))
    if not specification.observation.has_variances or specification.process != "gompertz":
        return None  # no other fit can be a pilot
    return Remedy(
        "See what another study would show", joined(["bayesfluct", "design", "fit.nc", *flags])
    )


def remedy(fit: Fit, meaning: Meaning, advice: str = "") -> Remedy:
    """The first of its ways that applies. `advice` is that of the flag, which may name a term."""
    for way in (*meaning.ways, {"run": "describe"}):
        options = way(posterior_of(fit)) if callable(way) else way
        if "run" in options:
            found = _other_command(fit, options)
        else:
            found = _refit(fit, changes) if (changes := _changes(fit, options, advice)) else None
        if found:
            break
    assert found
    return Remedy(*map(printable, found))
