"""What is known about the communities over time, beside their abundances."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Array
from .table import fold

COMMUNITY, START, END = range(3)
"""The columns of an event's windows."""


@dataclass(frozen=True)
class Covariates:
    """A *record* is a row of the table, whether or not it has abundances.

    Records are in order of community and time.
    """

    community: Array = field(default_factory=lambda: np.empty(0, np.int64))
    time: Array = field(default_factory=lambda: np.empty(0))
    columns: dict[str, Array] = field(default_factory=dict)
    """For each record a number or a text; NaN or '' where it is missing."""
    events: dict[str, Array] = field(default_factory=dict)
    declared: tuple[str, ...] = ()
    """The columns that the user named. Others are saved only if a formula uses them."""
    clock: str = ""
    """The name of the column of times."""
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The categories of the columns that state their order, by each one's name in lower case."""

    def kept(self, used: Collection[str]) -> "Covariates":
        wanted = {*map(fold, used), *map(fold, self.declared)}
        columns = {name: x for name, x in self.columns.items() if fold(name) in wanted}
        rows = slice(None if columns else 0)
        orders = {name: order for name, order in self.orders.items() if name in wanted}
        return replace(
            self,
            community=self.community[rows],
            time=self.time[rows],
            columns=columns,
            orders=orders,
        )

    def of_communities(self, homes: Array) -> "Covariates":
        """`homes` are in order, and become the communities 0, 1, ..."""
        keep, events = np.isin(self.community, homes), {}
        for name, windows in self.events.items():
            own = windows[np.isin(windows[:, COMMUNITY], homes)]
            events[name] = np.c_[np.searchsorted(homes, own[:, COMMUNITY]), own[:, START:]]
        return replace(
            self,
            community=np.searchsorted(homes, self.community[keep]),
            time=self.time[keep],
            columns={name: values[keep] for name, values in self.columns.items()},
            events=events,
        )


def is_text(values: Array) -> bool:
    return values.dtype.kind == "O"


def is_known(values: Array) -> Array:
    return values != "" if is_text(values) else ~np.isnan(values)
