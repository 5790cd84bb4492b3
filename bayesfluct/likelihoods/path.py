"""The exact likelihood of whole series of exact values."""

from ..kernels.loops import LogLikelihood
from ..processes.process import Process
from .base import Likelihood


class Path(Likelihood):
    title = "the exact path likelihood"

    @classmethod
    def offered(cls, process: Process) -> bool:
        return process.path is not None

    @property
    def kernel(self) -> LogLikelihood:
        assert self.process.path
        return self.process.path
