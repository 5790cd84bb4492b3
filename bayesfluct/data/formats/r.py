"""R's .rds, .RData and .rda files, once decompressed. They are parsed, and no R code runs."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import InputError
from ..limits import require_within
from ..matrix import Matrix
from ..table import as_text
from .annotated import annotated, traits_of

MAGIC = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n[0-9]{6}")
_DAYS = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_DEEPEST = 3  # lists within lists
_STRING_COST = 10  # cells; each string is a Python object while it is parsed


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values)).astype(float), np.nan)


def _frame(values: Any, names: Any) -> pd.DataFrame:
    """From a matrix, and its dimnames."""
    rows, columns = (list(names.values()) if isinstance(names, Mapping) else names) or (None, None)
    return pd.DataFrame(values, rows, columns)


def _constructors() -> dict[Any, Callable[[Any, Mapping[str, Any]], Any]]:
    from rdata.conversion import DEFAULT_CLASS_MAP

    def otu_table(values: Any, about: Mapping[str, Any]) -> pd.DataFrame:
        frame = _frame(_floats(values), about.get("dimnames"))
        return frame.T if about["taxa_are_rows"][0] else frame

    def series(values: Any, about: Mapping[str, Any]) -> Any:
        cells = _floats(values).reshape(len(values), -1)
        times = pd.Index(np.linspace(about["tsp"][0], about["tsp"][1], len(cells)), name="time")
        return _frame(
            cells, about.get("dimnames") or (None, ["series"] if cells.shape[1] == 1 else None)
        ).set_axis(times)

    return dict(DEFAULT_CLASS_MAP) | {
        "Date": lambda x, _: pd.to_datetime(_floats(x), unit="D"),
        "POSIXct": lambda x, _: pd.to_datetime(_floats(x), unit="s"),
        "difftime": lambda x, about: pd.to_timedelta(_floats(x) * _DAYS[about["units"][0]], "D"),
        "ts": series,
        "otu_table": otu_table,
        "sample_data": DEFAULT_CLASS_MAP["data.frame"],
        "taxonomyTable": lambda x, about: _frame(
            x.reshape(about["dim"], order="F"), about.get("dimnames")
        ),
    }


def _parse(content: bytes, source: str) -> Any:
    import rdata

    require_within("cells", _STRING_COST * content.count(b"\0\4\0\t"), source)
    expanders, expanded = dict(rdata.parser.DEFAULT_ALTREP_MAP), 0

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A sequence such as 1:1e9 is stored as three numbers."""

        def checked(state: Any) -> Any:
            nonlocal expanded
            expanded += abs(int(state.value[0]))
            require_within("cells", expanded, source)
            return expand(state)

        return checked

    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = bounded(expanders[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that it has no constructor for
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
        return rdata.conversion.convert(parsed, _constructors(), default_encoding="utf-8")


def _plain(found: Any, source: str) -> Any:
    """A frame or an array, where the object is one."""
    if isinstance(found, SimpleNamespace) and {"i", "p", "x", "Dim"} <= set(vars(found)):
        require_within("cells", int(found.Dim[0]) * int(found.Dim[1]), source)
        cells = sparse.csc_array((found.x, found.i, found.p), tuple(found.Dim))
        cells.check_format(full_check=True)
        return _frame(cells.toarray(), found.Dimnames)
    if hasattr(found, "dims") and found.ndim == 2:
        return _frame(
            found.values, [found[d].values if d in found.coords else None for d in found.dims]
        )
    if isinstance(found, np.ma.MaskedArray):
        return _floats(found)
    if isinstance(found, pd.DataFrame) and isinstance(found.index, pd.RangeIndex):
        return found.reset_index(drop=True)
    return found


def _phyloseq(parts: Mapping[str, Any], source: str) -> Matrix | None:
    """The S4 object, or a list of its parts."""
    own = {
        name: x
        for name, part in parts.items()
        if isinstance(x := _plain(part, source), pd.DataFrame)
    }
    if "otu_table" not in own:
        return None
    counts, taxa = own["otu_table"], own.get("tax_table", pd.DataFrame())
    about = own.get("sam_data", own.get("sample_data", pd.DataFrame()))
    keys = [
        as_text(about.index),
        *(as_text(column.to_numpy(dtype=object)) for _, column in about.items()),
    ]

    def overlap(ids: pd.Index) -> tuple[int, int]:
        return max((len(set(as_text(ids)) & set(key)), -k) for k, key in enumerate(keys))

    if (
        overlap(counts.columns)[0] + counts.index.isin(taxa.index).sum()
        > overlap(counts.index)[0] + counts.columns.isin(taxa.index).sum()
    ):
        counts = counts.T
    if len(about.columns):
        matched, k = overlap(counts.index)
        if not matched or len(set(keys[-k])) < len(about):
            raise InputError(
                f"{source}: its sample data do not list each sample's id once. Name the rows by id."
            )
        about = about.set_axis(keys[-k]).reindex(as_text(counts.index))
    values, traits = (
        counts.to_numpy(float, na_value=np.nan),
        traits_of(taxa.reindex(counts.columns)),
    )
    return annotated("phyloseq object", source, values, counts.columns, counts.index, about, traits)


def _flattened(name: str, found: Any, source: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    found = _plain(found, source)
    parts = vars(found) if isinstance(found, SimpleNamespace) else found
    if isinstance(parts, dict) and depth < _DEEPEST:
        if matrix := _phyloseq(parts, source):
            yield name, matrix
        for key, part in parts.items():
            yield from _flattened(f"{name}${key}", part, source, depth + 1)
    elif isinstance(found, pd.DataFrame | pd.Index | pd.Categorical | np.ndarray):
        yield name, found


def r_objects(content: bytes, source: str) -> dict[str, Any]:
    """By name. The parts of a list are called `list$part`, and an .rds file's object `x`."""
    found = _parse(content, source)
    named = found if content.startswith(b"RD") else {"x": found}
    return {key: x for name, own in named.items() for key, x in _flattened(str(name), own, source)}
