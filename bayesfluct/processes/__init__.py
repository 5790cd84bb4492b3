"""The processes: steady states, densities and simulators, with no PyMC. This is their table."""

from typing import TYPE_CHECKING

from .._catalogue import Catalogue, Entry

if TYPE_CHECKING:
    from .process import Process

DYNAMICS = {
    "slrm": Entry(f"{__name__}.slrm:PROCESS", "demographic noise"),
    "slm": Entry(f"{__name__}.slm:PROCESS", "environmental noise"),
    "gompertz": Entry(f"{__name__}.gompertz:PROCESS", "linear in log abundance"),
}
_BASELINES = {
    "normal": Entry(f"{__name__}.baselines:NORMAL", "a baseline"),
    "laplace": Entry(f"{__name__}.baselines:LAPLACE", "a baseline"),
}
PROCESSES: "Catalogue[Process]" = Catalogue(DYNAMICS | _BASELINES)
