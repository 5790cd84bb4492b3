"""The settings of a model that bear on its likelihood."""

from dataclasses import dataclass, field, fields

from .._errors import InputError, require_positive
from ..data.abundances import Abundances
from ..data.repeats import Repeats, find_repeats
from ..formulas.coding import Coding

PURPOSES = {
    "lag": "--lag chooses the pairs of samples that give fold changes",
    "overdispersion": "--overdispersion describes counts",
    "noise": "--no-noise takes the measurement noise out of a model that has it",
    "drift": "--no-drift takes the drifting level out of a model that has it",
    "counting": "--no-counting takes whole numbers as measurements",
}
"""The options that only some likelihoods take."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `bayesfluct.fit` for each field."""

    by: str = "species"
    lag: float | None = None
    calibrate: bool = True
    overdispersion: bool = False
    noise: bool = True
    drift: bool = True
    counting: bool = True
    drop_suspects: bool = False
    keep_repeats: bool = False
    coding: Coding = field(default_factory=Coding)
    """No setting: what the formulas came to, once they met the table."""

    def __post_init__(self) -> None:
        if self.lag is not None:
            require_positive("lag", self.lag)
            object.__setattr__(self, "lag", float(self.lag))
        for own in fields(self):
            given = getattr(self, own.name)
            if isinstance(own.default, bool) and not isinstance(given, bool):
                raise InputError(f"{own.name} must be true or false, not {given!r}.")
        if not isinstance(self.by, str):
            raise InputError(f"by must be the name of a column, not {self.by!r}.")

    def repeats_in(self, data: Abundances) -> Repeats:
        return Repeats.none() if self.keep_repeats else find_repeats(data)
