"""Options as a command line."""

import os
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

_OPPOSITES = {"absolute": "relative", "drop_suspects": "keep-suspects"}
_OPPOSITES |= {"keep_repeats": "mend-repeats"}


def as_flags(name: str, value: Any) -> list[str]:
    """Raises TypeError for what only Python can give, such as a DataFrame."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag if value else _OPPOSITES.get(name, f'no-{flag}')}"]
    if isinstance(value, Mapping) and name == "where":
        pairs = ((k, x if isinstance(x, list | tuple) else [x]) for k, x in value.items())
        value = [f"{column}={','.join(map(str, wanted))}" for column, wanted in pairs]
    if name == "links" and not isinstance(value, str | os.PathLike):
        raise TypeError(name)
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str | int | float | os.PathLike) for item in items):
        raise TypeError(name)
    return [word for item in items for word in (f"--{flag}", str(item))]


def _quoted(word: str) -> str:
    """Double quotes where they serve: they read better around a formula, and Windows takes them."""
    if shlex.quote(word) == word or set(word) & set('"`$\\!'):
        return shlex.quote(word)
    return f'"{word}"'


def joined(words: Iterable[str]) -> str:
    return " ".join(map(_quoted, words))


def fit_command(table: Any, options: Mapping[str, Any]) -> str:
    """The command line with these options; '' if it cannot express them."""
    try:
        words = [
            word for item in options.items() if item[1] is not None for word in as_flags(*item)
        ]
        return joined(["bayesfluct", "fit", os.fspath(table), *words])
    except TypeError:
        return ""
