"""Times that state a zone, brought onto the one clock of their table.

That clock is local, not UTC: midnight in Berlin on the 5th belongs to the 5th, as it does in a list
of events that gives only dates.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from ..._arrays import Array
from ..conventions import Zone
from .dates import days_of


def _local_and_offsets(dates: Sequence[datetime]) -> tuple[Array, Array]:
    """In days. The offset is NaN where none is stated."""
    local = np.array([days_of(date.replace(tzinfo=None)) for date in dates])
    offsets = [date.utcoffset() for date in dates]
    return local, np.array([np.nan if x is None else x / timedelta(days=1) for x in offsets])


def _offset_at(local: Array, zone: Zone) -> Array:
    return np.array(zone.offsets)[np.searchsorted(zone.changes, local)]


def zone_of(dates: Sequence[datetime]) -> Zone:
    """Times are taken as written, unless they differ both in their offset and in the time of day.

    Then, as with hourly samples across a change to summer time, the gaps must stay true.
    """
    local, offsets = _local_and_offsets(dates)
    order = np.argsort(local)
    local, offsets = (x[order][np.isfinite(offsets[order])] for x in (local, offsets))
    if not len(local):
        return Zone()
    steps, clocks = np.flatnonzero(np.diff(offsets)), {date.time() for date in dates}
    return Zone(
        tuple(((local[steps] + local[steps + 1]) / 2).tolist()),
        tuple(offsets[np.r_[0, steps + 1]].tolist()),
        float(offsets[0]) if len(steps) and len(clocks) > 1 else None,
        clocks == {datetime.min.time()},
    )


def on_clock(dates: Sequence[datetime], zone: Zone, own: bool) -> Array:
    """Days since 1970 on the clock of a table, whose `own` dates these may be.

    A time without an offset has that of the nearest sample.
    """
    local, offsets = _local_and_offsets(dates)
    if not zone.offsets:
        return local
    usual = _offset_at(local, zone)
    offsets = np.where(np.isnan(offsets), usual, offsets)
    if zone.common is not None:
        return local - offsets + zone.common
    as_written = own | (zone.midnight & (local % 1 == 0))
    return np.where(as_written, local, local - offsets + _offset_at(local - offsets + usual, zone))
