"""Each simulator against the same scheme stepped in NumPy, for 100 species on one core.

Beside each ratio stands the share of our time that drawing the random numbers alone takes, in bulk.
Where that share is large, no implementation of the scheme can be much faster.
"""

import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import bayesfluct as bf
from bayesfluct._threads import on_one_thread

from .measure import Targets

N, TIMES, SUB = 100, 500, 20
RNG = np.random.default_rng(1)
MATRIX, ONES = RNG.normal(0, 0.01, (N, N)) * (1 - np.eye(N)), np.ones(N)
ENR, TAU = 2 * ONES, 8 * ONES


def slrm(steps: int = TIMES * SUB, matrix: np.ndarray | None = None) -> None:
    x, c = ONES, -np.expm1(-1 / TAU)
    for _ in range(steps):
        shape = ENR if matrix is None else ENR * np.maximum(1 + TAU * (matrix @ (x - 1)), 1e-9)
        x = RNG.noncentral_chisquare(2 * shape, 2 * (1 - c) * x * ENR / c) * c / ENR / 2


def slm() -> None:
    x, h = ONES, 0.125 / (ENR + 1)
    drift, noise, crowding = ENR * h, np.sqrt(2 * h), ENR * h * (1 + h / 6)
    for _ in range(TIMES * SUB):
        z = drift + noise * RNG.standard_normal(N)
        growth = np.exp(z)
        x = x * growth / (1 + x * crowding * (growth - 1) / z)


def glv(scheme: str) -> None:
    x, h, growth, noise = ONES, 1 / SUB, 1 - MATRIX @ ONES, 0.3 * ONES
    for _ in range(TIMES * SUB):
        change = (growth - x + MATRIX @ x) * h + noise * h**0.5 * RNG.standard_normal(N)
        change = change - noise**2 * h / 2 if scheme == "arato" else change
        x = np.maximum(x * (1 + change if scheme == "langevin" else np.exp(change)) + 0 * h, 0)


def neutral(events: int) -> None:
    sites = np.arange(4000) % N
    for place, draw in RNG.random((events, 2)):
        sites[int(place * 4000)] = int(draw / 0.02 * N) if draw < 0.02 else sites[int(draw * 4000)]


def soi(events: int) -> None:
    sites, arrivals = np.arange(4000) % N, np.linspace(0.01, 1, N)
    for place, draw, meeting in RNG.random((events, 3)):
        own = sites[here := int(place * 4000)]
        if own < 0:
            sites[here] = np.searchsorted(arrivals, draw)
        elif draw < 0.005:
            sites[here] = -1
        elif (other := sites[int(meeting * 4000)]) >= 0 and draw < abs(MATRIX[own, other]):
            sites[here] = other


def _best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=4))


def measure(folder: Path, targets: Targets) -> None:
    ours, size, events = (
        partial(bf.simulate, species=N, times=TIMES, seed=1),
        N * TIMES * SUB,
        4000 * TIMES,
    )
    normals, known = partial(RNG.standard_normal, size), {"enr": 2, "tau": 8, "mean": 1}

    def chi_squares() -> object:
        return normals(), RNG.standard_gamma(1.5, size)

    cases = {
        "slrm": (partial(ours, "slrm", times=TIMES * SUB, **known), slrm, chi_squares),
        "slm": (
            partial(ours, "slm", times=np.arange(TIMES) * 20.0, step=5 / 6, **known),
            slm,
            normals,
        ),
        **{
            f"glv, {scheme}": (
                partial(ours, "glv", interactions=MATRIX, scheme=scheme, dt=1 / SUB),
                partial(glv, scheme),
                normals,
            )
            for scheme in ("langevin", "ricker", "arato")
        },
        "slrm-interacting": (
            partial(
                ours,
                "slrm-interacting",
                interactions=MATRIX / 8,
                times=np.arange(TIMES) * 20.0,
                dt=1,
                **known,
            ),
            partial(slrm, matrix=MATRIX / 8),
            chi_squares,
        ),
        "neutral": (
            partial(ours, "neutral", individuals=4000, burn_in=0),
            partial(neutral, events),
            partial(RNG.random, 2 * events),
        ),
        "soi": (
            partial(ours, "soi", immigration=0.01, burn_in=0),
            partial(soi, events),
            partial(RNG.random, 3 * events),
        ),
    }
    with on_one_thread():
        for name, (compiled, plain, drawing) in cases.items():
            seconds = _best(compiled)
            slow = timeit.timeit(plain, number=1) if name in ("neutral", "soi") else _best(plain)
            print(
                f"  {name}: {slow / seconds:.1f} times NumPy; "
                f"random numbers take {_best(drawing) / seconds:.0%}"
            )
    product = _best(lambda: [MATRIX @ ONES for _ in range(TIMES * SUB)])
    share = product / _best(cases["glv, langevin"][0])
    print(f"  BLAS's matrix product alone takes {share:.0%} of glv's time")
