"""R's vectors, matrices and data frames as pandas holds them, by their classes."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._arrays import Array
from ..limits import require_within
from ..options import Options
from ..table import Table
from .faults import Unreadable
from .r_stream import INTEGER_NA, Node

_DAY = 86400
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
_UNSTATED = timezone(timedelta(minutes=1))
"""No place has it, so it marks the times whose zone R did not store."""
_FAR_EAST = 11 * 3600  # a midnight that falls this late in UTC's day belongs to the next


def describe(node: Node) -> str:
    if node.classes:
        return f"an object of the class {node.classes[0]}"
    if node.about("dim") is not None and len(node.about("dim")) > 2:
        return f"an array of {len(node.about('dim'))} dimensions"
    kind = f"{node.kind} vector" if node.kind in ("raw", "complex") else node.kind
    return f"a{'n' * (kind[0] in 'aeiou')} {kind}"


def _floats(node: Node) -> Array:
    """R's NA is a NaN that would signal, so it is replaced by an ordinary one."""
    missing = np.isnan(node.value) if node.kind == "double" else node.value == INTEGER_NA
    return np.where(missing, np.nan, node.value)


def _durations(seconds: Array) -> Array:
    return np.where(np.isfinite(seconds), np.round(seconds * 1000), np.nan).astype("m8[ms]")


def _moments(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.datetime64(0, "ms") + _durations(seconds))


def _instants(seconds: Array, zone: Any) -> pd.DatetimeIndex:
    """POSIXct."""
    moments = _moments(seconds).tz_localize("UTC")
    with suppress(KeyError, ValueError, TypeError, IndexError):
        if zone[0]:
            return moments.tz_convert(zone[0])
    return moments.tz_convert(_UNSTATED)


def with_zones(table: Table, options: Options) -> Table:
    """Without a zone, R shows a POSIXct in that of the computer, which the file does not name."""
    kinds = enumerate(table.cells.dtypes)
    if not (columns := [j for j, kind in kinds if getattr(kind, "tz", None) == _UNSTATED]):
        return table
    instants = {j: table.cells[j].dt.tz_convert("UTC") for j in columns}
    every = pd.concat(instants.values()).dropna()
    clocks = np.unique((every - every.dt.floor("D")).dt.total_seconds())
    # One zone's midnights lie on a quarter of an hour, and summer time moves them by an hour.
    summer = len(clocks) == 2 and np.ptp(clocks) in (1800, 3600, _DAY - 3600)
    midnights = (len(clocks) == 1 or summer) and not (clocks % 900).any()
    if options.like.clock.zone.offsets:
        how = "in the table's"
    elif midnights:
        ahead = pd.Timedelta(hours=14 if clocks.max() >= _FAR_EAST else 0)
        instants = {j: (x + ahead).dt.floor("D").dt.tz_localize(None) for j, x in instants.items()}
        first = every.min()
        how = f"for local midnights, {first:%Y-%m-%d %H:%M} UTC for {first + ahead:%Y-%m-%d}"
    else:
        instants, how = {j: x.dt.tz_localize(None) for j, x in instants.items()}, "in UTC"
    if clocks.any():
        options.notice(
            f"R stored no time zone in {table.source}, so its times were taken {how}. If that is "
            'wrong, set attr(x, "tzone") in R.'
        )
    for j, cells in instants.items():
        table = table.with_column(j, cells.to_numpy(object))
    return table


def _fields(node: Node) -> pd.DatetimeIndex:
    """POSIXlt, which holds the local time in parts."""
    named = zip(node.about("names"), node.value, strict=True)
    parts = {name: _floats(x) for name, x in named if x.kind != "character"}
    months = (12 * (parts["year"] - 70) + parts["mon"]).astype("m8[M]")
    seconds = _DAY * (parts["mday"] - 1) + 3600 * parts["hour"] + 60 * parts["min"] + parts["sec"]
    local = pd.DatetimeIndex(
        (np.datetime64(0, "M") + months).astype("M8[ms]") + _durations(seconds)
    )
    with suppress(KeyError, ValueError, TypeError, IndexError):
        if zone := node.about("tzone")[0]:
            summer = np.broadcast_to(parts["isdst"] > 0, len(local))
            return local.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return local


def column(node: Node) -> Any:
    """A vector, or a matrix's cells column after column."""
    classes = set(node.classes)
    if "POSIXlt" in classes:
        return _fields(node)
    if node.kind not in ("logical", "integer", "double", "character") or "Period" in classes:
        raise Unreadable(describe(node))
    if node.kind == "character":
        return node.value
    if "factor" in classes:
        places, levels = pd.factorize(node.about("levels"))
        codes = np.append(places, -1)[np.where(node.value > 0, node.value - 1, -1)]
        return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    if "integer64" in classes:  # stored in the bits of a double
        whole = node.value.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    values = _floats(node)
    if classes & {"Date", "dates"}:
        return _moments(values * _DAY)
    if "POSIXct" in classes:
        return _instants(values, node.about("tzone"))
    if classes & {"yearmon", "yearqtr"}:
        months = np.round(12 * (values - 1970)).astype("m8[M]")
        return pd.DatetimeIndex((np.datetime64(0, "M") + months).astype("M8[ms]"))
    if classes & {"difftime", "ITime"}:
        unit = "secs" if "ITime" in classes else node.about("units")[0]
        return pd.TimedeltaIndex(_durations(values * _SECONDS[unit]))
    if node.kind == "logical":
        return pd.arrays.BooleanArray(values > 0, np.isnan(values))
    return values if np.isnan(values).any() or node.kind == "double" else node.value


def _labels(names: list[Node] | None) -> list[Any]:
    """Of the rows and the columns; None where there are none."""
    return [x.value if x.kind == "character" else None for x in names or ()] or [None, None]


def matrix(node: Node) -> pd.DataFrame | Array:
    """A frame if it has names. A vector counts as one column."""
    cells = column(node)
    shape = (len(cells), 1) if node.about("dim") is None else tuple(node.about("dim"))
    if len(shape) != 2:
        raise Unreadable(describe(node))
    if not isinstance(cells, np.ndarray):
        numeric = cells.dtype.kind in "ib"
        cells = cells.to_numpy(float, na_value=np.nan) if numeric else np.array(cells, object)
    cells = cells.reshape(shape, order="F")
    if node.about("dimnames") is None:
        return cells
    frame = pd.DataFrame(cells, *_labels(node.about("dimnames")))
    axes = node.attributes["dimnames"].about("names")  # as `table` and `xtabs` give them
    return frame if axes is None else frame.rename_axis(axes[0] or None)


def _columns(name: str, node: Node, length: int) -> Iterator[tuple[str, Any]]:
    """A column that is itself a table gives several, named as `write.csv` names them."""
    shape = node.about("dim")
    try:
        if "data.frame" in node.classes:
            inner = data_frame(node)
        elif shape is not None and len(shape) > 1:
            inner = pd.DataFrame(matrix(node))
        else:
            inner = pd.DataFrame({0: column(node)})
    except Unreadable as what:  # as text, it is then named wherever it would have been used
        inner = pd.DataFrame({0: np.full(length, f"({what})", object)})
    for k, (own, cells) in enumerate(inner.items(), 1):
        suffix = f".{own if isinstance(own, str) else k}" * (inner.shape[1] > 1)
        yield name + suffix, cells.reset_index(drop=True)


def data_frame(node: Node) -> pd.DataFrame:
    rows = node.about("row.names")
    counted = len(rows) == 2 and rows[0] == INTEGER_NA  # R's short form of 1, 2, ...
    length = abs(int(rows[1])) if counted else len(rows)
    named = zip(node.about("names"), node.value, strict=True) if node.value else ()
    pairs = [pair for name, x in named for pair in _columns(name or "", x, length)]
    frame = pd.DataFrame(dict(enumerate(cells for _, cells in pairs)))
    frame = frame.set_axis(pd.Index([name for name, _ in pairs], dtype=object), axis=1)
    return frame if counted or not pairs else frame.set_axis(rows)


def time_series(node: Node) -> pd.DataFrame:
    """Of the classes ts, zoo and xts."""
    frame = pd.DataFrame(matrix(Node(node.kind, node.value, _without_class(node))))
    if frame.shape[1] == 1 and node.about("dimnames") is None:
        frame.columns = ["series"]
    elif isinstance(frame.columns, pd.RangeIndex):
        frame.columns = [f"species_{k + 1}" for k in frame.columns]
    if "ts" in node.classes:
        first, last, _ = node.about("tsp")
        times = np.linspace(first, last, len(frame))
    elif "xts" in node.classes:  # its index is in seconds, whatever class it is shown in
        index = node.attributes["index"]
        times = _instants(_floats(index), index.about("tzone"))
    else:
        times = column(node.attributes["index"])
    return frame.set_axis(pd.Index(times, name="time"))


def _without_class(node: Node) -> dict[str, Node]:
    return {name: x for name, x in node.attributes.items() if name != "class"}


def package_matrix(node: Node, source: str) -> pd.DataFrame | Array:
    """Of the Matrix package. Its class spells the type, the symmetry and the storage."""
    form, storage = node.classes[0][1], node.classes[0][2]
    shape = tuple(map(int, node.about("Dim")))
    require_within("cells", shape[0] * shape[1], source)
    i, j, p = map(node.about, "ijp")
    count = len(i if i is not None else j if j is not None else ())
    values = _floats(node.attributes["x"]) if "x" in node.attributes else np.ones(count)
    if storage == "e":
        cells = values.reshape(shape, order="F")
    elif storage == "T":
        cells = sparse.coo_array((values, (i, j)), shape).toarray()
    else:
        make, places = (sparse.csc_array, i) if storage == "C" else (sparse.csr_array, j)
        stored = make((values, places, p), shape)
        stored.check_format(full_check=True)
        cells = stored.toarray()
    if form == "s":  # one triangle is stored
        cells = cells + cells.T - np.diag(np.diag(cells))
    if form == "t" and node.about("diag")[0] == "U":
        np.fill_diagonal(cells, 1)
    return pd.DataFrame(cells, *_labels(node.about("Dimnames")))
