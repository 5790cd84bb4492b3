"""Read a sum or difference of a fit's terms, such as "second - first"."""

import re
from collections import defaultdict
from collections.abc import Sequence

from .._errors import InputError, listing, quote
from ..formulas.coding import Regressor

_START = re.compile(r"\s*([+-])?\s*(?:([0-9]*\.?[0-9]+(?:e-?[0-9]+)?)\s*\*\s*)?")


def _plain(text: str) -> str:
    """Without quotes, and with a pulse under its event's name."""
    return re.sub(r"pulse\(([^()]*)\)", r"\1", re.sub("[`'\"]", "", text))


def weights_in(contrast: str, regressors: Sequence[Regressor]) -> dict[int, float]:
    """By position among the `regressors`. Names may hold any sign, so the longest match is taken.

    Where several formulas have a term, the contrast begins with its own, as in "tau ~ b - a".
    """
    if not isinstance(contrast, str):
        raise InputError(f'contrast takes a text such as "second - first", not {contrast!r}.')
    response, rest = "", _plain(contrast)
    if stated := re.match(r"\s*(level|enr|tau)\s*~", rest):
        response, rest = stated[1], rest[stated.end() :]
    names = {k: _plain(x.term) for k, x in enumerate(regressors) if response in ("", x.response)}
    weights: dict[int, float] = defaultdict(float)
    while rest.strip() or not weights:
        start = _START.match(rest)
        assert start
        rest = rest[start.end() :]
        fitting = [k for k, x in names.items() if re.match(rf"{re.escape(x)}\s*([+-]|$)", rest)]
        if not fitting:
            raise InputError(
                f"The contrast {quote(contrast, 120)} has no term at {quote(rest)}. Join any of "
                f"{listing(dict.fromkeys(names.values()), 12)} with + or -."
            )
        name = max((names[k] for k in fitting), key=len)
        for k in (k for k in fitting if names[k] == name):
            weights[k] += float(start[2] or 1) * (-1 if start[1] == "-" else 1)
        rest = rest[len(name) :]
    if len(responses := sorted({regressors[k].response for k in weights})) > 1:
        raise InputError(
            f"The contrast {quote(contrast, 120)} has terms of {listing(responses)}. Keep to one, "
            f'and name it first, as in "{responses[0]} ~ ...".'
        )
    return weights
