"""How the log level responds to each of the formula's terms.

A plain term's response r follows its value z with τ: dr/dt = (z − r)/τ. That of now(z) is z. A
pulse moves the log level by effect × r + lasting × l. While it is on, r relaxes toward 1 and l
toward 0 with the time `onset`. After it, r relaxes toward 0 and l toward 1 with the time
`recovery`.
"""

import math

import numpy as np

from ..._arrays import Array
from ...data.forcing import DURATION, VALUES
from ...kernels import lanes
from ...kernels.compiling import jit
from ...kernels.lanes import WIDTH, Lanes, laned
from ..state_space.rows import END_PIECE, FIRST_PIECE, LAG, PACE
from .layout import EFFECT, IMMEDIATE, PULSED, SD, TIMING, Layout

RESPONSE, REMAINS, _LOST, _DELTA, _NOTES = range(5)
FIELDS = 5
"""Of a term's workspace (term, field, lane): r and l; the share of a gap that a piece closes, and
its length in time constants; and two numbers that all lanes share."""
_BEGUN, _LAST_PIECE = range(2)
_TAU = 1
_LONGEST = 1e100  # stands for the infinite duration of a first piece


@laned
def _follow(
    layout: Layout, theta: Array, slot: int, k: int, p: int, pace: float, work: Array
) -> None:
    """Take term k through piece p."""
    pieces, place, at = layout.pieces, slot + layout.terms[k, EFFECT], k * FIELDS
    start, end = pieces[p, VALUES + k], pieces[p, VALUES + len(layout.terms) + k]
    pulsed, on = layout.terms[k, TIMING] == PULSED, end > 0.5
    if layout.terms[k, TIMING] == IMMEDIATE:
        lanes.store(work, at + RESPONSE, lanes.full(end))
    elif on or not pulsed or work[k, _NOTES, _BEGUN] > 0.0:
        length = pace * min(pieces[p, DURATION], _LONGEST)
        kind = -length if pulsed and on else length
        if kind != work[k, _NOTES, _LAST_PIECE]:
            time = lanes.load(theta, place + 3 - on if pulsed else slot + _TAU)
            delta = length * lanes.exp(-time)
            lanes.store(work, at + _DELTA, delta)
            lanes.store(work, at + _LOST, -lanes.expm1(-delta))
            work[k, _NOTES, _BEGUN], work[k, _NOTES, _LAST_PIECE] = 1.0, kind
        lost, response = lanes.load(work, at + _LOST), lanes.load(work, at + RESPONSE)
        response += lost * (start - response)
        if pulsed:
            remains = lanes.load(work, at + REMAINS)
            lanes.store(work, at + REMAINS, remains + lost * (1.0 - end - remains))
        elif end != start:
            response += (end - start) * (1.0 - lost / lanes.load(work, at + _DELTA))
        lanes.store(work, at + RESPONSE, response)


@laned
def respond(layout: Layout, theta: Array, slot: int, rows: Array, i: int, work: Array) -> Lanes:
    """Bring the responses in `work` on to row i. Returns what the group's effects add there."""
    moved = lanes.full(0.0)
    for k in range(len(layout.terms)):
        if rows[i, LAG] == math.inf:
            for field in range(FIELDS):
                lanes.store(work, k * FIELDS + field, lanes.full(0.0))
        for p in range(int(rows[i, FIRST_PIECE]), int(rows[i, END_PIECE])):
            _follow(layout, theta, slot, k, p, rows[i, PACE], work)
        place = slot + layout.terms[k, EFFECT]
        moved += lanes.load(theta, place) * lanes.load(work, k * FIELDS + RESPONSE)
        if layout.terms[k, TIMING] == PULSED:
            moved += lanes.load(theta, place + 1) * lanes.load(work, k * FIELDS + REMAINS)
    return moved


@laned
def deviations_of(layout: Layout, k: int) -> int:
    """How many each series has for term k. They multiply its first fields."""
    return 0 if layout.terms[k, SD] < 0 else 1 + (layout.terms[k, TIMING] == PULSED)


@jit
def effects_at(
    layout: Layout, theta: Array, rows: Array, offsets: Array, deviations: Array
) -> Array:
    """(block, row, lane): what the terms add to the log level.

    Parameters
    ----------
    theta : (block, group, parameter, lane)
    offsets : (group + 1,)
        Of each group's rows.
    deviations : (block, series, deviation, lane), or empty for none
    """
    lanes.align_stack()
    out, work = (
        np.empty((len(theta), len(rows), WIDTH)),
        np.empty((len(layout.terms), FIELDS, WIDTH)),
    )
    for block in range(len(theta)):
        series = -1
        for g in range(len(offsets) - 1):
            slot = (block * theta.shape[1] + g) * theta.shape[2]
            for i in range(offsets[g], offsets[g + 1]):
                series += rows[i, LAG] == math.inf
                moved = respond(layout, theta, slot, rows, i, work)
                at = (block * deviations.shape[1] + series) * deviations.shape[2]
                for k in range(len(layout.terms) if deviations.size else 0):
                    for field in range(deviations_of(layout, k)):
                        moved += lanes.load(deviations, at) * lanes.load(work, k * FIELDS + field)
                        at += 1
                lanes.store(out, block * len(rows) + i, moved)
    return out
